"""Turn a tree into the entry and survival that the kernels take."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule
from ptecol.parameters.entry import add_entry_logits
from ptecol.parameters.parameter import Built, Parameter
from ptecol.parameters.places import OccasionPlaces, Strata, entry_axis, survival_axis
from ptecol.parameters.predictor import Default
from ptecol.parameters.scope import Scope
from ptecol.trees import EntryExit, GridTree, Hierarchy, Partition, Tree
from ptecol.trees.base import TreeContext
from ptecol.trees.hierarchy import break_stick
from ptecol.trees.partitions import BinProbabilities, BinRanges, as_replicate


class DefaultEntry(Partition):
    """The prior of ``entry="time"``, with one more interval after the last occasion."""

    def add_splits(self, site: TreeContext, rows: BinRanges, *_: np.ndarray) -> Any:  # type: ignore[override]
        intervals = site.schedule.intervals
        return add_entry_logits(site.scope, np.append(intervals, intervals.mean()))


def check_tree_alone(tree: Any, schedule: Schedule, **keywords: Any) -> None:
    """Refuse anything but a tree, and the keywords that it takes the place of."""
    if not isinstance(tree, Tree):
        raise ModelError(f"tree= takes an object from ptecol.trees, not {tree!r}.")
    for name, value in keywords.items():
        if value is not None and not isinstance(value, Default):
            raise ModelError(f"tree= takes the place of {name}=. Give one or the other.")
    if schedule.n_periods < 2:
        raise ModelError("A tree needs at least two periods.")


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
