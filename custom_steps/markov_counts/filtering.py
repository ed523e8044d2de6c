"""The forward pass through one series."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Ints2, borrowing, inner
from custom_steps.markov_counts.runs import Run, place
from custom_steps.markov_counts.visit import Work, visit


class Series(NamedTuple):
    """Each has a value for each occasion. `stayed[t]` is survival from t − 1 to t."""

    arrivals: Floats1
    stayed: Floats1
    detection: Floats1
    counts: Ints1


class Filter(NamedTuple):
    """What the counts so far say.

    Attributes
    ----------
    known : Run
        The known animals, as they were at the last count above zero.
    lost, carried : float
        The chance that one of them has left since, or is still here, without being counted.
    unknown : float
        The expected number present that have never been counted.
    """

    known: Run
    lost: float
    carried: float
    unknown: float
    log_likelihood: float


@inner
def series_of(
    arrivals: Floats2, survival: Floats2, detection: Floats2, counts: Ints2, row: int
) -> Series:
    size = counts.shape[1]
    series = Series(np.empty(size), np.empty(size), np.empty(size), np.empty(size, np.int64))
    for t in range(size):
        series.arrivals[t], series.detection[t] = arrivals[row, t], detection[row, t]
        series.stayed[t], series.counts[t] = survival[row, t - 1] if t else 1.0, counts[row, t]
    return series


@borrowing
def is_valid(series: Series) -> bool:
    valid = True
    for t in range(len(series.counts)):
        valid &= 0 <= series.arrivals[t] < np.inf and series.counts[t] >= 0
        valid &= 0 <= series.stayed[t] <= 1 and 0 <= series.detection[t] <= 1
    return valid


@borrowing
def begin(work: Work) -> Filter:
    nobody = place(0, 0, 0)
    work.tape[nobody.base] = 1.0
    return Filter(nobody, 0.0, 1.0, 0.0, 0.0)


@borrowing
def advance(series: Series, work: Work, state: Filter, first: int, stop: int) -> Filter:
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
            known, scale = visit(work, t, known, lost, again, carried, new, count)
            total, lost, carried = total + scale, 0.0, 1.0
    return Filter(known, lost, carried, unknown, total)


@borrowing
def finish(work: Work, state: Filter, chance: float, number: int) -> float:
    """The log-likelihood, with a last count that found `number`, each with some `chance`."""
    if not state.log_likelihood > -np.inf:
        return -np.inf
    again, new = state.carried * chance, state.unknown * chance
    lost, end = state.lost + state.carried * (1 - chance), len(work.weights)
    known, scale = visit(work, end, state.known, lost, again, 0.0, new, number)
    total = state.log_likelihood + scale - new + math.log(work.tape[known.base + known.low])
    return total if total > -np.inf else -np.inf
