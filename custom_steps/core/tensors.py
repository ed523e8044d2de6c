"""Tensors and PyMC variables, as the distributions build them and the samplers read them."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend.internals import SpecifyShape, default_transform_dispatch

# For a graph that is small or runs a few times, interpreting beats compiling by seconds.
INTERPRETED = pytensor.compile.Mode(linker="py", optimizer="minimum_compile")
# The same for a density, which needs the rewrites that keep it stable.
UNCOMPILED = pytensor.compile.Mode(linker="py", optimizer="stabilize")


def with_static_shape(value: TensorLike) -> TensorVariable:
    """A tensor whose shape is static, as kernels in a graph need it."""
    tensor = value if isinstance(value, TensorVariable) else pt.as_tensor(np.array(value, float))
    if None in tensor.type.shape:
        tensor = pt.specify_shape(tensor, tuple(tensor.shape.eval(mode="FAST_COMPILE").tolist()))
    return tensor


def without_static_shape(tensor: TensorVariable) -> TensorVariable:
    """The tensor that `with_static_shape` was given."""
    while tensor.owner is not None and isinstance(tensor.owner.op, SpecifyShape):
        tensor = tensor.owner.inputs[0]
    return tensor


def evaluated(tensor: TensorVariable) -> np.ndarray:
    """The value of a tensor that depends on no variable, as floats."""
    value = tensor.data if isinstance(tensor, Constant) else tensor.eval(mode=INTERPRETED)
    return np.asarray(value, float)


def checked_counts(name: str, observed: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Counts, and where they were made. One that is NaN or masked was not, and becomes 0."""
    values: np.ndarray = np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan)
    made, counts = ~np.isnan(values), np.nan_to_num(values, posinf=-1, neginf=-1)
    if ((counts != np.round(counts)) | (counts < 0)).any():
        raise ValueError(f"{name} must be whole numbers, none of them negative.")
    return counts.astype(np.int64), made


class _KnownShape(TensorVariable):
    @property
    def shape(self) -> TensorVariable:
        return pt.constant(np.array(self.type.shape, np.int64))


def show_shape(variable: TensorVariable) -> TensorVariable:
    """Have a variable give its static shape as a constant.

    `pm.model_to_graphviz` finds each shape by drawing from the prior. Some variables have none to
    draw from, and others would first compile their kernels.
    """
    if type(variable) is TensorVariable and None not in variable.type.shape:
        variable.__class__ = _KnownShape
    return variable


def joint_variable(
    name: str,
    inputs: Sequence[TensorVariable],
    start: np.ndarray,
    logp: Callable[..., TensorVariable],
    random: Callable[..., ArrayLike],
    **options: object,
) -> TensorVariable:
    """Add a `pymc.CustomDist` with one joint density for all its values.

    `start` is its first value, and gives it its shape and dtype. `logp` and `random` get it as a
    last parameter, after `inputs`.
    """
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


def tag_ancestors(inputs: Sequence[TensorVariable], tag: str) -> None:
    """Give the open model to the free variables behind `inputs`, for a step to find it by."""
    model = pm.modelcontext(None)
    for variable in set(ancestors(inputs)) & set(model.free_RVs):
        setattr(variable.tag, tag, model)


def _last_parameter(
    rv: TensorVariable, size: TensorVariable, *parameters: TensorVariable
) -> TensorVariable:
    return parameters[-1]


def dist_params(variable: TensorVariable) -> list[TensorVariable]:
    """The parameters of a random variable, without its generator and size."""
    return list(variable.owner.op.dist_params(variable.owner))


def is_restricted(model: pm.Model, variable: TensorVariable) -> bool:
    """Whether a transform of the user's, such as ``ordered``, may keep it from some values.

    Such a transform changes the prior, and a step that reads priors from the graph would miss that.
    """
    used = model.rvs_to_transforms[variable]
    if used is None or getattr(used, "reaches_all_values", False):
        return False
    default = default_transform_dispatch(variable.owner.op, variable)
    bounds = (getattr(getattr(x, "args_fn", None), "__code__", None) for x in (used, default))
    return type(used) is not type(default) or len(set(bounds)) > 1
