"""ptecol's compiled density, in the form that PyMC's Hamiltonian steps take.

PyMC's own holds the data as constants, and so is compiled again for each survey.
"""

from typing import Any

import numpy as np

from custom_steps.flat import FlatModel
from ptecol.sampling.density import compile_graph


class _Held:
    """A variable that another step moves. It stands for one of PyTensor's shared variables."""

    def __init__(self, position: np.ndarray, places: np.ndarray) -> None:
        self._position, self._places = position, places

    def set_value(self, value: np.ndarray, borrow: bool = False) -> None:
        self._position[self._places] = value


class ValueAndGradient:
    """The names are those that the steps read from `pymc.model.core.ValueGradFunction`."""

    dtype, _raveled_inputs = "float64", True

    def __init__(self, flat: FlatModel) -> None:
        model, self._position = flat.model, flat.start.copy()
        self._function = compile_graph(flat)
        self._moved = flat.places_of([model.values_to_rvs[x] for x in model.continuous_value_vars])
        self._extra_vars_shared = {
            value.name: _Held(self._position, flat.places[model.values_to_rvs[value]])
            for value in model.discrete_value_vars
        }

    def _pytensor_function(self, values: np.ndarray) -> Any:
        self._position[self._moved] = values
        log_density, gradient = self._function(self._position.copy())
        return np.float64(log_density), gradient
