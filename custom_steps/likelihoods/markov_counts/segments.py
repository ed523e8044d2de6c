"""Arithmetic on distributions over whole numbers, each a short segment of one shared buffer."""

from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, borrowing, summing
from custom_steps.backend.simd import BLOCK, block_of_sums


class Segment(NamedTuple):
    """The weight of n, from `low` to `high`, is at ``buffer[base + n]``. All others are zero."""

    base: int
    low: int
    high: int


@borrowing
def next_free(segment: Segment) -> int:
    """The first free index of the buffer after a segment and its padding."""
    return segment.base + segment.high + 1 + BLOCK


@borrowing
def allocate(cursor: int, low: int, high: int) -> Segment:
    return Segment(cursor + BLOCK - low, low, high)


@borrowing
def pad(buffer: Floats1, segment: Segment) -> None:
    for k in range(1, BLOCK + 1):
        buffer[np.uint64(segment.base + segment.low - k)] = 0.0
        buffer[np.uint64(segment.base + segment.high + k)] = 0.0


@borrowing
def poisson_weights(
    buffer: Floats1, room: Segment, mode: int, mean: float, total: int, tolerance: float
) -> Segment:
    """Weights meanⁿ/n!, scaled to 1 at `mode`, as far as the first that is below `tolerance`.

    With a `total` of 0 or more they are meanⁿ/(n!·(total − n)!).
    """
    base, low, high = room.base, mode, mode
    buffer[np.uint64(base + mode)] = up = down = 1.0
    while high < room.high and up >= tolerance:
        up *= mean * (total - high if total >= 0 else 1) / (high + 1)
        high += 1
        buffer[np.uint64(base + high)] = up
    while low > room.low and down >= tolerance:
        down *= low / (mean * (total - low + 1 if total >= 0 else 1))
        low -= 1
        buffer[np.uint64(base + low)] = down
    return Segment(base, low, high)


@borrowing
def correlate(
    buffer: Floats1, target: Segment, source: Segment, weights: Segment, sign: int
) -> None:
    """target[i] = Σ source[i + sign·n]·weights[n], from a padded source to a padded target.

    It works on `BLOCK` values at once, and needs as many zeros on each side of the source.
    """
    for i in range(target.low, target.high + 1, BLOCK):
        if sign > 0:
            first, last = source.low - i - BLOCK + 1, source.high - i
        else:
            first, last = i - source.high, i + BLOCK - 1 - source.low
        first, last = max(first, weights.low), min(last, weights.high)
        at = source.base + i + sign * first
        block_of_sums(buffer, target.base + i, at, sign, weights.base + first, last - first + 1)
    pad(buffer, target)


@borrowing
def multiply(buffer: Floats1, target: Segment, factors: Segment, scale: float) -> None:
    for n in range(target.low, target.high + 1):
        buffer[np.uint64(target.base + n)] *= buffer[np.uint64(factors.base + n)] * scale


@summing
def total_and_mean(buffer: Floats1, segment: Segment, factors: Segment) -> tuple[float, float]:
    """The sum of segment[n]·factors[n], and the mean of n under those weights."""
    total = moment = 0.0
    for n in range(segment.low, segment.high + 1):
        weight = buffer[np.uint64(segment.base + n)] * buffer[np.uint64(factors.base + n)]
        total += weight
        moment += weight * (n - segment.low)
    return total, segment.low + moment / total


@borrowing
def trimmed(buffer: Floats1, segment: Segment, tolerance: float) -> tuple[Segment, float]:
    """Drop all but one of the negligible weights at each end. Also return the largest weight."""
    top, low, high = 0.0, segment.low, segment.high
    for n in range(low, high + 1):
        top = max(top, buffer[np.uint64(segment.base + n)])
    least = top * tolerance
    while (
        low < high and buffer[segment.base + low + 1] < least and buffer[segment.base + low] < least
    ):
        low += 1
    while (
        high > low
        and buffer[segment.base + high - 1] < least
        and buffer[segment.base + high] < least
    ):
        high -= 1
    low += low < high and buffer[segment.base + low] == 0
    high -= low < high and buffer[segment.base + high] == 0
    return Segment(segment.base, low, high), top
