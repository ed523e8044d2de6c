"""Arithmetic on the short rows of `last_captures`, eight values at a time."""

import math

from custom_steps.backend.kernels import Floats1, borrowing, inlined
from custom_steps.backend.simd import LANES, Vector, load, store, total, weigh_rows, zeros

# Beyond this step of the source, the sums run one at a time.
_WIDEST_STEP = 4
# Whole vectors overrun a row by less than this, so each row lies between so many zeros.
MARGIN = LANES * (1 + _WIDEST_STEP)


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
