"""Call compiled code from other compiled code, without copying it in.

Numba links a callee's code into each caller and optimises the whole again. For a graph around a
large kernel that takes many seconds, for every new model. Called through a symbol, the kernel
is compiled once, and a graph compiles as quickly as if it were not there. In the other
direction, a sampler calls a model's graph as a C function, and so serves every model as it is.
"""

import ctypes
import functools
import hashlib
import math
import warnings
from abc import ABC, abstractmethod
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba import cache

from custom_steps.kernels import Kernel
from custom_steps.reuse import CompiledGraph

# Numba never frees machine code, so loading it again for each fit would leak.
_loaded: dict[str, Any] = {}


@functools.cache
def linked(kernel: Kernel) -> Any:
    """A numba function that jumps to the kernel. Cached callers need this to have been called."""
    (compiled,) = kernel.compiled.overloads.values()
    returns, takes = compiled.signature.return_type, compiled.signature.args
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    binding.add_symbol(kernel.versioned_name, address)

    @intrinsic
    def jump(typing_context: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = cgutils.unpack_tuple(builder, values[0])
            cast = [context.cast(builder, *x) for x in zip(given, arguments, takes, strict=True)]
            function_type = context.call_conv.get_function_type(returns, takes)
            callee = cgutils.get_or_insert_function(
                builder.module, function_type, kernel.versioned_name
            )
            status, result = context.call_conv.call_function(builder, callee, returns, takes, cast)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return result

        return returns(arguments), generate

    @numba.njit
    def call(*arguments: Any) -> Any:
        return jump(arguments)

    return call


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(address), generate


def addresses_of(graph: CompiledGraph) -> np.ndarray:
    """What ``data`` points to in a `c_function`."""
    return np.array([array.ctypes.data for array in graph.arrays], np.int64)


def c_function(
    name: str, source: str, signature: Any, graph: CompiledGraph | None = None, **names: Any
) -> Any:
    """Compile source, and cache it on disk wherever its graph is.

    It may call ``graph(…, *DATA)``, if it has an argument ``data``: see `addresses_of`.
    """
    key: str | None = ""
    if graph is not None:
        names["graph"] = graph.function.vm.jit_fn
        key = cache.CACHED_SRC_FUNCTIONS.get(names["graph"].py_func)
        views = (
            f"carray(pointer(carray(data, {k + 1}, int64)[{k}]), {array.shape}, {array.dtype})"
            for k, array in enumerate(graph.arrays)
        )
        source = source.replace("*DATA", ", ".join(views))
    if key is not None:
        key = hashlib.sha256((source + key).encode()).hexdigest()
        if key in _loaded:
            return _loaded[key]
    names |= {"carray": numba.carray, "int64": np.int64, "isfinite": math.isfinite}
    names |= {"pointer": _pointer, "float64": np.float64, "inf": np.inf, "__name__": __name__}
    function = cache.compile_numba_function_src(source, name, names, cache_key=key)
    with warnings.catch_warnings():
        # A constant above a megabyte is held by address, so its graph is compiled each time.
        warnings.filterwarnings("ignore", "Cannot cache", numba.NumbaWarning)
        compiled = numba.cfunc(signature, cache=key is not None)(function)
    return compiled if key is None else _loaded.setdefault(key, compiled)


class CFunction(ABC):
    """A model's graph as ``void callback(double *given, double *result)``, for kernels to call."""

    _graph: CompiledGraph

    @abstractmethod
    def source(self) -> tuple[str, dict[str, Any]]:
        """That of ``callback(given, result, data)``, and what it calls beside `graph`."""

    @property
    def address(self) -> int:
        return self._function[0]

    def call(self, given: np.ndarray, result: np.ndarray) -> None:
        function = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(self.address)
        function(given.ctypes.data, result.ctypes.data)

    @functools.cached_property
    def _function(self) -> tuple[Any, ...]:
        """The address, and all that must live as long as it does."""
        (source, names), doubles = self.source(), types.CPointer(types.double)
        signature = types.void(doubles, doubles, types.voidptr)
        function = c_function("callback", source, signature, self._graph, **names)
        data = addresses_of(self._graph)
        engine = _partial(function.address, data.ctypes.data)
        return engine.get_function_address("partial"), engine, function, data

    def __getstate__(self) -> dict[str, Any]:
        # An address means nothing in a spawned process, which loads the code from disk again.
        return {key: value for key, value in vars(self).items() if key != "_function"}


def _partial(function: int, last: int) -> Any:
    """Machine code for ``partial(a, b)``, which is ``function(a, b, last)``. All are addresses."""
    word, module = ir.IntType(64), ir.Module()
    outer = ir.Function(module, ir.FunctionType(ir.VoidType(), [word] * 2), "partial")
    builder = ir.IRBuilder(outer.append_basic_block())
    inner = builder.inttoptr(
        word(function), ir.FunctionType(ir.VoidType(), [word] * 3).as_pointer()
    )
    builder.call(inner, [*outer.args, word(last)])
    builder.ret_void()
    machine = binding.Target.from_default_triple().create_target_machine()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine
