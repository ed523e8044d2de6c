"""The prior on each year's arrivals and hazards: a top level of periods, and optional trees."""

from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from scipy.interpolate import BSpline

from custom_steps import OptionalTree
from custom_steps.optional_tree import sibling_factor
from ptecol.core.errors import ModelError
from ptecol.models.long_series_counts.years import EVEN_YEAR, LEAP_YEAR, FoldedCounts
from ptecol.parameters.priors import POSITIVE
from ptecol.parameters.scope import Dims
from ptecol.trees.base import TreeContext, add_hyperparameter
from ptecol.trees.centring import Centre
from ptecol.trees.hierarchy import Spread, is_zero
from ptecol.trees.partitions import add_deviates

# Keeps the logarithm of a period's mass finite, far out in a curve's tail.
LEAST_MASS = 1e-100
# The medians of entry's spreads at the top level and below it, and the mean of exit's.
TOP_SPREADS = {"entry_spread": 0.9, "entry_spread_between": 0.4}
FINER_SPREAD, EXIT_SPREAD = 0.15, 0.1


@dataclass(frozen=True)
class NestedPeriods:
    """The periods of a year, and the settings that entry and exit have in common."""

    context: TreeContext
    years: FoldedCounts
    periods: tuple[int, ...]
    stop: float
    length_scale: float

    @property
    def leaf(self) -> np.ndarray:
        """The finest period of each day."""
        count, shortest = prod(self.periods), int(self.years.lengths.min())
        if count > shortest:
            raise ModelError(f"periods= makes {count} parts of a year that has {shortest} days.")
        even = EVEN_YEAR if count <= EVEN_YEAR <= shortest <= LEAP_YEAR else shortest
        return np.minimum(np.arange(self.years.counts.n_occasions) * count // even, count - 1)

    @property
    def top(self) -> np.ndarray:
        """The top-level period of each day."""
        return self.leaf // prod(self.periods[1:])

    def days_in(self, period: np.ndarray) -> np.ndarray:
        """Shape (years, periods), given each day's period."""
        return np.stack([np.bincount(period, has) for has in self.years.days])

    def by_day(self, by_period: TensorVariable) -> TensorVariable:
        """From (years, top periods) to (years, days), with 0 on a day that a year lacks."""
        return pt.specify_shape(by_period[:, self.top] * self.years.days, self.years.days.shape)

    def log_masses(self, centre: Centre | None) -> TensorLike:
        """Of the top-level periods under a curve of arrival, or under a constant rate."""
        days = np.bincount(self.top)
        if centre is None:
            return np.log(days / days.mean())
        inner = np.arange(1, len(days) + 1)
        cuts = np.append(0, days.cumsum()) + 0.5
        return centre.log_masses(self.context, "entry", cuts, inner, inner)

    def masses(self, logits: TensorVariable) -> TensorVariable:
        """Each year's shares of the finest periods, under a smooth curve through its top level.

        The log rate is a quadratic B-spline, with a coefficient for each top-level period. Without
        it only long stays could smooth the steps between periods, and sizes would lean low.
        """
        if len(self.periods) > 1:
            count, sizes = self.periods[0], self.days_in(self.leaf)
            places = (np.arange(sizes.shape[1]) + 0.5) * count / sizes.shape[1]
            basis = BSpline.design_matrix(places, np.arange(-2.0, count + 3), 2).toarray()
            # Beyond the ends of the year the coefficients stay as they are.
            basis = basis @ np.eye(count)[np.arange(-1, count + 1).clip(0, count - 1)]
            logits = pt.dot(logits - np.log(np.bincount(self.top)), basis.T) + np.log(sizes)
        return pt.special.softmax(logits, axis=1) + LEAST_MASS

    def add(
        self, role: str, shared_spread: Spread, spread: Spread, means: TensorLike | None = None
    ) -> tuple[TensorVariable, OptionalTree | None]:
        """The shares of "entry" or relative hazards of "exit", (years, top periods), and a tree."""
        context, scope, count = self.context, self.context.scope, self.periods[0]
        years = len(self.years.lengths)
        shared = self._add_spreads(f"{role}_spread", shared_spread)
        own = self._add_spreads(f"{role}_spread_between", spread) if years > 1 else None
        dims = (str(context.groups), scope.dimension(np.arange(1, count + 1), "top_period"))
        logits = self._add_shared(role, means, 0 if shared is None else shared[0], dims[1:])
        logits += np.zeros((years, 1))
        if own is not None:
            logits += own[0] * add_deviates(context, f"{role}_top_own_deviates", dims)
        masses = None
        if role == "entry":
            masses = self.masses(logits)
            by_period = masses.reshape((years, count, prod(self.periods[1:]))).sum(axis=2)
        else:
            by_period = pt.exp(logits)
        if len(self.periods) == 1:
            return by_period, None
        names, before = _period_names(self.periods), len(scope.free())
        nodes = scope.dimension(names[: -prod(self.periods)], "node")
        tree = OptionalTree(
            scope.new_name(f"{role}_stopped").removesuffix("_stopped"),
            self.periods[1:],
            roots=count,
            series=years,
            sizes=self.days_in(self.leaf),
            centre=masses,
            stop=self.stop,
            shared_spread=0 if shared is None else shared[1:],
            spread=0 if own is None else own[1:],
            length_scale=self.length_scale,
            dims=(dims[0], nodes, scope.dimension(names[count:], "part")),
        )
        scope.internal += [variable.name for variable in scope.free()[before:]]
        scope.deterministic(f"{role}_split", tree.split, (nodes,))
        return by_period, tree

    def _add_spreads(self, name: str, given: Spread) -> TensorVariable | None:
        """The standard deviation of the logits at each level, or None if it is fixed at zero."""
        scope, levels = self.context.scope, np.arange(1, len(self.periods) + 1)
        if is_zero(given):
            return None
        if given is not None:
            spread = add_hyperparameter(self.context, name, given, POSITIVE)
        elif name.startswith("exit"):
            spread = scope.learn(name, pm.Gamma.dist(3, 3 / EXIT_SPREAD), POSITIVE)
        else:
            # Broods may be lumpy by the month and smooth by the day. Lumps that are expected and
            # not found would be put down to few animals that stay long and are often seen.
            medians = np.where(levels == 1, TOP_SPREADS[name], FINER_SPREAD)
            prior = pm.LogNormal.dist(np.log(medians), np.where(levels == 1, 0.6, 1.3))
            spread = scope.learn(name, prior, POSITIVE, (scope.dimension(levels, "level"),))
        # Finer periods vary less, as in any Pólya tree that is to have a density.
        return spread * (2 / levels)

    def _add_shared(
        self, role: str, means: TensorLike | None, spread: TensorLike, dims: Dims
    ) -> TensorVariable:
        factor, name = sibling_factor(self.periods[0], self.length_scale), f"{role}_top_deviates"
        if means is None or is_zero(spread):
            deviates = spread * add_deviates(self.context, name, dims)
            return (factor * deviates).sum(axis=1) + (0 if means is None else means)
        # The counts fix these closely. As departures from a curve they would tie it down.
        prior = pm.Normal.dist((np.linalg.inv(factor) * means).sum(axis=1), spread)
        deviates = self.context.scope.random(name, prior, dims)
        self.context.scope.internal.append(deviates.name)
        return (factor * deviates).sum(axis=1)


def _period_names(periods: tuple[int, ...]) -> list[str]:
    """All periods, level by level: "3/2" is the second part of the third."""
    levels = (product(*(range(1, n + 1) for n in periods[:k])) for k in range(1, len(periods) + 1))
    return ["/".join(map(str, path)) for level in levels for path in level]
