"""Eight numbers as one value in a numba kernel, with the arithmetic of a float.

They stay in the processor's registers, where a loop over eight would spend its time in starting
and finishing. Tables of them are contiguous arrays of shape (rows, `LANES`). No bound is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from custom_steps.kernels import Floats2, inlined
from custom_steps.lanes import LANES

Vector = Any
_LLVM = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_FUSED = ("contract",)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("vector_of_doubles")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LLVM)


_VECTOR = _VectorType()


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, LANES)(order))


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """A number stands for eight copies of itself."""

    def copies(kind: Any, value: Any) -> Any:
        number = context.cast(builder, value, kind, types.float64)
        first = builder.insert_element(_LLVM([0.0] * LANES), number, _INDEX(0))
        return _shuffled(builder, first, [0] * LANES)

    return [
        x if kind == _VECTOR else copies(kind, x) for kind, x in zip(kinds, values, strict=True)
    ]


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(table, _LLVM.as_pointer()), [values[1]])


@intrinsic
def _load(typing_context: Any, table: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), align=8)

    return (_VECTOR(table, types.intp), generate) if table.layout == "C" else None


@intrinsic
def _store(typing_context: Any, table: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = _vectors(context, builder, signature.args[2:], values[2:])
        builder.store(vector, _row(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.void(table, types.intp, value), generate) if table.layout == "C" else None


def _folding(instruction: str) -> Any:
    @intrinsic
    def fold(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector, half = values[0], LANES // 2
            while half:
                turned = _shuffled(builder, vector, [(k + half) % LANES for k in range(LANES)])
                vector, half = getattr(builder, instruction)(vector, turned), half // 2
            return builder.extract_element(vector, _INDEX(0))

        return types.float64(_VECTOR), generate

    return fold


_total, _product = _folding("fadd"), _folding("fmul")


@intrinsic
def _if_less(typing_context: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        one, other, *choices = _vectors(context, builder, signature.args, values)
        return builder.select(builder.fcmp_ordered("<", one, other), *choices)

    return _VECTOR(left, right, then, otherwise), generate


@intrinsic
def _square_root(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(_LLVM, [_LLVM]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return _VECTOR(_VECTOR), generate


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = _vectors(context, builder, signature.args, values)
            return getattr(builder, instruction)(*operands, flags=_FUSED)

        return _VECTOR(left, right), generate

    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)  # type: ignore[call-arg]

        return implementation if _VECTOR in (left, right) else None

    for each in operators:
        overload(each, jit_options={"forceinline": True, "_nrt": False})(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@inlined
def load(table: Floats2, row: int) -> Vector:
    return _load(table, row)  # type: ignore[call-arg]


@inlined
def store(table: Floats2, row: int, value: Vector) -> None:
    _store(table, row, value)  # type: ignore[call-arg]


@inlined
def add_to(table: Floats2, row: int, value: Vector) -> None:
    _store(table, row, _load(table, row) + value)  # type: ignore[call-arg]


@inlined
def total(value: Vector) -> float:
    return _total(value)


@inlined
def product(value: Vector) -> float:
    return _product(value)


@inlined
def if_less(left: Vector, right: Vector, then: Vector, otherwise: Vector) -> Vector:
    return _if_less(left, right, then, otherwise)  # type: ignore[call-arg]


@inlined
def square_root(value: Vector) -> Vector:
    return _square_root(value)  # type: ignore[call-arg]


@inlined
def zeros() -> Vector:
    return _if_less(0.0, 0.0, 0.0, 0.0)  # type: ignore[call-arg]
