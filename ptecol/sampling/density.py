"""A model's log-density and gradient as a C function, cached on disk.

PyTensor caches the graph's machine code, but nutpie wraps it in a C function that it compiles
afresh each time. That takes several times as long as sampling most of ptecol's models. This
wrapper does the same job and is cached under the graph's own key. It passes the data in as
arguments, so that the same code serves every survey of the same shape.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import types
from pymc import pytensorf
from pytensor.graph import Constant, clone_replace
from pytensor.graph.traversal import applys_between

from custom_steps.flat import FlatModel
from custom_steps.linking import addresses_of, c_function
from custom_steps.reuse import CompiledGraph
from ptecol.families.survey_model import attached_to, observed_names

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

    function: Any
    addresses: np.ndarray
    arrays: list[np.ndarray]


def compile_density(flat: FlatModel) -> Density:
    graph = compile_graph(flat)
    return Density(
        c_function("logp", _LOGP_SOURCE, _LOGP, graph), addresses_of(graph), graph.arrays
    )


def compile_graph(flat: FlatModel) -> CompiledGraph:
    """From a position to the log-density and its slope in the continuous values."""
    model = flat.model
    logp = pytensorf.rewrite_pregrad(model.logp())
    gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, model.continuous_value_vars)])
    if pytensor.__version__.startswith("2."):
        gradient = _with_digamma_series(gradient)
    return flat.compile_graph([logp, gradient], data=_users_data(model))


def _with_digamma_series(gradient: Any) -> Any:
    """PyTensor 2 calls SciPy's digamma by its address, and then cannot cache the graph."""

    def series(x: Any) -> Any:
        inverse = 1 / (x + 7)
        tail = inverse**2 * (1 / 12 - inverse**2 * (1 / 120 - inverse**2 / 252))
        return -pt.log(inverse) - inverse / 2 - tail - sum(1 / (x + k) for k in range(7))

    nodes = (node for node in applys_between([], [gradient]) if node.op == pt.psi)
    replaced = {node.outputs[0]: series(node.inputs[0].astype("float64")) for node in nodes}
    return clone_replace(gradient, {old: new.astype(old.dtype) for old, new in replaced.items()})


def _users_data(model: pm.Model) -> list[Any]:
    ours = observed_names(attached_to(model))
    values = (model.rvs_to_values[rv] for rv in model.observed_RVs if rv.name not in ours)
    arrays = (value for value in values if isinstance(value, Constant) and value.ndim)
    return [value for value in arrays if value.dtype in ("int64", "float64")]


def compile_copy() -> Any:
    """The C function by which nutpie stores each position as it is."""
    return c_function("copy", _COPY_SOURCE, _EXPAND)
