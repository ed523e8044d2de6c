"""Add the parameters of an open population to a model: its size, and its rates or a tree for them.

`integrated` and `sampled` go on from here, each in its own way, to the animals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_steps.backend.internals import (
    SymbolicRandomVariable,
    Transform,
    logprob_dispatch,
    support_point_dispatch,
)
from custom_steps.distributions.logit_beta import LogitBeta
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule
from ptecol.grid.growth import add_recruited_entry
from ptecol.grid.results import grid_coordinates
from ptecol.parameters.entry import add_entry, add_entry_logits
from ptecol.parameters.occasions import add_probability
from ptecol.parameters.parameter import Built, Parameter
from ptecol.parameters.places import OccasionPlaces, Strata, entry_axis, survival_axis
from ptecol.parameters.predictor import Predictor
from ptecol.parameters.priors import POSITIVE, REAL, WideLogNormal, own_transform
from ptecol.parameters.scope import Dims, Scope
from ptecol.trees import Centre, EntryExit, GridTree, Hierarchy, Laplace, Normal, Partition, Tree
from ptecol.trees.base import TreeContext
from ptecol.trees.centring import Distribution, WithHazard, WithReplacements
from ptecol.trees.hierarchy import break_stick
from ptecol.trees.partitions import BinProbabilities, as_replicate

Curve: TypeAlias = Centre | Distribution
CURVES = {"laplace": Laplace, "normal": Normal}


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
    has_one_total : bool
        Whether the strata are parts of one population, and not series that each have their own.
    """

    scope: Scope
    schedule: Schedule
    built: dict[str, Built]
    cells: TensorVariable | None
    groups: np.ndarray | None
    dims: dict[str, str]
    group_of_stratum: np.ndarray
    removed: np.ndarray | None = None
    logits: tuple[TensorVariable, TensorVariable] | None = None
    has_one_total: bool = False

    @property
    def strata(self) -> int:
        return len(self.group_of_stratum)

    def tensor(self, name: str) -> TensorVariable:
        """A parameter as the kernels take it: shape (strata, cohorts, slots)."""
        parameter, values = self.built[name]
        return parameter.spread_tensor(values)

    def stratum_dims(self) -> Dims:
        if self.groups is not None and self.strata == len(self.groups):
            return (self.dims["group"],)
        return () if self.strata == 1 else (self.scope.dimension(range(self.strata), "stratum"),)

    def add_sizes(
        self, seen: TensorVariable | None = None, caught: np.ndarray | None = None
    ) -> TensorVariable:
        """Add ``intensity``, and return the expected size of each stratum.

        A user's prior is on the total, or on each group's if it has a value for each. `seen` and
        `caught` are those of `add_intensity`, where the animals are summed out.
        """
        scope, total_of, dims = self.scope, np.arange(self.strata), self.stratum_dims()
        if self.has_one_total and scope.has_prior("intensity"):
            is_vector = getattr(scope.given("intensity"), "ndim", 0) > 0
            is_by_group = is_vector and self.groups is not None
            total_of = self.group_of_stratum * is_by_group
            dims = (self.dims["group"],) if is_by_group else ()
        totals = int(total_of.max()) + 1
        if is_shared := totals < self.strata:
            shares, members = add_shares(scope, total_of), np.eye(totals)[:, total_of]
            if seen is not None and caught is not None:
                seen, caught = (members * shares * seen).sum(axis=1), members @ caught
        if seen is None or caught is None:
            sizes = scope.random("intensity", intensity_prior(scope, totals, dims), dims)
        else:
            sizes = add_intensity(scope, seen, caught, dims)
        if is_shared:
            sizes = scope.deterministic("stratum_intensity", sizes.ravel()[total_of] * shares)
            scope.internal.append(sizes.name)
        self.include("intensity", sizes, (self.strata, 1))
        return sizes

    def include(self, name: str, variable: TensorVariable, shape: tuple[int, int]) -> None:
        """Let the results read a variable that has a value for each of (strata, slots)."""
        index = np.arange(np.prod(shape)).reshape(shape[0], 1, shape[1])
        self.built[name] = (Parameter(index, np.ones(shape[1]), variable.name), variable)

    def fields(self) -> dict[str, object]:
        """The fields of a `PopulationModel`, as keywords for its `finish`."""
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
    tree: Tree | None,
    group: str | None = None,
    add_rate: Callable[[str], Built] | None = None,
) -> Population:
    """Add entry, survival and capture. `group` is the covariate whose levels are counted apart.

    `add_rate` adds survival or capture by its name, if that is not done on the `strata` alone.
    """
    add_rate = add_rate or (lambda name: add_probability(scope, predictors[name], strata))
    coordinates = grid_coordinates(schedule, with_diagonal=has_diagonal(tree))
    group_of_stratum = np.zeros(len(strata), np.int64)
    if group is not None:
        group_of_stratum, coordinates["group"] = strata.levels(group)
    dims = {
        role: scope.dimension(values, str(group) if role == "group" else role)
        for role, values in coordinates.items()
    }
    logits = None
    if "recruitment" in predictors:
        cells, built = None, {"survival": add_rate("survival")}
        built["entry"] = add_recruited_entry(
            scope, predictors["recruitment"], strata, built["survival"]
        )
    elif tree is None:
        cells, built = None, {"entry": add_entry(scope, predictors["entry"], strata)}
        built["survival"] = add_rate("survival")
    elif isinstance(tree, Hierarchy):
        context = TreeContext(scope, schedule, dims.get("group"))
        scope.record_tree(repr(tree))
        logits = tree.logits(context)
        cells, built = None, add_group_rates(context, logits, group_of_stratum)
    else:
        cells, built = add_grid_tree(scope, tree, strata, schedule)
    if "capture" in predictors:
        built["capture"] = add_rate("capture")
    groups = coordinates.get("group")
    fields = (scope, schedule, built, cells, groups, dims, group_of_stratum)
    return Population(*fields, logits=logits, has_one_total=group != "series")


class DefaultEntry(Partition):
    """The prior of ``entry="time"``, with one more interval after the last occasion."""

    def add_splits(self, context: TreeContext, *_: object, **__: object) -> TensorVariable:
        intervals = context.schedule.intervals
        return add_entry_logits(context.scope, np.append(intervals, intervals.mean()))


def has_diagonal(tree: Tree | None) -> bool:
    """Whether there are animals that come and go between two occasions."""
    return tree is not None and not getattr(tree, "available_only", False)


def add_exit_tree(
    scope: Scope, tree: Tree, strata: Strata, schedule: Schedule
) -> tuple[TensorVariable, dict[str, Built]]:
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
) -> tuple[TensorVariable, dict[str, Built]]:
    """Add a tree. Return its cells' probabilities, shape (K + 1, K + 1), and the rates implied."""
    if isinstance(tree, Partition):
        raise ModelError(
            "This model needs a tree for both entry and exit, such as trees.EntryExit(entry=…, "
            "exit=…), trees.LengthOfStay() or trees.Unconstrained()."
        )
    if not isinstance(tree, GridTree):
        tree = EntryExit(DefaultEntry(), as_replicate("tree", tree))
    parts = vars(tree).values()
    scope.record_tree(repr(tree), any(getattr(part, "by", None) == "age" for part in parts))
    grid = tree.grid(TreeContext(scope, schedule))
    periods = schedule.n_periods
    cells = pt.specify_shape(grid.probabilities, (periods + 1, periods + 1))
    intervals = np.arange(periods + 1)
    rows = intervals if has_diagonal(tree) else intervals[:-1]
    dims = (scope.dimension(rows, "entry_interval"),)
    available = scope.deterministic("entry", cells[: len(rows)].sum(axis=1), dims)
    built = {}
    if has_diagonal(tree):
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
    context: TreeContext,
    logits: tuple[TensorVariable, TensorVariable],
    group_of_stratum: np.ndarray,
) -> dict[str, Built]:
    """Entry and survival by group, from the logits of a `Hierarchy`."""
    scope, schedule, (entering, leaving) = context.scope, context.schedule, logits
    entry, survival = entry_axis(schedule), survival_axis(schedule)
    staying = pt.exp(-pt.softplus(leaving) / schedule.intervals)
    built = {}
    for axis, values in ((entry, break_stick(entering)), (survival, staying)):
        dims = (str(context.groups), scope.dimension(axis.labels, axis.dimension))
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


def season_curves(
    scope: Scope, times: np.ndarray, arrival: str | Curve, departure: str | Curve
) -> tuple[Curve, Curve]:
    """The user's curves; or those of the named shapes, with a steady turnover beside them.

    Counts that rise or stay level may be of animals that stay, or of many that come and go. Curves
    alone would be all but sure of the first.
    """
    learnt = None
    if isinstance(arrival, str):
        arrival = learnt = learnt_curve(scope, times, "entry", arrival, 1 / 3)
    if not isinstance(departure, str):
        return arrival, departure
    leaving = learnt_curve(scope, times, "exit", departure, 2 / 3)
    hazard = scope.learn("exit_hazard", pm.Gamma.dist(0.5, np.ptp(times) / 12), POSITIVE)
    entering = arrival if learnt is None else WithReplacements(learnt, leaving, hazard)
    return entering, WithHazard(leaving, hazard)


def learnt_curve(scope: Scope, times: np.ndarray, role: str, shape: str, fraction: float) -> Centre:
    """A curve that is expected a `fraction` of the way through the times, but may lie anywhere."""
    if shape not in CURVES:
        raise ModelError(
            f"A curve is one of {list(CURVES)} or a ptecol.trees.Centre, not {shape!r}."
        )
    span = times[-1] - times[0]
    location = pm.Normal.dist(times[0] + fraction * span, span / 3)
    scale = pm.Gamma.dist(2, 2 / (span / 8))
    location = scope.learn(f"{role}_location", location, REAL)
    return CURVES[shape](location, scope.learn(f"{role}_scale", scale, POSITIVE))


class IntensityRV(SymbolicRandomVariable):
    """The expected size ω under its prior, with P(seen) and the number seen for `ExpectedSeen`."""

    inline_logprob = False
    wraps_prior = True  # EntryClassStep reads the prior from the first input.
    extended_signature = "(),(),()->()"
    _print_name = ("Intensity", "\\operatorname{Intensity}")

    @classmethod
    def rv_op(
        cls,
        prior: TensorVariable,
        seen: TensorVariable,
        caught: TensorVariable,
        *,
        size: object = None,
    ) -> TensorVariable:
        inputs = [prior.type(), seen.type(), caught.type()]
        return cls(inputs=inputs, outputs=[inputs[0].copy()])(prior, seen, caught)


class ExpectedSeen(Transform):
    """The prior's own transform, which is log ω unless it has bounds, shifted by log P(seen).

    The data fix ω·P(seen) to within 1/√n, so the expected size ω itself lies on a thin, curved
    ridge against every other parameter. This takes the ridge away, and leaves ω any prior.
    """

    name = "logseen"  # PyMC takes an underscore as the end of the variable's name.
    ndim_supp = 0
    reaches_all_values = True

    def __init__(self, own: Transform) -> None:
        self.own = own

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        prior, seen, _ = inputs
        return self.own.forward(value, *prior.owner.inputs) + pt.log(seen)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        prior, seen, _ = inputs
        return self.own.backward(value - pt.log(seen), *prior.owner.inputs)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        prior, seen, _ = inputs
        return self.own.log_jac_det(value - pt.log(seen), *prior.owner.inputs)


@logprob_dispatch.register(IntensityRV)
def _intensity_logprob(
    op: IntensityRV, values: list[TensorVariable], prior: TensorVariable, *_: object, **__: object
) -> TensorVariable:
    return pm.logp(prior, values[0], warn_rvs=False)


@support_point_dispatch.register(IntensityRV)
def _intensity_support_point(op: IntensityRV, *variables: TensorVariable) -> TensorVariable:
    _, prior, seen, caught = variables
    estimate = pt.maximum(caught, 1) / seen
    below, above = (pm.logp(prior, estimate * factor, warn_rvs=False) for factor in (0.99, 1.01))
    possible = below + above > -np.inf
    otherwise = support_point_dispatch(prior.owner.op, prior, *prior.owner.inputs)
    return pt.where(possible, estimate, otherwise)


def intensity_prior(
    scope: Scope, strata: int, dims: Dims, default: TensorVariable | None = None
) -> TensorVariable:
    if default is None:
        # Wider with more strata, so that together they pull no harder than one would.
        default = WideLogNormal.dist(np.log(100), 10 * np.sqrt(strata))
    prior = scope.prior("intensity", default, dims, support=(0, np.inf))
    scope.watch("intensity", prior, (0, np.inf), default=not scope.has_prior("intensity"))
    return prior


def add_intensity(
    scope: Scope,
    seen: TensorVariable,
    caught: np.ndarray,
    dims: Dims,
    strata: int | None = None,
    default: TensorVariable | None = None,
) -> TensorVariable:
    """Add ω for each stratum, given its P(seen) and its number of animals seen."""
    prior = intensity_prior(scope, strata or len(caught), dims, default)
    shape = scope.shape(dims)
    rv = IntensityRV.rv_op(prior, seen.reshape(shape), pt.as_tensor(caught.reshape(shape)))
    transform = ExpectedSeen(own_transform(prior) or pm.distributions.transforms.log)
    return scope.random("intensity", rv, dims, default_transform=transform)


def add_shares(scope: Scope, total_of: np.ndarray) -> TensorVariable:
    """Each stratum's share of the total that it belongs to, by breaking one stick for each total.

    The Dirichlet weights of a total add up to 1. A weight of 1 each would count as an animal in
    every stratum, and so pull the shares towards equality where each has only one or two.
    """
    order = np.argsort(total_of, kind="stable")
    total, counts = total_of[order], np.bincount(total_of)
    first, last = (counts.cumsum() - counts)[total], (counts.cumsum() - 1)[total]
    (split,) = np.nonzero(later := last - np.arange(len(order)))
    weight = 1 / counts[total[split]]
    name = scope.new_name("stratum_splits")
    logits = LogitBeta(name, weight, weight * later[split], shape=len(split))
    scope.internal.append(name)
    taken, left = (pt.zeros(len(order))[split].set(-pt.softplus(x)) for x in (-logits, logits))
    before = left.cumsum() - left
    return pt.specify_shape(pt.exp(taken + before - before[first])[np.argsort(order)], len(order))
