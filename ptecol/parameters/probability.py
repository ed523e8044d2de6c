"""Add a probability such as survival or capture to a model."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ptecol.core.errors import DataWarning
from ptecol.data.surveys import Schedule
from ptecol.parameters.cells import Cells, find_cells
from ptecol.parameters.choices import Choice
from ptecol.parameters.formulas import add_linear_predictor, design_matrix
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.scope import Dims, Scope
from ptecol.parameters.strata import Strata, coordinate

# A formula with more cells than this stores its coefficients alone.
MAX_STORED_CELLS = 2_000
# Intervals this long make a prior that is uniform per unit of time lopsided per interval.
LONG_INTERVAL = 30
EDGE = 1e-9


def add_probability(
    scope: Scope, choice: Choice, strata: Strata, schedule: Schedule
) -> tuple[Parameter, Any]:
    """Return the parameter's layout, and its values in the graph."""
    axis = choice.axis
    scope.choices[axis.name] = choice.text
    if len(axis.slots) == 0:  # Survival in a single period.
        choice = Choice(axis, "fixed", values=np.array(1.0))
        scope.choices[axis.name] = "none: a single period"
    if choice.values is not None:
        return add_values(scope, choice, strata)
    cells = find_cells(choice, strata, schedule)
    if choice.is_formula:
        return _add_regression(scope, cells)
    scope.choices.update(cells.readings())
    dims = cells.dims(scope)
    if choice.is_tied and np.prod(scope.shape(dims)) > 1 and not scope.has_prior(axis.name):
        values = _add_tied(scope, axis.name, dims)
        return Parameter(cells.index, axis.power, values.name), values
    options: dict[str, Any] = {}
    if (longest := axis.power.max()) > LONG_INTERVAL and not scope.has_prior(axis.name):
        options["initval"] = np.full(scope.shape(dims), 0.5 ** (1 / longest))
        warn_if_unit_is_short(axis.power, schedule)
    values = scope.learn(axis.name, pm.Beta.dist(1, 1), (0, 1), dims, **options)
    return Parameter(cells.index, axis.power, values.name), values


def from_probits(probits: Any) -> Any:
    """Never exactly 0 or 1. Rounding gives 1 from a probit of 8, and a chain would stick there."""
    return EDGE + (1 - 2 * EDGE) * pm.math.invprobit(probits)


def _add_tied(scope: Scope, name: str, dims: Dims) -> Any:
    """Each value is uniform, and their probits share a part. A spread of 1 shares nothing.

    Were they independent, the prior would be all but sure that not all of them are low.
    """
    scope.watch(name, scope.prior(name, pm.Beta.dist(1, 1), dims), (0, 1), default=True)
    spread = scope.learn(f"{name}_spread", pm.Beta.dist(1, 2), (0, 1))
    shared = scope.random(f"{name}_shared_deviate", pm.Normal.dist())
    own = scope.random(f"{name}_deviates", pm.Normal.dist(shape=scope.shape(dims)), dims)
    scope.internal += [spread.name, shared.name, own.name]
    probits = pt.sqrt(1 - spread**2) * shared + spread * own
    return scope.deterministic(name, from_probits(probits), dims)


def add_values(scope: Scope, choice: Choice, strata: Strata) -> tuple[Parameter, Any]:
    """Use fixed numbers, or the user's variable, as they come."""
    axis, values = choice.axis, choice.values
    shape = values.shape if isinstance(values, np.ndarray) else values.type.shape
    width = 1 if not shape or (choice.rows and len(shape) == 1) else shape[-1]
    times = np.arange(width - len(axis.slots), width) if width > 1 else np.zeros_like(axis.slots)
    index = np.full((len(strata), 1, len(axis.power)), -1)
    index[:, 0, axis.slots] = _rows(choice, strata)[:, None] * width + times
    if axis.needs_sampling:
        index[~strata.sampled[:, None]] = -1
    if isinstance(values, np.ndarray):
        return Parameter(index, axis.power, fixed=values.ravel()), pt.as_tensor(values)
    named = scope.adopt(axis.name, values, lambda: _dims(scope, choice, strata, shape))
    return Parameter(index, axis.power, named.name), values


def _groups(strata: Strata) -> tuple[np.ndarray, pd.Index]:
    return pd.factorize(strata.covariates["group"], sort=True)


def _rows(choice: Choice, strata: Strata) -> np.ndarray:
    """The row of the user's values that applies to each stratum."""
    if choice.rows == "group":
        return _groups(strata)[0][strata.example]
    return strata.example if choice.rows else np.zeros(len(strata), int)


def _dims(scope: Scope, choice: Choice, strata: Strata, shape: tuple[int, ...]) -> Dims:
    axis = choice.axis
    dims = []
    for k, size in enumerate(shape):
        if k == 0 and choice.rows == "group":
            name, labels = "group", coordinate(_groups(strata)[1])
        elif k == 0 and choice.rows:
            name, labels = "history", np.arange(1, size + 1)
        elif k == len(shape) - 1 and size == len(axis.slots):
            name, labels = axis.dimension, axis.labels
        else:
            name, labels = f"{axis.name}_dim_{k}", np.arange(1, size + 1)
        dims.append(scope.dimension(labels, name, f"{axis.name}_{name}"))
    return tuple(dims)


def _add_regression(scope: Scope, cells: Cells) -> tuple[Parameter, Any]:
    axis, design = cells.choice.axis, design_matrix(cells)
    values = pt.sigmoid(add_linear_predictor(scope, cells, design))
    if len(cells) > MAX_STORED_CELLS:
        coefficients = f"{scope.prefix}{axis.name}_coefficients"
        return Parameter(cells.index, axis.power, coefficients, design.to_numpy()), values
    dims = cells.dims(scope)
    stored = scope.deterministic(axis.name, values.reshape(scope.shape(dims)), dims)
    return Parameter(cells.index, axis.power, stored.name), values


def warn_if_unit_is_short(power: np.ndarray, schedule: Schedule) -> None:
    typical = np.median(power[power > 0])
    if typical > 2 * LONG_INTERVAL:
        warnings.warn(
            f"Survival is per {schedule.time_unit or 'unit of time'}, and occasions lie about "
            f"{typical:.0f} of them apart. Its uniform prior then expects almost no animal to "
            "last an interval. Choose a longer time_unit, or set a prior on survival.",
            DataWarning,
            stacklevel=4,
        )
