"""Fold a long series into years, and cut the year into nested periods.

The prior on each year's arrivals and hazards has a top level of periods, and optional trees below.
"""

import re
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from scipy.interpolate import BSpline

from custom_steps import OptionalTree
from custom_steps.samplers.optional_tree import sibling_factor
from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Counts
from ptecol.data.surveys.schedule import time_labels
from ptecol.parameters.priors import POSITIVE
from ptecol.parameters.scope import Dims
from ptecol.trees.base import TreeContext, add_hyperparameter
from ptecol.trees.centring import Centre
from ptecol.trees.hierarchy import Spread, is_zero
from ptecol.trees.partitions import add_deviates

# Periods are cut from 52 weeks, and the last takes the day or two that remain.
EVEN_YEAR, LEAP_YEAR = 364, 366
# Keeps the logarithm of a period's mass finite, far out in a curve's tail.
LEAST_MASS = 1e-100
# The medians of entry's spreads at the top level and below it, and the mean of exit's.
TOP_SPREADS = {"entry_spread": 0.9, "entry_spread_between": 0.4}
FINER_SPREAD, EXIT_SPREAD = 0.15, 0.1


@dataclass(frozen=True)
class FoldedCounts:
    """Counts with a series for each year, and an occasion for each of its days.

    Attributes
    ----------
    lengths : ndarray, shape (years,)
        In days. A shorter year's last occasion takes no time.
    origins : ndarray of dates, shape (years,), optional
        The eve of each year.
    source : ndarray, shape (2, years, days)
        The series and occasion from which each count came, or −1.
    year_of_occasion : ndarray
        For each occasion of the counts that were given.
    """

    counts: Counts
    lengths: np.ndarray
    origins: np.ndarray | None
    source: np.ndarray
    year_of_occasion: np.ndarray

    @property
    def days(self) -> np.ndarray:
        """Whether each year has each day."""
        return np.arange(self.counts.n_occasions) < self.lengths[:, None]


def fold_years(
    counts: Counts, leaves: int, start: str | None, year_length: int | None
) -> FoldedCounts:
    """Each series gives a row for each year in which it was visited."""
    schedule = counts.schedule
    if schedule.robust:
        raise ModelError("long_series_counts takes one count a day, and no robust design.")
    if schedule.dated and year_length is not None:
        raise ModelError("year_length= is for numbered days. These counts have dates.")
    if start is not None and not schedule.dated:
        raise ModelError("year_start= needs counts with dates.")
    if schedule.dated:
        year, day, length, eve = _calendar(schedule.times, start or "01-01")
    else:
        (year, day, length), eve = _numbered(counts, leaves, year_length), None
    row, occasion = np.nonzero(~np.isnan(counts.matrix))
    kinds, first, new_row = np.unique(
        np.stack([row, year[occasion]]), axis=1, return_index=True, return_inverse=True
    )
    lengths, places = length[occasion[first]], (new_row.ravel(), day[occasion])
    source = np.full((2, len(first), lengths.max()), -1)
    source[:, *places] = row, occasion
    if (lost := source[1][places] != occasion).any():
        (when,) = time_labels(schedule.times[occasion[lost][:1]])
        raise DataError(f"There are two counts on the day of {when}. Keep one a day.")
    if counts.series and len(first) == len(counts.series):
        names = list(counts.series)
    else:
        names = [f"{(counts.series or [''])[s]} {y}".strip() for s, y in kinds.T]
    folded = Counts(
        np.where(source[0] < 0, np.nan, counts.matrix[*source]),
        series=names,
        time_unit="day" if schedule.dated else schedule.time_unit,
    )
    origins = None if eve is None else eve[occasion[first]]
    return FoldedCounts(folded, lengths, origins, source, year)


def _calendar(times: np.ndarray, start: object) -> tuple[np.ndarray, ...]:
    """Each date's year, its day in it from 0, that year's length, and its eve."""
    is_day = isinstance(start, str) and re.fullmatch(r"\d\d-\d\d", start)
    if not is_day or pd.isna(pd.to_datetime(f"2001-{start}", format="%Y-%m-%d", errors="coerce")):
        raise ModelError(f"year_start= takes a month and day, such as '07-01', not {start!r}.")

    def opening(years: np.ndarray) -> np.ndarray:
        return np.array([f"{year:04d}-{start}" for year in years], "datetime64[D]")

    dates, year = times.astype("datetime64[D]"), pd.DatetimeIndex(times).year.to_numpy(np.int64)
    year = year - (dates < opening(year))
    first = opening(year)
    day, length = ((x - first).astype(np.int64) for x in (dates, opening(year + 1)))
    return year, day, length, (first - np.timedelta64(1, "D")).astype("datetime64[ns]")


def _numbered(counts: Counts, leaves: int, year_length: int | None) -> tuple[np.ndarray, ...]:
    """Each numbered day's year, its day in it from 0, and that year's length."""
    times = counts.schedule.times
    if times.dtype.kind != "i" or times[0] < 1:
        raise DataError("Without dates, times must number the days of the year: 1, 2, …")
    if year_length is None:
        is_year = leaves == EVEN_YEAR and times[-1] <= LEAP_YEAR
        year_length = max(leaves, int(times[-1])) if is_year else leaves
        is_whole_years = len(counts.matrix) == 1 and len(times) == times[-1]
        if times[-1] > year_length and not (is_whole_years and len(times) % year_length == 0):
            raise ModelError(
                f"The times run to {times[-1]}, but periods= makes a year of {leaves} steps. Give "
                "dates, or the steps in a year, such as year_length=365."
            )
    elif not (isinstance(year_length, int | np.integer) and year_length > 0):
        raise ModelError(f"year_length must be a whole number, not {year_length!r}.")
    year, day = np.divmod(times - 1, year_length)
    return year + 1, day, np.full(len(times), year_length)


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
