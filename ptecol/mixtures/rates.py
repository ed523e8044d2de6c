"""Add a probability that may vary with component and time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from custom_steps import OrderedTruncatedBeta, Rate
from ptecol.mixtures.building import Mixture
from ptecol.mixtures.structure import COMPONENT, Structure
from ptecol.parameters.axes import Axis
from ptecol.parameters.cells import Cells, find_cells
from ptecol.parameters.choices import Choice
from ptecol.parameters.formulas import add_linear_predictor, design_matrix
from ptecol.parameters.probability import warn_if_unit_is_short
from ptecol.parameters.scope import Dims, Scope


def add_rate(mixture: Mixture, structure: Structure, *, ordered: bool = False) -> None:
    """Add survival or capture. With `ordered`, the components' levels rise by default."""
    scope, name, axis = mixture.scope, structure.name, structure.level.axis
    scope.choices[name] = structure.text
    if structure.given is not None:
        rate = Rate(structure.given, table_index(mixture, structure))
        mixture.record(name, named(mixture, structure.given, name, axis), rate.index)
    elif structure.effect is None:
        rate = add_level(mixture, structure.level, name, ordered=ordered)
        mixture.record(name, rate.level, rate.index)
    else:
        level = add_level(mixture, structure.level, f"{name}_mean", ordered=ordered)
        rate, shifts, cells = add_effect(mixture, level, structure.effect)
        logits = pm.math.logit(rate.level)[..., None] + shifts
        dims = (mixture.dims[COMPONENT],) * rate.level.ndim + cells.dims(scope)
        values = scope.deterministic(name, pt.sigmoid(logits).reshape(scope.shape(dims)), dims)
        index = np.where(rate.index < 0, -1, rate.index * len(cells) + rate.effect_index)
        mixture.record(name, values, index)
    mixture.arguments[name] = rate


def uniform_order(components: int) -> Any:
    """Independent uniforms, sorted. For two, that is Beta(1, 2) and then uniform above it."""
    return OrderedTruncatedBeta.dist(np.ones(components), np.arange(components, 0.0, -1))


def add_probabilities(
    scope: Scope, name: str, key: str, dims: Dims = (), *, ordered: bool = False
) -> Any:
    """A variable whose prior users may give under its own name, or under `key`."""
    key = name if scope.has_prior(name) and not scope.has_prior(key) else key
    default = uniform_order(*scope.shape(dims)) if ordered else pm.Beta.dist(1, 1)
    return scope.learn(name, default, (0, 1), dims, key=key)


def add_level(mixture: Mixture, choice: Choice, name: str, *, ordered: bool) -> Rate:
    scope, axis, schedule = mixture.scope, choice.axis, mixture.histories.schedule
    cells = find_cells(choice, mixture.strata, schedule)
    dims = cells.dims(scope)
    scope.choices.update(cells.readings())
    if choice.is_formula:
        values = pt.sigmoid(add_linear_predictor(scope, cells, design_matrix(cells)))
        level = scope.deterministic(name, values.reshape(scope.shape(dims)), dims)
    else:
        if not (scope.has_prior(axis.name) or scope.has_prior(name)):
            warn_if_unit_is_short(axis.power, schedule)
        level = add_probabilities(scope, name, axis.name, dims, ordered=ordered)
    return Rate(level, cells.index[:, 0, axis.slots])


def add_effect(mixture: Mixture, level: Rate, choice: Choice) -> tuple[Rate, Any, Cells]:
    """Return the whole rate, what is added to its logit in each cell, and those cells."""
    scope, axis = mixture.scope, choice.axis
    cells = find_cells(choice, mixture.strata, mixture.histories.schedule)
    scope.choices.update(cells.readings())
    rate = replace(level, effect_index=cells.index[0, 0, axis.slots])
    if choice.is_formula:
        # Centred, so that the level is that of an average time.
        design = design_matrix(cells).drop(columns="Intercept", errors="ignore")
        shifts = add_linear_predictor(scope, cells, design - design.mean(), beside_intercept=True)
        return replace(rate, effect=shifts), shifts, cells
    if len(cells) == 1:
        return replace(rate, effect=np.zeros(1)), np.zeros(1), cells
    dims = cells.dims(scope)
    dims = (
        dims if len(dims) == 1 else (scope.dimension(np.arange(len(cells)), f"{axis.name}_cell"),)
    )
    effect, spread = f"{axis.name}_time_effect", f"{axis.name}_time_spread"
    standard = scope.prior(effect, pm.ZeroSumNormal.dist(1.0, shape=len(cells)), dims)
    if scope.has_prior(effect):
        shifts = scope.random(effect, standard, dims)
        return replace(rate, effect=shifts), shifts, cells
    rate = replace(
        rate,
        spread=scope.learn(spread, pm.HalfNormal.dist(1.0), (0, np.inf)),
        effect=scope.random(f"{axis.name}_time_standardised", standard, dims),
    )
    scope.internal.append(rate.effect.name)
    return rate, scope.deterministic(effect, rate.spread * rate.effect, dims), cells


def table_index(mixture: Mixture, structure: Structure) -> np.ndarray:
    """Which of the values given applies to each component at each time."""
    axis, table = structure.level.axis, structure.level.values
    shape = getattr(table, "type", table).shape
    index = np.arange(np.prod(shape)).reshape(shape) + np.zeros(
        (mixture.components, len(axis.slots)), int
    )
    return np.where(mixture.strata.sampled[:, axis.slots] | (not axis.needs_sampling), index, -1)


def named(mixture: Mixture, values: Any, name: str, axis: Axis | None = None) -> Any:
    """Numbers as they are, or the user's variable under a name that the posterior will have."""
    if isinstance(values, np.ndarray):
        return values
    return mixture.scope.adopt(name, values, lambda: _dims(mixture, values, name, axis))


def _dims(mixture: Mixture, values: Any, name: str, axis: Axis | None) -> Dims:
    scope = mixture.scope
    dims = []
    for k, size in enumerate(values.type.shape):
        if k == 0 and size == mixture.components:
            dims.append(mixture.dims[COMPONENT])
        elif axis is not None and size == len(axis.slots):
            dims.append(scope.dimension(axis.labels, axis.dimension, f"{name}_{axis.dimension}"))
        else:
            dims.append(scope.dimension(np.arange(1, size + 1), f"{name}_dim_{k}"))
    return tuple(dims)
