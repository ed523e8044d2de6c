"""How a grid is divided into classes of animals, and which detections each class risks."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Slices:
    """A grid cut into slices, such as the animals first caught on each occasion.

    A *class* is one cell of one slice, and each attribute has an element per class.

    An *open* slice holds an unknown number of animals, and each of its classes is Poisson. A
    *closed* slice holds known animals. Its classes are in order, as by exit, and each animal
    lies in the class that it joins or in any later one.

    Attributes
    ----------
    cell : ndarray of int
        The index in the flattened expected counts.
    slice : ndarray of int
        A label. The classes of a slice are adjacent.
    joins : ndarray of int
        The known animals for which this is the first possible class.
    open : ndarray of bool
    """

    cell: np.ndarray
    slice: np.ndarray
    joins: np.ndarray
    open: np.ndarray

    def __post_init__(self) -> None:
        for name, kind in {"cell": int, "slice": int, "joins": int, "open": bool}.items():
            values = np.broadcast_to(getattr(self, name), np.shape(self.cell))
            object.__setattr__(self, name, values.astype(kind).ravel())
        if len(self) == 0 or min(self.cell.min(), self.joins.min()) < 0:
            raise ValueError("Slices need at least one class, and no negative cell or joins.")
        if len(np.unique(self.slice)) != len(self.starts) - 1:
            raise ValueError("The classes of a slice must be adjacent.")
        wholly = np.repeat(self.open[self.starts[:-1]], np.diff(self.starts))
        if (wholly != self.open).any() or self.joins[self.open].any():
            raise ValueError("A slice is either open, with no known animals, or closed.")

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Slices":
        """One open slice for each grid in an array of shape (…, K + 1, K + 1)."""
        cell = np.arange(np.prod(shape))
        return cls(cell, cell // (shape[-2] * shape[-1]), 0 * cell, cell >= 0)

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """Refuse slices that expected counts of this shape cannot serve."""
        if self.cell.max() >= np.prod(shape):
            raise ValueError(f"The slices name a cell beyond expected, whose shape is {shape}.")
        if self.open.any():
            cell, label = self.cell[self.open], self.slice[self.open]
            grid, place = divmod(cell, shape[-1] ** 2)
            pairs = np.unique([label, grid], axis=1), np.unique([label, cell], axis=1)
            one_grid = pairs[0].shape[1] == len(np.unique(label)) and pairs[1].shape[1] == len(cell)
            if not one_grid or (place // shape[-1] > place % shape[-1]).any():
                raise ValueError(
                    "An open slice holds cells of one grid, each once, and none below the diagonal."
                )

    def __len__(self) -> int:
        return len(self.cell)

    @cached_property
    def starts(self) -> np.ndarray:
        """The first class of each slice, and then the number of classes."""
        return np.r_[0, np.flatnonzero(np.diff(self.slice)) + 1, len(self)]


@dataclass(frozen=True, eq=False)
class AtRisk:
    """The detections, flattened, that each class's animals could have had: ``first:stop``."""

    first: np.ndarray
    stop: np.ndarray

    def __post_init__(self) -> None:
        first, stop = (np.ravel(x).astype(int) for x in np.broadcast_arrays(self.first, self.stop))
        empty = stop <= first
        object.__setattr__(self, "first", np.where(empty, 0, first))
        object.__setattr__(self, "stop", np.where(empty, 0, stop))

    def totals(self, animals: Any, detections: int) -> Any:
        """The animals at risk of each detection, from a tensor of those in each class."""
        changes = pt.zeros(detections + 1, dtype="int64")
        return changes[self.first].inc(animals)[self.stop].inc(-animals).cumsum()[:-1]

    def matrix(self, detections: int) -> Any:
        """Sparse, with a 1 for each detection (row) that a class (column) is at risk of."""
        ends = np.r_[0, np.cumsum(self.stop - self.first)]
        rows = np.arange(ends[-1]) + np.repeat(self.first - ends[:-1], np.diff(ends))
        return sparse.csc_array((np.ones(len(rows)), rows, ends), (detections, len(self.first)))


@dataclass(frozen=True, eq=False)
class Detections:
    """What an observed variable says of a grid. `certain` if it may never miss an animal."""

    at_risk: AtRisk
    detected: np.ndarray
    is_count: bool
    certain: bool


@dataclass(eq=False)
class Design:
    """A grid's slices, and the detections declared since, which its start must satisfy."""

    slices: Slices
    detections: list[Detections] = field(default_factory=list)
