"""A step compiles `pm.Data` in as constants, so it must notice when they change."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.sharedvar import TensorSharedVariable


class FrozenData:
    """The values that the data behind some graphs have now."""

    def __init__(self, graphs: Sequence[Any]) -> None:
        shared = (each for each in graph_inputs(graphs) if isinstance(each, TensorSharedVariable))
        self._values = [(each, each.get_value()) for each in shared]

    @classmethod
    def of(cls, model: pm.Model) -> "FrozenData":
        observations = (model.rvs_to_values[rv] for rv in model.observed_RVs)
        densities = model.logp(sum=False) if model.data_vars else []
        return cls([*model.basic_RVs, *model.potentials, *observations, *densities])

    def check(self) -> None:
        if not all(np.array_equal(x.get_value(), then, equal_nan=True) for x, then in self._values):
            raise ValueError("The model's data changed after this step was made. Make a new step.")
