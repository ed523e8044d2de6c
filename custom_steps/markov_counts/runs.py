"""Short runs of weights over whole numbers, laid one after another on a tape."""

from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, borrowing, summing
from custom_steps.backend.simd import BLOCK, block_of_sums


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
        block_of_sums(tape, target.base + i, at, sign, weights.base + first, last - first + 1)
    pad(tape, target)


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
