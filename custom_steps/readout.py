"""What a step written in Python reads off the rest of a model, as one compiled function."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from custom_steps.flat import FlatModel
from custom_steps.tensors import pinned


class Readout:
    """From a position to a vector: the terms that `moved` variables change, and then `tensors`.

    The terms of the variables in `known` are left out, since the step works them out itself.
    """

    def __init__(
        self, flat: FlatModel, moved: Sequence[Any], known: Collection[Any], tensors: Sequence[Any]
    ) -> None:
        changed = flat.terms_changed_by(moved, known)
        self._inputs = {rv for rv in moved if flat.value_of(rv) in set(ancestors(changed))}
        shapes = [pinned(each).type.shape for each in tensors]
        ends = 1 + np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
        self._parts = list(zip(map(slice, [1, *ends], ends), shapes, strict=True))
        rest = sum(changed, pt.constant(0.0, dtype="float64"))
        read = [each.ravel().astype("float64") for each in flat.in_values(tensors)]
        self._function = flat.compile_graph([pt.concatenate([rest[None], *read])])

    def __call__(self, position: np.ndarray) -> np.ndarray:
        return self._function(position)[0]

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """The tensors' values."""
        return [vector[part].reshape(shape) for part, shape in self._parts]

    def has_term_in(self, variable: Any) -> bool:
        return variable in self._inputs


def sources(model: pm.Model, tensors: Sequence[Any]) -> list[Any]:
    """The free variables whose values change these tensors, if only through a transform."""
    found = set(ancestors(model.replace_rvs_by_values(tensors))) if tensors else set()
    return [rv for rv in model.free_RVs if model.rvs_to_values[rv] in found]
