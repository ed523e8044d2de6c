"""The log-likelihood, made sure of by a backward pass, and its gradient."""

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints2, Kernel, borrowing, inner
from custom_steps.markov_counts.filtering import (
    Series,
    advance,
    begin,
    finish,
    is_valid,
    series_of,
)
from custom_steps.markov_counts.runs import (
    BLOCK,
    Run,
    correlate,
    multiply,
    pad,
    place,
    total_and_mean,
)
from custom_steps.markov_counts.visit import (
    AGAIN,
    FACTORS,
    KEPT,
    LOST,
    MISSED,
    TILTED,
    Work,
    make_work,
    run_of,
)

# Later counts may favour numbers that earlier ones made negligible. If they give an end of a run
# more than `AT_EDGE` of the posterior, the pass is made again with the tolerance squared.
FIRST_TOLERANCE, LAST_TOLERANCE, AT_EDGE = 1e-14, 1e-200, 1e-7


@Kernel
def counts_density(
    arrivals: Floats2, survival: Floats2, detection: Floats2, counts: Ints2
) -> tuple[Floats1, Floats2, Floats2, Floats2]:
    """Σ over series of log P(counts), and its gradient. A missed visit has no detection."""
    total, expected = np.zeros(1), np.empty((counts.shape[1] + 1, 3))
    slopes = np.zeros(arrivals.shape), np.zeros(survival.shape), np.zeros(detection.shape)
    for row in range(len(counts)):
        series = series_of(arrivals, survival, detection, counts, row)
        work, log_likelihood = settle(series, expected)
        total[0] += log_likelihood
        if not log_likelihood > -np.inf:
            break
        _gradient(series, work, expected, slopes[0][row], slopes[1][row], slopes[2][row])
    return total, slopes[0], slopes[1], slopes[2]


@inner
def settle(series: Series, expected: Floats2) -> tuple[Work, float]:
    """Filter with runs that are long enough. `expected` gets the mean d, r and k of each visit."""
    tolerance = FIRST_TOLERANCE
    if not is_valid(series):
        return make_work(np.zeros_like(series.counts), tolerance), -np.inf
    while True:
        work = make_work(series.counts, tolerance)
        state = advance(series, work, begin(work), 0, len(series.counts))
        log_likelihood = finish(work, state, 0.0, 0)
        at_edge = _smooth(series, work, expected) if log_likelihood > -np.inf else 1.0
        if at_edge <= AT_EDGE or tolerance < LAST_TOLERANCE:
            return work, log_likelihood if at_edge <= 1 + AT_EDGE else -np.inf
        tolerance *= tolerance


@borrowing
def _smooth(series: Series, work: Work, expected: Floats2) -> float:
    """Return the largest posterior mass at an end of a run that was cut."""
    tape, end, at_edge = work.tape, len(series.counts), 0.0
    room = 4 * work.reach + 2 + 2 * BLOCK
    later, known_next = place(len(tape) - room, 0, 0), 0.0
    tape[later.base] = 1.0
    for t in range(end, -1, -1):
        count = series.counts[t] if t < end else 0
        if count == 0 and t < end:
            continue
        later = Run(later.base + count, later.low - count, later.high - count)
        multiply(tape, later, run_of(work, t, MISSED), 1.0)
        pad(tape, later)
        kept, tilted = run_of(work, t, KEPT), run_of(work, t, TILTED)
        middle = place(len(tape) - 2 * room, kept.low, kept.high)
        correlate(tape, middle, later, run_of(work, t, AGAIN), -1)
        later = place(len(tape) - room, tilted.low, tilted.high)
        correlate(tape, later, middle, run_of(work, t, LOST), -1)
        _, stayed = total_and_mean(tape, kept, middle)
        total, known = total_and_mean(tape, tilted, later)
        if not 0 < total < np.inf:
            return np.inf
        missed, known_next = known_next - count, known
        expected[t, 0], expected[t, 1], expected[t, 2] = known - stayed, stayed - missed, missed
        factors = run_of(work, t, FACTORS)
        for m in (tilted.low, tilted.high):
            weight = tape[tilted.base + m]
            if weight < 1e4 * work.tolerance * tape[factors.base + m]:
                at_edge = max(at_edge, weight * tape[later.base + m] / total)
        multiply(tape, later, factors, 1 / total)
    return at_edge


@borrowing
def _gradient(
    series: Series,
    work: Work,
    expected: Floats2,
    by_arrivals: Floats1,
    by_survival: Floats1,
    by_detection: Floats1,
) -> None:
    """Go back through `advance`. A weight's slope is the expected number that have it, over it."""
    end = len(series.counts)
    lost, carried = work.weights[end - 1, 0], work.weights[end - 1, 1]
    gone = 1.0 if series.counts[end - 1] > 0 else lost + carried * (1 - series.detection[end - 1])
    by_lost = by_carried = _ratio(expected[end, 0], gone)
    by_unknown = 0.0
    for t in range(end - 1, -1, -1):
        lost, carried, unknown = work.weights[t, 0], work.weights[t, 1], work.weights[t, 2]
        seen, count, stayed = series.detection[t], series.counts[t], series.stayed[t]
        by_again, by_new = 0.0, -1.0
        if count > 0:
            by_lost = _ratio(expected[t, 0], lost)
            by_again = _ratio(expected[t, 1], carried * seen)
            by_carried = _ratio(expected[t, 2], carried * (1 - seen))
            by_new += _ratio(count - expected[t, 1], unknown * seen)
        by_detection[t] = carried * (by_again - by_carried) + unknown * (by_new - by_unknown)
        by_carried += seen * (by_again - by_carried)
        by_unknown += seen * (by_new - by_unknown)
        by_arrivals[t] = by_unknown
        if t > 0:
            carried, unknown = left_by(series, work, t - 1)
            by_survival[t - 1] = carried * (by_carried - by_lost) + unknown * by_unknown
            by_carried = by_lost + stayed * (by_carried - by_lost)
            by_unknown *= stayed


@borrowing
def left_by(series: Series, work: Work, t: int) -> tuple[float, float]:
    """`Filter`'s carried and unknown just after a visit."""
    missed = 1 - series.detection[t]
    return 1.0 if series.counts[t] > 0 else work.weights[t, 1] * missed, work.weights[t, 2] * missed


@borrowing
def _ratio(number: float, weight: float) -> float:
    return max(number, 0.0) / weight if weight > 1e-290 else 0.0
