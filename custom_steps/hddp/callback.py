"""The model as the moves see it: one C function, from `State.given` to `State.result`."""

import contextlib
import functools
from typing import Any

import pytensor.tensor as pt
from numba import types
from pytensor.gradient import NullTypeGradError

from custom_steps.flat import FlatModel
from custom_steps.hddp.moves.state import REST
from custom_steps.hddp.terms import Terms
from custom_steps.linking import c_function
from custom_steps.tensors import pinned

_DOUBLES = types.CPointer(types.double)
_SOURCE = """
def callback(given, result):
    try:
        (values,) = graph(carray(given, ({size},)), carray(given, ({size} + {pulled},))[{size} :])
    except Exception:
        result[{rest}] = -inf
        return
    for k in range(len(values)):
        result[k] = values[k]
"""


class Callback:
    """The terms that `moved` variables change, the settings, and the gradient in `carried` ones.

    The gradient is of those terms, plus b and the logits times the numbers after the position.
    """

    def __init__(self, flat: FlatModel, terms: Terms, moved: list[Any], carried: list[Any]) -> None:
        changed = flat.terms_changed_by(moved, [terms.observed, *terms.mixture])
        settings = [each.ravel().astype("float64") for each in flat.in_values(terms.settings)]
        self.pulled = sum(pinned(each.ravel()).type.shape[0] for each in terms.settings[2:])
        self._size, weights = len(flat.start), pt.tensor(dtype="float64", shape=(self.pulled,))
        inputs, zero = [flat.value_of(rv) for rv in carried], pt.constant(0.0, dtype="float64")
        cost = [*changed, (weights * pt.concatenate(settings[2:])).sum()]
        # A term without a gradient still counts when a trajectory is accepted or refused.
        cost = [term for term in cost if _gradient(term, inputs) is not None]
        gradient = [each.ravel() for each in _gradient(sum(cost, zero), inputs) or []]
        outputs = pt.concatenate([sum(changed, zero)[None], *settings, *gradient])
        self._graph = flat.compile([outputs], {weights: weights.type()})

    @property
    def address(self) -> int:
        return self._function.address

    @functools.cached_property
    def _function(self) -> Any:
        source = _SOURCE.format(size=self._size, pulled=self.pulled, rest=REST)
        return c_function("callback", source, types.void(_DOUBLES, _DOUBLES), self._graph.vm.jit_fn)

    def __getstate__(self) -> dict[str, Any]:
        # An address means nothing in a spawned process, which loads the code from disk again.
        return {key: value for key, value in vars(self).items() if key != "_function"}


def _gradient(cost: Any, inputs: list[Any]) -> list[Any] | None:
    with contextlib.suppress(NullTypeGradError, NotImplementedError):
        return pt.grad(cost, inputs, disconnected_inputs="ignore") if inputs else []
    return None
