"""A PyMC variable whose values have one joint density."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from custom_steps.tensors import show_shape


def whole_variable(
    name: str,
    inputs: Sequence[Any],
    start: np.ndarray,
    logp: Callable[..., Any],
    random: Callable[..., Any],
    **options: Any,
) -> Any:
    """A variable with one density for all its values. `start` is its last parameter."""
    every = [*inputs, start]
    cores = [",".join(f"d{k}_{axis}" for axis in range(x.ndim)) for k, x in enumerate(every)]
    defaults = {"support_point": _last_parameter, "class_name": "Joint", "dtype": start.dtype.name}
    variable = pm.CustomDist(
        name,
        *every,
        logp=logp,
        random=random,
        signature=",".join(f"({core})" for core in cores) + f"->({cores[-1]})",
        **defaults | options,
    )
    return show_shape(variable)


def tag_ancestors(inputs: Sequence[Any], tag: str) -> None:
    """Give the open model to the free variables behind `inputs`, for a step to find it by."""
    model = pm.modelcontext(None)
    for variable in set(ancestors(inputs)) & set(model.free_RVs):
        setattr(variable.tag, tag, model)


def _last_parameter(rv: Any, size: Any, *parameters: Any) -> Any:
    return parameters[-1]
