"""Goodness of fit, from surveys simulated at each draw."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Ints2, Kernel, borrowing
from custom_steps.core.numerics import poisson
from custom_steps.likelihoods.visits.filtering import clip_rate
from ptecol.families.survey_model import Discrepancy
from ptecol.grid.results import freeman_tukey

TESTS = {
    "daily catches": "the catches on each day differ from what steady arrivals and capture predict",
    "new catches": "the first captures on each day differ from what the model predicts",
    "times caught": "animals differ in how often they are caught, in ways that the clusters miss",
    "gaps": "the days between an animal's captures differ from what its visits predict",
}
DAILY, NEW, TIMES, GAPS = range(len(TESTS))


def find_discrepancies(
    caught: np.ndarray, freq: np.ndarray, tallies: np.ndarray
) -> list[Discrepancy]:
    """`tallies` is draws × 2 × tests × days: of a replicate, and as expected."""
    observed = tally_histories(caught, freq)
    return [
        freeman_tukey(name, meaning, observed[k], tallies[:, 0, k], tallies[:, 1, k])
        for k, (name, meaning) in enumerate(TESTS.items())
    ]


@Kernel
def tally_histories(caught: Ints2, freq: Ints1) -> Ints2:
    tallies = np.zeros((GAPS + 1, caught.shape[1]), np.int64)
    for h in range(len(freq)):
        times, last = 0, -1
        for t in range(caught.shape[1]):
            if caught[h, t]:
                _count_capture(tallies, last, t, freq[h])
                times, last = times + 1, t
        tallies[TIMES, times - 1] += freq[h]
    return tallies


@borrowing
def _count_capture(tallies: Ints2, last: int, day: int, animals: int) -> None:
    tallies[DAILY, day] += animals
    if last < 0:
        tallies[NEW, day] += animals
    else:
        tallies[GAPS, day - last] += animals


@Kernel
def simulate_tallies(
    weights: Floats1,
    arrival: Floats1,
    departure: Floats1,
    capture: Floats2,
    rng: np.random.Generator,
) -> Ints2:
    """The tallies of a simulated survey, shape (tests, days).

    Animals are drawn by the first day on which they would be caught if they were there. That spares
    the great numbers of a component that is hardly ever seen.
    """
    components, days = capture.shape
    tallies = np.zeros((GAPS + 1, days), np.int64)
    for g in range(components):
        log_wait = math.log1p(-clip_rate(arrival[g]))
        log_stay = math.log1p(-clip_rate(departure[g]))
        waiting = weights[g]
        for earliest in range(days):
            for _ in range(poisson(waiting * capture[g, earliest], rng)):
                times, last, start = 0, -1, _geometric(log_wait, days, rng)
                while start < days:
                    following = start + 1 + int(min(rng.standard_exponential() / -log_wait, days))
                    end = start + _geometric(log_stay, min(following, days) - start, rng)
                    for t in range(max(start, earliest), end + 1):
                        if t == earliest or rng.random() < capture[g, t]:
                            _count_capture(tallies, last, t, 1)
                            times, last = times + 1, t
                    start = following
                tallies[TIMES, max(times - 1, 0)] += times > 0
            waiting *= 1 - capture[g, earliest]
    return tallies


@borrowing
def _geometric(log_failure: float, limit: int, rng: np.random.Generator) -> int:
    """Failures before a success, given that they are fewer than `limit`."""
    failures = math.log1p(rng.random() * math.expm1(limit * log_failure)) / log_failure
    return min(int(failures), limit - 1)
