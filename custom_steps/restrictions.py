"""A transform can change a prior, and a step that reads priors from the graph would miss that."""

from typing import Any

import pymc as pm
from pymc.distributions.transforms import _default_transform


def is_restricted(model: pm.Model, variable: Any) -> bool:
    """Whether a transform of the user's, such as ``ordered``, may keep it from some values."""
    used = model.rvs_to_transforms[variable]
    if used is None or getattr(used, "reaches_all_values", False):
        return False
    default = _default_transform(variable.owner.op, variable)
    bounds = (getattr(getattr(x, "args_fn", None), "__code__", None) for x in (used, default))
    return type(used) is not type(default) or len(set(bounds)) > 1
