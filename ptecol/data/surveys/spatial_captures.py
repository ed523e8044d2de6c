"""Captures of marked animals at traps whose places are known."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import DataWarning
from ptecol.data.surveys.arrays import frozen, plural
from ptecol.data.surveys.keyed import label_order, sorted_by
from ptecol.data.surveys.trap_tables import (
    ANIMAL,
    checked_captures,
    checked_traps,
    checked_usage,
    degrees_note,
    without_repeats,
)
from ptecol.data.surveys.value import Value


class SpatialCaptures(Value):
    """Captures of a closed population of one or more species, at traps.

    Parameters
    ----------
    captures : table
        With `individual`, `occasion` (from 1) and `trap`, and a row for each capture. It may have
        `species`, within which individuals are told apart, and `lost`, for an animal not released.
    traps : table
        With `trap`, `x` and `y`, in any one unit of length.
    occasions : int
        How many there were, with a catch or without.
    detector : {"proximity", "multi"}
        A proximity detector, such as a camera, lets an animal go on to others on the same occasion.
        A multi-catch trap, such as a pitfall, holds it.
    usage : array or table, shape (traps, occasions), optional
        The effort: 0 where a trap was not set, and 1 for a usual occasion.

    Attributes
    ----------
    species : tuple of str
        Without that column, the one species is "all".
    """

    species: tuple[str, ...]
    occasions: int
    detector: str
    usage: np.ndarray
    _captures: pd.DataFrame
    _traps: pd.DataFrame

    def __init__(
        self,
        captures: Any,
        traps: Any,
        *,
        occasions: int,
        detector: str = "proximity",
        usage: Any = None,
    ) -> None:
        traps = checked_traps(traps)
        usage = checked_usage(usage, traps, occasions)
        captures, note = without_repeats(checked_captures(captures, traps, usage), detector)
        for message in filter(None, (note, degrees_note(traps))):
            warnings.warn(message, DataWarning, stacklevel=2)
        kind, animal, trap = (label_order(captures[key]) for key in (*ANIMAL, "trap"))
        captures = sorted_by(captures, kind, animal, captures["occasion"], trap)
        self._set(
            species=tuple(captures["species"].unique()),
            occasions=int(occasions),
            detector=detector,
            usage=frozen(usage),
            _captures=captures,
            _traps=traps,
        )

    @property
    def captures(self) -> pd.DataFrame:
        """By species, individual and occasion. Labels are text."""
        return self._captures.copy()

    @property
    def traps(self) -> pd.DataFrame:
        return self._traps.copy()

    @property
    def places(self) -> np.ndarray:
        """Of the traps, shape (traps, 2)."""
        return self._traps[["x", "y"]].to_numpy(copy=True)

    @property
    def animals(self) -> pd.DataFrame:
        """The species and label of each animal seen."""
        return self._captures[ANIMAL].drop_duplicates(ignore_index=True)

    @property
    def caught(self) -> pd.Series:
        """The animals seen, by species."""
        return self.animals.groupby("species", sort=False).size()

    @property
    def n_animals(self) -> int:
        return len(self.animals)

    def arguments(self) -> dict[str, Any]:
        return {
            "captures": self.captures,
            "traps": self.traps,
            "occasions": self.occasions,
            "detector": self.detector,
            "usage": self.usage,
        }

    def __str__(self) -> str:
        kinds = f" of {len(self.species)} species" * (len(self.species) > 1)
        noun = "proximity detector" if self.detector == "proximity" else "multi-catch trap"
        sizes = {"capture": len(self._captures), noun: len(self._traps), "occasion": self.occasions}
        rest = (plural(size, noun) for noun, size in sizes.items())
        return ", ".join([plural(self.n_animals, "animal") + kinds, *rest])

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"
