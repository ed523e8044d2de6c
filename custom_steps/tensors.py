"""Arguments of distributions, as tensors."""

from typing import Any

import numpy as np
import pytensor.tensor as pt


def pinned(value: Any) -> Any:
    """A tensor whose shape is static, as kernels in a graph need it."""
    tensor = value if isinstance(value, pt.TensorVariable) else pt.as_tensor(np.array(value, float))
    if None in tensor.type.shape:
        tensor = pt.specify_shape(tensor, tuple(tensor.shape.eval(mode="FAST_COMPILE").tolist()))
    return tensor
