"""The forward filter, which updates the distribution of the known animals at each count.

Of m known animals, d are lost, r are counted again and k are missed, with the weights δ, σ and ν
for each animal. The other C − r of the count are new, and Poisson with mean μ. So

    next[k + C] = Σ known[m]·m! · δᵈ/d! · σʳ/r! · μ^(C−r)/(C−r)! · νᵏ/k!,   m = d + r + k,

which is two correlations. Each animal's weight is multiplied by an exponential *tilt* x, and
known[m] divided by xᵐ, so that all four factors peak where their product does. Then none
overflows, and each can be cut where it is negligible.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Ints2, Ints3, borrowing, inner
from custom_steps.backend.simd import BLOCK
from custom_steps.core.numerics import log_gamma
from custom_steps.likelihoods.markov_counts.segments import (
    Segment,
    allocate,
    correlate,
    multiply,
    next_free,
    pad,
    poisson_weights,
    trimmed,
)

# The segments of a visit: known·FACTORS, over m; the weights of d, r and k; the sum over d.
TILTED, FACTORS, LOST, AGAIN, MISSED, KEPT = range(6)
LEAST_TILT, MOST_TILT = 1e-100, 1e100
_LOG_FACTORIALS = np.array([math.lgamma(n + 1) for n in range(256)])


class CountSeries(NamedTuple):
    """One series, as arrays of shape (K,). `stayed[t]` is survival from t − 1 to t."""

    arrivals: Floats1
    stayed: Floats1
    detection: Floats1
    counts: Ints1


class FilterState(NamedTuple):
    """The distribution of the population, given the counts so far.

    Attributes
    ----------
    known : Segment
        The weights of each number of known animals, as they were at the last count above zero.
    lost, carried : float
        The chance that one of them has left since, or is still here, without being counted.
    unknown : float
        The expected number present that have never been counted.
    """

    known: Segment
    lost: float
    carried: float
    unknown: float
    log_likelihood: float


class Workspace(NamedTuple):
    """The memory for one series, with what the forward filter saves for the backward passes.

    Attributes
    ----------
    segments : ndarray, shape (K + 1, 6, 3)
        The six `Segment`s of each visit that counted somebody, and of the end of the series.
    weights : ndarray, shape (K, 3)
        The lost, carried and unknown of the `FilterState` just before each visit.
    tolerance, reach
        The relative weight at which a segment is cut, and the furthest from its peak that this is.
    """

    buffer: Floats1
    segments: Ints3
    weights: Floats2
    tolerance: float
    reach: int


@inner
def new_workspace(counts: np.ndarray, tolerance: float) -> Workspace:
    total, visits, depth = 0, 4, -math.log(tolerance)
    for count in counts:
        total, visits = total + count, visits + (count > 0)
    reach = min(int(math.sqrt(2 * depth * total) + depth) + 2, total)
    buffer = np.empty(visits * 9 * (2 * reach + 1 + 2 * BLOCK))
    segments = np.empty((len(counts) + 1, 6, 3), np.int64)
    return Workspace(buffer, segments, np.empty((len(counts), 3)), tolerance, reach)


@borrowing
def saved_segment(work: Workspace, t: int, which: int) -> Segment:
    return Segment(
        work.segments[t, which, 0], work.segments[t, which, 1], work.segments[t, which, 2]
    )


@borrowing
def update_known(
    work: Workspace,
    t: int,
    known: Segment,
    lost: float,
    again: float,
    missed: float,
    new: float,
    count: int,
) -> tuple[Segment, float]:
    """Take in one count. Return the known animals' weights, with a peak of 1, and their log scale.

    The scale leaves out exp(−new). It is −inf if the count is impossible.
    """
    buffer, most = work.buffer, known.high
    peak, tilt = _peak(buffer, known, lost + missed, again, new, count)
    tilted, factors = _tilt(buffer, known, peak, tilt)
    odds = again * tilt / new if again * tilt > 0 else 0.0
    d, k = int(min(lost * tilt, most)), int(min(missed * tilt, most))
    r = int(min((count + 1) / (1 + 1 / odds), count, most))
    losses = _poisson_segment(work, next_free(factors), d, lost * tilt, -1, most)
    repeats = _poisson_segment(work, next_free(losses), r, odds, count, min(count, most))
    misses = _poisson_segment(work, next_free(repeats), k, missed * tilt, -1, most)
    low = max(known.low - losses.high, misses.low + repeats.low)
    kept = allocate(next_free(misses), low, min(most - losses.low, misses.high + repeats.high))
    low = max(kept.low - repeats.high, misses.low)
    result = allocate(next_free(kept), low, min(kept.high - repeats.low, misses.high))
    if kept.low > kept.high or result.low > result.high:
        return known, -np.inf
    correlate(buffer, kept, tilted, losses, 1)
    correlate(buffer, result, kept, repeats, 1)
    multiply(buffer, result, misses, 1.0)
    result, top = trimmed(buffer, result, work.tolerance)
    for n in range(result.low, result.high + 1):
        buffer[np.uint64(result.base + n)] *= 1 / top
    for which, segment in enumerate((tilted, factors, losses, repeats, misses, kept)):
        work.segments[t, which, 0], work.segments[t, which, 1], work.segments[t, which, 2] = segment
    scale = _log_term(d, lost * tilt) + _log_term(r, again * tilt) + _log_term(k, missed * tilt)
    scale += (
        _log_term(count - r, new)
        - _log_term(peak, tilt)
        + math.log(buffer[known.base + peak] * top)
    )
    known = Segment(result.base - count, result.low + count, result.high + count)
    return known, scale if top > 1e-300 else -np.inf


@borrowing
def _peak(
    buffer: Floats1, known: Segment, unseen: float, again: float, new: float, count: int
) -> tuple[int, float]:
    """The likeliest m given this count, and the tilt at which d + r + k is about that."""
    low, high = known.low, known.high
    while low < high:
        m = (low + high) // 2
        tilt = _equalising_tilt(buffer, known, m)
        counted = count * again * tilt / (again * tilt + new) if again * tilt > 0 else 0.0
        low, high = (m + 1, high) if unseen * tilt + counted > m + 0.5 else (low, m)
    m, wanted = low, max(low, 0.5)
    a, b, c = unseen * again, unseen * new + (count - wanted) * again, wanted * new
    root = math.sqrt(b * b + 4 * a * c)
    tilt = 2 * c / (b + root) if b > 0 else (root - b) / (2 * a)
    if again == 0 or not tilt >= 0:
        tilt = wanted / unseen
    if m < known.high:
        tilt = max(tilt, _equalising_tilt(buffer, known, m))
    if m > known.low:
        tilt = min(tilt, _equalising_tilt(buffer, known, m - 1))
    return m, min(max(tilt, LEAST_TILT), MOST_TILT)


@borrowing
def _equalising_tilt(buffer: Floats1, known: Segment, m: int) -> float:
    """The tilt that gives m and m + 1 the same weight. It falls as m grows."""
    return (m + 1) * buffer[known.base + m + 1] / buffer[known.base + m]


@borrowing
def _tilt(buffer: Floats1, known: Segment, peak: int, tilt: float) -> tuple[Segment, Segment]:
    tilted = allocate(next_free(known), known.low, known.high)
    factors = allocate(next_free(tilted), known.low, known.high)
    up = down = 1 / buffer[known.base + peak]
    for m in range(peak, known.high + 1):
        buffer[np.uint64(factors.base + m)] = up
        buffer[np.uint64(tilted.base + m)] = up * buffer[np.uint64(known.base + m)]
        up *= (m + 1) / tilt
    for m in range(peak - 1, known.low - 1, -1):
        down *= tilt / (m + 1)
        buffer[np.uint64(factors.base + m)] = down
        buffer[np.uint64(tilted.base + m)] = down * buffer[np.uint64(known.base + m)]
    pad(buffer, tilted)
    return tilted, factors


@borrowing
def _poisson_segment(
    work: Workspace, cursor: int, mode: int, mean: float, total: int, most: int
) -> Segment:
    room = allocate(cursor, max(mode - work.reach, 0), min(mode + work.reach, most))
    return poisson_weights(work.buffer, room, mode, mean, total, work.tolerance)


@borrowing
def _log_term(n: int, mean: float) -> float:
    """log(meanⁿ/n!)."""
    if n == 0:
        return 0.0
    small = n < len(_LOG_FACTORIALS)
    return n * math.log(mean) - (_LOG_FACTORIALS[n] if small else log_gamma(n + 1.0))


@inner
def series_of(
    arrivals: Floats2, survival: Floats2, detection: Floats2, counts: Ints2, row: int
) -> CountSeries:
    size = counts.shape[1]
    series = CountSeries(np.empty(size), np.empty(size), np.empty(size), np.empty(size, np.int64))
    for t in range(size):
        series.arrivals[t], series.detection[t] = arrivals[row, t], detection[row, t]
        series.stayed[t], series.counts[t] = survival[row, t - 1] if t else 1.0, counts[row, t]
    return series


@borrowing
def is_valid(series: CountSeries) -> bool:
    valid = True
    for t in range(len(series.counts)):
        valid &= 0 <= series.arrivals[t] < np.inf and series.counts[t] >= 0
        valid &= 0 <= series.stayed[t] <= 1 and 0 <= series.detection[t] <= 1
    return valid


@borrowing
def initial_state(work: Workspace) -> FilterState:
    nobody = allocate(0, 0, 0)
    work.buffer[nobody.base] = 1.0
    return FilterState(nobody, 0.0, 1.0, 0.0, 0.0)


@borrowing
def forward_filter(
    series: CountSeries, work: Workspace, state: FilterState, first: int, stop: int
) -> FilterState:
    """Take in the occasions from `first` up to `stop`. The given state stays valid."""
    known, lost, carried, unknown, total = state
    for t in range(first, stop):
        stayed, seen, count = series.stayed[t], series.detection[t], series.counts[t]
        lost, carried = lost + carried * (1 - stayed), carried * stayed
        unknown = unknown * stayed + series.arrivals[t]
        work.weights[t, 0], work.weights[t, 1], work.weights[t, 2] = lost, carried, unknown
        again, carried, new = carried * seen, carried * (1 - seen), unknown * seen
        total, unknown = total - new, unknown * (1 - seen)
        if count > 0 and total > -np.inf:
            known, scale = update_known(work, t, known, lost, again, carried, new, count)
            total, lost, carried = total + scale, 0.0, 1.0
    return FilterState(known, lost, carried, unknown, total)


@borrowing
def finish_filter(work: Workspace, state: FilterState, chance: float, number: int) -> float:
    """The log-likelihood, ending with a count of `number` animals, each detected with `chance`."""
    if not state.log_likelihood > -np.inf:
        return -np.inf
    again, new = state.carried * chance, state.unknown * chance
    lost, end = state.lost + state.carried * (1 - chance), len(work.weights)
    known, scale = update_known(work, end, state.known, lost, again, 0.0, new, number)
    total = state.log_likelihood + scale - new + math.log(work.buffer[known.base + known.low])
    return total if total > -np.inf else -np.inf
