"""A model's log-density and gradient as a C function, cached on disk.

PyTensor caches the graph's machine code, but nutpie wraps it in a C function that it compiles
afresh each time. That takes several times as long as sampling most of ptecol's models. This
wrapper does the same job and is cached under the graph's own key.
"""

import hashlib
import warnings
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba import types
from pymc import pytensorf
from pytensor.compile import SharedVariable
from pytensor.graph import clone_replace
from pytensor.graph.traversal import graph_inputs
from pytensor.link.numba import cache

_DOUBLES = types.CPointer(types.double)
_LOGP = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)

# nutpie takes a positive status as a divergence. Loops, as slices are slow to compile.
_LOGP_SOURCE = """
def logp(size, position, gradient, value, user_data):
    try:
        log_density, slopes = graph(carray(position, (int64(size),)))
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

    def compile_density(self) -> Any:
        """The C function that gives nutpie the log-density and its gradient."""
        logp = pytensorf.rewrite_pregrad(self.model.logp())
        gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, self.model.value_vars)])
        graph = self._compile([logp, gradient])
        key = cache.CACHED_SRC_FUNCTIONS.get(graph.py_func)
        names = {"graph": graph, "carray": numba.carray, "int64": np.int64, "isfinite": np.isfinite}
        return _c_function("logp", _LOGP_SOURCE, _LOGP, names, key)

    def constrain(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """Every variable and deterministic, for each row of `positions`."""
        names = {variable.name for variable in self.model.free_RVs + self.model.deterministics}
        outputs = {v.name: v for v in self.model.unobserved_value_vars if v.name in names}
        graph = self._compile(list(outputs.values()))
        draws = zip(*map(graph, np.ascontiguousarray(positions)), strict=True)
        return {name: np.array(values) for name, values in zip(outputs, draws, strict=True)}

    def _compile(self, outputs: list[Any]) -> Any:
        data = {
            variable: variable.type.filter_variable(pt.constant(variable.get_value()))
            for variable in graph_inputs(outputs)
            if isinstance(variable, SharedVariable)
        }
        outputs = clone_replace(outputs, self._pieces | data)
        with self.model:
            function = pytensorf.compile(
                [self._position], outputs, mode="NUMBA", on_unused_input="ignore"
            )
        return function.vm.jit_fn


def compile_copy() -> Any:
    """The C function by which nutpie stores each position as it is."""
    return _c_function("copy", _COPY_SOURCE, _EXPAND, {}, "")


def _c_function(
    name: str, source: str, signature: Any, names: dict[str, Any], key: str | None
) -> Any:
    if key is not None:
        key = hashlib.sha256((source + key).encode()).hexdigest()
    function = cache.compile_numba_function_src(
        source, name, {"__name__": __name__, **names}, cache_key=key
    )
    with warnings.catch_warnings():
        # Large data are referred to by address, so their graph is compiled anew each time.
        warnings.filterwarnings("ignore", "Cannot cache", numba.NumbaWarning)
        return numba.cfunc(signature, cache=key is not None)(function)
