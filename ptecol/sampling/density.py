"""A model's log-density and gradient as a C function, cached on disk.

PyTensor caches the graph's machine code, but nutpie wraps it in a C function that it compiles
afresh each time. That takes several times as long as sampling most of ptecol's models. This
wrapper does the same job and is cached under the graph's own key. It passes the survey's counts
in as arguments, so that the same code serves every survey of the same shape.
"""

import functools
import hashlib
import math
import warnings
from typing import Any, NamedTuple

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba import types
from nutpie.compile_pymc import address_as_void_pointer
from pymc import pytensorf
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, clone_replace
from pytensor.graph.traversal import applys_between, graph_inputs
from pytensor.link.numba import cache

from custom_steps.ops import is_kernel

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


class FlatModel:
    """A model as functions of one unconstrained vector.

    Attributes
    ----------
    start : ndarray
        The model's initial point.
    """

    def __init__(self, model: pm.Model, seed: int) -> None:
        self.model = model
        point = model.initial_point(seed)
        values = [point[variable.name] for variable in model.value_vars]
        self.start = np.concatenate([value.ravel() for value in values]).astype(float)
        self._position = pt.tensor("position", dtype="float64", shape=self.start.shape)
        ends = np.cumsum([value.size for value in values]).tolist()
        self._pieces = {
            variable: self._position[end - value.size : end]
            .reshape(value.shape)
            .astype(variable.dtype)
            for variable, value, end in zip(model.value_vars, values, ends, strict=True)
        }

    def compile_density(self) -> Density:
        logp = pytensorf.rewrite_pregrad(self.model.logp())
        gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, self.model.value_vars)])
        counts = {constant: constant.type() for constant in _counts([logp, gradient])}
        graph = self._compile([logp, gradient], counts)
        arrays = [np.ascontiguousarray(constant.data) for constant in counts]
        views = (f"carray(pointer(addresses[{k}]), {x.shape}, int64)" for k, x in enumerate(arrays))
        source = _LOGP_SOURCE.format(count=len(arrays), arrays=", ".join(views))
        key = cache.CACHED_SRC_FUNCTIONS.get(graph.py_func)
        function = _c_function("logp", source, _LOGP, key, graph=graph)
        return Density(function, np.array([x.ctypes.data for x in arrays], np.int64), arrays)

    def constrain(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """Every variable and deterministic, for each row of `positions`."""
        names, graph = self._constraining
        draws = zip(*map(graph, np.ascontiguousarray(positions)), strict=True)
        return {name: np.array(values) for name, values in zip(names, draws, strict=True)}

    @functools.cached_property
    def _constraining(self) -> tuple[list[str], Any]:
        names = {variable.name for variable in self.model.free_RVs + self.model.deterministics}
        outputs = {v.name: v for v in self.model.unobserved_value_vars if v.name in names}
        return list(outputs), self._compile(list(outputs.values()), {})

    def _compile(self, outputs: list[Any], arguments: dict[Any, Any]) -> Any:
        data = {
            variable: variable.type.filter_variable(pt.constant(variable.get_value()))
            for variable in graph_inputs(outputs)
            if isinstance(variable, SharedVariable)
        }
        outputs = clone_replace(outputs, self._pieces | data | arguments)
        with self.model:
            function = pytensorf.compile(
                [self._position, *arguments.values()],
                outputs,
                mode="NUMBA",
                on_unused_input="ignore",
            )
        return function.vm.jit_fn


def _counts(outputs: list[Any]) -> list[Any]:
    """The arrays of integers that go straight into kernels: data, and where parameters apply."""
    found = (
        value
        for node in applys_between([], outputs)
        if is_kernel(node.op)
        for value in node.inputs
        if isinstance(value, Constant) and value.dtype == "int64"
    )
    return list(dict.fromkeys(found))


def compile_copy() -> Any:
    """The C function by which nutpie stores each position as it is."""
    return _c_function("copy", _COPY_SOURCE, _EXPAND, "")


def _c_function(name: str, source: str, signature: Any, key: str | None, **names: Any) -> Any:
    if key is not None:
        key = hashlib.sha256((source + key).encode()).hexdigest()
    names |= {"carray": numba.carray, "int64": np.int64, "isfinite": math.isfinite}
    names |= {"pointer": address_as_void_pointer, "__name__": __name__}
    function = cache.compile_numba_function_src(source, name, names, cache_key=key)
    with warnings.catch_warnings():
        # A constant above a megabyte is held by address, so its graph is compiled each time.
        warnings.filterwarnings("ignore", "Cannot cache", numba.NumbaWarning)
        return numba.cfunc(signature, cache=key is not None)(function)
