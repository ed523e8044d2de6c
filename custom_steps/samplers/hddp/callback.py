"""The model as the moves see it: one C function, from `State.given` to `State.result`."""

import contextlib
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError

from custom_steps.backend.linking import CFunction
from custom_steps.core.tensors import with_static_shape
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.samplers.hddp.moves.state import REST
from custom_steps.samplers.hddp.terms import Terms

_SOURCE = """
def callback(given, result, data):
    weights = carray(given, ({size} + {pulled},))[{size} :]
    try:
        (values,) = graph(carray(given, ({size},)), weights, *DATA)
    except Exception:
        result[{rest}] = -inf
        return
    for k in range(len(values)):
        result[k] = values[k]
"""


class Callback(CFunction):
    """The terms that `moved` variables change, the settings, and the gradient in `carried` ones.

    The gradient is of those terms, plus b and the logits times the numbers after the position.
    """

    def __init__(self, flat: FlatModel, terms: Terms, moved: list[Any], carried: list[Any]) -> None:
        changed = flat.terms_changed_by(moved, [terms.observed, *terms.mixture])
        settings = [each.ravel().astype("float64") for each in flat.in_values(terms.settings)]
        self.pulled = sum(
            with_static_shape(each.ravel()).type.shape[0] for each in terms.settings[2:]
        )
        self._size, weights = len(flat.start), pt.tensor(dtype="float64", shape=(self.pulled,))
        inputs, zero = [flat.value_of(rv) for rv in carried], pt.constant(0.0, dtype="float64")
        cost = [*changed, (weights * pt.concatenate(settings[2:])).sum()]
        # A term without a gradient still counts when a trajectory is accepted or refused.
        cost = [term for term in cost if _gradient(term, inputs) is not None]
        gradient = [each.ravel() for each in _gradient(sum(cost, zero), inputs) or []]
        outputs = pt.concatenate([sum(changed, zero)[None], *settings, *gradient])
        self._graph = flat.compile_graph([outputs], [weights])

    def source(self) -> tuple[str, dict[str, Any]]:
        return _SOURCE.format(size=self._size, pulled=self.pulled, rest=REST), {}


def _gradient(cost: Any, inputs: list[Any]) -> list[Any] | None:
    with contextlib.suppress(NullTypeGradError, NotImplementedError):
        return pt.grad(cost, inputs, disconnected_inputs="ignore") if inputs else []
    return None
