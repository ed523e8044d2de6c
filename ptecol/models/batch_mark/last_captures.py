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

import functools
import math

import numpy as np

from custom_steps.kernels import Floats1, Floats2, Ints1, Ints2, jit
from ptecol.grid.arithmetic import log_choose, ratio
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
    mass = messages[0].copy()
    for t in range(n):
        weight, moment = 0.0, 0.0
        for a in range(seen[t, SIZE]):
            weight += mass[a]
            moment += mass[a] * a
        mean[t] = seen[t, START] + seen[t, STEP] * moment / weight
        if t > 0:
            mean[t - 1] -= mean[t]
        if t < n - 1:
            for a in range(seen[t, SIZE]):
                mass[a] = ratio(mass[a], weight * sums[t, a])
            following = np.zeros(len(mass))
            _convolve(seen, last, t, transitions[t], mass, following, True)
            for b in range(seen[t + 1, SIZE]):
                following[b] *= messages[t + 1, b]
            mass = following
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
            _convolve(seen, last, t, transitions[t], chosen, mass, True)
            for b in range(seen[t + 1, SIZE]):
                mass[b] *= messages[t + 1, b]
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
    transitions, messages, sums = np.zeros((n, width)), np.zeros((n, width)), np.zeros((n, width))
    messages[n - 1, 0] = 1.0
    if n == 1:
        total = log_choose(released, caught[0]) + caught[0] * eta[0]
        return total, seen, last, transitions, messages, sums
    total = caught[n - 1] * (eta[n - 1] + tilts[n - 2])
    for t in range(n - 2, -1, -1):
        # From the largest j down, which is the order of the states that it leads to.
        for k in range(last[t, SIZE]):
            j = last[t, START] + last[t, STEP] * (last[t, SIZE] - 1 - k)
            transitions[t, k] = log_choose(caught[t], j) + j * (eta[t] + tilts[t])
        slope = tilts[t] - (tilts[t - 1] if t > 0 else 0.0)
        for a in range(seen[t, SIZE]):
            d = seen[t, START] + seen[t, STEP] * a
            messages[t, a] = log_choose(d, caught[t]) - d * slope
            if t == 0:
                messages[t, a] += log_choose(released, d)
        total += _exponentiate(transitions[t, : last[t, SIZE]])
        total += _exponentiate(messages[t, : seen[t, SIZE]])
        _convolve(seen, last, t, transitions[t], sums[t], messages[t + 1], False)
        scale = 0.0
        for a in range(seen[t, SIZE]):
            messages[t, a] *= sums[t, a]
            scale += messages[t, a]
        for a in range(seen[t, SIZE]):
            messages[t, a] /= scale
        total += np.log(scale * seen[t, STEP])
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


@jit
def _convolve(
    seen: Ints2, last: Ints2, t: int, weights: Floats1, now: Floats1, later: Floats1, forwards: bool
) -> None:
    """Carry mass between the states of d[t] and d[t + 1], adding it to `later` or to `now`."""
    step, size = last[t, STEP], last[t, SIZE]
    down, up = seen[t, STEP] // step, seen[t + 1, STEP] // step
    # The transition from state a to state b is weights[origin − a·down + b·up].
    origin = size - 1 - (seen[t, START] - seen[t + 1, START] - last[t, START]) // step
    if forwards:
        for a in range(seen[t, SIZE]):
            _add_scaled(later, seen[t + 1, SIZE], weights, size, origin - a * down, up, now[a])
    else:
        for b in range(seen[t + 1, SIZE]):
            _add_scaled(now, seen[t, SIZE], weights, size, origin + b * up, -down, later[b])


@functools.partial(jit, inline="always")
def _add_scaled(
    values: Floats1, n: int, weights: Floats1, size: int, offset: int, stride: int, scale: float
) -> None:
    """Add scale·weights[offset + k·stride] to values[k], wherever both exist."""
    # Unsigned indices and literal strides let the usual cases run as vector instructions.
    if scale == 0:
        pass
    elif stride == 1:
        for k in range(max(0, -offset), min(n, size - offset)):
            values[np.uint64(k)] += scale * weights[np.uint64(offset + k)]
    elif stride == -1:
        for k in range(max(0, offset - size + 1), min(n, offset + 1)):
            values[np.uint64(k)] += scale * weights[np.uint64(offset - k)]
    else:
        for k in range(n):
            if 0 <= offset + k * stride < size:
                values[np.uint64(k)] += scale * weights[np.uint64(offset + k * stride)]


@jit
def _exponentiate(logs: Floats1) -> float:
    """Replace logarithms by values relative to the largest, whose logarithm is returned."""
    largest = -np.inf
    for k in range(len(logs)):
        largest = max(largest, logs[k])
    for k in range(len(logs)):
        logs[k] = math.exp(logs[k] - largest)
    return largest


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
