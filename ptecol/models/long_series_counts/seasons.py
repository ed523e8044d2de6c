"""The prior on each year's arrivals and hazards: a top level of periods, and optional trees."""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from custom_steps import OptionalTree
from custom_steps.optional_tree import sibling_factor
from ptecol.models.long_series_counts.years import Years
from ptecol.parameters.scope import Dims
from ptecol.trees.base import Site
from ptecol.trees.centring import POSITIVE, Centre, setting
from ptecol.trees.hierarchy import add_spread, is_zero
from ptecol.trees.logistic import add_deviates

USUAL_SPREADS = {"entry": 0.5, "exit": 0.1}


@dataclass(frozen=True)
class Nesting:
    """The periods of a year, and the settings that entry and exit have in common."""

    site: Site
    years: Years
    periods: tuple[int, ...]
    stop: Any
    length_scale: float

    @property
    def leaf(self) -> np.ndarray:
        return self.years.leaves(prod(self.periods))

    @property
    def top(self) -> np.ndarray:
        """The top-level period of each day."""
        return self.leaf // prod(self.periods[1:])

    def days_in(self, period: np.ndarray) -> np.ndarray:
        """Shape (years, periods), given each day's period."""
        return np.stack([np.bincount(period, has) for has in self.years.days])

    def log_masses(self, centre: Centre | None) -> Any:
        """Of the top-level periods under a curve of arrival, or under a constant rate."""
        days = np.bincount(self.top)
        if centre is None:
            return np.log(days / days.mean())
        inner = np.arange(1, len(days) + 1)
        cuts = np.append(0, days.cumsum()) + 0.5
        return centre.log_masses(self.site, "entry", cuts, inner, inner)

    def add(self, role: str, shared_spread: Any, spread: Any, means: Any = None) -> "Season":
        site, scope, count = self.site, self.site.scope, self.periods[0]
        years = len(self.years.lengths)
        if shared_spread is None:
            shared_spread = scope.default_prior(f"{role}_spread", _spread_prior(role), POSITIVE)
        shared_spread = setting(site, f"{role}_spread", shared_spread, POSITIVE)
        spread = add_spread(site, role, spread, _spread_prior(role)) if years > 1 else None
        # Finer periods vary less, as in any Pólya tree that is to have a density.
        scales = 2 / np.arange(1, len(self.periods) + 1)
        dims = (str(site.groups), scope.dimension(np.arange(1, count + 1), "top_period"))
        logits = self._add_shared(role, means, scales[0] * shared_spread, dims[1:])
        logits += np.zeros((years, 1))
        if spread is not None:
            logits += scales[0] * spread * add_deviates(site, f"{role}_top_own_deviates", dims)
        if len(self.periods) == 1:
            return Season(self, logits, None)
        names, before = period_names(self.periods), len(scope.free())
        nodes = scope.dimension(names[: -prod(self.periods)], "node")
        tree = OptionalTree(
            scope.new_name(f"{role}_stopped").removesuffix("_stopped"),
            self.periods[1:],
            roots=count,
            series=years,
            sizes=self.days_in(self.leaf),
            stop=self.stop,
            shared_spread=shared_spread,
            spread=0 if spread is None else spread,
            level_scales=scales[1:],
            length_scale=self.length_scale,
            dims=(dims[0], nodes, scope.dimension(names[count:], "part")),
        )
        scope.internal += [variable.name for variable in scope.free()[before:]]
        scope.deterministic(f"{role}_split", tree.split, (nodes,))
        return Season(self, logits, tree)

    def _add_shared(self, role: str, means: Any, spread: Any, dims: Dims) -> Any:
        factor, name = sibling_factor(self.periods[0], self.length_scale), f"{role}_top_deviates"
        if means is None or is_zero(spread):
            deviates = spread * add_deviates(self.site, name, dims)
            return (factor * deviates).sum(axis=1) + (0 if means is None else means)
        # The counts fix these closely. As departures from a curve they would tie it down.
        prior = pm.Normal.dist((np.linalg.inv(factor) * means).sum(axis=1), spread)
        deviates = self.site.scope.random(name, prior, dims)
        self.site.scope.internal.append(deviates.name)
        return (factor * deviates).sum(axis=1)


def _spread_prior(role: str) -> Any:
    return pm.Gamma.dist(3, 3 / USUAL_SPREADS[role])


@dataclass(frozen=True)
class Season:
    """Entry or exit: departures of the top-level periods, by year, and the trees within them."""

    nesting: Nesting
    logits: Any
    tree: OptionalTree | None

    def by_day(self, by_period: Any) -> Any:
        days = self.nesting.years.days
        return pt.specify_shape(by_period[:, self.nesting.top] * days, days.shape)

    def rates(self, flat: Any) -> Any:
        return flat if self.tree is None else self.tree.rates(flat, self.nesting.leaf)

    def survival(self, flat: Any) -> Any:
        if self.tree is None:
            return pt.exp(-flat[:, 1:])
        return self.tree.survival(flat, self.nesting.leaf)


def period_names(periods: tuple[int, ...]) -> list[str]:
    """All periods, level by level: "3/2" is the second part of the third."""
    levels = (product(*(range(1, n + 1) for n in periods[:k])) for k in range(1, len(periods) + 1))
    return ["/".join(map(str, path)) for level in levels for path in level]
