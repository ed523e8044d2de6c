"""Short runs of weights over whole numbers, laid one after another on a tape."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from custom_steps.backend.kernels import Floats1, borrowing, summing

# `correlate` works on this many values at once, and needs as many zeros on each side of a source.
BLOCK = 16


class Run(NamedTuple):
    """The weight of n, from `low` to `high`, is at ``tape[base + n]``."""

    base: int
    low: int
    high: int


@borrowing
def after(run: Run) -> int:
    """The first place on the tape that is free."""
    return run.base + run.high + 1 + BLOCK


@borrowing
def place(cursor: int, low: int, high: int) -> Run:
    return Run(cursor + BLOCK - low, low, high)


@borrowing
def pad(tape: Floats1, run: Run) -> None:
    for k in range(1, BLOCK + 1):
        tape[np.uint64(run.base + run.low - k)] = 0.0
        tape[np.uint64(run.base + run.high + k)] = 0.0


@borrowing
def poisson_run(
    tape: Floats1, room: Run, mode: int, mean: float, total: int, tolerance: float
) -> Run:
    """Weights meanⁿ/n!, scaled to 1 at `mode`, as far as the first that is below `tolerance`.

    With a `total` of 0 or more they are meanⁿ/(n!·(total − n)!).
    """
    base, low, high = room.base, mode, mode
    tape[np.uint64(base + mode)] = up = down = 1.0
    while high < room.high and up >= tolerance:
        up *= mean * (total - high if total >= 0 else 1) / (high + 1)
        high += 1
        tape[np.uint64(base + high)] = up
    while low > room.low and down >= tolerance:
        down *= low / (mean * (total - low + 1 if total >= 0 else 1))
        low -= 1
        tape[np.uint64(base + low)] = down
    return Run(base, low, high)


@borrowing
def correlate(tape: Floats1, target: Run, source: Run, weights: Run, sign: int) -> None:
    """target[i] = Σ source[i + sign·n]·weights[n], from a padded source to a padded target."""
    for i in range(target.low, target.high + 1, BLOCK):
        if sign > 0:
            first, last = source.low - i - BLOCK + 1, source.high - i
        else:
            first, last = i - source.high, i + BLOCK - 1 - source.low
        first, last = max(first, weights.low), min(last, weights.high)
        at = source.base + i + sign * first
        _block_of_sums(tape, target.base + i, at, sign, weights.base + first, last - first + 1)
    pad(tape, target)


@intrinsic
def _block_of_sums(
    typing_context: Any, tape: Any, target: Any, source: Any, step: Any, weights: Any, terms: Any
) -> Any:
    """tape[target + k] = Σ tape[weights + n]·tape[source + step·n + k], for all k < `BLOCK`.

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

    return types.void(tape, *[types.int64] * 5), generate


@borrowing
def multiply(tape: Floats1, target: Run, factors: Run, scale: float) -> None:
    for n in range(target.low, target.high + 1):
        tape[np.uint64(target.base + n)] *= tape[np.uint64(factors.base + n)] * scale


@summing
def total_and_mean(tape: Floats1, run: Run, factors: Run) -> tuple[float, float]:
    """Of the product of two runs, over the first's numbers."""
    total = moment = 0.0
    for n in range(run.low, run.high + 1):
        weight = tape[np.uint64(run.base + n)] * tape[np.uint64(factors.base + n)]
        total += weight
        moment += weight * (n - run.low)
    return total, run.low + moment / total


@borrowing
def trimmed(tape: Floats1, run: Run, tolerance: float) -> tuple[Run, float]:
    """Without all but the first of the negligible weights at each end; and the largest weight."""
    top, low, high = 0.0, run.low, run.high
    for n in range(low, high + 1):
        top = max(top, tape[np.uint64(run.base + n)])
    least = top * tolerance
    while low < high and tape[run.base + low + 1] < least and tape[run.base + low] < least:
        low += 1
    while high > low and tape[run.base + high - 1] < least and tape[run.base + high] < least:
        high -= 1
    low += low < high and tape[run.base + low] == 0
    high -= low < high and tape[run.base + high] == 0
    return Run(run.base, low, high), top
