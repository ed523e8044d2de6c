"""Scalar helpers for kernels, in which a count of zero makes any probability harmless."""

import math

import numpy as np
from scipy.special import gammaln

from custom_steps.backend.kernels import Floats1, jit

_LOG_FACTORIALS = gammaln(np.arange(1.0, 1025.0))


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
