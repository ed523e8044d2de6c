"""Keep a population's animals in the model, as the variable that `LatentGridStep` samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from custom_steps import AtRisk, GridDetections, LatentGrid, Slices
from custom_steps.samplers.latent_grid import hand_over
from ptecol.grid.exits import exit_probabilities
from ptecol.grid.population import Population
from ptecol.grid.sampled_hierarchy import declare_splits
from ptecol.grid.slicing import MAX_CELLS, Classes, check_size, slice_population
from ptecol.parameters.scope import Dims, Scope


@dataclass(frozen=True)
class Animals:
    """The latent count of each class."""

    scope: Scope
    variable: Any

    @classmethod
    def add(cls, scope: Scope, expected: Any, slices: Slices) -> "Animals":
        """The step takes them, and every parameter that the factory has added."""
        variable = LatentGrid(scope.new_name("grid_slices"), expected, slices=slices)
        scope.internal.append(variable.name)
        hand_over(scope.free())
        return cls(scope, variable)

    def add_table(
        self, name: str, place: tuple[np.ndarray, ...], dims: Dims, among: Any = True
    ) -> Any:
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
        probability: Any,
        at_risk: AtRisk,
        detected: np.ndarray,
        *,
        identified: bool,
    ) -> Any:
        """Add an observed variable."""
        return GridDetections(
            self.scope.new_name(name),
            self.variable,
            probability,
            at_risk,
            observed=detected,
            identified=identified,
        )


@dataclass(frozen=True)
class SampledPopulation:
    """A population with its animals."""

    population: Population
    animals: Animals
    classes: Classes

    def observe_captures(self, caught: np.ndarray, until: np.ndarray | None = None) -> Any:
        """`caught` counts known animals by stratum and occasion, up to each class's `until`."""
        at_risk = self.classes.at_risk(self.classes.stratum, until=until)
        capture = self.population.tensor("capture")[:, 0]
        return self.animals.observe("captures", capture, at_risk, caught, identified=True)

    def observe_series(self, counts: np.ndarray) -> Any:
        """Counts of each stratum's own animals, with the probability ``capture``."""
        at_risk = self.classes.at_risk(self.classes.stratum)
        return self.observe_counts(self.population.tensor("capture")[:, 0], at_risk, counts)

    def observe_counts(self, probability: Any, at_risk: AtRisk, counts: np.ndarray) -> Any:
        """`counts` is by series and occasion."""
        return self.animals.observe("counts", probability, at_risk, counts, identified=False)


def add_animals(
    population: Population, released: np.ndarray | None = None, removed: np.ndarray | None = None
) -> SampledPopulation:
    """`released` and `removed` count known animals by stratum, first capture and last capture."""
    scope, schedule, strata = population.scope, population.schedule, population.strata
    check_size((schedule.n_periods + 1) ** 2, MAX_CELLS)
    nobody = np.zeros((strata, schedule.n_occasions, schedule.n_occasions), np.int64)
    released, removed = (nobody if x is None else x for x in (released, removed))
    diagonal = "unavailable" in population.built
    classes = slice_population(schedule, released, removed, diagonal=diagonal)
    expected = population.add_sizes().reshape((strata, 1, 1)) * _cell_probabilities(population)
    animals = Animals.add(scope, expected, classes.slices(classes.entry, schedule.n_periods + 1))
    if population.logits is not None:
        declare_splits(population, classes, animals.variable)
    group = population.group_of_stratum
    roles = ("group", "entry_interval", "exit_interval")[population.groups is None :]
    place = (group[classes.stratum], classes.entry, classes.actual_exit - (not diagonal))
    animals.add_table("grid", place[-len(roles) :], tuple(population.dims[role] for role in roles))
    population.removed = np.eye(group.max() + 1, dtype=np.int64)[:, group] @ removed.sum(axis=1)
    return SampledPopulation(population, animals, classes)


def _cell_probabilities(population: Population) -> Any:
    """Shape (strata or 1, K + 1, K + 1)."""
    if population.cells is not None:
        return population.cells[None]
    schedule = population.schedule
    exits = exit_probabilities(population.tensor("survival"), schedule)
    cells = (population.tensor("entry")[:, 0, :, None] * exits)[:, schedule.starts]
    return pt.concatenate([cells, np.zeros((population.strata, 1, schedule.n_periods + 1))], axis=1)
