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
from collections.abc import Callable, Sequence

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.extending import intrinsic
from numba.types import Type
from pytensor import config
from pytensor.link.numba import cache

from custom_steps.backend.graphs import CompiledGraph
from custom_steps.backend.kernels import Kernel
from custom_steps.backend.symbols import unique_symbols

Values = Sequence[ir.Value]
# What an intrinsic gives for its arguments' types: a signature and a code generator, if they fit.
Lowering = tuple[Signature, Callable[..., ir.Value]] | None
# Python passes over 30 arguments by way of a list, which numba cannot follow inside a try.
MOST_ARGUMENTS = 24
# Numba never frees machine code, so loading it again for each fit would leak.
_loaded: dict[str, CFunc] = {}


@functools.cache
def linked(kernel: Kernel) -> Dispatcher:
    """A numba function that jumps to the kernel. Cached callers need this to have been called."""
    (compiled,) = kernel.compiled.overloads.values()
    returns, takes = compiled.signature.return_type, compiled.signature.args
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    binding.add_symbol(kernel.versioned_name, address)

    @intrinsic
    def jump(_: object, arguments: Type) -> Lowering:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
        ) -> ir.Value:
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
    def call(*arguments: object) -> object:
        return jump(arguments)

    return call


@intrinsic
def call_address(_: object, address: Type, given: Type, result: Type) -> Lowering:
    """Call the C function ``void (double *given, double *result)`` at an address."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        arrays = zip(signature.args[1:], values[1:], strict=True)
        data = [context.make_array(kind)(context, builder, value).data for kind, value in arrays]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in data])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), data)
        return context.get_dummy_value()

    return types.void(address, given, result), generate


@intrinsic
def _pointer(_: object, address: Type) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(address), generate


def addresses_of(graph: CompiledGraph) -> np.ndarray:
    """What ``data`` points to in a `c_function`."""
    return np.array([array.ctypes.data for array in graph.arrays], np.int64)


def c_function(
    name: str,
    source: str,
    signature: Signature,
    graph: CompiledGraph | None = None,
    **names: object,
) -> CFunc:
    """Compile source, and cache it on disk wherever its graph is.

    It may call ``graph(…, *DATA)``, if it has an argument ``data``: see `addresses_of`.
    """
    key: str | None = ""
    if graph is not None:
        names["graph"] = dispatcher = graph.function.vm.jit_fn
        key = cache.CACHED_SRC_FUNCTIONS.get(dispatcher.py_func)
        views = [
            f"carray(pointer(carray(data, {k + 1}, int64)[{k}]), {array.shape}, {array.dtype})"
            for k, array in enumerate(graph.arrays)
        ]
        if len(views) > MOST_ARGUMENTS:
            parts = (views[k : k + MOST_ARGUMENTS] for k in range(0, len(views), MOST_ARGUMENTS))
            joined = "".join(f" + ({', '.join(part)},)" for part in parts)
            source = source.replace("graph(", "graph(*((").replace("*DATA)", f"){joined}))")
        source = source.replace("*DATA", ", ".join(views))
    if key is not None:
        # Cached code imports the module that it was compiled in, so that is part of the key.
        key = hashlib.sha256((__name__ + source + key).encode()).hexdigest()
        if key in _loaded:
            return _loaded[key]
    names |= {"carray": numba.carray, "int64": np.int64, "isfinite": math.isfinite}
    names |= {"pointer": _pointer, "float64": np.float64, "inf": np.inf, "__name__": __name__}
    function = cache.compile_numba_function_src(source, name, names, cache_key=key)
    with unique_symbols(), warnings.catch_warnings():
        # A constant above a megabyte is held by address, so its graph is compiled each time.
        warnings.filterwarnings("ignore", "Cannot cache", numba.NumbaWarning)
        compiled = numba.cfunc(signature, cache=key is not None and config.numba__cache)(function)
    return compiled if key is None else _loaded.setdefault(key, compiled)


class CFunction(ABC):
    """A model's graph as ``void callback(double *given, double *result)``, for kernels to call."""

    _graph: CompiledGraph

    @abstractmethod
    def source(self) -> tuple[str, dict[str, object]]:
        """The source of ``callback(given, result, data)``, and what it calls beside `graph`."""

    @property
    def address(self) -> int:
        """For `call_address`, in a kernel."""
        return self._function[0]

    def call(self, given: np.ndarray, result: np.ndarray) -> None:
        function = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(self.address)
        function(given.ctypes.data, result.ctypes.data)

    @functools.cached_property
    def _function(self) -> tuple[int, binding.ExecutionEngine, CFunc, np.ndarray]:
        """The address, and all that must live as long as it does."""
        (source, names), doubles = self.source(), types.CPointer(types.double)
        signature = types.void(doubles, doubles, types.voidptr)
        function = c_function("callback", source, signature, self._graph, **names)
        data = addresses_of(self._graph)
        engine = _partial(function.address, data.ctypes.data)
        return engine.get_function_address("partial"), engine, function, data

    def __getstate__(self) -> dict[str, object]:
        # An address means nothing in a spawned process, which loads the code from disk again.
        return {key: value for key, value in vars(self).items() if key != "_function"}


def _partial(function: int, last: int) -> binding.ExecutionEngine:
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
