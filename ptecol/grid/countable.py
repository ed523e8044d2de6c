"""The animals that a series may count, with their numbers summed out or drawn afresh."""

from dataclasses import dataclass

import numpy as np

from custom_steps.core.numerics import draw_poisson
from custom_steps.likelihoods.markov_counts.smoothing import pointwise_logp
from ptecol.grid.count_forecasts import forecast_by_cohort, forecast_by_time, score_forecasts


@dataclass(frozen=True)
class Marked:
    """What trapping has told of the animals.

    Attributes
    ----------
    capture : ndarray, shape (rows, strata, occasions)
    released, removed : ndarray, shape (strata, first capture, last capture)
    """

    capture: np.ndarray
    released: np.ndarray
    removed: np.ndarray


@dataclass(frozen=True)
class Countable:
    """Each row is one series under one draw. A missed visit has a count and a detection of 0.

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
    def unmarked(
        cls, arrivals: np.ndarray, survival: np.ndarray, detection: np.ndarray
    ) -> "Countable":
        """From arrays that begin with (draws, series)."""
        rows = detection.shape[0] * detection.shape[1]
        return cls(
            arrivals.reshape(rows, 1, -1),
            survival.reshape(rows, 1, *survival.shape[2:]),
            detection.reshape(rows, -1),
        )

    @property
    def is_markov(self) -> bool:
        """Whether the animals present are all alike, so that their number can be summed out."""
        return self.marked is None and self.survival.shape[2] == 1

    def scores(self, counts: np.ndarray, *, exact: bool) -> np.ndarray:
        """The log-probability of each count, given those before it.

        It is estimated from the `forecast`, unless an `exact` sum is wanted and exists.
        """
        if exact and self.is_markov:
            return pointwise_logp(
                self.arrivals[:, 0], self.survival[:, 0, 0], self.detection, counts
            )
        return score_forecasts(self.forecast(counts), self.detection, counts)

    def forecast(self, counts: np.ndarray) -> np.ndarray:
        """The `MEAN`, `VARIANCE` and `UNKNOWN` of the number present, given the earlier counts."""
        if self.is_markov:
            rates = self.arrivals[:, 0], self.survival[:, 0, 0]
            found = forecast_by_time(*rates, self.detection, counts)
        else:
            nobody = np.zeros((1, counts.shape[1], counts.shape[1]), np.int64)
            marked = self.marked or Marked(np.zeros(self.arrivals.shape), nobody, nobody)
            captures = marked.capture, marked.released, marked.removed
            found = forecast_by_cohort(
                self.arrivals, self.survival, *captures, self.detection, counts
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
