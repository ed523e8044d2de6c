"""Choose among candidate rates for `MarkovCounts`, one window of occasions after another.

Take the animals that are present at a window's end and are counted later. Given their number,
the later counts do not depend on the window. So a candidate is judged by filtering its window
alone, and then counting those animals as if on one more visit.
"""

import math

import numpy as np
from numba.typed import List

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints2, Kernel, borrowing, inner
from custom_steps.likelihoods.markov_counts.filtering import (
    CountSeries,
    finish_filter,
    forward_filter,
    initial_state,
    series_of,
)
from custom_steps.likelihoods.markov_counts.smoothing import AWAITED, draw_path

STOPPED = -1


@Kernel
def choose_in_windows(
    arrivals: Floats2,
    survival: Floats2,
    detection: Floats2,
    counts: Ints2,
    candidates: Floats3,
    windows: Ints2,
    log_odds: Floats1,
    rng: np.random.Generator,
) -> Ints2:
    """For each window and series, the candidate that was drawn, or `STOPPED` for all series.

    `candidates` replace the arrivals or the survival, whichever has their shape. The last is for
    a stopped window. `log_odds` are the prior's, of stopping.
    """
    size, splits = counts.shape[1], len(candidates) - 1
    every, works, states = List(), List(), List()
    paths, later = np.empty((len(counts), 3, size), np.int64), np.empty(counts.shape)
    for s in range(len(counts)):
        every.append(series_of(arrivals, survival, detection, counts, s))
        works.append(draw_path(every[s], paths[s], rng))
        states.append(initial_state(works[s]))
        _fill_counted_later(later[s], every[s])
    chosen, done = np.empty((len(windows), len(counts)), np.int64), 0
    weights = np.empty((len(counts), splits + 1))
    for w in range(len(windows)):
        first, stop, odds = windows[w, 0], windows[w, 1], log_odds[w]
        for s in range(len(counts)):
            series, work = every[s], works[s]
            states[s] = forward_filter(series, work, states[s], done, first)
            for k in range(splits + 1):
                _adopt(series, candidates[k, s], first, stop)
                state = forward_filter(series, work, states[s], first, stop)
                weights[s, k] = finish_filter(
                    work, state, later[s, stop - 1], paths[s, AWAITED, stop - 1]
                )
            chosen[w, s], mean = _draw(weights[s, :splits], rng)
            odds += weights[s, splits] - mean
        stops = rng.random() < 1 / (1 + math.exp(-odds))
        for s in range(len(counts)):
            _adopt(every[s], candidates[splits if stops else chosen[w, s], s], first, stop)
            chosen[w, s] = STOPPED if stops else chosen[w, s]
        done = first
    return chosen


@borrowing
def _fill_counted_later(chance: Floats1, series: CountSeries) -> None:
    """For an animal present on each occasion."""
    chance[-1] = 0.0
    for t in range(len(chance) - 1, 0, -1):
        seen = series.detection[t]
        chance[t - 1] = series.stayed[t] * (seen + (1 - seen) * chance[t])


@borrowing
def _adopt(series: CountSeries, candidate: Floats1, first: int, stop: int) -> None:
    skip = len(series.counts) - len(candidate)
    target = series.stayed if skip else series.arrivals
    for t in range(max(first, skip), stop):
        target[t] = candidate[t - skip]


@inner
def _draw(logs: Floats1, rng: np.random.Generator) -> tuple[int, float]:
    """An index in proportion to exp(logs), and the logarithm of their mean."""
    top, total, chosen = -np.inf, 0.0, 0
    for value in logs:
        top = max(top, value)
    if top == -np.inf:
        return 0, top
    for k in range(len(logs)):
        weight = math.exp(logs[k] - top)
        total += weight
        chosen = k if rng.random() * total < weight else chosen
    return chosen, top + math.log(total / len(logs))
