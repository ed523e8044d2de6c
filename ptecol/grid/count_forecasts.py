"""Forecast each count from the earlier ones by the Kalman filter, to score it and to check the fit.

The means and covariances of abundance are exact under any grid, with or without capture histories.
They give the best linear forecast, at a cost that does not grow with the counts. Each row of an
array is one series under one draw, and a missed visit has a count and a detection of 0.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints2,
    Ints3,
    Kernel,
    jit,
)
from custom_steps.core.numerics import draw_poisson
from custom_steps.likelihoods.markov_counts.smoothing import pointwise_logp
from ptecol.families.survey_model import Discrepancy

# The parts of a forecast: the mean and variance of the number present, and the expected number
# of those that were never caught or counted, who are Poisson whatever was counted before.
MEAN, VARIANCE, UNKNOWN = range(3)


class Marked(NamedTuple):
    """The chances of capture, and the marked animals, as `forecast_by_cohort` takes them."""

    capture: np.ndarray
    released: np.ndarray
    removed: np.ndarray


@dataclass(frozen=True)
class Countable:
    """The rates of the animals that a series may count.

    Attributes
    ----------
    arrivals : ndarray, shape (rows, strata, occasions)
        The expected animals that are first present on each occasion.
    survival : ndarray, shape (rows, strata, cohorts, occasions − 1)
    detection : ndarray, shape (rows, occasions)
    marked : Marked, optional
        Without it there is one stratum.
    """

    arrivals: np.ndarray
    survival: np.ndarray
    detection: np.ndarray
    marked: Marked | None = None

    @classmethod
    def unmarked(cls, arrivals: np.ndarray, survival: np.ndarray, detection: np.ndarray) -> Self:
        """From arrays that begin with (draws, series)."""
        rows = detection.shape[0] * detection.shape[1]
        survival = survival.reshape(rows, 1, *survival.shape[2:])
        return cls(arrivals.reshape(rows, 1, -1), survival, detection.reshape(rows, -1))

    @property
    def is_markov(self) -> bool:
        """Whether the animals present are all alike, so that their number can be summed out."""
        return self.marked is None and self.survival.shape[2] == 1

    def scores(self, counts: np.ndarray, *, exact: bool) -> np.ndarray:
        """The log-probability of each count, given those before it.

        It is estimated from the `forecast`, unless an `exact` sum is wanted and exists.
        """
        if exact and self.is_markov:
            rates = self.arrivals[:, 0], self.survival[:, 0, 0]
            return pointwise_logp(*rates, self.detection, counts)
        return score_forecasts(self.forecast(counts), self.detection, counts)

    def forecast(self, counts: np.ndarray) -> np.ndarray:
        """The `MEAN`, `VARIANCE` and `UNKNOWN` of the number present, given the earlier counts."""
        if self.is_markov:
            rates = self.arrivals[:, 0], self.survival[:, 0, 0]
            found = forecast_by_time(*rates, self.detection, counts)
        else:
            nobody = np.zeros((1, counts.shape[1], counts.shape[1]), np.int64)
            marked = self.marked or Marked(np.zeros(self.arrivals.shape), nobody, nobody)
            found = forecast_by_cohort(
                self.arrivals, self.survival, *marked, self.detection, counts
            )
        # A linear forecast can stray below what is possible.
        mean, variance, unknown = found
        mean = np.maximum(mean, unknown)
        return np.stack([mean, variance.clip(unknown, mean), unknown])

    def draw_unmarked(self, rng: np.random.Generator) -> np.ndarray:
        """The numbers present, with the shape of `detection`, where nobody is marked."""
        arriving, survival = draw_poisson(self.arrivals[:, 0], rng), self.survival[:, 0]
        by_cohort, present = np.zeros(survival.shape[:2], np.int64), np.empty_like(arriving)
        for t in range(arriving.shape[1]):
            by_cohort = rng.binomial(by_cohort, survival[..., t - 1]) if t else by_cohort
            by_cohort[:, t % survival.shape[1]] += arriving[:, t]
            present[:, t] = by_cohort.sum(axis=1)
        return present


def count_misfits(
    countable: Countable, observed: np.ndarray, replicated: np.ndarray, made: np.ndarray
) -> list[Discrepancy]:
    """Test the forecasts' errors. `made` marks the visits, by series and occasion."""
    errors = [
        _errors(countable, counts).reshape(-1, *made.shape)[:, made]
        for counts in (observed, replicated)
    ]
    follows = np.diff(np.nonzero(made)[0]) == 0
    return [
        Discrepancy(
            "counts",
            "the counts change more from visit to visit than entry, exit and detection explain",
            *((each**2).sum(axis=1) for each in errors),
        ),
        Discrepancy(
            "turnover",
            "the counts are steadier from visit to visit than the model's turnover allows",
            *(_steadiness(np.diff(each)[:, follows]) for each in errors),
        ),
    ]


def _errors(countable: Countable, counts: np.ndarray) -> np.ndarray:
    """Freeman–Tukey residuals about the forecasts, with a variance near 1 if those are large."""
    forecast, seen = countable.forecast(counts), countable.detection
    share_unsure = forecast[VARIANCE] / np.maximum(forecast[MEAN], 1e-300)
    dispersion = np.maximum(1 - seen * (1 - share_unsure), 1e-6)
    return 2 * (np.sqrt(counts) - np.sqrt(seen * forecast[MEAN])) / np.sqrt(dispersion)


def _steadiness(steps: np.ndarray) -> np.ndarray:
    """From 0 to 1, falling with the mean square successive difference. Without a step it is 0."""
    return steps.shape[1] / np.maximum(steps.shape[1] + (steps**2).sum(axis=1), 1)


def forecast_by_time(
    arrivals: np.ndarray, survival: np.ndarray, detection: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """`forecast_by_cohort` for unmarked animals whose exit depends on time alone."""
    forecast = np.empty((3, *counts.shape))
    expected = mean = variance = unknown = np.zeros(len(counts))
    for t in range(counts.shape[1]):
        new, stayed, seen = arrivals[:, t], survival[:, t - 1] if t else 0.0, detection[:, t]
        variance = stayed**2 * variance + stayed * (1 - stayed) * expected + new
        expected, mean, unknown = (stayed * x + new for x in (expected, mean, unknown))
        forecast[:, :, t] = mean, variance, unknown
        scatter = seen**2 * variance + seen * (1 - seen) * expected
        gain = seen * variance / np.maximum(scatter, 1e-300)
        mean = mean + gain * (counts[:, t] - seen * mean)
        variance, unknown = np.maximum(variance * (1 - gain * seen), 0), unknown * (1 - seen)
    return forecast


@Kernel
def forecast_by_cohort(
    arrivals: Floats3,
    survival: Floats4,
    capture: Floats3,
    released: Ints3,
    removed: Ints3,
    detection: Floats2,
    counts: Ints2,
) -> Floats3:
    """Shape (3, rows, occasions), for counts of all strata together, given their captures.

    `capture` is by row, stratum and occasion. `released` and `removed` count the marked animals
    by stratum, first capture and last capture.
    """
    rows, strata, size = arrivals.shape
    forecast = np.zeros((3, rows, size))
    for row in range(rows):
        # By the first and last occasion present: the animals never caught, and the marked.
        never, marked = np.zeros((size, size)), np.zeros((size, size))
        covariance = np.zeros((size, size))
        for s in range(strata):
            rates = arrivals[row, s], survival[row, s], capture[row, s]
            _add_stratum(never, marked, covariance, *rates, released[s], removed[s])
        _add_unknown(forecast[UNKNOWN, row], never, detection[row])
        _add_overlaps(covariance, never, marked, forecast[MEAN, row])
        _filter(
            forecast[MEAN, row], forecast[VARIANCE, row], covariance, detection[row], counts[row]
        )
    return forecast


@jit
def _add_stratum(
    never: Floats2,
    marked: Floats2,
    covariance: Floats2,
    arrivals: Floats1,
    survival: Floats2,
    capture: Floats1,
    released: Ints2,
    removed: Ints2,
) -> None:
    size = len(arrivals)
    # The expected arrivals of i that are there on j, and that leave after it.
    staying, leaving = np.empty((size, size)), np.empty((size, size))
    for i in range(size):
        there, missed = arrivals[i], 1.0
        for j in range(i, size):
            stays = survival[i % len(survival), j] if j + 1 < size else 0.0
            missed *= 1 - capture[j]
            staying[i, j], leaving[i, j] = there, there * (1 - stays)
            never[i, j] += leaving[i, j] * missed
            there *= stays
    for first in range(size):
        for last in range(first, size):
            if released[first, last]:
                number = released[first, last]
                _add_marked(marked, covariance, leaving, capture, first, last, size, number)
            if removed[first, last]:
                number = removed[first, last]
                _add_marked(marked, covariance, staying, capture, first, last, last + 1, number)


@jit
def _add_marked(
    marked: Floats2,
    covariance: Floats2,
    spans: Floats2,
    capture: Floats1,
    first: int,
    last: int,
    stop: int,
    number: int,
) -> None:
    """Animals that were there from `first` to `last` at least, and were gone by `stop`."""
    weights, present = np.empty((first + 1, stop - last)), np.zeros(stop + 1)
    before, total = 1.0, 1e-300
    for i in range(first, -1, -1):
        missed = before = before * (1 - capture[i]) if i < first else 1.0
        for j in range(last, stop):
            missed *= 1 - capture[j] if j > last else 1.0
            weights[i, j - last] = spans[i, j] * missed
            total += weights[i, j - last]
    for i in range(first + 1):
        for j in range(last, stop):
            chance = weights[i, j - last] / total
            marked[i, j] += number * chance
            present[i] += chance
            present[j + 1] -= chance
    for t in range(1, stop):
        present[t] += present[t - 1]
    for t in range(stop):
        for u in range(t, stop):
            covariance[t, u] -= number * present[t] * present[u]


@jit
def _add_unknown(unknown: Floats1, never: Floats2, detection: Floats1) -> None:
    waiting = np.zeros(len(unknown))
    for t in range(len(unknown)):
        for j in range(t, len(unknown)):
            waiting[j] += never[t, j]
            unknown[t] += waiting[j]
            waiting[j] *= 1 - detection[t]


@jit
def _add_overlaps(covariance: Floats2, never: Floats2, marked: Floats2, mean: Floats1) -> None:
    """The expected animals present on both of two occasions, above the diagonal."""
    entered = np.zeros(len(mean))
    for t in range(len(mean)):
        for u in range(len(mean) - 1, t - 1, -1):
            entered[u] += never[t, u] + marked[t, u]
            mean[t] += entered[u]
            covariance[t, u] += mean[t]


@jit
def _filter(
    mean: Floats1, variance: Floats1, covariance: Floats2, detection: Floats1, counts: np.ndarray
) -> None:
    """Turn the moments of each occasion into those given the counts before it."""
    expected = mean.copy()
    for t in range(len(mean)):
        variance[t], seen = max(covariance[t, t], 0.0), detection[t]
        scatter = seen**2 * variance[t] + seen * (1 - seen) * expected[t]
        # A count that was certain tells nothing, but its scatter is rounding error and not 0.
        if scatter <= 1e-12 * seen * expected[t] + 1e-300:
            continue
        for u in range(t + 1, len(mean)):
            gain = seen * covariance[t, u] / scatter
            mean[u] += gain * (counts[t] - seen * mean[t])
            for v in range(u, len(mean)):
                covariance[u, v] -= gain * seen * covariance[t, v]


@Kernel
def score_forecasts(forecast: Floats3, detection: Floats2, counts: Ints2) -> Floats2:
    """Estimate the log-probability of each count, from the moments of the number present.

    That number is taken to be some animals that are surely there, one that may be, and a Poisson
    number of others. It needs `UNKNOWN` ≤ `VARIANCE` ≤ `MEAN`.
    """
    scores = np.empty(counts.shape)
    for row, t in np.ndindex(counts.shape):
        mean, count = forecast[MEAN, row, t], counts[row, t]
        # Below this, so many may be present that their factorials would lose every digit.
        known = mean - forecast[VARIANCE, row, t] if detection[row, t] > 1e-6 else 0.0
        sure, seen = math.floor(known), min(float(detection[row, t]), 1 - 1e-12)
        maybe = max(min(math.sqrt(known - sure), mean - sure - forecast[UNKNOWN, row, t]), 0.0)
        others = max((mean - sure - maybe) * seen, 1e-100)
        score = _log_convolution(count, sure, seen, others) + math.log1p(-maybe * seen)
        if count > 0 and maybe * seen > 0:
            with_it = _log_convolution(count - 1, sure, seen, others) + math.log(maybe * seen)
            score = np.logaddexp(score, with_it)
        scores[row, t] = score
    return scores


@jit
def _log_convolution(count: int, trials: int, chance: float, mean: float) -> float:
    """Log P(Binomial(trials, chance) + Poisson(mean) = count), summed outwards from its mode."""
    odds, most = chance / (1 - chance) / mean, min(count, trials)
    mode, high = 0, most
    while mode < high:
        r = (mode + high) // 2
        mode, high = (r + 1, high) if odds * (trials - r) * (count - r) > r + 1 else (mode, r)
    total, term, r = 1.0, 1.0, mode
    while r < most and term > 1e-12:
        term *= odds * (trials - r) * (count - r) / (r + 1)
        total, r = total + term, r + 1
    term, r = 1.0, mode
    while r > 0 and term > 1e-12:
        term *= r / (odds * (trials - r + 1) * (count - r + 1))
        total, r = total + term, r - 1
    top = trials * math.log1p(-chance) - mean + count * math.log(mean)
    top += math.lgamma(trials + 1) - math.lgamma(trials - mode + 1) - math.lgamma(mode + 1)
    top += (mode * math.log(odds) if mode else 0.0) - math.lgamma(count - mode + 1)
    return top + math.log(total)
