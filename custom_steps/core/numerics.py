"""Special functions, random draws and Metropolis moves that the kernels share."""

import math

import numpy as np
from numpy.typing import ArrayLike

from custom_steps.backend.kernels import Floats1, borrowing, inner

TARGET_ACCEPTANCE = 0.35
# A proposal's size is log-uniform, and lies within this of its scale's logarithm.
JITTER = 1.6
# Of a Poisson draw. Only a prior or a posterior with no useful upper bound goes beyond this.
LARGEST_MEAN = 1e12


def draw_poisson(mean: ArrayLike, rng: np.random.Generator) -> np.ndarray:
    """Poisson draws in the shape of `mean`, which is first cut off at `LARGEST_MEAN`."""
    return rng.poisson(np.clip(mean, 0, LARGEST_MEAN))


def draw_log_gamma(
    shape: np.ndarray | float, size: int | tuple[int, ...] | None, rng: np.random.Generator
) -> np.ndarray:
    """`log_gamma_variate` for arrays: a Gamma(a) is a Gamma(a + 1) times U^(1/a)."""
    return np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / shape


@borrowing
def log_expit(u: float) -> float:
    return min(u, 0.0) - math.log1p(math.exp(-abs(u)))


@borrowing
def log_gamma(x: float) -> float:
    """log Γ(x) for x > 0. The C library's sets a global, which chains in threads would share."""
    shift = 1.0
    while x < 8:
        shift *= x
        x += 1
    u = 1 / (x * x)
    series = (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * (1 / 1680 - u / 1188)))) / x
    value = (x - 0.5) * math.log(x) - x + 0.9189385332046728 + series
    return value if shift == 1 else value - math.log(shift)


@inner
def binomial(n: int, p: float, rng: np.random.Generator) -> int:
    if n == 0 or p <= 0:
        return 0
    return n if p >= 1 else rng.binomial(n, p)


@inner
def poisson(mean: float, rng: np.random.Generator) -> int:
    return rng.poisson(mean) if mean > 0 else 0


@inner
def hypergeometric(good: int, bad: int, wanted: int, rng: np.random.Generator) -> int:
    """The good among `wanted` taken at random, in a time that hardly grows with the numbers.

    Take each with the same chance. What that falls short by, or overshoots, is about the square
    root of what was wanted, and is made up in the same way.
    """
    taken = 0
    while wanted > 0 and good > 0 and bad > 0:
        if min(wanted, good + bad - wanted) <= 8:
            keeping = 2 * wanted > good + bad
            for _ in range(good + bad - wanted if keeping else wanted):
                if rng.random() * (good + bad) < good:
                    good -= 1
                    taken += not keeping
                else:
                    bad -= 1
            return taken + good * keeping
        share = wanted / (good + bad)
        some_good, some_bad = binomial(good, share, rng), binomial(bad, share, rng)
        if some_good + some_bad > wanted:
            good, bad = some_good, some_bad
        else:
            taken += some_good
            good, bad, wanted = good - some_good, bad - some_bad, wanted - some_good - some_bad
    return taken + (wanted if bad == 0 else 0)


@inner
def log_gamma_variate(shape: float, rng: np.random.Generator) -> float:
    """The logarithm of a Gamma draw, which for a tiny shape would itself underflow."""
    if shape >= 1:
        return math.log(rng.standard_gamma(shape))
    return math.log(rng.standard_gamma(shape + 1)) + math.log(1 - rng.random()) / shape


@inner
def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis rule. NaN, from an invalid parameter, is refused."""
    return log_ratio >= 0 or rng.random() < math.exp(log_ratio)


@inner
def jittered(scale: float, rng: np.random.Generator) -> float:
    """A scale within a factor of five, since the best one varies along a ridge."""
    return scale * math.exp(JITTER * (2 * rng.random() - 1))


@inner
def nudge(scale: float, rng: np.random.Generator) -> float:
    """A symmetric proposal that wastes no try on a step of nearly nothing."""
    return jittered(scale, rng) * (1 if rng.random() < 0.5 else -1)


@borrowing
def adapt(scales: Floats1, k: int, accepted: bool, gain: float) -> None:
    """Move proposal scale `k` towards `TARGET_ACCEPTANCE`, by a Robbins–Monro step."""
    scale = scales[k] * math.exp(gain * (accepted - TARGET_ACCEPTANCE))
    scales[k] = min(max(scale, 1e-7), 1e7)


@borrowing
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    # Numba takes seconds to compile an assignment to a slice.
    for k in range(len(source)):
        target[k] = source[k]
