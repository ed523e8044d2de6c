"""The number of known animals, from one count to the next.

Of m known animals, d are lost, r are counted again and k are missed, with the weights δ, σ and ν
for each animal. The other C − r of the count are new, and Poisson with mean μ. So

    next[k + C] = Σ known[m]·m! · δᵈ/d! · σʳ/r! · μ^(C−r)/(C−r)! · νᵏ/k!,   m = d + r + k,

which is two correlations. Each animal's weight is multiplied by a *tilt* x, and known[m] divided
by xᵐ, so that all four factors peak where their product does. Then none overflows, and each can
be cut where it is negligible.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints3, borrowing, inner
from custom_steps.core.numerics import log_gamma
from custom_steps.markov_counts.runs import (
    BLOCK,
    Run,
    after,
    correlate,
    multiply,
    pad,
    place,
    poisson_run,
    trimmed,
)

# The runs of a visit: known·FACTORS, over m; the weights of d, r and k; the sum over d.
TILTED, FACTORS, LOST, AGAIN, MISSED, KEPT = range(6)
LEAST_TILT, MOST_TILT = 1e-100, 1e100
_LOG_FACTORIALS = np.array([math.lgamma(n + 1) for n in range(256)])


class Work(NamedTuple):
    """Room for one series, and what a pass leaves for the way back.

    Attributes
    ----------
    runs : ndarray, shape (K + 1, 6, 3)
        Those of each visit that counted somebody, and of the end.
    weights : ndarray, shape (K, 3)
        `Filter`'s lost, carried and unknown, just before each visit.
    reach : int
        How far from its peak a run can matter.
    """

    tape: Floats1
    runs: Ints3
    weights: Floats2
    tolerance: float
    reach: int


@inner
def make_work(counts: np.ndarray, tolerance: float) -> Work:
    total, visits, depth = 0, 4, -math.log(tolerance)
    for count in counts:
        total, visits = total + count, visits + (count > 0)
    reach = min(int(math.sqrt(2 * depth * total) + depth) + 2, total)
    tape = np.empty(visits * 9 * (2 * reach + 1 + 2 * BLOCK))
    runs = np.empty((len(counts) + 1, 6, 3), np.int64)
    return Work(tape, runs, np.empty((len(counts), 3)), tolerance, reach)


@borrowing
def run_of(work: Work, t: int, which: int) -> Run:
    return Run(work.runs[t, which, 0], work.runs[t, which, 1], work.runs[t, which, 2])


@borrowing
def visit(
    work: Work, t: int, known: Run, lost: float, again: float, missed: float, new: float, count: int
) -> tuple[Run, float]:
    """The weights of the known animals after a count, with a peak of 1, and their log scale.

    That leaves out exp(−new). It is −inf if the count is impossible.
    """
    tape, most = work.tape, known.high
    peak, tilt = _peak(tape, known, lost + missed, again, new, count)
    tilted, factors = _tilt(tape, known, peak, tilt)
    odds = again * tilt / new if again * tilt > 0 else 0.0
    d, k = int(min(lost * tilt, most)), int(min(missed * tilt, most))
    r = int(min((count + 1) / (1 + 1 / odds), count, most))
    losses = _weights(work, after(factors), d, lost * tilt, -1, most)
    repeats = _weights(work, after(losses), r, odds, count, min(count, most))
    misses = _weights(work, after(repeats), k, missed * tilt, -1, most)
    low = max(known.low - losses.high, misses.low + repeats.low)
    kept = place(after(misses), low, min(most - losses.low, misses.high + repeats.high))
    low = max(kept.low - repeats.high, misses.low)
    result = place(after(kept), low, min(kept.high - repeats.low, misses.high))
    if kept.low > kept.high or result.low > result.high:
        return known, -np.inf
    correlate(tape, kept, tilted, losses, 1)
    correlate(tape, result, kept, repeats, 1)
    multiply(tape, result, misses, 1.0)
    result, top = trimmed(tape, result, work.tolerance)
    for n in range(result.low, result.high + 1):
        tape[np.uint64(result.base + n)] *= 1 / top
    for which, run in enumerate((tilted, factors, losses, repeats, misses, kept)):
        work.runs[t, which, 0], work.runs[t, which, 1], work.runs[t, which, 2] = run
    scale = _term(d, lost * tilt) + _term(r, again * tilt) + _term(k, missed * tilt)
    scale += _term(count - r, new) - _term(peak, tilt) + math.log(tape[known.base + peak] * top)
    known = Run(result.base - count, result.low + count, result.high + count)
    return known, scale if top > 1e-300 else -np.inf


@borrowing
def _peak(
    tape: Floats1, known: Run, unseen: float, again: float, new: float, count: int
) -> tuple[int, float]:
    """The likeliest m given this count, and the tilt at which d + r + k is about that."""
    low, high = known.low, known.high
    while low < high:
        m = (low + high) // 2
        tilt = _levelling(tape, known, m)
        counted = count * again * tilt / (again * tilt + new) if again * tilt > 0 else 0.0
        low, high = (m + 1, high) if unseen * tilt + counted > m + 0.5 else (low, m)
    m, wanted = low, max(low, 0.5)
    a, b, c = unseen * again, unseen * new + (count - wanted) * again, wanted * new
    root = math.sqrt(b * b + 4 * a * c)
    tilt = 2 * c / (b + root) if b > 0 else (root - b) / (2 * a)
    if again == 0 or not tilt >= 0:
        tilt = wanted / unseen
    if m < known.high:
        tilt = max(tilt, _levelling(tape, known, m))
    if m > known.low:
        tilt = min(tilt, _levelling(tape, known, m - 1))
    return m, min(max(tilt, LEAST_TILT), MOST_TILT)


@borrowing
def _levelling(tape: Floats1, known: Run, m: int) -> float:
    """The tilt that gives m and m + 1 the same weight. It falls as m grows."""
    return (m + 1) * tape[known.base + m + 1] / tape[known.base + m]


@borrowing
def _tilt(tape: Floats1, known: Run, peak: int, tilt: float) -> tuple[Run, Run]:
    tilted = place(after(known), known.low, known.high)
    factors = place(after(tilted), known.low, known.high)
    up = down = 1 / tape[known.base + peak]
    for m in range(peak, known.high + 1):
        tape[np.uint64(factors.base + m)] = up
        tape[np.uint64(tilted.base + m)] = up * tape[np.uint64(known.base + m)]
        up *= (m + 1) / tilt
    for m in range(peak - 1, known.low - 1, -1):
        down *= tilt / (m + 1)
        tape[np.uint64(factors.base + m)] = down
        tape[np.uint64(tilted.base + m)] = down * tape[np.uint64(known.base + m)]
    pad(tape, tilted)
    return tilted, factors


@borrowing
def _weights(work: Work, cursor: int, mode: int, mean: float, total: int, most: int) -> Run:
    room = place(cursor, max(mode - work.reach, 0), min(mode + work.reach, most))
    return poisson_run(work.tape, room, mode, mean, total, work.tolerance)


@borrowing
def _term(n: int, mean: float) -> float:
    """log(meanⁿ/n!)."""
    if n == 0:
        return 0.0
    small = n < len(_LOG_FACTORIALS)
    return n * math.log(mean) - (_LOG_FACTORIALS[n] if small else log_gamma(n + 1.0))
