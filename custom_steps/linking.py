"""Call compiled code from other compiled code, without copying it in.

Numba links a callee's code into each caller and optimises the whole again. For a graph around a
large kernel that takes many seconds, for every new model. Called through a symbol, the kernel
is compiled once, and a graph compiles as quickly as if it were not there. In the other
direction, a sampler calls a model's graph as a C function, and so serves every model as it is.
"""

import functools
import hashlib
import math
import warnings
from abc import ABC, abstractmethod
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba import cache

from custom_steps.kernels import Kernel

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


def c_function(name: str, source: str, signature: Any, graph: Any = None, **names: Any) -> Any:
    """Compile source that may call `graph`, and cache it on disk wherever the graph itself is."""
    key = "" if graph is None else cache.CACHED_SRC_FUNCTIONS.get(graph.py_func)
    if key is not None:
        key = hashlib.sha256((source + key).encode()).hexdigest()
        if key in _loaded:
            return _loaded[key]
    names |= {"carray": numba.carray, "int64": np.int64, "isfinite": math.isfinite}
    names |= {"graph": graph, "inf": np.inf, "__name__": __name__}
    function = cache.compile_numba_function_src(source, name, names, cache_key=key)
    with warnings.catch_warnings():
        # A constant above a megabyte is held by address, so its graph is compiled each time.
        warnings.filterwarnings("ignore", "Cannot cache", numba.NumbaWarning)
        compiled = numba.cfunc(signature, cache=key is not None)(function)
    return compiled if key is None else _loaded.setdefault(key, compiled)


class CFunction(ABC):
    """A model's graph as ``void callback(double *given, double *result)``, for kernels to call."""

    _graph: Any

    @abstractmethod
    def source(self) -> tuple[str, dict[str, Any]]:
        """That of `callback`, and what it calls beside `graph`."""

    @property
    def address(self) -> int:
        return self._function.address

    @functools.cached_property
    def _function(self) -> Any:
        (source, names), doubles = self.source(), types.CPointer(types.double)
        signature = types.void(doubles, doubles)
        return c_function("callback", source, signature, self._graph.vm.jit_fn, **names)

    def __getstate__(self) -> dict[str, Any]:
        # An address means nothing in a spawned process, which loads the code from disk again.
        return {key: value for key, value in vars(self).items() if key != "_function"}
