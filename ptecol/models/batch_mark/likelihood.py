"""Kernels for the recaptures of batches, with each animal's life summed out.

``released[k, t]`` animals of batch k were marked before occasion t, and ``ends[k]`` is the last
occasion of its period. `survival` is by cohort of first capture.
"""

import math

import numpy as np

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Ints2,
    Ints3,
    Kernel,
    jit,
)
from ptecol.grid.likelihood import (
    FIRST,
    RECAPTURED,
    RELEASED_FOR_GOOD,
    as_log_density,
    cohort_log_likelihood,
    log_choose,
    never_seen_again,
    ratio,
    times_log,
)
from ptecol.models.batch_mark.last_captures import draw_last_captures, sum_last_captures

# The sum over lives is written in the odds of capture, which must stay finite.
HIGHEST_CAPTURE = 1 - 1e-12


@Kernel
def batch_density(
    survival: Floats3, capture: Floats3, recaptures: Ints2, released: Ints2, ends: Ints1
) -> tuple[Floats1, Floats3, Floats3]:
    """The log-likelihood of all recaptures given the releases, and its gradient."""
    d_survival, d_capture = np.zeros(survival.shape), np.zeros(capture.shape)
    p = _below_one(capture[0, 0])
    total = 0.0
    for k, end in enumerate(ends):
        c = end % survival.shape[1]
        total += _batch_log_likelihood(
            survival[0, c], p, recaptures[k], released[k], end, d_survival[0, c], d_capture[0, 0]
        )
    return as_log_density(total), d_survival, d_capture


@Kernel
def batch_log_likelihoods(
    survival: Floats4, capture: Floats4, recaptures: Ints2, released: Ints2, ends: Ints1
) -> Floats2:
    """The log-likelihood of each batch, shape (draws, batches)."""
    result = np.empty((len(survival), len(ends)))
    unused = np.zeros(capture.shape[3])
    for d in range(len(survival)):
        p = _below_one(capture[d, 0, 0])
        for k, end in enumerate(ends):
            phi = survival[d, 0, end % survival.shape[2]]
            result[d, k] = _batch_log_likelihood(
                phi, p, recaptures[k], released[k], end, unused, unused
            )
    return result


@Kernel
def draw_last_recaptures(
    survival: Floats4,
    capture: Floats4,
    recaptures: Ints2,
    released: Ints2,
    ends: Ints1,
    rng: np.random.Generator,
) -> Ints3:
    """Animals of each batch last caught on each later occasion: (draws, batches, occasions)."""
    result = np.zeros((len(survival), len(ends), capture.shape[3]), np.int64)
    for d in range(len(survival)):
        p = _below_one(capture[d, 0, 0])
        for k, end in enumerate(ends):
            phi = survival[d, 0, end % survival.shape[2]]
            occasions, caught, eta, guess = _odds_of_lives(phi, p, recaptures[k], end)
            if len(occasions):
                last = draw_last_captures(released[k, end + 1], caught, eta, guess, rng)
                for i, t in enumerate(occasions):
                    result[d, k, t] = last[i]
    return result


@jit
def _batch_log_likelihood(
    survival: Floats1,
    capture: Floats1,
    recaptures: Ints1,
    released: Ints1,
    end: int,
    d_survival: Floats1,
    d_capture: Floats1,
) -> float:
    total = 0.0
    for t in range(end + 1):  # Within the period of marking nobody leaves.
        caught, missed = recaptures[t], released[t] - recaptures[t]
        total += log_choose(released[t], caught)
        total += times_log(caught, capture[t]) + times_log(missed, 1 - capture[t])
        d_capture[t] += ratio(caught, capture[t]) - ratio(missed, 1 - capture[t])
    if end + 1 == len(capture):
        return total
    # The gradient is that of individual histories, at their expected tallies.
    tallies = np.zeros((len(capture), 4))
    size = released[end + 1]
    tallies[end, FIRST] = tallies[end, RELEASED_FOR_GOOD] = size
    occasions, counts, eta, guess = _odds_of_lives(survival, capture, recaptures, end)
    if not math.isfinite(eta.sum()):
        return -np.inf
    if len(occasions):
        log_sum, last = sum_last_captures(size, counts, eta, guess)
        total += log_sum
        for i, t in enumerate(occasions):
            tallies[t, RECAPTURED], tallies[t, RELEASED_FOR_GOOD] = counts[i], last[i]
            tallies[end, RELEASED_FOR_GOOD] -= last[i]
            total -= last[i] * eta[i]
    stop = occasions[-1] if len(occasions) else end
    return total + cohort_log_likelihood(
        survival, capture, tallies, end, stop, d_survival, d_capture
    )


@jit
def _odds_of_lives(
    survival: Floats1, capture: Floats1, recaptures: Ints1, end: int
) -> tuple[Ints1, Ints1, Floats1, Floats1]:
    """For occasions with recaptures: which they are, their counts, η, and a guess at the tilts."""
    size = len(capture)
    occasions, counts = np.empty(size, np.int64), np.empty(size, np.int64)
    eta, guess = np.empty(size), np.empty(size)
    chi = never_seen_again(survival, capture)
    log_unseen = -np.log(chi[end])
    n = 0
    for t in range(end + 1, size):
        log_unseen += np.log(survival[t - 1] * (1 - capture[t]))
        if recaptures[t] > 0:
            occasions[n], counts[n] = t, recaptures[t]
            eta[n] = log_unseen + np.log(chi[t])
            # The tilts that would be exact if the catches matched their expectations.
            guess[n] = np.log(max(1 - chi[t], 1e-16)) - log_unseen
            n += 1
    return occasions[:n], counts[:n], eta[:n], guess[:n]


@jit
def _below_one(capture: Floats1) -> Floats1:
    capped = np.empty(len(capture))
    for t, p in enumerate(capture):
        capped[t] = HIGHEST_CAPTURE if p > HIGHEST_CAPTURE else p
    return capped
