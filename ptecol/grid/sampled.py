"""Keep a population's animals in the model, as the variable that `LatentGridStep` samples.

The grid is cut into slices by what is known of the animals in them, and each cell of a slice is a
class, whose animals the variable counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from custom_steps import AtRisk, GridDetections, LatentGrid, Slices, declare_logits, mark_collapsed
from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats3, Ints1, Kernel
from custom_steps.samplers.latent_grid.distribution import assign_to_grid_step
from custom_steps.samplers.polya_gamma.distribution import mark_coefficients
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule
from ptecol.grid.population import Population
from ptecol.parameters.scope import Dims, Scope

# A sweep visits every class, and a fit stores every cell of the grid in every draw.
MAX_CLASSES, MAX_CELLS = 200_000, 20_000
NEVER = -1


@dataclass(frozen=True)
class AnimalClasses:
    """What the animals of each class share. Each array has an element per class.

    Attributes
    ----------
    entry, exit : ndarray
        Intervals. For a removed animal, `exit` is when it would have left.
    first, removed : ndarray
        The occasions of first capture and of removal, or `NEVER`.
    slice, joins : ndarray
        As in `custom_steps.Slices`.
    """

    schedule: Schedule
    stratum: np.ndarray
    entry: np.ndarray
    exit: np.ndarray
    first: np.ndarray
    removed: np.ndarray
    slice: np.ndarray
    joins: np.ndarray

    def slices(self, row: np.ndarray, rows: int) -> Slices:
        """For expected counts of shape (strata, rows, K + 1)."""
        cell = (self.stratum * rows + row) * (self.schedule.n_periods + 1) + self.exit
        return Slices(cell, self.slice, self.joins, self.first == NEVER)

    @property
    def actual_exit(self) -> np.ndarray:
        return np.where(self.removed == NEVER, self.exit, self.schedule.period[self.removed] + 1)

    def at_risk(
        self,
        row: np.ndarray | int,
        *,
        among: np.ndarray | bool = True,
        since: np.ndarray | int = 0,
        until: np.ndarray | None = None,
    ) -> AtRisk:
        """The occasions on which the animals are present, in a table of rows by occasions."""
        occasions = self.schedule.n_occasions
        starts = np.append(self.schedule.starts, occasions)
        first = np.maximum(starts[self.entry], since)
        stop = np.where(self.removed == NEVER, starts[self.exit], self.removed + 1)
        stop = np.where(among, stop if until is None else np.minimum(stop, until), first)
        return AtRisk(row * occasions + first, row * occasions + stop)


@dataclass(frozen=True)
class LatentAnimals:
    """The latent count of each class."""

    scope: Scope
    variable: TensorVariable

    @classmethod
    def add(cls, scope: Scope, expected: TensorVariable, slices: Slices) -> Self:
        """Add the variable. Its step also samples every parameter that the factory has added."""
        variable = LatentGrid(scope.new_name("grid_slices"), expected, slices=slices)
        scope.internal.append(variable.name)
        assign_to_grid_step(scope.free())
        return cls(scope, variable)

    def add_table(
        self, name: str, place: tuple[np.ndarray, ...], dims: Dims, among: np.ndarray | bool = True
    ) -> TensorVariable:
        """Add up the animals by a place for each class. No summary lists the table."""
        shape = self.scope.shape(dims)
        check_size(int(np.prod(shape)), MAX_CELLS)
        (classes,) = np.nonzero(np.broadcast_to(among, place[0].shape))
        flat = np.ravel_multi_index([index[classes] for index in place], shape)
        totals = pt.zeros(int(np.prod(shape)), dtype="int64")[flat].inc(self.variable[classes])
        table = self.scope.deterministic(name, totals.reshape(shape), dims)
        self.scope.internal.append(table.name)
        return table

    def observe(
        self,
        name: str,
        probability: TensorVariable,
        at_risk: AtRisk,
        detected: np.ndarray,
        *,
        identified: bool,
    ) -> TensorVariable:
        """Observe the numbers `detected` among the animals at risk."""
        given = self.scope.new_name(name), self.variable, probability, at_risk
        return GridDetections(*given, observed=detected, identified=identified)


@dataclass(frozen=True)
class SampledPopulation:
    """A population with its animals."""

    population: Population
    animals: LatentAnimals
    classes: AnimalClasses

    def observe_captures(
        self, caught: np.ndarray, until: np.ndarray | None = None
    ) -> TensorVariable:
        """`caught` counts known animals by stratum and occasion, up to each class's `until`."""
        at_risk = self.classes.at_risk(self.classes.stratum, until=until)
        capture = self.population.tensor("capture")[:, 0]
        return self.animals.observe("captures", capture, at_risk, caught, identified=True)

    def observe_series(self, counts: np.ndarray) -> TensorVariable:
        """Counts of each stratum's own animals, with the probability ``capture``."""
        at_risk = self.classes.at_risk(self.classes.stratum)
        return self.observe_counts(self.population.tensor("capture")[:, 0], at_risk, counts)

    def observe_counts(
        self, probability: TensorVariable, at_risk: AtRisk, counts: np.ndarray
    ) -> TensorVariable:
        """Observe counts of unidentified animals, by series and occasion."""
        return self.animals.observe("counts", probability, at_risk, counts, identified=False)


def add_animals(
    population: Population, released: np.ndarray | None = None, removed: np.ndarray | None = None
) -> SampledPopulation:
    """Add ``grid``. `released` and `removed` count known animals as `slice_population` takes."""
    scope, schedule, strata = population.scope, population.schedule, population.strata
    check_grid_size(schedule)
    nobody = np.zeros((strata, schedule.n_occasions, schedule.n_occasions), np.int64)
    released, removed = (nobody if x is None else x for x in (released, removed))
    diagonal = "unavailable" in population.built
    classes = slice_population(schedule, released, removed, diagonal=diagonal)
    expected = population.add_sizes().reshape((strata, 1, 1)) * _cell_probabilities(population)
    slices = classes.slices(classes.entry, schedule.n_periods + 1)
    animals = LatentAnimals.add(scope, expected, slices)
    if population.logits is not None:
        declare_splits(population, classes, animals.variable)
    group = population.group_of_stratum
    roles = ("group", "entry_interval", "exit_interval")[population.groups is None :]
    place = (group[classes.stratum], classes.entry, classes.actual_exit - (not diagonal))
    animals.add_table("grid", place[-len(roles) :], tuple(population.dims[role] for role in roles))
    population.removed = np.eye(group.max() + 1, dtype=np.int64)[:, group] @ removed.sum(axis=1)
    return SampledPopulation(population, animals, classes)


def _cell_probabilities(population: Population) -> TensorVariable:
    """Shape (strata or 1, K + 1, K + 1)."""
    if population.cells is not None:
        return population.cells[None]
    schedule = population.schedule
    exits = exit_probabilities(population.tensor("survival"), schedule)
    cells = (population.tensor("entry")[:, 0, :, None] * exits)[:, schedule.starts]
    return pt.concatenate([cells, np.zeros((population.strata, 1, schedule.n_periods + 1))], axis=1)


def declare_splits(population: Population, classes: AnimalClasses, animals: TensorVariable) -> None:
    """Give a hierarchy's splits, which are binomial given the animals, to `PolyaGammaStep`."""
    assert population.logits is not None
    entering, leaving = population.logits
    groups, periods = entering.type.shape[0], population.schedule.n_periods
    row = population.group_of_stratum[classes.stratum] * (periods + 1)
    entries, exits = (
        pt.zeros(groups * (periods + 1))[row + interval].inc(animals).reshape((groups, -1))
        for interval in (classes.entry, classes.exit)
    )
    waiting = entries[:, ::-1].cumsum(axis=1)[:, ::-1]
    present = (entries - exits).cumsum(axis=1)
    splits = np.arange(periods - 1)
    declare_logits(animals, entries[:, splits], waiting[:, splits], entering)
    declare_logits(animals, exits[:, splits + 1], present[:, splits], leaving)
    scope, behind = population.scope, set(ancestors(population.logits))
    variables = [variable for variable in scope.free() if variable in behind]
    assign_to_grid_step(variables, undo=True)
    for variable in variables:
        is_deviate = variable.name in scope.internal and isinstance(variable.owner.op, pm.Normal)
        (mark_coefficients if is_deviate else mark_collapsed)(variable)


def slice_population(
    schedule: Schedule, released: np.ndarray, removed: np.ndarray, *, diagonal: bool
) -> AnimalClasses:
    """`released` and `removed` count animals by stratum, first capture and last capture."""
    entry, exit_ = np.triu_indices(schedule.n_periods + 1, 0 if diagonal else 1)
    check_size(len(released) * len(entry), MAX_CLASSES)
    unseen = [(s, entry, exit_, NEVER, NEVER, 0) for s in range(len(released))]
    return _with_marked(schedule, released, removed, unseen, lambda period: np.arange(period + 1))


def slice_cohorts(schedule: Schedule, released: np.ndarray, removed: np.ndarray) -> AnimalClasses:
    """As `slice_population`, where every animal is known, and enters as it is first caught."""
    return _with_marked(schedule, released, removed, [], lambda period: np.array([period]))


def _with_marked(
    schedule: Schedule,
    released: np.ndarray,
    removed: np.ndarray,
    slices: list[tuple],
    entries: Callable[[int], np.ndarray],
) -> AnimalClasses:
    """Add the marked animals to `slices`. `entries` gives their intervals, from their period."""
    period, last, size = schedule.period, schedule.n_periods, sum(len(s[1]) for s in slices)
    kinds = [(s, f, NEVER, released[s, f]) for s, f in np.argwhere(released.any(axis=2))]
    kinds += [
        (s, f, t, removed[s, f] * (np.arange(len(period)) == t)) for s, f, t in np.argwhere(removed)
    ]
    for stratum, first, taken, by_last_capture in kinds:
        by_exit = np.bincount(period + 1, by_last_capture, last + 1).astype(np.int64)
        exits = np.arange(np.argmax(by_exit > 0), last + 1)
        exit_, entry = (
            x.ravel() for x in np.meshgrid(exits, entries(period[first]), indexing="ij")
        )
        slices.append((stratum, entry, exit_, first, taken, by_exit[exit_] * (entry == entry[0])))
        size += len(entry)
        check_size(size, MAX_CLASSES)
    columns = [np.broadcast_arrays(*each[:5], k, each[5]) for k, each in enumerate(slices)]
    return AnimalClasses(schedule, *map(np.concatenate, zip(*columns, strict=True)))


def check_grid_size(schedule: Schedule) -> None:
    """For a factory to call first, since the parameters of so large a grid are slow to build."""
    check_size((schedule.n_periods + 1) ** 2, MAX_CELLS)


def check_size(size: int, most: int) -> None:
    if size > most:
        raise ModelError(
            f"This survey's latent grid has over {most:,} parts, which is too many to sample. Use "
            "latents='integrated' if the model has it. Otherwise pool the occasions, as into "
            "weeks, or fit one season at a time."
        )


def exit_probabilities(survival: TensorVariable, schedule: Schedule) -> TensorVariable:
    """P(exit in interval j | the cohort of occasion c), shape (strata, occasions, K + 1)."""
    shape = (survival.type.shape[0], schedule.n_occasions, schedule.n_periods + 1)
    return ops.transform(_exits, _exits_pullback, [survival], [schedule.period], shape)


@Kernel
def _exits(survival: Floats3, period: Ints1) -> Floats3:
    occasions = len(period)
    exits = np.zeros((len(survival), occasions, period[-1] + 2))
    for s, c in np.ndindex(len(survival), occasions):
        present = 1.0
        for t in range(c, occasions):
            staying = survival[s, c % survival.shape[1], t] if t < occasions - 1 else 0.0
            exits[s, c, period[t] + 1] += present * (1 - staying)
            present *= staying
    return exits


@Kernel
def _exits_pullback(survival: Floats3, period: Ints1, cotangent: Floats3) -> Floats3:
    occasions = len(period)
    gradient, present = np.zeros(survival.shape), np.empty(occasions)
    for s, c in np.ndindex(len(survival), occasions):
        row = c % survival.shape[1]
        present[c] = 1.0
        for t in range(c, occasions - 1):
            present[t + 1] = present[t] * survival[s, row, t]
        later = cotangent[s, c, period[-1] + 1]
        for t in range(occasions - 2, c - 1, -1):
            now = cotangent[s, c, period[t] + 1]
            gradient[s, row, t] += present[t] * (later - now)
            later = now + survival[s, row, t] * (later - now)
    return gradient
