"""Call a compiled kernel from other numba code, without copying it in.

Numba links a callee's code into each caller and optimises the whole again. For a graph around a
large kernel that takes many seconds, for every new model. Called through a symbol, the kernel
is compiled once, and a graph compiles as quickly as if it were not there.
"""

import functools
from typing import Any

import numba
from llvmlite import binding
from numba.core import cgutils
from numba.extending import intrinsic

from custom_steps.kernels import Kernel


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
