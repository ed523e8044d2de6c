"""Arguments of distributions, as tensors and as arrays."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor.shape import SpecifyShape

# For a graph that is small or runs a few times, interpreting beats compiling by seconds.
INTERPRETED = pytensor.compile.Mode(linker="py", optimizer="minimum_compile")
# The same for a density, which needs the rewrites that keep it stable.
UNCOMPILED = pytensor.compile.Mode(linker="py", optimizer="stabilize")


def pinned(value: Any) -> Any:
    """A tensor whose shape is static, as kernels in a graph need it."""
    tensor = value if isinstance(value, pt.TensorVariable) else pt.as_tensor(np.array(value, float))
    if None in tensor.type.shape:
        tensor = pt.specify_shape(tensor, tuple(tensor.shape.eval(mode="FAST_COMPILE").tolist()))
    return tensor


def unpinned(tensor: Any) -> Any:
    while tensor.owner is not None and isinstance(tensor.owner.op, SpecifyShape):
        tensor = tensor.owner.inputs[0]
    return tensor


def evaluated(tensor: Any) -> np.ndarray:
    value = tensor.data if isinstance(tensor, Constant) else tensor.eval(mode=INTERPRETED)
    return np.asarray(value, float)


def whole_counts(name: str, observed: Any) -> tuple[np.ndarray, np.ndarray]:
    """Counts, and where they were made. One that is NaN or masked was not, and becomes 0."""
    observed = np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan)
    made, counts = ~np.isnan(observed), np.nan_to_num(observed, posinf=-1, neginf=-1)
    if ((counts != np.round(counts)) | (counts < 0)).any():
        raise ValueError(f"{name} must be whole numbers, none of them negative.")
    return counts.astype(np.int64), made


class _KnownShape(pt.TensorVariable):
    @property
    def shape(self) -> Any:
        return pt.constant(np.array(self.type.shape, np.int64))


def show_shape(variable: Any) -> Any:
    """Have a variable give its static shape as a constant.

    `pm.model_to_graphviz` finds each shape by drawing from the prior. Some variables have none to
    draw from, and others would first compile their kernels.
    """
    if type(variable) is pt.TensorVariable and None not in variable.type.shape:
        variable.__class__ = _KnownShape
    return variable
