"""A model's log-density and gradient as a C function, cached on disk.

PyTensor caches the graph's machine code, but nutpie wraps it in a C function that it compiles
afresh each time. That takes several times as long as sampling most of ptecol's models. This
wrapper does the same job and is cached under the graph's own key. It passes the survey's counts
in as arguments, so that the same code serves every survey of the same shape.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numba import types
from nutpie.compile_pymc import address_as_void_pointer
from pymc import pytensorf
from pytensor.graph import Constant
from pytensor.graph.traversal import applys_between

from custom_steps.flat import FlatModel
from custom_steps.linking import c_function
from custom_steps.ops import kernel_of

_DOUBLES = types.CPointer(types.double)
_LOGP = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)

# nutpie takes a positive status as a divergence. Loops, as slices are slow to compile.
_LOGP_SOURCE = """
def logp(size, position, gradient, value, user_data):
    addresses = carray(user_data, ({count},), int64)
    try:
        log_density, slopes = graph(carray(position, (int64(size),)), {arrays})
    except Exception:
        return 1
    value[0] = log_density.item()
    for k in range(size):
        gradient[k] = slopes[k]
        if not isfinite(slopes[k]):
            return 3
    return 0 if isfinite(value[0]) else 4
"""
_COPY_SOURCE = """
def copy(size, expanded_size, position, expanded, user_data):
    for k in range(size):
        expanded[k] = position[k]
    return 0
"""


class Density(NamedTuple):
    """A C function, the addresses that it reads its data from, and the arrays behind those."""

    function: Any
    addresses: np.ndarray
    arrays: list[np.ndarray]


def compile_density(flat: FlatModel) -> Density:
    model = flat.model
    logp = pytensorf.rewrite_pregrad(model.logp())
    gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, model.value_vars)])
    counts = {constant: constant.type() for constant in _counts([logp, gradient])}
    graph = flat.compile([logp, gradient], counts).vm.jit_fn
    arrays = [np.ascontiguousarray(constant.data) for constant in counts]
    views = (f"carray(pointer(addresses[{k}]), {x.shape}, int64)" for k, x in enumerate(arrays))
    source = _LOGP_SOURCE.format(count=len(arrays), arrays=", ".join(views))
    function = c_function("logp", source, _LOGP, graph, pointer=address_as_void_pointer)
    return Density(function, np.array([x.ctypes.data for x in arrays], np.int64), arrays)


def _counts(outputs: list[Any]) -> list[Any]:
    """The arrays of integers that go straight into kernels: data, and where parameters apply."""
    found = (
        value
        for node in applys_between([], outputs)
        if kernel_of(node.op)
        for value in node.inputs
        if isinstance(value, Constant) and value.dtype == "int64"
    )
    return list(dict.fromkeys(found))


def compile_copy() -> Any:
    """The C function by which nutpie stores each position as it is."""
    return c_function("copy", _COPY_SOURCE, _EXPAND)
