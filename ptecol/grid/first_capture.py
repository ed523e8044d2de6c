"""Kernels for the life of an animal up to its first capture, with entry summed out."""

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints2, Kernel, jit
from ptecol.grid.arithmetic import as_log_density, log_factorial, ratio

# Keeps the slope finite in an entry of 0, where its own slope of 0 would otherwise make it NaN.
LARGEST_LOG = 690.0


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
def survival_after_first_capture(entry: Floats2, survival: Floats3, capture: Floats3) -> Floats3:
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
def survival_after_first_capture_pullback(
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
