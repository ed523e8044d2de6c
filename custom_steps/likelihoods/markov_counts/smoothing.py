"""The backward passes over a filtered series: the smoother, the gradient and exact draws."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints2, Ints3, Kernel, borrowing, inner
from custom_steps.backend.simd import BLOCK
from custom_steps.core.numerics import LARGEST_MEAN, binomial, hypergeometric, poisson
from custom_steps.likelihoods.markov_counts.filtering import (
    AGAIN,
    FACTORS,
    KEPT,
    LOST,
    MISSED,
    TILTED,
    CountSeries,
    FilterState,
    Workspace,
    finish_filter,
    forward_filter,
    initial_state,
    is_valid,
    new_workspace,
    saved_segment,
    series_of,
)
from custom_steps.likelihoods.markov_counts.segments import (
    Segment,
    allocate,
    correlate,
    multiply,
    pad,
    total_and_mean,
)

# Later counts may favour numbers that earlier ones made negligible. If they give an end of a
# segment more than `AT_EDGE` of the posterior, the pass is made again with the tolerance squared.
FIRST_TOLERANCE, LAST_TOLERANCE, AT_EDGE = 1e-14, 1e-200, 1e-7


@Kernel
def counts_density(
    arrivals: Floats2, survival: Floats2, detection: Floats2, counts: Ints2
) -> tuple[Floats1, Floats2, Floats2, Floats2]:
    """The log-likelihood of all the series, and its gradient in the first three arguments.

    `survival` has the shape (series, K − 1), and the others (series, K). A missed visit has a
    detection of 0.
    """
    total, expected = np.zeros(1), np.empty((counts.shape[1] + 1, 3))
    slopes = np.zeros(arrivals.shape), np.zeros(survival.shape), np.zeros(detection.shape)
    for row in range(len(counts)):
        series = series_of(arrivals, survival, detection, counts, row)
        work, log_likelihood = forward_backward(series, expected)
        total[0] += log_likelihood
        if not log_likelihood > -np.inf:
            break
        _gradient(series, work, expected, slopes[0][row], slopes[1][row], slopes[2][row])
    return total, slopes[0], slopes[1], slopes[2]


@inner
def forward_backward(series: CountSeries, expected: Floats2) -> tuple[Workspace, float]:
    """Filter and smooth, with longer segments until none is cut too short.

    `expected`, of shape (K + 1, 3), gets each visit's mean numbers lost, recounted and missed.
    """
    tolerance = FIRST_TOLERANCE
    if not is_valid(series):
        return new_workspace(np.zeros_like(series.counts), tolerance), -np.inf
    while True:
        work = new_workspace(series.counts, tolerance)
        state = forward_filter(series, work, initial_state(work), 0, len(series.counts))
        log_likelihood = finish_filter(work, state, 0.0, 0)
        at_edge = _backward_smoother(series, work, expected) if log_likelihood > -np.inf else 1.0
        if at_edge <= AT_EDGE or tolerance < LAST_TOLERANCE:
            return work, log_likelihood if at_edge <= 1 + AT_EDGE else -np.inf
        tolerance *= tolerance


@borrowing
def _backward_smoother(series: CountSeries, work: Workspace, expected: Floats2) -> float:
    """Fill in `expected`. Return the largest posterior mass at an end of a segment that was cut."""
    buffer, end, at_edge = work.buffer, len(series.counts), 0.0
    room = 4 * work.reach + 2 + 2 * BLOCK
    later, known_next = allocate(len(buffer) - room, 0, 0), 0.0
    buffer[later.base] = 1.0
    for t in range(end, -1, -1):
        count = series.counts[t] if t < end else 0
        if count == 0 and t < end:
            continue
        later = Segment(later.base + count, later.low - count, later.high - count)
        multiply(buffer, later, saved_segment(work, t, MISSED), 1.0)
        pad(buffer, later)
        kept, tilted = saved_segment(work, t, KEPT), saved_segment(work, t, TILTED)
        middle = allocate(len(buffer) - 2 * room, kept.low, kept.high)
        correlate(buffer, middle, later, saved_segment(work, t, AGAIN), -1)
        later = allocate(len(buffer) - room, tilted.low, tilted.high)
        correlate(buffer, later, middle, saved_segment(work, t, LOST), -1)
        _, stayed = total_and_mean(buffer, kept, middle)
        total, known = total_and_mean(buffer, tilted, later)
        if not 0 < total < np.inf:
            return np.inf
        missed, known_next = known_next - count, known
        expected[t, 0], expected[t, 1], expected[t, 2] = known - stayed, stayed - missed, missed
        factors = saved_segment(work, t, FACTORS)
        for m in (tilted.low, tilted.high):
            weight = buffer[tilted.base + m]
            if weight < 1e4 * work.tolerance * buffer[factors.base + m]:
                at_edge = max(at_edge, weight * buffer[later.base + m] / total)
        multiply(buffer, later, factors, 1 / total)
    return at_edge


@borrowing
def _gradient(
    series: CountSeries,
    work: Workspace,
    expected: Floats2,
    by_arrivals: Floats1,
    by_survival: Floats1,
    by_detection: Floats1,
) -> None:
    """Reverse the filter. The slope in a weight is the expected animals that have it, over it."""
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
            carried, unknown = after_visit(series, work, t - 1)
            by_survival[t - 1] = carried * (by_carried - by_lost) + unknown * by_unknown
            by_carried = by_lost + stayed * (by_carried - by_lost)
            by_unknown *= stayed


@borrowing
def after_visit(series: CountSeries, work: Workspace, t: int) -> tuple[float, float]:
    """The carried and unknown of the `FilterState` just after visit t."""
    missed = 1 - series.detection[t]
    return 1.0 if series.counts[t] > 0 else work.weights[t, 1] * missed, work.weights[t, 2] * missed


@borrowing
def _ratio(number: float, weight: float) -> float:
    return max(number, 0.0) / weight if weight > 1e-290 else 0.0


@Kernel
def pointwise_logp(
    arrivals: Floats2, survival: Floats2, detection: Floats2, counts: Ints2
) -> Floats2:
    """The log-probability of each count given the earlier ones of its series, shape (series, K).

    It is 0 for a missed visit, and −inf from the first impossible count on.
    """
    logps, expected = np.full(counts.shape, -np.inf), np.empty((counts.shape[1] + 1, 3))
    for row in range(len(counts)):
        series = series_of(arrivals, survival, detection, counts, row)
        if not is_valid(series):
            continue
        work, _ = forward_backward(series, expected)
        state, before = initial_state(work), 0.0
        for t in range(counts.shape[1]):
            state = forward_filter(series, work, state, t, t + 1)
            so_far = _logp_so_far(work, state) if series.detection[t] > 0 else before
            if not (so_far > -np.inf and state.log_likelihood > -np.inf):
                break
            logps[row, t], before = so_far - before, so_far
    return logps


@borrowing
def _logp_so_far(work: Workspace, state: FilterState) -> float:
    """The log-probability of the counts that a filter has taken in."""
    known, unseen, total = state.known, state.lost + state.carried, 0.0
    for m in range(known.high, known.low - 1, -1):
        total = total * unseen + work.buffer[known.base + m]
    fewest = known.low * math.log(unseen) if known.low else 0.0
    return state.log_likelihood + fewest + math.log(total)


# The rows of a path: by occasion, the animals first present, last present, and present and
# counted on some later occasion.
FIRST, LAST, AWAITED = range(3)


@Kernel
def draw_paths(
    arrivals: Floats2,
    survival: Floats2,
    detection: Floats2,
    counts: Ints2,
    rng: np.random.Generator,
) -> Ints3:
    paths = np.empty((len(counts), 3, counts.shape[1]), np.int64)
    for row in range(len(counts)):
        draw_path(series_of(arrivals, survival, detection, counts, row), paths[row], rng)
    return paths


@inner
def draw_path(series: CountSeries, path: Ints2, rng: np.random.Generator) -> Workspace:
    """Fill in a `path` of shape (3, K), by sampling backwards from each exit to its entry."""
    end = len(series.counts)
    work, log_likelihood = forward_backward(series, np.empty((end + 1, 3)))
    if not log_likelihood > -np.inf:
        raise ValueError("The counts are impossible under these parameters.")
    # Known animals: those that leave before the next count, and those that last until it. Of the
    # latter, some are never counted again.
    leaving = _draw_index(
        work.buffer, saved_segment(work, end, LOST), saved_segment(work, end, TILTED), 0, rng
    )
    lasting = finished = 0
    # Unknown animals: those that will be counted, and those that never will.
    awaited = never = gone = 0
    for t in range(end - 1, -1, -1):
        carried, unknown = after_visit(series, work, t)
        exit_, count = 1 - series.stayed[t + 1] if t + 1 < end else 1.0, series.counts[t]
        earlier = 0.0 if count > 0 else work.weights[t, 0]
        now = binomial(leaving, _share(carried * exit_, earlier), rng)
        unnoticed = poisson(min(unknown * exit_, LARGEST_MEAN), rng)
        leaving, gone, never = leaving - now, gone + now, never + unnoticed
        path[LAST, t], path[AWAITED, t] = now + unnoticed, awaited + lasting - finished
        if count > 0:
            missed = lasting + gone - count
            again = _draw_index(
                work.buffer,
                saved_segment(work, t, AGAIN),
                saved_segment(work, t, KEPT),
                missed,
                rng,
            )
            finished = hypergeometric(missed, count, finished + gone, rng)
            lasting, awaited, gone = missed + again, awaited + count - again, 0
            losses, tilted = saved_segment(work, t, LOST), saved_segment(work, t, TILTED)
            leaving = _draw_index(work.buffer, losses, tilted, lasting, rng)
        stayed = after_visit(series, work, t - 1)[1] * series.stayed[t] if t else 0.0
        share = _share(series.arrivals[t], stayed)
        first = binomial(awaited, share, rng), binomial(never, share, rng)
        awaited, never, path[FIRST, t] = awaited - first[0], never - first[1], sum(first)
    return work


@inner
def _share(part: float, rest: float) -> float:
    return part / (part + rest) if rest > 0 else 1.0


@inner
def _draw_index(
    buffer: Floats1, weights: Segment, source: Segment, shift: int, rng: np.random.Generator
) -> int:
    """Draw n in proportion to weights[n]·source[shift + n]."""
    low, high = max(weights.low, source.low - shift), min(weights.high, source.high - shift)
    total = 0.0
    for n in range(low, high + 1):
        total += buffer[weights.base + n] * buffer[source.base + shift + n]
    total *= rng.random()
    for n in range(low, high):
        total -= buffer[weights.base + n] * buffer[source.base + shift + n]
        if total < 0:
            return n
    return high
