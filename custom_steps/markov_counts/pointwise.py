"""The log-likelihood of each visit, given the earlier visits of its series."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats2, Ints2, Kernel, borrowing
from custom_steps.markov_counts.filtering import Filter, advance, begin, is_valid, series_of
from custom_steps.markov_counts.smoothing import settle
from custom_steps.markov_counts.visit import Work


@Kernel
def score_visits(
    arrivals: Floats2, survival: Floats2, detection: Floats2, counts: Ints2
) -> Floats2:
    """Each row adds up to its series' term in `counts_density`. A missed visit scores 0.

    The score is −inf from the first impossible count on.
    """
    scores, expected = np.full(counts.shape, -np.inf), np.empty((counts.shape[1] + 1, 3))
    for row in range(len(counts)):
        series = series_of(arrivals, survival, detection, counts, row)
        if not is_valid(series):
            continue
        work, _ = settle(series, expected)
        state, before = begin(work), 0.0
        for t in range(counts.shape[1]):
            state = advance(series, work, state, t, t + 1)
            so_far = _so_far(work, state) if series.detection[t] > 0 else before
            if not (so_far > -np.inf and state.log_likelihood > -np.inf):
                break
            scores[row, t], before = so_far - before, so_far
    return scores


@borrowing
def _so_far(work: Work, state: Filter) -> float:
    """The log-probability of the counts that a filter has taken in."""
    known, unseen, total = state.known, state.lost + state.carried, 0.0
    for m in range(known.high, known.low - 1, -1):
        total = total * unseen + work.tape[known.base + m]
    fewest = known.low * math.log(unseen) if known.low else 0.0
    return state.log_likelihood + fewest + math.log(total)
