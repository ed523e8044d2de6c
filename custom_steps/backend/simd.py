"""Vector instructions in numba kernels, for loops too short for the compiler to vectorise.

A `Vector` is eight numbers as one value, with the arithmetic of a float. They stay in the
processor's registers, where a loop over eight would spend its time in starting and finishing.
Tables of them are contiguous arrays of shape (rows, `LANES`). No bound is checked.
"""

import operator
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model
from numba.types import Type

from custom_steps.backend.kernels import Floats1, Floats2, inlined
from custom_steps.backend.linking import Lowering, Values

# The numbers in a `Vector`, and the sums that `block_of_sums` works out at once.
LANES, BLOCK = 8, 16
# So many sums run side by side in `weigh_rows`, since each addition must wait for the one before.
_SUMS = 4
_LLVM = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_FUSED = ("contract",)


class Vector:
    """`LANES` numbers, in compiled code alone. A float beside one stands for copies of itself."""

    def __add__(self, other: "Vector | float") -> "Vector":
        raise NotImplementedError("Only numba can work with a Vector.")

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __add__


class _VectorType(Type):
    def __init__(self) -> None:
        super().__init__("vector_of_doubles")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Type) -> None:
        super().__init__(manager, kind, _LLVM)


_VECTOR = _VectorType()


def _shuffled(builder: ir.IRBuilder, vector: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, LANES)(order))


def _vectors(
    context: BaseContext, builder: ir.IRBuilder, kinds: Sequence[Type], values: Values
) -> Values:
    """A number stands for eight copies of itself."""

    def copies(kind: Type, value: ir.Value) -> ir.Value:
        number = context.cast(builder, value, kind, types.float64)
        first = builder.insert_element(_LLVM([0.0] * LANES), number, _INDEX(0))
        return _shuffled(builder, first, [0] * LANES)

    return [
        x if kind == _VECTOR else copies(kind, x) for kind, x in zip(kinds, values, strict=True)
    ]


def _row(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
) -> ir.Value:
    table = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(table, _LLVM.as_pointer()), [values[1]])


@intrinsic
def _load(_: object, table: Type, row: Type) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        return builder.load(_row(context, builder, signature, values), align=8)

    return (_VECTOR(table, types.intp), generate) if table.layout == "C" else None


@intrinsic
def _store(_: object, table: Type, row: Type, value: Type) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        (vector,) = _vectors(context, builder, signature.args[2:], values[2:])
        builder.store(vector, _row(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.void(table, types.intp, value), generate) if table.layout == "C" else None


def _folding(instruction: str) -> Callable[[Vector], float]:
    """An intrinsic that combines the numbers of a vector by an LLVM instruction."""

    @intrinsic
    def fold(_: object, value: Type) -> Lowering:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
        ) -> ir.Value:
            vector, half = values[0], LANES // 2
            while half:
                turned = _shuffled(builder, vector, [(k + half) % LANES for k in range(LANES)])
                vector, half = getattr(builder, instruction)(vector, turned), half // 2
            return builder.extract_element(vector, _INDEX(0))

        return types.float64(_VECTOR), generate

    return fold


_total, _product = _folding("fadd"), _folding("fmul")


@intrinsic
def _if_less(_: object, left: Type, right: Type, then: Type, otherwise: Type) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        one, other, *choices = _vectors(context, builder, signature.args, values)
        return builder.select(builder.fcmp_ordered("<", one, other), *choices)

    return _VECTOR(left, right, then, otherwise), generate


@intrinsic
def _square_root(_: object, value: Type) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        kind, name = ir.FunctionType(_LLVM, [_LLVM]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return _VECTOR(_VECTOR), generate


def _define(instruction: str, *operators: Callable[..., object]) -> None:
    """Have these operators apply an LLVM instruction, where either operand is a vector."""

    @intrinsic
    def apply(_: object, left: Type, right: Type) -> Lowering:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
        ) -> ir.Value:
            operands = _vectors(context, builder, signature.args, values)
            return getattr(builder, instruction)(*operands, flags=_FUSED)

        return _VECTOR(left, right), generate

    def choose(left: Type, right: Type) -> Callable[..., Type] | None:
        def implementation(left: Type, right: Type) -> Type:
            return apply(left, right)

        return implementation if _VECTOR in (left, right) else None

    for each in operators:
        overload(each, jit_options={"forceinline": True, "_nrt": False})(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@inlined
def load(table: Floats2, row: int) -> Vector:
    return _load(table, row)


@inlined
def store(table: Floats2, row: int, value: Vector) -> None:
    _store(table, row, value)


@inlined
def add_to(table: Floats2, row: int, value: Vector) -> None:
    _store(table, row, _load(table, row) + value)


@inlined
def total(value: Vector) -> float:
    return _total(value)


@inlined
def product(value: Vector) -> float:
    return _product(value)


@inlined
def if_less(left: Vector, right: Vector, then: Vector, otherwise: Vector) -> Vector:
    return _if_less(left, right, then, otherwise)


@inlined
def square_root(value: Vector) -> Vector:
    return _square_root(value)


@inlined
def zeros() -> Vector:
    return _if_less(0.0, 0.0, 0.0, 0.0)


@inlined
def weigh_rows(
    out: Floats1, weights: Floats1, first: int, rows: int, table: Floats1, start: int, stride: int
) -> None:
    """Set ``out[j]`` to Σ ``weights[first + k] * table[start + k * stride + j]``, over k < `rows`.

    j runs up to `LANES`, and `rows` is rounded up to a multiple of that. The arrays must be
    contiguous, and no bound is checked.
    """
    _weigh(out, weights, first, rows, table, start, stride)


@intrinsic
def _weigh(
    _: object,
    out: Type,
    weights: Type,
    first: Type,
    rows: Type,
    table: Type,
    start: Type,
    stride: Type,
) -> Lowering:
    if any(array.layout != "C" or array.dtype != types.float64 for array in (out, weights, table)):
        return None
    index = types.intp
    return types.void(out, weights, index, index, table, index, index), _generate_weighing


def _generate_weighing(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
) -> ir.Value:
    out, weights, table = (
        context.make_array(signature.args[k])(context, builder, values[k]).data for k in (0, 1, 4)
    )
    first, rows, start, stride = (values[k] for k in (2, 3, 5, 6))
    integer, zeros = rows.type, _LLVM([0.0] * LANES)
    lane_zero = ir.VectorType(_INDEX, LANES)([0] * LANES)
    sums = [cgutils.alloca_once_value(builder, zeros) for _ in range(_SUMS)]

    def add_row(total: ir.Value, k: ir.Value) -> None:
        weight = builder.load(builder.gep(weights, [builder.add(first, k)]))
        weight = builder.insert_element(zeros, weight, _INDEX(0))
        place = builder.gep(table, [builder.add(start, builder.mul(k, stride))])
        row = builder.load(builder.bitcast(place, _LLVM.as_pointer()), align=8)
        term = builder.fmul(builder.shuffle_vector(weight, zeros, lane_zero), row, flags=_FUSED)
        builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)

    with cgutils.for_range_slice(builder, integer(0), rows, integer(LANES)) as (k, _):
        for offset in range(LANES):
            add_row(sums[offset % _SUMS], builder.add(k, integer(offset)))
    one, two, three, four = map(builder.load, sums)
    result = builder.fadd(builder.fadd(one, two), builder.fadd(three, four))
    builder.store(result, builder.bitcast(out, _LLVM.as_pointer()), align=8)
    return context.get_dummy_value()


@intrinsic
def block_of_sums(
    _: object, tape: Type, target: Type, source: Type, step: Type, weights: Type, terms: Type
) -> Lowering:
    """tape[target + k] = Σ tape[weights + n]·tape[source + step·n + k], for all k < `BLOCK`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        target, source, step, weights, terms = values[1:]
        block, lanes = (ir.VectorType(kind, BLOCK) for kind in (ir.DoubleType(), _INDEX))
        sums = cgutils.alloca_once_value(builder, block(None))

        def at(index: ir.Value) -> ir.Value:
            return builder.bitcast(builder.gep(data, [index]), block.as_pointer())

        with cgutils.for_range(builder, terms) as loop:
            weight = builder.load(builder.gep(data, [builder.add(weights, loop.index)]))
            weight = builder.insert_element(block(None), weight, _INDEX(0))
            weight = builder.shuffle_vector(weight, weight, lanes(None))
            term = builder.load(at(builder.add(source, builder.mul(step, loop.index))), align=8)
            term = builder.fmul(weight, term, flags=_FUSED)
            builder.store(builder.fadd(builder.load(sums), term, flags=_FUSED), sums)
        builder.store(builder.load(sums), at(target), align=8)
        return context.get_dummy_value()

    return types.void(tape, *[types.int64] * 5), generate
