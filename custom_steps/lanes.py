"""Weighted sums of a table's rows, several columns at a time.

The rows are short. A loop that the compiler vectorises spends most of its time on them in starting
and finishing, and numba does not join separate sums into one vector. So this says it in LLVM.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from custom_steps.kernels import Floats1, inlined

LANES = 8
# So many sums run side by side, since each addition must wait for the one before.
_SUMS = 4
_FUSED = ("contract",)


@inlined
def weigh_rows(
    out: Floats1, weights: Floats1, first: int, rows: int, table: Floats1, start: int, stride: int
) -> None:
    """Set ``out[j]`` to Σ ``weights[first + k] * table[start + k * stride + j]``, over k < `rows`.

    j runs up to `LANES`, and `rows` is rounded up to a multiple of that. The arrays must be
    contiguous, and no bound is checked.
    """
    _weigh(out, weights, first, rows, table, start, stride)  # type: ignore[call-arg]


@intrinsic
def _weigh(
    typing_context: Any,
    out: Any,
    weights: Any,
    first: Any,
    rows: Any,
    table: Any,
    start: Any,
    stride: Any,
) -> Any:
    if any(array.layout != "C" or array.dtype != types.float64 for array in (out, weights, table)):
        return None
    index = types.intp
    return types.void(out, weights, index, index, table, index, index), _generate


def _generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    out, weights, table = (
        context.make_array(signature.args[k])(context, builder, values[k]).data for k in (0, 1, 4)
    )
    first, rows, start, stride = (values[k] for k in (2, 3, 5, 6))
    vector, whole = ir.VectorType(ir.DoubleType(), LANES), rows.type
    zeros, lane_zero = vector([0.0] * LANES), ir.VectorType(ir.IntType(32), LANES)([0] * LANES)
    sums = [cgutils.alloca_once_value(builder, zeros) for _ in range(_SUMS)]

    def add_row(total: Any, k: Any) -> None:
        weight = builder.load(builder.gep(weights, [builder.add(first, k)]))
        weight = builder.insert_element(zeros, weight, ir.IntType(32)(0))
        place = builder.gep(table, [builder.add(start, builder.mul(k, stride))])
        row = builder.load(builder.bitcast(place, vector.as_pointer()), align=8)
        term = builder.fmul(builder.shuffle_vector(weight, zeros, lane_zero), row, flags=_FUSED)
        builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)

    with cgutils.for_range_slice(builder, whole(0), rows, whole(LANES)) as (k, _):
        for offset in range(LANES):
            add_row(sums[offset % _SUMS], builder.add(k, whole(offset)))
    one, two, three, four = map(builder.load, sums)
    result = builder.fadd(builder.fadd(one, two), builder.fadd(three, four))
    builder.store(result, builder.bitcast(out, vector.as_pointer()), align=8)
    return context.get_dummy_value()
