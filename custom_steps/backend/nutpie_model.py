"""A model for nutpie, whose log-density and gradient are a C function that is cached on disk.

PyTensor caches the graph's machine code, but nutpie wraps it in a C function that it compiles
afresh each time. That takes several times as long as sampling a small model. This wrapper does the
same job and is cached under the graph's own key. It passes the data in as arguments, so that the
same code serves all data of the same shape.
"""

import dataclasses
import inspect
from typing import NamedTuple

import numpy as np
import nutpie
from numba import types
from numba.core.ccallback import CFunc
from nutpie.compile_pymc import CompiledPyMCModel

from custom_steps.backend.graphs import CompiledGraph
from custom_steps.backend.linking import addresses_of, c_function

# The keyword of `nutpie.sample` that lets its mass matrix follow correlations.
LOW_RANK: dict[str, object] = (
    {"adaptation": "low_rank"}
    if "adaptation" in inspect.signature(nutpie.sample).parameters
    else {"low_rank_modified_mass_matrix": True}
)
_DOUBLES = types.CPointer(types.double)
_LOGP = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)

# nutpie takes a positive status as a divergence. Loops, as slices are slow to compile.
_LOGP_SOURCE = """
def logp(size, position, gradient, value, data):
    try:
        log_density, slopes = graph(carray(position, (int64(size),)), *DATA)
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

    function: CFunc
    addresses: np.ndarray
    arrays: list[np.ndarray]


def c_density(graph: CompiledGraph) -> Density:
    """Wrap a graph from a position to the log-density and its gradient, as nutpie calls it."""
    function = c_function("logp", _LOGP_SOURCE, _LOGP, graph)
    return Density(function, addresses_of(graph), graph.arrays)


def nutpie_model(density: Density, start: np.ndarray) -> CompiledPyMCModel:
    """A model of one vector, ``position``, whose chains begin within 1 of `start` in each value."""
    size = len(start)

    def jittered_start(seed: int | None = None) -> np.ndarray:
        return start + np.random.default_rng(seed).uniform(-1, 1, size)

    settings = {
        "compiled_logp_func": density.function,
        "compiled_expand_func": c_function("copy", _COPY_SOURCE, _EXPAND),
        "initial_point_func": jittered_start,
        "shape_info": (["position"], [slice(0, size)], [(size,)]),
        "n_expanded": size,
        "_n_dim": size,
        "_shapes": {"position": (size,)},
        "_coords": {},
        "dims": {},
        "user_data": density.addresses,
        "shared_data": {},
        "shared_var_keys": {},
        "logp_func": density,
        "expand_func": None,
    }
    # Patch releases of nutpie differ in the fields that hold nothing here.
    fields = {field.name for field in dataclasses.fields(CompiledPyMCModel)}
    return CompiledPyMCModel(**{key: value for key, value in settings.items() if key in fields})
