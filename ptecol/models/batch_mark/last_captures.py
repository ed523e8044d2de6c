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

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Ints2, borrowing, inlined, jit
from custom_steps.backend.simd import LANES, Vector, load, store, total, weigh_rows, zeros
from ptecol.grid.likelihood import log_choose, ratio

# Each band, and each lattice, errs by about exp(−NEGLIGIBLE) of the sum.
NEGLIGIBLE = 25.0
# A lattice holds the integers START + STEP·k, for k below SIZE.
START, STEP, SIZE = range(3)
# The columns of the factors' moments: those of d[t], and those of j[t].
MEAN_SEEN, VARIANCE_SEEN, MEAN_LAST, VARIANCE_LAST = range(4)
LONGEST_NEWTON_STEP = 4.0
# The squared distance from the saddlepoint, in standard deviations, that is close enough.
TOLERANCE = 0.05
# Keeps the Hessian invertible where a count is pinned to its bound.
LEAST_VARIANCE = 1e-10
# Beyond this step of its source, a convolution's sums run one at a time.
_WIDEST_STEP = 4
# Whole vectors overrun a row by less than this, so each row lies between so many zeros.
MARGIN = LANES * (1 + _WIDEST_STEP)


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


@jit
def find_tilts(
    released: int, caught: Ints1, eta: Floats1, guess: Floats1
) -> tuple[Floats1, Floats2]:
    """The tilts and the factors' moments under them, by Newton's method with backtracking.

    Under tilts S[t], with slopes s[t] = S[t] − S[t − 1], each factor of the sum is a distribution:
    j[t] is binomial with log-odds η[t] + S[t], d[0] − m[0] is binomial with log-odds −s[0], and
    each later d[t] is negative binomial. The tilts that make their means obey
    d[t] = j[t] + d[t + 1] minimise a convex function with a tridiagonal Hessian: the saddlepoint.
    They only place the bands, and the sum is the same under any tilts.
    """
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
            length = min(length, LONGEST_NEWTON_STEP / abs(step[t]))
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


@borrowing
def convolve(
    out: Floats1,
    outs: int,
    out_step: int,
    source: Floats1,
    sources: int,
    source_step: int,
    weights: Floats1,
    size: int,
    origin: int,
) -> None:
    """Set out[o] to Σ source[i] · w[origin + o·out_step − i·source_step], for o below `outs`.

    w is the `size` values of `weights` that lie between its margins. `out` and `source` need
    `LANES` spare places, which in `source` hold zeros and in `out` are left as zeros.
    """
    if out_step == 1 and source_step <= _WIDEST_STEP:
        for o in range(0, outs, LANES):
            first = max(0, (origin + o - size) // source_step + 1)
            rows = min(sources, (origin + o + LANES - 1) // source_step + 1) - first
            start = MARGIN + origin + o - first * source_step
            weigh_rows(out[o:], source, first, rows, weights, start, -source_step)
    else:
        for o in range(outs):
            place, value = origin + o * out_step, 0.0
            first = max(0, (place - size) // source_step + 1)
            for i in range(first, min(sources, place // source_step + 1)):
                value += source[i] * weights[MARGIN + place - i * source_step]
            out[o] = value
    for o in range(outs, outs + LANES):
        out[o] = 0.0


@borrowing
def reweigh(values: Floats1, weights: Floats1, size: int) -> float:
    """Multiply `values` by `weights`, and divide by their sum, which is returned.

    Both need `LANES` spare places that hold zeros.
    """
    sums, blocks = zeros(), -(-size // LANES)
    for block in range(blocks):
        sums += load(values, block) * load(weights, block)
    scale = total(sums)
    for block in range(blocks):
        store(values, block, load(values, block) * load(weights, block) / scale)
    return scale


@borrowing
def exponentiate(logs: Floats1, size: int) -> float:
    """Replace `size` logarithms by values relative to the largest, whose logarithm is returned.

    `logs` needs `LANES` spare places, and those that it uses are left as zeros.
    """
    largest, blocks = -math.inf, -(-size // LANES)
    for k in range(size):
        largest = max(largest, logs[k])
    for k in range(size, blocks * LANES):
        logs[k] = -math.inf
    for block in range(blocks):
        store(logs, block, _decay(largest - load(logs, block)))
    return largest


@inlined
def _decay(x: Vector) -> Vector:
    """exp(−x) for x ≥ 0, as exp(x / 1024)⁻¹⁰²⁴. The relative error is below 10⁻¹² up to x = 200."""
    series = 1.0 + x * (1 / 10240)
    for power in range(9, 0, -1):
        series = 1.0 + series * (x * (1 / (1024 * power)))
    value = 1.0 / series
    for _ in range(10):
        value *= value
    return value
