"""Kernels for the life of an animal after its first capture, with exit summed out."""

import numpy as np

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Ints2,
    Ints4,
    Kernel,
    jit,
)
from ptecol.grid.arithmetic import as_log_density, ratio, times_log

# The tallies that are sufficient for capture histories, by stratum, cohort and occasion.
TALLIES = ("first caught", "recaptured", "released for good", "lost")
FIRST, RECAPTURED, RELEASED_FOR_GOOD, LOST = range(4)


@jit
def never_seen_again(survival: Floats1, capture: Floats1) -> Floats1:
    """χ[t]: P(not caught after occasion t | present on t)."""
    chi = np.empty(len(capture))
    chi[-1] = 1.0
    for t in range(len(capture) - 2, -1, -1):
        chi[t] = 1 - survival[t] + survival[t] * (1 - capture[t + 1]) * chi[t + 1]
    return chi


@jit
def cohort_log_likelihood(
    survival: Floats1,
    capture: Floats1,
    tallies: Floats2,
    start: int,
    stop: int,
    d_survival: Floats1,
    d_capture: Floats1,
) -> float:
    """The log-likelihood of animals that share their rates. Adds its gradient to ``d_*``.

    None of them was caught before occasion `start` or after `stop`.
    """
    chi = never_seen_again(survival, capture)
    total = 0.0
    known = 0.0  # Caught before t, and seen again on t or later.
    d_chi = 0.0
    for t in range(start, len(capture)):
        if t > start:
            phi, p = survival[t - 1], capture[t]
            caught = tallies[t, RECAPTURED]
            missed = known - caught
            total += times_log(known, phi) + times_log(caught, p) + times_log(missed, 1 - p)
            d_survival[t - 1] += ratio(known, phi) + d_chi * ((1 - p) * chi[t] - 1)
            d_capture[t] += ratio(caught, p) - ratio(missed, 1 - p) - d_chi * phi * chi[t]
            d_chi *= phi * (1 - p)
        gone = tallies[t, RELEASED_FOR_GOOD]
        total += times_log(gone, chi[t])
        d_chi += ratio(gone, chi[t])
        # Expected tallies are fractions, whose rounding errors must not outlive the animals.
        known = known + tallies[t, FIRST] - gone - tallies[t, LOST] if t < stop else 0.0
    return total


@Kernel
def recapture_density(
    survival: Floats3, capture: Floats3, tallies: Ints4
) -> tuple[Floats1, Floats3, Floats3]:
    """Σ log P(history | first capture), at a cost that the number of animals does not change."""
    d_survival = np.zeros(survival.shape)
    d_capture = np.zeros(capture.shape)
    total, last = 0.0, tallies.shape[2] - 1
    for s in range(tallies.shape[0]):
        for c in range(tallies.shape[1]):
            if tallies.shape[1] > 1 and tallies[s, c, c, FIRST] == 0:
                continue
            a, b = c % survival.shape[1], c % capture.shape[1]
            total += cohort_log_likelihood(
                survival[s, a],
                capture[s, b],
                tallies[s, c],
                c,
                last,
                d_survival[s, a],
                d_capture[s, b],
            )
    return as_log_density(total), d_survival, d_capture


@Kernel
def history_log_likelihoods(
    survival: Floats4, capture: Floats4, caught: Ints2, stratum: Ints1, lost: Ints1
) -> Floats2:
    """log P(history | first capture), shape (draws, histories)."""
    result = np.empty((len(survival), len(caught)))
    first, last = _first_and_last(caught)
    for d in range(len(survival)):
        row = (-1, -1, -1)
        for h in range(len(caught)):
            s, a, b = stratum[h], first[h] % survival.shape[2], first[h] % capture.shape[2]
            # Histories come sorted, so that neighbours mostly share these logarithms.
            if (s, a, b) != row:
                row = (s, a, b)
                steps, ends = _log_steps(survival[d, s, a], capture[d, s, b])
            total = 0.0 if lost[h] else ends[last[h]]
            for t in range(first[h] + 1, last[h] + 1):
                total += steps[t, caught[h, t]]
            result[d, h] = total
    return result


@jit
def _first_and_last(caught: Ints2) -> tuple[Ints1, Ints1]:
    first, last = np.empty(len(caught), np.int64), np.empty(len(caught), np.int64)
    for h in range(len(caught)):
        for t in range(caught.shape[1]):
            if caught[h, t]:
                last[h] = t
            if caught[h, -1 - t]:
                first[h] = caught.shape[1] - 1 - t
    return first, last


@jit
def _log_steps(survival: Floats1, capture: Floats1) -> tuple[Floats2, Floats1]:
    """log P(staying to t and being missed, or caught); and log χ."""
    ends = never_seen_again(survival, capture)
    steps = np.empty((len(capture), 2))
    for t in range(len(capture)):
        ends[t] = np.log(ends[t])
        if t > 0:
            steps[t, 0] = np.log(survival[t - 1] * (1 - capture[t]))
            steps[t, 1] = np.log(survival[t - 1] * capture[t])
    return steps, ends


@Kernel
def replicate_m_arrays(
    survival: Floats4, capture: Floats4, releases: Ints4, rng: np.random.Generator
) -> tuple[Floats4, Floats4]:
    """Expected and simulated m-arrays, given the releases.

    `releases` is by stratum, cohort, occasion and kind of release. Each
    m-array is by draw, kind, occasion of release and occasion of next capture, with a last
    column for animals never seen again.
    """
    strata, cohorts, occasions, kinds = releases.shape
    shape = (len(survival), kinds, occasions, occasions + 1)
    expected, simulated = np.zeros(shape), np.zeros(shape)
    for d, s, c, t, kind in np.ndindex(len(survival), strata, cohorts, occasions, kinds):
        released = releases[s, c, t, kind]
        if released == 0:
            continue
        phi, p = survival[d, s, c % survival.shape[2]], capture[d, s, c % capture.shape[2]]
        mean_at_large, at_large = float(released), released
        mean_unseen, unseen = float(released), released
        for u in range(t + 1, occasions):
            mean_caught = mean_at_large * phi[u - 1] * p[u]
            mean_at_large = mean_at_large * phi[u - 1] - mean_caught
            at_large = rng.binomial(at_large, phi[u - 1])
            caught = rng.binomial(at_large, p[u])
            at_large -= caught
            expected[d, kind, t, u] += mean_caught
            simulated[d, kind, t, u] += caught
            mean_unseen -= mean_caught
            unseen -= caught
        expected[d, kind, t, occasions] += max(mean_unseen, 0.0)
        simulated[d, kind, t, occasions] += unseen
    return expected, simulated
