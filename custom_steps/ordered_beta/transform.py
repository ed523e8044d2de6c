"""The unconstrained coordinates of increasing probabilities."""

from typing import Any

import pytensor.tensor as pt

from custom_steps.backend.internals import Transform


class OrderedShares(Transform):
    """Each probability as the logit of the share that it takes of the room above the one before.

    Under the restricted prior these shares are independent Beta variables.
    """

    name = "orderedshares"  # PyMC takes an underscore as the end of the variable's name.
    ndim_supp = 1
    reaches_all_values = True

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(value - previous(value)) - pt.log1p(-value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return -pt.expm1(-pt.cumsum(pt.softplus(value), axis=-1))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        # The Jacobian is triangular, and its diagonal is the share times 1 − x.
        return -(pt.softplus(-value) + pt.cumsum(pt.softplus(value), axis=-1)).sum(axis=-1)


def previous(values: Any) -> Any:
    """The value before each along the last axis, and 0 before the first."""
    return pt.concatenate([pt.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)
