"""Find where the sum in `last_captures` has its mass.

Under tilts S[t], with slopes s[t] = S[t] − S[t − 1], each factor of that sum is a distribution:
j[t] is binomial with log-odds η[t] + S[t], d[0] − m[0] is binomial with log-odds −s[0], and each
later d[t] is negative binomial. The tilts that make their means obey d[t] = j[t] + d[t + 1]
minimise a convex function with a tridiagonal Hessian. They only place the bands: the sum is
the same under any tilts.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, jit

MEAN_SEEN, VARIANCE_SEEN, MEAN_LAST, VARIANCE_LAST = range(4)
LONGEST_STEP = 4.0
# The squared distance from the saddlepoint, in standard deviations, that is close enough.
TOLERANCE = 0.05
# Keeps the Hessian invertible where a count is pinned to its bound.
LEAST_VARIANCE = 1e-10


@jit
def find_tilts(
    released: int, caught: Ints1, eta: Floats1, guess: Floats1
) -> tuple[Floats1, Floats2]:
    """The tilts and the factors' moments under them, by Newton's method with backtracking."""
    n = len(caught) - 1
    tilts, trial, step = np.empty(n), np.empty(n), np.empty(n)
    moments = np.zeros((n + 1, 4))
    moments[n, MEAN_SEEN] = caught[n]
    if n == 0:
        return tilts, moments
    for t in range(n):
        tilts[t] = guess[t] if t == 0 else max(guess[t], tilts[t - 1] + 1e-6)
    value = _objective(released, caught, eta, tilts, moments)
    for _ in range(2000):
        decrement = _newton_step(moments, step)
        if decrement < TOLERANCE:
            break
        length = 1.0
        for t in range(n):
            length = min(length, LONGEST_STEP / abs(step[t]))
        for _ in range(60):
            for t in range(n):
                trial[t] = tilts[t] + length * step[t]
            reached = _objective(released, caught, eta, trial, moments)
            if reached <= value - 0.1 * length * decrement:
                break
            length /= 2
        tilts, trial, value = trial, tilts, reached
    for t in range(n):
        moments[t, MEAN_LAST] += moments[t, VARIANCE_LAST] * step[t]
    return tilts, moments


@jit
def chain_moments(caught: Ints1, moments: Floats2) -> Floats2:
    """Normal approximations once the factors are tied together.

    Row t holds the mean of d[t], its variance, its variance given its neighbours, and the mean
    and variance of j[t].
    """
    n = len(caught) - 1
    chain = np.empty((n, 5))
    from_earlier = np.inf
    for t in range(n):
        chain[t, 1] = _combine(moments[t, VARIANCE_SEEN], from_earlier)
        from_earlier = chain[t, 1] + moments[t, VARIANCE_LAST]
    mean, from_later = float(caught[n]), 0.0
    for t in range(n - 1, -1, -1):
        own, last = moments[t, VARIANCE_SEEN], moments[t, VARIANCE_LAST]
        previous = moments[t - 1, VARIANCE_LAST] if t > 0 else np.inf
        mean += moments[t, MEAN_LAST]
        chain[t, 0] = mean
        chain[t, 1] = _combine(chain[t, 1], from_later + last)
        chain[t, 2] = _combine(_combine(own, last), previous)
        chain[t, 3], chain[t, 4] = moments[t, MEAN_LAST], last
        from_later = _combine(own, from_later + last)
    return chain


@jit
def _combine(variance: float, other: float) -> float:
    return 1 / (1 / variance + 1 / other)


@jit
def _objective(
    released: int, caught: Ints1, eta: Floats1, tilts: Floats1, moments: Floats2
) -> float:
    """The log of the product of the factors' totals. Writes their moments."""
    n = len(tilts)
    value = caught[n] * tilts[n - 1]
    for t in range(n):
        m = caught[t]
        log_total, mean, variance = _binomial(m, eta[t] + tilts[t])
        moments[t, MEAN_LAST], moments[t, VARIANCE_LAST] = mean, variance + LEAST_VARIANCE
        value += log_total
        slope = tilts[t] - (tilts[t - 1] if t > 0 else 0.0)
        if t == 0:
            log_total, mean, variance = _binomial(released - m, -slope)
        elif slope > 0:
            success = -math.expm1(-slope)
            mean = (m + 1) * (1 - success) / success
            log_total, variance = -(m + 1) * math.log(success), mean / success
        else:
            return np.inf
        moments[t, MEAN_SEEN], moments[t, VARIANCE_SEEN] = m + mean, variance
        value += log_total - m * slope
    return value


@jit
def _binomial(trials: int, log_odds: float) -> tuple[float, float, float]:
    odds = math.exp(-abs(log_odds))
    rarer = odds / (1 + odds)
    return (
        trials * (max(log_odds, 0.0) + math.log1p(odds)),
        trials * (1 - rarer if log_odds > 0 else rarer),
        trials * rarer * (1 - rarer),
    )


@jit
def _newton_step(moments: Floats2, step: Floats1) -> float:
    """Solve the tridiagonal system into `step`, and return the Newton decrement."""
    n = len(step)
    pivots = np.empty(n)
    decrement, from_earlier = 0.0, np.inf
    for t in range(n):
        step[t] = moments[t, MEAN_SEEN] - moments[t + 1, MEAN_SEEN] - moments[t, MEAN_LAST]
        if t > 0:
            step[t] += step[t - 1] * moments[t, VARIANCE_SEEN] / pivots[t - 1]
        # Elimination written as a sum of positive terms, which cannot cancel.
        from_earlier = _combine(moments[t, VARIANCE_SEEN], from_earlier) + moments[t, VARIANCE_LAST]
        pivots[t] = from_earlier + moments[t + 1, VARIANCE_SEEN]
        decrement += step[t] ** 2 / pivots[t]
    for t in range(n - 1, -1, -1):
        if t < n - 1:
            step[t] += moments[t + 1, VARIANCE_SEEN] * step[t + 1]
        step[t] /= pivots[t]
    return decrement
