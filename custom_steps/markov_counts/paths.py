"""Exact draws of when the animals came and went, given the counts."""

from typing import Any

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints2, Ints3, Kernel, inner
from custom_steps.core.numerics import LARGEST_MEAN, binomial, hypergeometric, poisson
from custom_steps.core.tensors import checked_counts
from custom_steps.markov_counts.filtering import Series, series_of
from custom_steps.markov_counts.runs import Run
from custom_steps.markov_counts.smoothing import left_by, settle
from custom_steps.markov_counts.visit import AGAIN, KEPT, LOST, TILTED, Work, run_of

# The rows of a path: by occasion, the animals first present, last present, and present and
# counted on some later occasion.
FIRST, LAST, AWAITED = range(3)


def draw_animals(
    arrivals: Any, survival: Any, detection: Any, observed: Any, *, random_seed: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the animals behind `MarkovCounts`, for some values of its parameters.

    The arguments are those of `MarkovCounts`, as arrays with any leading dimensions.

    Returns
    -------
    first, last : ndarray, shape (…, occasions)
        The numbers of animals by the first and the last occasion on which they were present.
    """
    counts, made = checked_counts("observed", observed)
    arrays = [arrivals, np.where(made, detection, 0.0), counts]
    leading = np.broadcast_shapes(*(np.shape(x)[:-1] for x in (*arrays, survival)))

    def rows(values: Any, size: int, dtype: type) -> np.ndarray:
        whole: np.ndarray = np.broadcast_to(np.asarray(values, dtype), (*leading, size))
        return whole.reshape(int(np.prod(leading)), size)

    size = counts.shape[-1]
    paths = _draw_paths(
        rows(arrays[0], size, float),
        rows(survival, size - 1, float),
        rows(arrays[1], size, float),
        rows(arrays[2], size, np.int64),
        np.random.default_rng(random_seed),
    )
    return paths[:, FIRST].reshape(*leading, size), paths[:, LAST].reshape(*leading, size)


@Kernel
def _draw_paths(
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
def draw_path(series: Series, path: Ints2, rng: np.random.Generator) -> Work:
    """Go back in time, with each animal from its exit or its first count to its entry."""
    end = len(series.counts)
    work, log_likelihood = settle(series, np.empty((end + 1, 3)))
    if not log_likelihood > -np.inf:
        raise ValueError("The counts are impossible under these parameters.")
    # Known animals: those that leave before the next count, and those that last until it. Of the
    # latter, some are never counted again.
    leaving = _choose(work.tape, run_of(work, end, LOST), run_of(work, end, TILTED), 0, rng)
    lasting = finished = 0
    # Unknown animals: those that will be counted, and those that never will.
    awaited = never = gone = 0
    for t in range(end - 1, -1, -1):
        carried, unknown = left_by(series, work, t)
        exit_, count = 1 - series.stayed[t + 1] if t + 1 < end else 1.0, series.counts[t]
        earlier = 0.0 if count > 0 else work.weights[t, 0]
        now = binomial(leaving, _share(carried * exit_, earlier), rng)
        unnoticed = poisson(min(unknown * exit_, LARGEST_MEAN), rng)
        leaving, gone, never = leaving - now, gone + now, never + unnoticed
        path[LAST, t], path[AWAITED, t] = now + unnoticed, awaited + lasting - finished
        if count > 0:
            missed = lasting + gone - count
            again = _choose(work.tape, run_of(work, t, AGAIN), run_of(work, t, KEPT), missed, rng)
            finished = hypergeometric(missed, count, finished + gone, rng)
            lasting, awaited, gone = missed + again, awaited + count - again, 0
            losses, tilted = run_of(work, t, LOST), run_of(work, t, TILTED)
            leaving = _choose(work.tape, losses, tilted, lasting, rng)
        stayed = left_by(series, work, t - 1)[1] * series.stayed[t] if t else 0.0
        share = _share(series.arrivals[t], stayed)
        first = binomial(awaited, share, rng), binomial(never, share, rng)
        awaited, never, path[FIRST, t] = awaited - first[0], never - first[1], sum(first)
    return work


@inner
def _share(part: float, rest: float) -> float:
    return part / (part + rest) if rest > 0 else 1.0


@inner
def _choose(tape: Floats1, weights: Run, source: Run, shift: int, rng: np.random.Generator) -> int:
    """Draw n in proportion to weights[n]·source[shift + n]."""
    low, high = max(weights.low, source.low - shift), min(weights.high, source.high - shift)
    total = 0.0
    for n in range(low, high + 1):
        total += tape[weights.base + n] * tape[source.base + shift + n]
    total *= rng.random()
    for n in range(low, high):
        total -= tape[weights.base + n] * tape[source.base + shift + n]
        if total < 0:
            return n
    return high
