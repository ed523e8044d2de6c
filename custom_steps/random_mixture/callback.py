"""The model as the moves see it: one C function, from a position to `State.result`."""

import functools
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba import types
from pytensor.graph.traversal import ancestors

from custom_steps.flat import FlatModel
from custom_steps.linking import c_function, linked
from custom_steps.random_mixture.moves.state import PRIOR, REST, SEEN
from custom_steps.random_mixture.terms import Terms

_DOUBLES = types.CPointer(types.double)
_SOURCE = """
def callback(given, result):  # With {kernel}.
    try:
        (values,) = graph(carray(given, ({size},)))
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


class Callback:
    """Works out the component in the first place, and the terms that `moved` variables change."""

    def __init__(self, flat: FlatModel, terms: Terms, moved: list[Any]) -> None:
        densities, known = flat.log_densities(), [terms.observed, *terms.own]
        values = {flat.value_of(rv) for rv in moved}
        others = (term for key, term in densities.items() if key not in known)
        changed = [term.sum() for term in others if not values.isdisjoint(ancestors([term]))]
        rest = sum(changed, pt.constant(0.0, dtype="float64"))
        prior = sum(densities[rv][0] for rv in terms.parameters)
        likelihood = terms.design.likelihood
        arguments = likelihood.arguments(*(rv[0] for rv in terms.parameters), *terms.shared)
        *settings, arguments = flat.in_values([*terms.settings, arguments])
        head = pt.stack([pt.cast(x, "float64") for x in (rest, *settings, prior)])
        self._graph = flat.compile([pt.concatenate([head, arguments])])
        self._size, self._kernel = len(flat.start), likelihood.kernel

    @property
    def address(self) -> int:
        return self._function.address

    @functools.cached_property
    def _function(self) -> Any:
        kernel = self._kernel
        name, finish = (
            (None, _unchanged) if kernel is None else (kernel.versioned_name, linked(kernel))
        )
        source = _SOURCE.format(kernel=name, size=self._size, rest=REST, prior=PRIOR, seen=SEEN)
        signature = types.void(_DOUBLES, _DOUBLES)
        return c_function("callback", source, signature, self._graph.vm.jit_fn, finish=finish)

    def __getstate__(self) -> dict[str, Any]:
        # An address means nothing in a spawned process, which loads the code from disk again.
        return {key: value for key, value in vars(self).items() if key != "_function"}
