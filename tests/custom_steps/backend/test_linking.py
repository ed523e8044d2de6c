import pickle

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from llvmlite import ir
from numba.core import event
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.typing import Signature
from numba.extending import intrinsic

from custom_steps.backend import linking
from custom_steps.backend.graphs import COMPILED, CompiledGraph
from custom_steps.backend.kernels import Floats1, Kernel, jit
from tests.custom_steps.backend.names import relies_on

SOURCE = """
def callback(given, result, data):
    result[0] = graph(carray(given, (2,)), *DATA)[0].item()
"""


@Kernel
def first_plus(x: Floats1, y: float) -> float:
    if not len(x):
        raise ValueError("it is empty")
    return x[0] + y


class Weighted(linking.CFunction):
    def __init__(self, weights):
        x, data = pt.dvectors("x", "data")
        function = pytensor.function([x, data], [(x * data).sum()], mode=COMPILED)
        self._graph = CompiledGraph(function, [np.array(weights)])

    def source(self):
        return SOURCE, {}


@relies_on(
    "llvmlite.ir.IRBuilder",
    "llvmlite.ir.Value",
    "numba.core.base.BaseContext",
    "numba.core.typing.Signature",
    "numba.extending.intrinsic",
)
def test_what_numba_gives_the_generator_of_an_intrinsic():
    given = []

    @intrinsic
    def same(_, kind):
        def generate(context, builder, signature, values):
            given.extend([kind, context, builder, signature, *values])
            return values[0]

        return kind(kind), generate

    assert jit(lambda x: same(x))(3) == 3
    kinds = numba.types.Type, BaseContext, ir.IRBuilder, Signature, ir.Value
    assert all(isinstance(*pair) for pair in zip(given, kinds, strict=True))


@relies_on(
    "llvmlite.binding.add_symbol",
    "numba.core.cgutils.get_or_insert_function",
    "numba.core.cgutils.if_unlikely",
    "numba.core.cgutils.unpack_tuple",
    "numba.core.dispatcher.Dispatcher",
)
def test_a_linked_kernel_is_called_by_its_symbol_with_cast_arguments_and_may_raise():
    call = linking.linked(first_plus)
    assert call(np.array([1.5]), 2) == 3.5
    with pytest.raises(ValueError, match="it is empty"):
        call(np.zeros(0), 2)
    lines = call.inspect_llvm(call.signatures[0]).splitlines()
    assert any(x.startswith("declare") and first_plus.versioned_name in x for x in lines)


@relies_on(
    "llvmlite.binding.ExecutionEngine",
    "llvmlite.binding.Target",
    "llvmlite.binding.create_mcjit_compiler",
    "llvmlite.binding.parse_assembly",
    "llvmlite.ir.Function",
    "llvmlite.ir.FunctionType",
    "llvmlite.ir.IntType",
    "llvmlite.ir.Module",
    "llvmlite.ir.VoidType",
    "numba.core.cgutils.voidptr_t",
    "numba.types.CPointer",
    "numba.types.double",
    "numba.types.void",
    "numba.types.voidptr",
)
def test_python_and_kernels_call_a_graph_with_its_own_data_even_after_pickling():
    one, other = Weighted([1.0, 10.0]), Weighted([2.0, 0.0])
    given, result = np.array([3.0, 4.0]), np.zeros(1)
    call = jit(lambda address, given, result: linking.call_address(address, given, result))
    one.call(given, result)
    assert result == 43
    call(other.address, given, result)
    assert result == 6
    pickle.loads(pickle.dumps(one)).call(given, result)
    assert result == 43


@relies_on(
    "pytensor.link.numba.cache.CACHED_SRC_FUNCTIONS",
    "pytensor.link.numba.cache.compile_numba_function_src",
)
@relies_on("numba.core.ccallback.CFunc")
def test_a_c_function_is_cached_on_disk_under_its_graphs_key(monkeypatch):
    assert Weighted([1.0, 1.0]).address
    monkeypatch.setattr(linking, "_loaded", {})
    again = Weighted([1.0, 1.0])
    with event.install_recorder("numba:compile") as compiled:
        assert again.address
    (function,) = linking._loaded.values()
    assert isinstance(function, CFunc)
    assert function.cache_hits == 1
    assert compiled.buffer == []


def test_a_c_function_compiles_where_pytensors_cache_is_turned_off():
    with pytensor.config.change_flags(numba__cache=False):
        assert linking.c_function("two", "def two(): return 2", numba.int64()).ctypes() == 2
