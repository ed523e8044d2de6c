"""An unnormalised density as a node of a graph, which refuses whatever would sample it wrongly.

The missing constant depends on the parameters. It makes no difference to a step that holds them
still, but one that compares the density at two of their values samples a wrong posterior, and gives
no sign of it. So whoever calls it, a node evaluates at one value of its inputs, and
refuses any other until `allow_new_values` says that a step which knows of the constant has had its
turn. Our own steps meet the same refusal as they are made, in `FlatModel.terms_changed_by`.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply
from pytensor.graph.traversal import ancestors, applys_between
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend.internals import JOINED_INPUTS
from custom_steps.backend.ops import PythonOp, Variables

LACKS_CONSTANT = (
    "This density lacks its normalising constant, so only MCMHStep can sample its parameters, and "
    "only BirthDeathStep a pattern of points. Leave out step=, and sample inside the model's "
    "`with` block."
)
# Each call of `model.logp()` or `point_logps` makes a new node, which may look at a new value. More
# values than this are no check of some starting points, but a sampler that builds a graph for each.
MOST_VALUES = 100
# Two compilations of one graph may round its inputs differently.
ROUNDING = 1e-13

# For the id of each density, the inputs of its nodes since `allow_new_values`.
_evaluated: dict[int, dict["Unnormalised", np.ndarray]] = {}


class UnnormalisedDensity(Protocol):
    """What the node asks of a distribution."""

    def allows(self, parameters: Sequence[np.ndarray], /) -> bool: ...

    def log_densities(
        self, values: np.ndarray, parameters: Sequence[np.ndarray], /
    ) -> np.ndarray: ...


class Unnormalised(PythonOp):
    """From a value and the parameters to the log-density, less its constant. It has no gradient."""

    def __init__(self, density: UnnormalisedDensity) -> None:
        self.density = density

    def make_node(self, value: TensorLike, *parameters: TensorLike) -> Apply:
        return Apply(self, [pt.as_tensor(x) for x in (value, *parameters)], [pt.dscalar()])

    def check_node(self, node: Apply) -> None:
        """Refuse most of PyMC's samplers as they are made, which is sooner than `perform` would."""
        if any(each.name == JOINED_INPUTS for each in ancestors(node.inputs)):
            raise ValueError(LACKS_CONSTANT)

    def perform(self, node: Apply, inputs: list[np.ndarray], storage: list[list[object]]) -> None:
        self._refuse_comparison(np.concatenate([np.ravel(each) for each in inputs]))
        value, *parameters = inputs
        is_allowed = self.density.allows(parameters)
        found = self.density.log_densities(value[None], parameters)[0] if is_allowed else -np.inf
        storage[0][0] = np.array(found, float)

    def pullback(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> Variables:
        return [grad_undefined(self, k, value, LACKS_CONSTANT) for k, value in enumerate(inputs)]

    def _refuse_comparison(self, inputs: np.ndarray) -> None:
        nodes = _evaluated.setdefault(id(self.density), {})
        if (first := nodes.get(self)) is None:
            is_safe = len({each.tobytes() for each in (inputs, *nodes.values())}) <= MOST_VALUES
        else:
            is_safe = first.tobytes() == inputs.tobytes() or (
                first.shape == inputs.shape and np.allclose(first, inputs, ROUNDING, 0)
            )
        if not is_safe:
            raise ValueError(LACKS_CONSTANT)
        nodes.setdefault(self, inputs)


def allow_new_values() -> None:
    """Let every node evaluate at a new value, which its caller will not compare with the last.

    That holds once a step that knows of the constant has moved, or where the caller asks only
    whether the density is positive.
    """
    _evaluated.clear()


def lacks_constant(terms: Sequence[TensorVariable]) -> bool:
    """Whether an unnormalised density enters any of these terms."""
    return any(isinstance(node.op, Unnormalised) for node in applys_between([], terms))
