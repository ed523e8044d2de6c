"""The model as the moves see it: one C function, from a position to `State.result`."""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt

from custom_steps.backend.linking import CFunction, linked
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.samplers.random_mixture.moves.state import PRIOR, REST, SEEN
from custom_steps.samplers.random_mixture.terms import Terms

_SOURCE = """
def callback(given, result, data):  # With {kernel}.
    try:
        (values,) = graph(carray(given, ({size},)), *DATA)
    except Exception:
        result[{rest}] = result[{prior}] = -inf
        return
    for k in range({seen}):
        result[k] = values[k]
    length = int64(given[{size}])
    if length >= 0:
        scores = finish(values[{seen}:], carray(given, ({size} + 1 + length,))[{size} + 1 :])
        for k in range(len(scores)):
            result[{seen} + k] = scores[k]
"""


@numba.njit
def _unchanged(arguments: np.ndarray, data: np.ndarray) -> np.ndarray:
    return arguments


class Callback(CFunction):
    """Works out the component in the first place, and the terms that `moved` variables change."""

    def __init__(self, flat: FlatModel, terms: Terms, moved: list[Any]) -> None:
        densities = flat.log_densities()
        rest = flat.sum_changed_by(moved, [terms.observed, *terms.own])
        prior = sum(densities[rv][0] for rv in terms.parameters)
        likelihood = terms.design.likelihood
        arguments = likelihood.arguments(*(rv[0] for rv in terms.parameters), *terms.shared)
        *settings, arguments = flat.in_values([*terms.settings, arguments])
        head = pt.stack([pt.cast(x, "float64") for x in (rest, *settings, prior)])
        self._graph = flat.compile_graph([pt.concatenate([head, arguments])])
        self._size, self._kernel = len(flat.start), likelihood.kernel

    def source(self) -> tuple[str, dict[str, Any]]:
        kernel = self._kernel
        # Cached code imports the module of what it calls, so the source names that.
        name = f"{__name__}._unchanged" if kernel is None else kernel.versioned_name
        finish = _unchanged if kernel is None else linked(kernel)
        source = _SOURCE.format(kernel=name, size=self._size, rest=REST, prior=PRIOR, seen=SEEN)
        return source, {"finish": finish}
