"""A positive scalar that is learnt, unless the user fixes it or brings a variable."""

from numbers import Real
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from ptecol.core.errors import ModelError
from ptecol.parameters.priors import check_in_model
from ptecol.parameters.scope import Scope


def add_setting(scope: Scope, name: str, value: Any, default: Any) -> Any:
    """`default` is its prior, where `value` is None."""
    if value is None:
        return scope.learn(name, default, (0, np.inf))
    if isinstance(value, TensorVariable) and value.ndim == 0:
        check_in_model(name, value, scope.model)
        scope.choices[name] = "the user's variable"
    elif isinstance(value, Real) and 0 < float(value) < np.inf:
        scope.choices[name] = f"fixed at {value:g}"
    else:
        raise ModelError(f"{name} must be a positive number or a scalar variable, not {value!r}.")
    return value
