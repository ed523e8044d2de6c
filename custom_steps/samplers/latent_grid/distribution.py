"""The latent grid, its classes of animals, what is observed of them, and where chains start."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from numpy.typing import ArrayLike
from pytensor.graph import Apply, Op
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorLike, TensorVariable
from scipy import sparse

from custom_steps.core.numerics import draw_poisson
from custom_steps.core.tensors import (
    INTERPRETED,
    checked_counts,
    joint_variable,
    show_shape,
    with_static_shape,
)
from custom_steps.distributions.logit_beta import is_logit_beta
from custom_steps.mcmc.adapter import register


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

    def totals(self, animals: TensorVariable, detections: int) -> TensorVariable:
        """The animals at risk of each detection, from a tensor of those in each class."""
        changes = pt.zeros(detections + 1, dtype="int64")
        return changes[self.first].inc(animals)[self.stop].inc(-animals).cumsum()[:-1]

    def matrix(self, detections: int) -> sparse.csc_array:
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
class GridDesign:
    """A grid's slices, and the detections declared since, which its start must satisfy."""

    slices: Slices
    detections: list[Detections] = field(default_factory=list)

    @property
    def has_certain_detection(self) -> bool:
        return any(each.certain for each in self.detections)


def LatentGrid(
    name: str, expected: TensorLike, *, slices: Slices | None = None, **options: object
) -> TensorVariable:
    """Add the animals in each cell of the entry × exit grid to the open model.

    Parameters
    ----------
    name : str
    expected : tensor, shape (K + 1, K + 1) or (populations, K + 1, K + 1)
        Each cell's count is Poisson with this mean, such as an intensity times a tree's
        probabilities. Whatever stands below the diagonal is taken as zero.
    slices : Slices, optional
        For marked animals. The variable is then a vector with an element per class, and its
        density is that of the classes together with the known animals' joining them. Where no
        slice is open, `expected` holds probabilities, and may have any shape.
    **options
        PyMC's, such as ``dims``.

    Returns
    -------
    TensorVariable of int, in the shape of `expected` or of shape (classes,)
        The Beta, Dirichlet, Gamma and `LogitBeta` variables behind it go to `LatentGridStep` too.

    Examples
    --------
    >>> with pm.Model():
    ...     grid = custom_steps.LatentGrid("grid", pm.Gamma("rate", 4, 1) * np.ones((3, 3)))
    """
    expected = pt.as_tensor(expected).astype("float64")
    shape = with_static_shape(expected).type.shape
    if (slices is None or slices.open.any()) and not (
        len(shape) in (2, 3) and shape[-1] == shape[-2] > 1
    ):
        raise ValueError(f"expected needs the shape (K + 1, K + 1), or a stack of such: {shape}.")
    # PyTensor takes a variable's shape from its parameters.
    like = np.zeros(shape if slices is None else len(slices), "int8")
    if slices is None:
        cell = np.arange(like.size)
        slices = Slices(cell, cell // shape[-1] ** 2, 0 * cell, cell >= 0)
        expected = expected * np.triu(np.ones(shape[-2:]))
    else:
        slices.check_fits(shape)
    design = GridDesign(slices)
    grid = joint_variable(
        name,
        [pt.specify_shape(expected, shape)],
        like,
        logp=functools.partial(_grid_logp, slices),
        random=functools.partial(_grid_random, slices),
        support_point=functools.partial(_grid_start, design),
        dtype="int64",
        class_name="LatentGrid",
        **options,
    )
    grid.tag.design = design
    register("latent_grid", grid)
    assign_to_grid_step([grid, *_likely_conjugate(expected)])
    return grid


def GridCounts(
    name: str,
    grid: TensorVariable,
    detection: TensorLike,
    *,
    observed: ArrayLike,
    period: ArrayLike | None = None,
    **options: Any,
) -> TensorVariable:
    """Observe binomial counts of the animals present in a `LatentGrid` without slices.

    Parameters
    ----------
    name : str
    grid : LatentGrid
    detection : tensor
        Probabilities, which broadcast against the counts.
    observed : array, shape (occasions,) or (populations, occasions)
        NaN is a missed visit.
    period : array of int, shape (occasions,), optional
        For several counts of one closed period: each occasion's period, from 0 and in order.
    **options
        PyMC's, such as ``dims``.

    Returns
    -------
    TensorVariable, in the shape of `observed`

    Examples
    --------
    >>> with pm.Model():
    ...     grid = custom_steps.LatentGrid("grid", np.full((3, 3), 4.0))
    ...     counts = custom_steps.GridCounts("counts", grid, pm.Beta("p", 2, 2), observed=[3, 7])
    """
    shape, occasions = with_static_shape(_checked(grid)).type.shape, np.shape(observed)[-1:]
    period = np.arange(shape[-1] - 1) if period is None else np.asarray(period)
    if len(shape) < 2 or np.shape(observed) != (*shape[:-2], *period.shape):
        raise ValueError(f"Counts of shape {np.shape(observed)} do not fit a grid of {shape}.")
    if (np.diff(period) < 0).any() or period[0] < 0 or period[-1] > shape[-1] - 2:
        raise ValueError(f"period must not decrease, and must lie in 0..{shape[-1] - 2}.")
    population, entry, exit_ = np.indices((np.prod(shape[:-2], dtype=int), *shape[-2:]))
    first, stop = (population * occasions[0] + np.searchsorted(period, x) for x in (entry, exit_))
    return GridDetections(name, grid, detection, AtRisk(first, stop), observed=observed, **options)


def GridDetections(
    name: str,
    grid: TensorVariable,
    detection: TensorLike,
    at_risk: AtRisk,
    *,
    observed: ArrayLike,
    identified: bool = False,
    **options: object,
) -> TensorVariable:
    """Observe how many of the animals at risk were detected, each with some probability.

    Parameters
    ----------
    name : str
    grid : LatentGrid
    detection : tensor
        Probabilities, which broadcast against `observed`.
    at_risk : AtRisk
    observed : array
        NaN where nobody looked.
    identified : bool
        Whether it is known which animals they were. The slices must then keep each at risk of
        its own detections, and the density has no binomial coefficient.
    **options
        PyMC's, such as ``dims``.

    Returns
    -------
    TensorVariable, in the shape of `observed`

    Examples
    --------
    >>> at_risk = custom_steps.AtRisk(first=0, stop=[0, 1, 0, 0])  # Only cell (0, 1) is present.
    >>> with pm.Model():
    ...     grid = custom_steps.LatentGrid("grid", np.full((2, 2), 9.0))
    ...     seen = custom_steps.GridDetections("seen", grid, 0.4, at_risk, observed=[3])
    """
    design, (detected, made) = _checked(grid).tag.design, checked_counts(name, observed)
    if len(at_risk.first) != len(design.slices) or at_risk.stop.max() > detected.size:
        raise ValueError(f"at_risk needs a run of the {detected.size} detections for each class.")
    probability = pt.as_tensor(detection).astype("float64") * made
    probability = pt.specify_shape(probability, made.shape)
    certain = not _random_parents(probability) and (probability.eval(mode=INTERPRETED) == 1).any()
    detections = Detections(at_risk, detected.ravel(), not identified, certain)
    core = _core("b", made.ndim)
    variable = pm.CustomDist(
        name,
        grid,
        probability,
        logp=functools.partial(_detections_logp, detections),
        random=functools.partial(_detections_random, at_risk),
        signature=f"{_core('a', grid.ndim)},{core}->{core}",
        dtype="int64",
        class_name="GridDetections" if identified else "GridCounts",
        observed=detected,
        **options,
    )
    variable.tag.detections = detections
    design.detections.append(detections)
    assign_to_grid_step(_likely_conjugate(probability))
    return show_shape(variable)


def present(grid: np.ndarray | TensorVariable) -> np.ndarray | TensorVariable:
    """Count the animals present on each of the K occasions.

    Parameters
    ----------
    grid : array or tensor, shape (…, K + 1, K + 1)

    Returns
    -------
    array or tensor, shape (…, K)

    Examples
    --------
    >>> custom_steps.present(np.array([[0, 2, 3], [0, 0, 4], [0, 0, 0]]))
    array([5, 7])
    """
    return (grid.sum(axis=-1) - grid.sum(axis=-2)).cumsum(axis=-1)[..., :-1]


def assign_to_grid_step(variables: Iterable[TensorVariable], *, undo: bool = False) -> None:
    """Have ``pm.sample()`` give these variables to `LatentGridStep`, or no longer."""
    for variable in variables:
        variable.tag.latent_grid_step = not undo


def is_assigned(variable: TensorVariable) -> bool:
    return getattr(variable.tag, "latent_grid_step", False)


def is_grid(variable: TensorVariable) -> bool:
    return isinstance(getattr(getattr(variable, "tag", None), "design", None), GridDesign)


def _checked(grid: TensorVariable) -> TensorVariable:
    if not is_grid(grid):
        raise TypeError(f"grid must be what LatentGrid returned, not {grid!r}.")
    return grid


def _core(letter: str, ndim: int) -> str:
    return f"({','.join(f'{letter}{k}' for k in range(ndim))})"


def _random_parents(tensor: TensorVariable) -> list[TensorVariable]:
    free = pm.modelcontext(None).free_RVs
    found = set(ancestors([tensor], free))
    return [variable for variable in free if variable in found]


def _likely_conjugate(tensor: TensorVariable) -> list[TensorVariable]:
    families = (pm.Beta, pm.Dirichlet, pm.Gamma)
    parents = _random_parents(tensor)
    return [rv for rv in parents if isinstance(rv.owner.op, families) or is_logit_beta(rv)]


def _times_log(count: TensorVariable, rate: TensorVariable) -> TensorVariable:
    """With a finite gradient where both are zero."""
    return count * pt.log(pt.where(pt.eq(count, 0), 1.0, rate))


def _grid_logp(
    slices: Slices, value: TensorVariable, expected: TensorVariable, _: object
) -> TensorVariable:
    animals, rates = value.ravel(), expected.ravel()[slices.cell]
    terms = _times_log(animals, rates) - pt.gammaln(animals + 1.0) - rates * slices.open
    valid = pt.all(animals >= 0) & pt.all(rates >= 0)
    if not slices.open.all():
        # The known animals that no class up to each has taken. A class takes any of them.
        waiting = pt.cumsum(slices.joins - animals * ~slices.open)
        ways = pt.gammaln(waiting + animals + 1.0) - pt.gammaln(waiting + 1.0)
        terms += pt.where(slices.open, 0.0, ways)
        valid &= pt.all(waiting >= 0) & pt.all(pt.eq(waiting[slices.starts[1:] - 1], 0))
    return pt.where(valid, terms.sum(), -np.inf)


def _grid_random(
    slices: Slices, expected: np.ndarray, like: np.ndarray, rng: Generator, size: object
) -> np.ndarray:
    if not slices.open.all():
        raise NotImplementedError(
            "These slices are defined by the animals that were caught, so they have no prior to "
            "draw from. Name the other variables in var_names."
        )
    return draw_poisson(expected.ravel()[slices.cell], rng).reshape(like.shape)


def _grid_start(
    design: GridDesign, rv: object, size: object, expected: TensorVariable, like: TensorVariable
) -> TensorVariable:
    return ValidStart(design)(expected.ravel()[design.slices.cell]).reshape(like.shape)


def _detections_logp(
    detections: Detections, value: TensorVariable, grid: TensorVariable, probability: TensorVariable
) -> TensorVariable:
    detected, p = value.ravel(), probability.ravel()
    missed = detections.at_risk.totals(grid.ravel(), len(detections.detected)) - detected
    terms = _times_log(detected, p) + _times_log(missed, 1 - p)
    if detections.is_count:
        terms += pt.gammaln(missed + detected + 1.0) - pt.gammaln(missed + 1.0)
        terms -= pt.gammaln(detected + 1.0)
    return pt.where(pt.all((missed >= 0) & (p >= 0) & (p <= 1)), terms.sum(), -np.inf)


def _detections_random(
    at_risk: AtRisk, grid: np.ndarray, probability: np.ndarray, rng: Generator, size: object
) -> np.ndarray:
    animals = at_risk.matrix(probability.size) @ grid.ravel()
    return rng.binomial(animals.astype(np.int64).reshape(probability.shape), probability)


def scattered_start(
    design: GridDesign, animals: np.ndarray, possible: np.ndarray, rng: Generator
) -> np.ndarray:
    """Up to four times the unknown animals, and later classes for a random share of the known."""
    slices, classes = design.slices, np.arange(len(animals))
    if design.has_certain_detection:
        return animals
    later = rng.integers(classes, np.repeat(slices.starts[1:], np.diff(slices.starts)))
    moving = rng.binomial(animals * (possible[later] & ~slices.open), rng.random())
    scattered = np.where(slices.open, animals * rng.integers(1, 5), animals - moving)
    np.add.at(scattered, later, moving)
    return scattered


class ValidStart(Op):
    """A node of PyMC's initial point: from each class's expected count to its first animals.

    They are in possible classes, and missed as seldom as they can be. A detection that is certain
    allows no other start. Otherwise the unknown animals are doubled, since a chain is slow to
    leave a detection probability of nearly 1.
    """

    __props__ = ("design",)

    def __init__(self, design: GridDesign) -> None:
        self.design = design

    def make_node(self, expected: TensorVariable) -> Apply:
        return Apply(self, [expected], [pt.tensor(dtype="int64", shape=(len(self.design.slices),))])

    def perform(self, node: Apply, inputs: list[np.ndarray], storage: list[list[object]]) -> None:
        slices, declared = self.design.slices, self.design.detections
        risk = sum((d.at_risk.stop - d.at_risk.first for d in declared), np.zeros(len(slices)))
        cost, animals = np.where(inputs[0] > 0, risk, np.inf), np.zeros(len(slices), np.int64)
        ends = np.repeat(slices.starts[1:], np.diff(slices.starts))
        for c in np.flatnonzero(slices.joins):
            animals[c + np.argmin(cost[c : ends[c]])] += slices.joins[c]
        for detections in declared:
            if detections.is_count:
                _cover(animals, slices, detections, cost)
        if not self.design.has_certain_detection:
            animals[slices.open] *= 2
        storage[0][0] = animals


def _cover(animals: np.ndarray, slices: Slices, counts: Detections, cost: np.ndarray) -> None:
    """Add animals, or else lengthen the stays of known ones, until each count is possible."""
    first, stop = counts.at_risk.first, counts.at_risk.stop
    for o in np.flatnonzero(counts.detected):
        at_risk = (first <= o) & (o < stop)
        lacking = counts.detected[o] - animals[at_risk].sum()
        able = at_risk & np.isfinite(cost)
        if lacking > 0 and (able & slices.open).any():
            animals[np.argmin(np.where(able & slices.open, cost, np.inf))] += lacking
        elif lacking > 0:
            for label in np.unique(slices.slice[able]):
                last = np.flatnonzero(able & (slices.slice == label))[-1]
                earlier = (slices.slice == label) & (np.arange(len(slices)) < last)
                animals[last] += animals[earlier].sum()
                animals[earlier] = 0
