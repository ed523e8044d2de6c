"""Visits and captures as the index tables that the kernels read, and the kernels' memory."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Ints2, jit
from custom_steps.backend.simd import LANES

# The columns of `SpanLayout.years`, `seasons`, `visits`, `spans`, `pairs` and `terms`.
TIMES, SEASONS, PAIRS = range(3)
VISITS, SPANS, SITE = range(3)
TIME, CELL = range(2)
FIRST, LAST, SPAN_SITE = range(3)
LATER, GAP = range(2)
TARGET, PAIR, FROM, TO, CORE_FROM, CORE_TO = range(6)
# Each gap has rules of 1, 2, 4, … vectors of nodes. A vector takes three rows.
RULES = 4
RULE_ROWS = 3 * (2**RULES - 1)


class SpanLayout(NamedTuple):
    """The tables that give a component's `chances`: of each span, then of capture in each season.

    Attributes
    ----------
    years, seasons
        Where the rows of each begin in the other tables, with a last row for the end.
    times
        The distinct times of each year.
    visits
        A time, counted within the year, and a cell of the capture probabilities.
    spans
        Their visits are counted within the season.
    pairs
        Times of a year that are less than 1 apart, or the same.
    terms
        What a pair adds to one of the chances: the visits at its ends, and the core between
        them whose captures are accounted for elsewhere.
    nodes
        Of the quadrature over short stays: the stay, its logarithm and the weight.
    """

    years: Ints2
    times: Floats1
    seasons: Ints2
    visits: Ints2
    spans: Ints2
    pairs: Ints2
    terms: Ints2
    nodes: Floats2


@dataclass(frozen=True, eq=False)
class Sightings:
    """Visits, in order of year, site and time, and the distinct capture histories.

    Attributes
    ----------
    year, site, time, cell : ndarray, shape (visits,)
        `cell` says which capture probability applies. All but `time` count from 0.
    history, visit : ndarray, shape (captures,)
        In order of history, and then of visit. Histories count from 0.
    """

    year: Ints1
    site: Ints1
    time: Floats1
    cell: Ints1
    history: Ints1
    visit: Ints1

    def __post_init__(self) -> None:
        order = np.lexsort([self.time, self.site, self.year])
        if not np.isfinite(self.time).all() or (order != np.arange(len(order))).any():
            raise ValueError("Visits must have finite times, in order of year, site and time.")
        if min(self.year.min(), self.site.min(), self.cell.min(), self.visit.min(initial=0)) < 0:
            raise ValueError("Years, sites, cells and visits count from 0.")
        steps = np.diff(self.history, prepend=-1)
        later = np.flatnonzero(steps[1:] == 0) + 1
        before, after = self.visit[later - 1], self.visit[later]
        is_ordered = np.isin(steps, (0, 1)).all() and (before < after).all()
        if not is_ordered or (self.season[before] != self.season[after]).any():
            raise ValueError("Each history must list its visits once, in order, in one season.")

    @cached_property
    def starts(self) -> np.ndarray:
        """The first visit of each season, and then the number of visits."""
        changes = (np.diff(self.year) != 0) | (np.diff(self.site) != 0)
        return np.flatnonzero(np.concatenate([[True], changes, [True]]))

    @cached_property
    def season(self) -> np.ndarray:
        """The season of each visit."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def ends(self) -> np.ndarray:
        """The first and last visit of each history."""
        first = np.flatnonzero(np.diff(self.history, prepend=-1))
        last = np.append(first, len(self.visit))[1:] - 1
        return np.column_stack([self.visit[first], self.visit[last]])

    @cached_property
    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        spans, of_history = np.unique(self.ends, axis=0, return_inverse=True)
        return spans, of_history.ravel()

    @property
    def span(self) -> np.ndarray:
        """The span of each history."""
        return self._spans[1]

    @cached_property
    def outcomes(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The catches and the misses within each history's span, by cell."""
        lengths = self.ends[:, 1] - self.ends[:, 0] + 1
        history = np.repeat(np.arange(len(lengths)), lengths)
        visit = np.arange(len(history)) + np.repeat(self.ends[:, 1] + 1 - lengths.cumsum(), lengths)
        shape = (len(lengths), self.cell.max() + 1)
        present, caught = (
            sparse.csr_array((np.ones(len(rows)), (rows, self.cell[visits])), shape)
            for rows, visits in ((history, visit), (self.history, self.visit))
        )
        missed = present - caught
        missed.eliminate_zeros()
        return caught, missed

    @cached_property
    def tallying(self) -> tuple[sparse.csr_array, ...]:
        """Matrices from the counts of histories to those of spans, of catches and of misses."""
        entries = (np.ones(len(self.span)), (self.span, np.arange(len(self.span))))
        spans = sparse.csr_array(entries, (len(self._spans[0]), len(self.span)))
        return spans, *(sparse.csr_array(each.T) for each in self.outcomes)

    def of_histories(self, chosen: np.ndarray) -> "Sightings":
        """Some histories, which must be listed in order, with their seasons alone."""
        is_kept = np.isin(self.season, self.season[self.ends[chosen, 0]])
        rows = np.isin(self.history, chosen)
        year, site, time, cell = (x[is_kept] for x in (self.year, self.site, self.time, self.cell))
        history = np.searchsorted(chosen, self.history[rows])
        return Sightings(year, site, time, cell, history, is_kept.cumsum()[self.visit[rows]] - 1)

    @cached_property
    def layout(self) -> SpanLayout:
        spans, starts, year = self._spans[0], self.starts, self.year
        dated, time = np.unique(np.column_stack([year, self.time]), axis=0, return_inverse=True)
        time, years = time.ravel(), np.arange(year.max() + 2)
        terms = np.array(list(self._terms()), np.int64)
        pairs, pair = np.unique(time[terms[:, [TO, FROM]]], axis=0, return_inverse=True)
        terms[:, PAIR] = pair.ravel()
        gaps, gap = np.unique(np.subtract(*dated[pairs.T, 1]).round(12), return_inverse=True)
        offsets = [dated[:, 0], year[starts[:-1]], dated[pairs[:, 0], 0]]
        by_year = np.column_stack([np.searchsorted(each, years) for each in offsets])
        sites = np.append(self.site[starts[:-1]], 0)
        within = spans - starts[self.season[spans[:, :1]]]
        tables = (
            by_year,
            dated[:, 1],
            np.column_stack([starts, np.searchsorted(spans[:, 0], starts), sites]),
            np.column_stack([time - by_year[year, TIMES], self.cell]),
            np.column_stack([within, self.site[spans[:, 0]]]),
            np.column_stack([pairs[:, 0], gap]),
            terms,
            _nodes(gaps),
        )
        return SpanLayout(*map(np.ascontiguousarray, tables))

    def _terms(self) -> Iterator[tuple[int, ...]]:
        spans = {(first, last): k for k, (first, last) in enumerate(self._spans[0].tolist())}
        time, season = self.time.tolist(), self.season.tolist()
        for early in range(len(time)):
            for late in range(early, len(time)):
                if season[late] != season[early] or time[late] - time[early] >= 1:
                    break
                yield len(spans) + season[early], 0, early, late, late + 1, late
                for core in itertools.combinations_with_replacement(range(early, late + 1), 2):
                    if core in spans:
                        yield spans[core], 0, early, late, *core


def _nodes(gaps: np.ndarray) -> np.ndarray:
    """Gauss–Legendre in the cube root of a stay, from each gap to 1."""
    low, blocks = np.cbrt(gaps)[:, None], []
    for rule in range(RULES):
        places, weights = np.polynomial.legendre.leggauss(LANES << rule)
        root = low + (1 - low) * (places + 1) / 2
        rows = np.stack([root**3, 3 * np.log(root), 1.5 * root**2 * (1 - low) * weights], axis=1)
        blocks.append(rows.reshape(len(gaps), 3, -1, LANES).transpose(0, 2, 1, 3))
    return np.concatenate(blocks, axis=1).reshape(-1, LANES)


class Workspace(NamedTuple):
    """The working memory for one component at a time, and the capture probabilities of all.

    Attributes
    ----------
    caught, missed : shape (cells,)
        p and 1 − p.
    by_logit : shape (cells,)
    factors, by_factor : shape (terms,)
    extra, by_extra : shape (pairs,)
        What short stays add to G.
    per_time, per_visit, nodes
        Tables of vectors, with several rows for each time of a year and each visit of a season.
    """

    caught: Floats1
    missed: Floats1
    by_logit: Floats1
    factors: Floats1
    by_factor: Floats1
    extra: Floats1
    by_extra: Floats1
    per_time: Floats2
    per_visit: Floats2
    nodes: Floats2


@jit
def new_workspace(layout: SpanLayout, cells: int) -> Workspace:
    times = visits = 0
    for y in range(len(layout.years) - 1):
        times = max(times, layout.years[y + 1, TIMES] - layout.years[y, TIMES])
    for s in range(len(layout.seasons) - 1):
        visits = max(visits, layout.seasons[s + 1, VISITS] - layout.seasons[s, VISITS])
    terms, pairs = len(layout.terms), len(layout.pairs)
    return Workspace(
        np.zeros(cells),
        np.zeros(cells),
        np.zeros(cells),
        np.zeros(terms),
        np.zeros(terms),
        np.zeros(pairs),
        np.zeros(pairs),
        np.zeros((6 * times, LANES)),
        np.zeros((5 * visits, LANES)),
        np.zeros((2, LANES)),
    )
