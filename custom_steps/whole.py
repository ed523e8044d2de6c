"""A PyMC variable whose values have one joint density."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm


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
    return pm.CustomDist(
        name,
        *every,
        logp=logp,
        random=random,
        signature=",".join(f"({core})" for core in cores) + f"->({cores[-1]})",
        dtype=start.dtype.name,
        **{"support_point": _last_parameter, "class_name": "Joint"} | options,
    )


def _last_parameter(rv: Any, size: Any, *parameters: Any) -> Any:
    return parameters[-1]
