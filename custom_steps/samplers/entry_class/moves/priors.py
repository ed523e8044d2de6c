"""The log prior of a slot, as a density of the logit or logarithm u that it holds."""

import math

from custom_steps.backend.kernels import Floats1, Floats2, borrowing, inlined
from custom_steps.core.numerics import log_expit
from custom_steps.distributions.ordered_beta import ordered_log_density
from custom_steps.samplers.entry_class.moves.state import Priors

# The coefficients of u, −exp(u), −exp(2u), log(1 − exp(u)), log expit(u), log expit(−u) and
# −(u − MEAN)²/2, and the bounds of u.
POWER, RATE, SQUARE, REST, ALPHA, BETA, PRECISION, MEAN, LOW, HIGH, COEFFICIENTS = range(11)


@inlined
def row_density(rows: Floats2, slot: int, u: float) -> float:
    if not rows[slot, LOW] <= u <= rows[slot, HIGH]:
        return -math.inf
    density = rows[slot, POWER] * u - rows[slot, PRECISION] * (u - rows[slot, MEAN]) ** 2 / 2
    if rows[slot, RATE] or rows[slot, SQUARE]:
        density -= math.exp(u) * (rows[slot, RATE] + rows[slot, SQUARE] * math.exp(u))
    if rows[slot, REST]:
        density += rows[slot, REST] * math.log(-math.expm1(u))
    if rows[slot, ALPHA]:
        density += (rows[slot, ALPHA] + rows[slot, BETA]) * log_expit(u) - rows[slot, BETA] * u
    return density


@inlined
def slot_density(priors: Priors, x: Floats1, slot: int, any_order: bool, scratch: Floats1) -> float:
    """With `any_order`, an ordered prior is that of the values once they are sorted."""
    density = row_density(priors.rows, slot, x[slot])
    if priors.ordered[slot, 0] == priors.ordered[slot, 1]:
        return density
    return density + _ordered_density(priors, x, slot, any_order, scratch)


@borrowing
def _ordered_density(
    priors: Priors, x: Floats1, slot: int, any_order: bool, scratch: Floats1
) -> float:
    start, stop = priors.ordered[slot, 0], priors.ordered[slot, 1]
    for k in range(stop - start):
        place = k
        while any_order and place > 0 and scratch[place - 1] > x[start + k]:
            scratch[place] = scratch[place - 1]
            place -= 1
        scratch[place] = x[start + k]
    alpha, beta, truncated = (
        priors.alpha[start:stop],
        priors.beta[start:stop],
        priors.ordered[slot, 2],
    )
    return ordered_log_density(scratch[: stop - start], alpha, beta, truncated == 1)
