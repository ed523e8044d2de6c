"""The ordered priors' densities, for kernels that hold probabilities as logits."""

import math

from custom_steps.backend.kernels import Floats1, borrowing
from custom_steps.core.numerics import log_expit, log_gamma

# The continued fraction needs most terms near the mean: about 500 for parameters of a million.
MOST_TERMS = 100_000


@borrowing
def ordered_log_density(logits: Floats1, alpha: Floats1, beta: Floats1, truncated: bool) -> float:
    """The log density of the probabilities expit(logits), with no Jacobian for the logits.

    It is that of `OrderedTruncatedBeta` or `OrderedRestrictedBeta`, but for terms in `alpha` and
    `beta` alone. It is −inf unless the logits are finite and strictly increasing.
    """
    total, previous = 0.0, -math.inf
    log_floor, log_room = -math.inf, 0.0
    for g in range(len(logits)):
        logit, a, b = logits[g], alpha[g], beta[g]
        if not previous < logit < math.inf:
            return -math.inf
        log_x, log_rest = log_expit(logit), log_expit(-logit)
        total += (a - 1) * log_x + (b - 1) * log_rest
        if g > 0 and truncated:
            total -= log_beta_tail(log_floor, log_room, a, b)
        elif g > 0:
            # The gap is x (1 − floor) (1 − exp(previous − logit)), in which nothing cancels.
            total += (a - 1) * math.log(-math.expm1(previous - logit)) - b * log_room
        previous, log_floor, log_room = logit, log_x, log_rest
    return total


@borrowing
def log_beta_tail(log_x: float, log_rest: float, a: float, b: float) -> float:
    """The logarithm of the integral of t^(a−1) (1−t)^(b−1) from x to 1.

    x comes as log(x) and log(1 − x), so that it may be closer to either end than a float can be.
    """
    if a == 1:
        return b * log_rest - math.log(b)
    x, log_front = math.exp(log_x), a * log_x + b * log_rest
    if x > (a + 1) / (a + b + 2):
        return log_front + math.log(_continued_fraction(math.exp(log_rest), b, a) / b)
    log_whole = log_gamma(a) + log_gamma(b) - log_gamma(a + b)
    log_head = log_front + math.log(_continued_fraction(x, a, b) / a)
    return log_whole + math.log(-math.expm1(log_head - log_whole))


@borrowing
def _continued_fraction(x: float, a: float, b: float) -> float:
    """The integral from 0 to x, over x^a (1−x)^b / a, by Lentz's method.

    It converges quickly for x up to (a + 1) / (a + b + 2).
    """
    c, d = 1.0, 1 / (1 - (a + b) * x / (a + 1))
    value = d
    for k in range(2, MOST_TERMS):
        m = k // 2
        top = -(a + m) * (a + b + m) if k % 2 else m * (b - m)
        term = top * x / ((a + k - 1) * (a + k))
        c, d = 1 + term / c, 1 / (1 + term * d)
        value *= c * d
        if k % 2 and not abs(c * d - 1) > 1e-15:
            return value
    return math.nan
