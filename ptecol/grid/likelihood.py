"""Kernels for the likelihood of an animal's captures, with its entry and exit summed out.

It has two factors: the first capture, which depends on entry, and the history after it, which
follows the Cormack–Jolly–Seber model. A count of zero makes any probability harmless.
"""

import math

import numpy as np
from scipy.special import gammaln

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

_LOG_FACTORIALS = gammaln(np.arange(1.0, 1025.0))
# Keeps the slope finite in an entry of 0, where its own slope of 0 would otherwise make it NaN.
LARGEST_LOG = 690.0
# The tallies that are sufficient for capture histories, by stratum, cohort and occasion.
TALLIES = ("first caught", "recaptured", "released for good", "lost")
FIRST, RECAPTURED, RELEASED_FOR_GOOD, LOST = range(4)


@jit
def times_log(count: float, probability: float) -> float:
    return 0.0 if count == 0 else count * np.log(probability)


@jit
def ratio(numerator: float, denominator: float) -> float:
    return 0.0 if numerator == 0 else numerator / denominator


@jit
def log_factorial(n: int) -> float:
    if n < len(_LOG_FACTORIALS):
        return _LOG_FACTORIALS[n]
    # Stirling's series, whose next term is below 1e-18 here.
    return (n + 0.5) * math.log(n) - n + 0.9189385332046728 + (1 / 12 - 1 / (360.0 * n * n)) / n


@jit
def log_choose(n: int, k: int) -> float:
    return log_factorial(n) - log_factorial(k) - log_factorial(n - k)


@jit
def as_log_density(total: float) -> Floats1:
    """Wrap a total for `ops.log_density`. NaN comes from an invalid parameter."""
    wrapped = np.empty(1)
    wrapped[0] = -np.inf if math.isnan(total) else total
    return wrapped


@Kernel
def log_first_capture(entry: Floats2, survival: Floats3, capture: Floats3) -> Floats2:
    """Log P(first caught on occasion t), by stratum. `survival` is by cohort of first capture.

    Without new entrants, the probability itself underflows after some hundreds of misses.
    """
    logs = np.empty(entry.shape)
    for s in range(len(entry)):
        unmarked = _log_unmarked_present(entry[s], survival[s], capture[s, 0])
        for t in range(len(unmarked)):
            logs[s, t] = unmarked[t] + np.log(capture[s, 0, t])
    return logs


@Kernel
def log_first_capture_pullback(
    entry: Floats2, survival: Floats3, capture: Floats3, cotangent: Floats2
) -> tuple[Floats2, Floats3, Floats3]:
    d_entry = np.zeros(entry.shape)
    d_survival = np.zeros(survival.shape)
    d_capture = np.zeros(capture.shape)
    occasions = entry.shape[1]
    for s in range(len(entry)):
        unmarked = _log_unmarked_present(entry[s], survival[s], capture[s, 0])
        d_unmarked = 0.0
        for t in range(occasions - 1, -1, -1):
            p = capture[s, 0, t]
            d_capture[s, 0, t] = ratio(cotangent[s, t], p)
            if d_unmarked != 0:
                c = t % survival.shape[1]
                d_stays_unmarked = d_unmarked * np.exp(unmarked[t] - unmarked[t + 1])
                d_survival[s, c, t] = d_stays_unmarked * (1 - p)
                d_capture[s, 0, t] -= d_stays_unmarked * survival[s, c, t]
                d_unmarked = d_stays_unmarked * (1 - p) * survival[s, c, t]
            d_unmarked += cotangent[s, t]
            d_entry[s, t] = d_unmarked * np.exp(min(-unmarked[t], LARGEST_LOG))
    return d_entry, d_survival, d_capture


@jit
def _log_unmarked_present(entry: Floats1, survival: Floats2, capture: Floats1) -> Floats1:
    """Log P(present on occasion t, and not caught before it)."""
    unmarked = np.empty(len(entry))
    unmarked[0] = np.log(entry[0])
    for t in range(len(entry) - 1):
        stays_unmarked = (1 - capture[t]) * survival[t % len(survival), t]
        unmarked[t + 1] = np.logaddexp(unmarked[t] + np.log(stays_unmarked), np.log(entry[t + 1]))
    return unmarked


@Kernel
def marked_survival(entry: Floats2, survival: Floats3, capture: Floats3) -> Floats3:
    """Turn survival by cohort of entry into survival by cohort of first capture.

    Animals first caught together entered at different times. Their exit is the mixture over
    those times, and a mixture has hazards like any other distribution. So after its first
    capture an animal follows the Cormack–Jolly–Seber model, whatever the grid.
    """
    mixed = np.zeros(survival.shape)
    occasions = entry.shape[1]
    for s in range(len(entry)):
        unseen = accumulate_unseen(presence(entry[s], survival[s]), capture[s, 0])
        for k in range(occasions):
            for t in range(k, occasions - 1):
                # Rounding must not take a probability above 1.
                mixed[s, k, t] = min(ratio(unseen[k, t + 1], unseen[k, t]), 1.0)
    return mixed


@Kernel
def marked_survival_pullback(
    entry: Floats2, survival: Floats3, capture: Floats3, cotangent: Floats3
) -> tuple[Floats2, Floats3, Floats3]:
    d_entry = np.zeros(entry.shape)
    d_survival = np.zeros(survival.shape)
    d_capture = np.zeros(capture.shape)
    occasions = entry.shape[1]
    for s in range(len(entry)):
        present = presence(entry[s], survival[s])
        unseen = accumulate_unseen(present, capture[s, 0])
        d_unseen = np.zeros(occasions)
        for k in range(occasions - 1, -1, -1):
            for t in range(k, occasions - 1):
                if unseen[k, t + 1] > 0:
                    share = cotangent[s, k, t] / unseen[k, t]
                    d_unseen[t + 1] += share
                    d_unseen[t] -= share * (unseen[k, t + 1] / unseen[k, t])
            d_present = d_unseen[occasions - 1]
            for t in range(occasions - 2, k - 1, -1):
                d_survival[s, k, t] = d_present * present[k, t]
                d_present = d_unseen[t] + d_present * survival[s, k, t]
            d_entry[s, k] = d_present
            if k > 0:
                for t in range(k, occasions):
                    d_capture[s, 0, k - 1] -= d_unseen[t] * unseen[k - 1, t]
                    d_unseen[t] *= 1 - capture[s, 0, k - 1]
    return d_entry, d_survival, d_capture


@jit
def presence(entry: Floats1, survival: Floats2) -> Floats2:
    """P(first present on occasion i, and still present on t)."""
    occasions = len(entry)
    present = np.zeros((occasions, occasions))
    for i in range(occasions):
        present[i, i] = entry[i]
        c = i % len(survival)
        for t in range(i, occasions - 1):
            present[i, t + 1] = present[i, t] * survival[c, t]
    return present


@jit
def accumulate_unseen(by_entry: Floats2, capture: Floats1) -> Floats2:
    """Sum rows i ≤ k, each weighted by the chance of being missed on occasions i..k−1."""
    unseen = by_entry.copy()
    for k in range(1, len(capture)):
        for t in range(k, len(capture)):
            unseen[k, t] += unseen[k - 1, t] * (1 - capture[k - 1])
    return unseen


@Kernel
def first_capture_density(log_expected: Floats2, counts: Ints2) -> tuple[Floats1, Floats2]:
    """Poisson log-density, with a gradient that stays finite where nothing can be caught."""
    total = 0.0
    gradient = np.empty(log_expected.shape)
    for s in range(counts.shape[0]):
        for t in range(counts.shape[1]):
            count, expected = counts[s, t], np.exp(log_expected[s, t])
            total += (count * log_expected[s, t] if count else 0.0) - expected
            total -= log_factorial(count)
            gradient[s, t] = count - expected
    return as_log_density(total), gradient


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
            phi, d_phi = survival[s, a], d_survival[s, a]
            p, d_p = capture[s, b], d_capture[s, b]
            total += cohort_log_likelihood(phi, p, tallies[s, c], c, last, d_phi, d_p)
    return as_log_density(total), d_survival, d_capture


@Kernel
def history_log_likelihoods(
    survival: Floats4,
    capture: Floats4,
    caught: Ints2,
    stratum: Ints1,
    first: Ints1,
    last: Ints1,
    lost: Ints1,
) -> Floats2:
    """log P(history | first capture), shape (draws, histories)."""
    result = np.empty((len(survival), len(caught)))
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
