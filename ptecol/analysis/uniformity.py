"""A test of uniformity by a band that holds the whole distribution function at once.

The band is that of Säilynoja, Bürkner and Vehtari (2022): binomial intervals at evenly spaced
points, all of one tail probability. The chance of leaving it is summed exactly.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats

POINTS = 50
PLACES = np.arange(1, POINTS) / POINTS
BISECTIONS = 40


class Band(NamedTuple):
    """The fewest and the most values that may lie below each of `PLACES`."""

    lowest: np.ndarray
    highest: np.ndarray


def counts_below(values: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(values), PLACES)


def p_value(values: np.ndarray) -> float:
    """The chance that uniform values stray as far as these do, at any of the places."""
    tails = _tails(len(values))
    # Mirror images have equal tails, which rounding must not tell apart.
    smallest = tails[np.arange(len(PLACES)), counts_below(values)].min() * (1 + 1e-9)
    return _chance_of_leaving(tails > smallest)


@cache
def band(size: int, level: float) -> Band:
    """The narrowest that `size` uniform values leave with a chance of at most `level`."""
    tails, low, high = _tails(size), np.log(level / 2 / POINTS), 0.0
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_wide = _chance_of_leaving(tails > np.exp(middle)) <= level
        low, high = (middle, high) if is_wide else (low, middle)
    inside = tails > np.exp(low)
    return Band(inside.argmax(axis=1), size - inside[:, ::-1].argmax(axis=1))


@cache
def _tails(size: int) -> np.ndarray:
    """The smaller tail of each count at each place."""
    counts, below = np.arange(size + 1), stats.binom(size, PLACES[:, None])
    return np.minimum(below.cdf(counts), below.sf(counts - 1))


def _chance_of_leaving(inside: np.ndarray) -> float:
    """Uniform values are a Poisson process, given its total. Each path counts at its first exit."""
    size = inside.shape[1] - 1
    counts = np.arange(size + 1)
    step = np.trim_zeros(stats.poisson.pmf(counts, size / POINTS), "b")
    to_the_end = stats.poisson.pmf(size - counts, size * (1 - PLACES[:, None]))
    weights, left = np.eye(1, size + 1)[0], 0.0
    for is_inside, rest in zip(inside, to_the_end, strict=True):
        weights = np.convolve(weights, step)[: size + 1]
        left += (weights * rest)[~is_inside].sum()
        weights *= is_inside
    return min(float(left / stats.poisson.pmf(size, size)), 1.0)
