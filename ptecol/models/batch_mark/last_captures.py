"""Sum over when the animals of one batch were caught for the last time.

Of M animals released, m[t] are recaptured on the t-th occasion that has any recapture. Let j[t]
of them be caught then for the last time, and d[t] = j[t] + d[t + 1] be seen then or later. With
η[t] the log-odds of such a life against never being seen again, the likelihood needs

    A = log Σ C(M, d[0]) · Π over t of C(d[t], m[t]) · C(m[t], j[t]) · exp(j[t]·η[t]).

That is a chain of convolutions over d. Three things make its cost independent of the catch:

1. Exponential tilts centre every factor on the mode, so that nothing underflows.
2. Only the band of states that carries mass is kept.
3. Where the summand is wide and smooth, only every h-th state is kept. A sum over the integers
   equals h times a sum over any such lattice, up to the characteristic function at 2π/h.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Ints2, borrowing, jit
from custom_steps.backend.simd import LANES
from ptecol.grid.likelihood import log_choose, ratio
from ptecol.models.batch_mark.rows import MARGIN, convolve, exponentiate, reweigh
from ptecol.models.batch_mark.saddlepoint import chain_moments, find_tilts

# Each band, and each lattice, errs by about exp(−NEGLIGIBLE) of the sum.
NEGLIGIBLE = 25.0
# A lattice holds the integers START + STEP·k, for k below SIZE.
START, STEP, SIZE = range(3)


@jit
def sum_last_captures(
    released: int, caught: Ints1, eta: Floats1, guess: Floats1
) -> tuple[float, Floats1]:
    """A, and its gradient in η, which is the mean of j. `guess` starts the search for tilts."""
    n = len(caught)
    total, seen, last, transitions, messages, sums = _backward(
        released, caught, eta, guess, np.zeros(n)
    )
    mean = np.zeros(n)
    mass, following = messages[0].copy(), np.zeros(messages.shape[1])
    for t in range(n):
        moment = 0.0
        for a in range(seen[t, SIZE]):
            moment += mass[a] * a
        mean[t] = seen[t, START] + seen[t, STEP] * moment
        if t > 0:
            mean[t - 1] -= mean[t]
        if t < n - 1:
            for a in range(seen[t, SIZE]):
                mass[a] = ratio(mass[a], sums[t, a])
            _carry_on(seen, last, t, transitions[t], mass, following)
            reweigh(following, messages[t + 1], seen[t + 1, SIZE])
            mass, following = following, mass
    return total, mean


@jit
def draw_last_captures(
    released: int, caught: Ints1, eta: Floats1, guess: Floats1, rng: np.random.Generator
) -> Ints1:
    """An exact draw of j.

    Every shift of a lattice carries the same mass. So a draw from a lattice shifted at random
    is a draw from all the integers.
    """
    n = len(caught)
    shifts = np.empty(n)
    for t in range(n):
        shifts[t] = rng.random()
    _, seen, last, transitions, messages, _ = _backward(released, caught, eta, guess, shifts)
    draw = np.zeros(n, np.int64)
    mass = messages[0].copy()
    for t in range(n):
        a = _pick(mass, rng.random())
        draw[t] = seen[t, START] + seen[t, STEP] * a
        if t > 0:
            draw[t - 1] -= draw[t]
        if t < n - 1:
            chosen, mass = np.zeros(len(mass)), np.zeros(len(mass))
            chosen[a] = 1.0
            _carry_on(seen, last, t, transitions[t], chosen, mass)
            reweigh(mass, messages[t + 1], seen[t + 1, SIZE])
    return draw


@jit
def _backward(
    released: int, caught: Ints1, eta: Floats1, guess: Floats1, shifts: Floats1
) -> tuple[float, Ints2, Ints2, Floats2, Floats2, Floats2]:
    """A, the lattices of d and j, and the tables of the backward pass."""
    n = len(caught)
    tilts, moments = find_tilts(released, caught, eta, guess)
    seen, last = _lattices(released, caught, moments, shifts)
    width = 1
    for t in range(n):
        width = max(width, seen[t, SIZE], last[t, SIZE])
    messages, sums = np.zeros((n, width + LANES)), np.zeros((n, width + LANES))
    # The last row, which has no transition, is working memory.
    transitions = np.zeros((n, width + 2 * MARGIN))
    messages[n - 1, 0] = 1.0
    if n == 1:
        total = log_choose(released, caught[0]) + caught[0] * eta[0]
        return total, seen, last, transitions, messages, sums
    total = caught[n - 1] * (eta[n - 1] + tilts[n - 2])
    for t in range(n - 2, -1, -1):
        size, rising = last[t, SIZE], transitions[n - 1]
        for k in range(size):
            j = last[t, START] + last[t, STEP] * k
            rising[MARGIN + k] = log_choose(caught[t], j) + j * (eta[t] + tilts[t])
        slope = tilts[t] - (tilts[t - 1] if t > 0 else 0.0)
        for a in range(seen[t, SIZE]):
            d = seen[t, START] + seen[t, STEP] * a
            messages[t, a] = log_choose(d, caught[t]) - d * slope
            if t == 0:
                messages[t, a] += log_choose(released, d)
        total += exponentiate(rising[MARGIN:], size)
        total += exponentiate(messages[t], seen[t, SIZE])
        _carry_back(seen, last, t, rising, messages[t + 1], sums[t])
        # From the largest j down, which is the order of the states that it leads to.
        for k in range(size):
            transitions[t, MARGIN + size - 1 - k], rising[MARGIN + k] = rising[MARGIN + k], 0.0
        total += np.log(reweigh(messages[t], sums[t], seen[t, SIZE]) * seen[t, STEP])
    return total, seen, last, transitions, messages, sums


@jit
def _lattices(
    released: int, caught: Ints1, moments: Floats2, shifts: Floats1
) -> tuple[Ints2, Ints2]:
    """The states of d[t] and of j[t] to sum over."""
    n = len(caught)
    seen, last = np.ones((n, 3), np.int64), np.ones((n, 3), np.int64)
    seen[n - 1, START] = fewest = most = caught[n - 1]
    chain = chain_moments(caught, moments)
    for t in range(n - 2, -1, -1):
        mean, variance, local_variance, mean_last, variance_last = chain[t]
        fewest, most = max(fewest, caught[t]), min(released, most + caught[t])
        low, high = _band(mean, variance, fewest, most)
        step = 1
        while local_variance * (1 - math.cos(math.pi / step)) > NEGLIGIBLE:
            step *= 2
        low += int(shifts[t] * step)
        seen[t, START], seen[t, STEP], seen[t, SIZE] = low, step, (high - low) // step + 1
        if t == n - 2:
            seen[n - 1, STEP] = step
        # Steps are powers of two, so differences lie on the finer of the two lattices.
        step = min(step, seen[t + 1, STEP])
        low, high = _band(mean_last, variance_last, 0, caught[t])
        low += (seen[t, START] - seen[t + 1, START] - low) % step
        last[t, START], last[t, STEP], last[t, SIZE] = low, step, (high - low) // step + 1
    return seen, last


@jit
def _band(mean: float, variance: float, fewest: int, most: int) -> tuple[int, int]:
    """Bernstein's bound for a sum of Bernoulli variables, within the feasible range."""
    reach = NEGLIGIBLE / 3 + math.sqrt(NEGLIGIBLE**2 / 9 + 2 * NEGLIGIBLE * variance)
    mean = min(max(mean, fewest), most)
    return max(fewest, int(mean - reach)), min(most, int(mean + reach) + 1)


@borrowing
def _carry_on(
    seen: Ints2, last: Ints2, t: int, falling: Floats1, now: Floats1, later: Floats1
) -> None:
    """Carry mass from the states of d[t] to those of d[t + 1]."""
    down, up, first = _alignment(seen, last, t)
    size, nows, laters = last[t, SIZE], seen[t, SIZE], seen[t + 1, SIZE]
    convolve(later, laters, up, now, nows, down, falling, size, size - 1 - first)


@borrowing
def _carry_back(
    seen: Ints2, last: Ints2, t: int, rising: Floats1, later: Floats1, now: Floats1
) -> None:
    """Carry mass from the states of d[t + 1] to those of d[t]."""
    down, up, first = _alignment(seen, last, t)
    convolve(now, seen[t, SIZE], down, later, seen[t + 1, SIZE], up, rising, last[t, SIZE], first)


@borrowing
def _alignment(seen: Ints2, last: Ints2, t: int) -> tuple[int, int, int]:
    """From state a of d[t] to state b of d[t + 1], j[t] is in state first + a·down − b·up."""
    step = last[t, STEP]
    first = (seen[t, START] - seen[t + 1, START] - last[t, START]) // step
    return seen[t, STEP] // step, seen[t + 1, STEP] // step, first


@jit
def _pick(mass: Floats1, uniform: float) -> int:
    remaining = uniform * mass.sum()
    chosen = 0
    for k in range(len(mass)):
        if mass[k] > 0:
            chosen = k
            remaining -= mass[k]
            if remaining < 0:
                break
    return chosen
