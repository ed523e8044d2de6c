"""Arithmetic on distributions over whole numbers, each a short segment of one shared buffer."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from custom_steps.kernels import Floats1, borrowing, summing

# `correlate` works on this many values at once, and needs as many zeros on each side of a source.
BLOCK = 16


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
    """target[i] = Σ source[i + sign·n]·weights[n], from a padded source to a padded target."""
    for i in range(target.low, target.high + 1, BLOCK):
        if sign > 0:
            first, last = source.low - i - BLOCK + 1, source.high - i
        else:
            first, last = i - source.high, i + BLOCK - 1 - source.low
        first, last = max(first, weights.low), min(last, weights.high)
        at = source.base + i + sign * first
        _block_of_sums(buffer, target.base + i, at, sign, weights.base + first, last - first + 1)
    pad(buffer, target)


@intrinsic
def _block_of_sums(
    typing_context: Any, buffer: Any, target: Any, source: Any, step: Any, weights: Any, terms: Any
) -> Any:
    """buffer[target + k] = Σ buffer[weights + n]·buffer[source + step·n + k], for k < `BLOCK`.

    The loops are too short for the compiler to turn into vector instructions by itself.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        target, source, step, weights, terms = values[1:]
        block, lanes = (ir.VectorType(kind, BLOCK) for kind in (ir.DoubleType(), ir.IntType(32)))
        sums, fused = cgutils.alloca_once_value(builder, block(None)), ("contract",)

        def at(index: Any) -> Any:
            return builder.bitcast(builder.gep(data, [index]), block.as_pointer())

        with cgutils.for_range(builder, terms) as loop:
            weight = builder.load(builder.gep(data, [builder.add(weights, loop.index)]))
            weight = builder.insert_element(block(None), weight, ir.IntType(32)(0))
            weight = builder.shuffle_vector(weight, weight, lanes(None))
            term = builder.load(at(builder.add(source, builder.mul(step, loop.index))), align=8)
            term = builder.fmul(weight, term, flags=fused)
            builder.store(builder.fadd(builder.load(sums), term, flags=fused), sums)
        builder.store(builder.load(sums), at(target), align=8)
        return context.get_dummy_value()

    return types.void(buffer, *[types.int64] * 5), generate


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
