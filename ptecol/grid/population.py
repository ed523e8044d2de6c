"""Add the parameters of an open population to a model.

`integrated` and `sampled` go on from here, each in its own way, to the animals.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ptecol import trees
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule
from ptecol.grid.intensity import add_intensity, add_shares, intensity_prior
from ptecol.grid.results import grid_coordinates
from ptecol.parameters.entry import add_entry, add_entry_logits
from ptecol.parameters.occasions import add_probability
from ptecol.parameters.parameter import Built, Parameter
from ptecol.parameters.places import OccasionPlaces, Strata, entry_axis, survival_axis
from ptecol.parameters.predictor import Predictor
from ptecol.parameters.priors import POSITIVE, REAL
from ptecol.parameters.scope import Dims, Scope
from ptecol.trees import EntryExit, GridTree, Hierarchy, Partition, Tree
from ptecol.trees.base import TreeContext
from ptecol.trees.centring import WithHazard, WithReplacements
from ptecol.trees.hierarchy import break_stick
from ptecol.trees.partitions import BinProbabilities, BinRanges, as_replicate


class DefaultEntry(Partition):
    """The prior of ``entry="time"``, with one more interval after the last occasion."""

    def add_splits(self, site: TreeContext, rows: BinRanges, *_: np.ndarray) -> Any:  # type: ignore[override]
        intervals = site.schedule.intervals
        return add_entry_logits(site.scope, np.append(intervals, intervals.mean()))


def has_diagonal(tree: Tree | None) -> bool:
    """Whether there are animals that come and go between two occasions."""
    return tree is not None and not getattr(tree, "available_only", False)


def add_exit_tree(
    scope: Scope, tree: Tree, strata: Strata, schedule: Schedule
) -> tuple[Any, dict[str, Built]]:
    """The probabilities of exit after first capture, by period and interval, and survival."""
    if isinstance(tree, GridTree | Hierarchy):
        raise ModelError(
            "This model conditions on first capture, so its tree describes exit alone. "
            "Use trees.Replicate(…)."
        )
    replicate = as_replicate("tree", tree)
    scope.record_tree(repr(tree), replicate.by == "age")
    exits = replicate.after_first_capture(TreeContext(scope, schedule))
    survival = _add_survival(scope, exits, replicate.by, strata, schedule)
    return exits.probabilities, {"survival": survival}


def add_grid_tree(
    scope: Scope, tree: Tree, strata: Strata, schedule: Schedule
) -> tuple[Any, dict[str, Built]]:
    """The cells; and entry of animals that become available, their survival, and the others."""
    if isinstance(tree, Partition):
        raise ModelError(
            "This model needs a tree for both entry and exit, such as trees.EntryExit(entry=…, "
            "exit=…), trees.LengthOfStay() or trees.Unconstrained()."
        )
    whole = (
        tree
        if isinstance(tree, GridTree)
        else EntryExit(DefaultEntry(), as_replicate("tree", tree))
    )
    parts = vars(whole).values()
    scope.record_tree(repr(whole), any(getattr(part, "by", None) == "age" for part in parts))
    grid = whole.grid(TreeContext(scope, schedule))
    periods = schedule.n_periods
    cells = pt.specify_shape(grid.probabilities, (periods + 1, periods + 1))
    intervals = np.arange(periods + 1)
    rows = intervals if has_diagonal(whole) else intervals[:-1]
    dims = (scope.dimension(rows, "entry_interval"),)
    available = scope.deterministic("entry", cells[: len(rows)].sum(axis=1), dims)
    built = {}
    if has_diagonal(whole):
        available = (cells * (intervals > intervals[:, None])).sum(axis=1)
        available = scope.deterministic("entry_available", available, dims)
        unavailable = scope.deterministic("entry_unavailable", cells[intervals, intervals], dims)
        scope.internal += [available.name, unavailable.name]
        diagonal = Parameter(intervals[None, None], np.ones(periods + 1), unavailable.name)
        built["unavailable"] = (diagonal, unavailable)
    axis = entry_axis(schedule)
    index = np.full((len(strata), 1, schedule.n_occasions), -1)
    index[..., axis.slots] = intervals[:-1]
    built["entry"] = (Parameter(index, axis.power, available.name), available)
    built["survival"] = _add_survival(scope, grid.exits, grid.by, strata, schedule)
    return cells, built


def add_group_rates(
    site: TreeContext, entering: Any, leaving: Any, group_of_stratum: np.ndarray
) -> dict[str, Built]:
    """Entry and survival by group, from the logits of a `Hierarchy`."""
    scope, schedule = site.scope, site.schedule
    entry, survival = entry_axis(schedule), survival_axis(schedule)
    staying = pt.exp(-pt.softplus(leaving) / schedule.intervals)
    built = {}
    for axis, values in ((entry, break_stick(entering)), (survival, staying)):
        dims = (str(site.groups), scope.dimension(axis.labels, axis.dimension))
        values = scope.deterministic(axis.name, pt.specify_shape(values, scope.shape(dims)), dims)
        index = np.full((len(group_of_stratum), 1, len(axis.power)), -1)
        times = np.arange(len(axis.slots))
        index[:, 0, axis.slots] = group_of_stratum[:, None] * len(times) + times
        built[axis.name] = (Parameter(index, axis.power, values.name), values)
    return built


def _add_survival(
    scope: Scope, exits: BinProbabilities, by: str, strata: Strata, schedule: Schedule
) -> Built:
    """Report survival per unit of time, with as few distinct values as the tree allows."""
    passing = exits.passing
    if passing is None:
        by = "cohort*time"
        staying = pt.cumsum(exits.probabilities[:, ::-1], axis=1)[:, ::-1] + 1e-150
        passing = staying[:, 1:] / staying[:, :-1]
    if not np.allclose(schedule.intervals, schedule.intervals[0], rtol=1e-12):
        # A split belongs to an interval, whatever its length.
        by = {"constant": "time", "age": "cohort*time"}.get(by, by)
    axis = survival_axis(schedule)
    words = () if by == "constant" else tuple(by.split("*"))
    places = OccasionPlaces(axis, strata, by_cohort=bool({"age", "cohort"} & set(words)))
    cells = places.cells("survival", words)
    first = np.unique(cells.index, return_index=True)[1]
    cohort, slot = places.cohort[first], axis.slots[places.times[first]]
    values = passing[schedule.period[cohort], schedule.period[slot] + 1]
    if (axis.power[slot] != 1).any():
        values = (values + 1e-150) ** (1 / axis.power[slot])
    dims = cells.dims(scope)
    survival = scope.deterministic("survival", values.reshape(scope.shape(dims)), dims)
    return Parameter(places.layout(cells.index), axis.power, survival.name), survival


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


CURVES = {"laplace": trees.Laplace, "normal": trees.Normal}


def season_curves(scope: Scope, times: np.ndarray, arrival: Any, departure: Any) -> tuple[Any, Any]:
    """The user's curves; or those of the named shapes, with a steady turnover beside them.

    Counts that rise or stay level may be of animals that stay, or of many that come and go. Curves
    alone would be all but sure of the first.
    """
    entering = arrival
    if isinstance(arrival, str):
        entering = learnt_curve(scope, times, "entry", arrival, 1 / 3)
    if not isinstance(departure, str):
        return entering, departure
    leaving = learnt_curve(scope, times, "exit", departure, 2 / 3)
    hazard = scope.learn("exit_hazard", pm.Gamma.dist(0.5, np.ptp(times) / 12), POSITIVE)
    if isinstance(arrival, str):
        entering = WithReplacements(entering, leaving, hazard)
    return entering, WithHazard(leaving, hazard)


def learnt_curve(
    scope: Scope, times: np.ndarray, role: str, shape: str, fraction: float
) -> trees.Centre:
    """A curve that is expected a `fraction` of the way through the times, but may lie anywhere."""
    if shape not in CURVES:
        raise ModelError(
            f"A curve is one of {list(CURVES)} or a ptecol.trees.Centre, not {shape!r}."
        )
    span = times[-1] - times[0]
    location = pm.Normal.dist(times[0] + fraction * span, span / 3)
    scale = pm.Gamma.dist(2, 2 / (span / 8))
    return CURVES[shape](
        scope.learn(f"{role}_location", location, REAL),
        scope.learn(f"{role}_scale", scale, POSITIVE),
    )
