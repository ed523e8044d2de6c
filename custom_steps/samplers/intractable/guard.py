"""An unnormalised density as a node of a graph, which refuses steps that would misuse it.

To a step that holds the parameters still, the missing constant makes no difference. One that moves
them would sample a wrong posterior without a sign. PyMC's steps lay the variables that they move in
one input, so the node looks behind its inputs for that as it is compiled. Our own steps meet
the same refusal in `FlatModel.terms_changed_by`.
"""

import warnings
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply, Op
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import (
    generate_fallback_impl,
    register_funcify_and_cache_key,
)

from custom_steps.flat import LACKS_CONSTANT
from custom_steps.samplers.intractable.law import Law

JOINED = "joined_inputs"


class Unnormalised(Op):
    def __init__(self, law: Law) -> None:
        self.law = law

    def make_node(self, value: Any, *parameters: Any) -> Apply:
        return Apply(self, [pt.as_tensor(x) for x in (value, *parameters)], [pt.dscalar()])

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        value, *parameters = inputs
        is_allowed = self.law.allows(parameters)
        found = self.law.log_densities(value[None], parameters)[0] if is_allowed else -np.inf
        storage[0][0] = np.array(found, float)

    def refuse_misuse(self, node: Apply) -> None:
        if any(each.name == JOINED for each in ancestors(node.inputs)):
            raise ValueError(LACKS_CONSTANT)

    def make_thunk(self, node: Apply, *arguments: Any, **keywords: Any) -> Any:
        self.refuse_misuse(node)
        return super().make_thunk(node, *arguments, **keywords)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [grad_undefined(self, k, value, LACKS_CONSTANT) for k, value in enumerate(inputs)]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


@register_funcify_and_cache_key(Unnormalised)
def _funcify(op: Unnormalised, node: Apply, **keywords: Any) -> tuple[Any, None]:
    op.refuse_misuse(node)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # That it calls Python.
        return generate_fallback_impl(op, node=node, **keywords), None
