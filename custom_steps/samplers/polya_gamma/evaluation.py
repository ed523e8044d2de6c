"""Graphs as functions of a position, which know what part of it they read."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from custom_steps.core.tensors import INTERPRETED
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.samplers.polya_gamma.affinity import depends


def continuous_places(flat: FlatModel) -> np.ndarray:
    return flat.places_of([rv for rv in flat.model.free_RVs if rv.dtype.startswith("float")])


def places_read(flat: FlatModel, graphs: Sequence[Any], but: Sequence[Any] = ()) -> np.ndarray:
    free = [rv for rv in flat.model.free_RVs if rv not in but]
    return flat.places_of([rv for rv in free if depends(graphs, [flat.value_of(rv)])])


def joined(graphs: Sequence[Any]) -> Any:
    return pt.concatenate([graph.ravel().astype("float64") for graph in graphs] or [pt.zeros(0)])


def compiled(flat: FlatModel, graphs: Sequence[Any], mode: Any, but: Sequence[Any] = ()) -> Any:
    """What reads no variable `but` some given ones runs too seldom to be worth compiling."""
    varies = places_read(flat, graphs, but).size > 0
    function = flat.compile(list(graphs), mode=mode if varies else INTERPRETED)
    function.trust_input = True
    return function


class Remembered:
    """Calls a function of the position again only if the given places have changed.

    It keeps two results, for a Metropolis move's state and its proposal.
    """

    def __init__(self, function: Callable[[np.ndarray], Any], places: np.ndarray) -> None:
        self._function, self.places = function, places
        self._results: dict[bytes, Any] = {}

    def forget(self) -> None:
        self._results = {}

    def __call__(self, position: np.ndarray) -> Any:
        key = position[self.places].tobytes()
        result = self._results.pop(key) if key in self._results else self._function(position)
        self._results = dict([*self._results.items()][-1:]) | {key: result}
        return result


class Total:
    """The sum of some terms of the log density."""

    def __init__(self, flat: FlatModel, terms: Sequence[Any], mode: Any) -> None:
        self._function = compiled(flat, [joined(terms).sum()], mode) if terms else None

    def __bool__(self) -> bool:
        return self._function is not None

    def __call__(self, position: np.ndarray) -> float:
        return 0.0 if self._function is None else float(self._function(position)[0])
