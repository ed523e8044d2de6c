"""Treat the variables of `pymc.dims`, whose dimensions have names, as plain tensors."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import Variable, clone_replace
from pytensor.tensor import TensorVariable


def is_labelled(value: object) -> bool:
    """Whether it is such a variable."""
    return isinstance(value, Variable) and hasattr(value.type, "dims")


def unlabelled(value: Any) -> Any:  # noqa: ANN401 (all else is given back as it is)
    """Such a variable as a plain tensor, with its dimensions in their order."""
    return value.values if is_labelled(value) else value


def like(variable: Variable, tensor: TensorVariable) -> Variable:
    """A tensor with the dtype of a variable, and with the names of its dimensions if it has any."""
    tensor = tensor.astype(variable.dtype)
    if not is_labelled(variable):
        return tensor
    from pytensor.xtensor import as_xtensor  # Importing it gives a warning.

    return as_xtensor(tensor, dims=variable.type.dims)


def gradients(cost: TensorVariable, inputs: Sequence[Variable]) -> list[TensorVariable]:
    """The gradient in each input, as a plain tensor. It is zero in one that has no effect."""
    plain = {each: unlabelled(each).type() for each in inputs if is_labelled(each)}
    if plain:
        cost = rewrite_pregrad(clone_replace(cost, {x: like(x, y) for x, y in plain.items()}))
    found = pt.grad(cost, [plain.get(each, each) for each in inputs], disconnected_inputs="ignore")
    return clone_replace(found, {y: unlabelled(x) for x, y in plain.items()}) if plain else found
