"""Add the parameters of an open population to a model.

`integrated` and `sampled` go on from here, each in its own way, to the animals.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule
from ptecol.grid.coordinates import grid_coordinates
from ptecol.grid.intensity import add_intensity, add_shares, intensity_prior
from ptecol.grid.tree_parameters import (
    add_grid_tree,
    add_group_rates,
    check_tree_alone,
    has_diagonal,
)
from ptecol.parameters.entry import add_entry
from ptecol.parameters.occasions import add_probability, read_predictor
from ptecol.parameters.parameter import Built, Parameter
from ptecol.parameters.places import Axis, Strata, capture_axis, entry_axis, survival_axis
from ptecol.parameters.predictor import Predictor
from ptecol.parameters.scope import Dims, Scope
from ptecol.trees import Hierarchy
from ptecol.trees.base import TreeContext


@dataclass
class Population:
    """A population's parameters in the graph.

    Attributes
    ----------
    built : dict
        Each parameter's layout and values. The routes add to it.
    cells : TensorVariable, shape (K + 1, K + 1), optional
        The probabilities of the grid's cells, where a tree gives them.
    groups, dims, group_of_stratum, removed
        As in `PopulationModel`.
    logits : tuple of TensorVariable, optional
        Those of a `Hierarchy`.
    is_whole : bool
        Whether the strata are parts of one population, and not series that each have their own.
    """

    scope: Scope
    schedule: Schedule
    built: dict[str, Built]
    cells: Any
    groups: np.ndarray | None
    dims: dict[str, str]
    group_of_stratum: np.ndarray
    removed: np.ndarray | None = None
    logits: tuple[Any, Any] | None = None
    is_whole: bool = False

    @property
    def strata(self) -> int:
        return len(self.group_of_stratum)

    def tensor(self, name: str) -> Any:
        """A parameter as the kernels take it."""
        parameter, values = self.built[name]
        return parameter.spread_tensor(values)

    def stratum_dims(self) -> Dims:
        if self.groups is not None and self.strata == len(self.groups):
            return (self.dims["group"],)
        return (
            () if self.strata == 1 else (self.scope.dimension(np.arange(self.strata), "stratum"),)
        )

    def add_sizes(self, seen: Any = None, caught: Any = None) -> Any:
        """Add ``intensity``, and return the expected size of each stratum.

        A user's prior is on the total, or on each group's if it has a value for each. `seen` and
        `caught` are those of `add_intensity`, where the animals are summed out.
        """
        scope, total_of, dims = self.scope, np.arange(self.strata), self.stratum_dims()
        if self.is_whole and scope.has_prior("intensity"):
            is_vector = getattr(scope.given("intensity"), "ndim", 0) > 0
            is_by_group = is_vector and self.groups is not None
            total_of = self.group_of_stratum * is_by_group
            dims = (self.dims["group"],) if is_by_group else ()
        totals = int(total_of.max()) + 1
        if is_shared := totals < self.strata:
            shares, members = add_shares(scope, total_of), np.eye(totals)[:, total_of]
            if seen is not None:
                seen, caught = (members * shares * seen).sum(axis=1), members @ caught
        if seen is None:
            sizes = scope.random("intensity", intensity_prior(scope, totals, dims), dims)
        else:
            sizes = add_intensity(scope, seen, caught, dims)
        if is_shared:
            sizes = scope.deterministic("stratum_intensity", sizes.ravel()[total_of] * shares)
            scope.internal.append(sizes.name)
        self.include("intensity", sizes, (self.strata, 1))
        return sizes

    def include(self, name: str, variable: Any, shape: tuple[int, int]) -> None:
        """Let the results read a variable that has a value for each of (strata, slots)."""
        index = np.arange(np.prod(shape)).reshape(shape[0], 1, shape[1])
        self.built[name] = (Parameter(index, np.ones(shape[1]), variable.name), variable)

    def fields(self) -> dict[str, Any]:
        """What a `PopulationModel` needs to know."""
        return {
            "parameters": {name: parameter for name, (parameter, _) in self.built.items()},
            "group_of_stratum": self.group_of_stratum,
            "groups": self.groups,
            "dims": self.dims,
            "removed": self.removed,
        }


def read_turnover(
    schedule: Schedule, covariates: pd.DataFrame, *, entry: Any, survival: Any, tree: Any
) -> dict[str, Predictor]:
    """Interpret the keywords for when animals come and go."""
    if tree is not None:
        check_tree_alone(tree, schedule, entry=entry, survival=survival)
        return {}
    keywords = [(survival, survival_axis(schedule)), (entry, entry_axis(schedule))]
    return {axis.name: read_predictor(value, axis, covariates) for value, axis in keywords}


def read_detection(value: Any, axis: Axis, covariates: pd.DataFrame) -> Predictor:
    predictor = read_predictor(value, axis, covariates)
    if predictor.by_cohort:
        raise ModelError(
            f"{axis.name}={value!r} depends on when an animal entered, which is not observed. Here "
            f"{axis.name} can depend on time and on covariates; cjs takes age and cohort too."
        )
    return predictor


def read_population(
    schedule: Schedule, covariates: pd.DataFrame, *, capture: Any, **turnover: Any
) -> dict[str, Predictor]:
    """Interpret the keywords that every open population takes."""
    predictors = read_turnover(schedule, covariates, **turnover)
    return {"capture": read_detection(capture, capture_axis(schedule), covariates)} | predictors


def add_population(
    scope: Scope,
    schedule: Schedule,
    strata: Strata,
    predictors: dict[str, Predictor],
    tree: Any,
    group: str | None = None,
) -> Population:
    """`group` names the covariate whose levels are counted apart."""
    coordinates = grid_coordinates(schedule, with_diagonal=has_diagonal(tree))
    group_of_stratum = np.zeros(len(strata), np.int64)
    if group is not None:
        group_of_stratum, coordinates["group"] = strata.levels(group)
    dims = {
        role: scope.dimension(values, str(group) if role == "group" else role)
        for role, values in coordinates.items()
    }
    logits = None
    if tree is None:
        cells, built = None, {"entry": add_entry(scope, predictors["entry"], strata)}
        built["survival"] = add_probability(scope, predictors["survival"], strata)
    elif isinstance(tree, Hierarchy):
        site = TreeContext(scope, schedule, dims.get("group"))
        scope.record_tree(repr(tree))
        logits = tree.logits(site)
        cells, built = None, add_group_rates(site, *logits, group_of_stratum)
    else:
        cells, built = add_grid_tree(scope, tree, strata, schedule)
    if "capture" in predictors:
        built["capture"] = add_probability(scope, predictors["capture"], strata)
    groups = coordinates.get("group")
    fields = (scope, schedule, built, cells, groups, dims, group_of_stratum)
    return Population(*fields, logits=logits, is_whole=group != "series")
