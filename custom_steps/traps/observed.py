"""Captures at traps as PyMC variables: given a pattern of centres, or with those summed out."""

from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pytensor.tensor as pt

from custom_steps.backend import ops
from custom_steps.backend.internals import check_parameters
from custom_steps.core.numerics import draw_poisson
from custom_steps.core.tensors import joint_variable, tag_ancestors, with_static_shape
from custom_steps.traps.bands import Bands
from custom_steps.traps.hazards import score_pattern
from custom_steps.traps.integrated import homes_of, integrate
from custom_steps.traps.layout import COUNT, SPECIES, Catches, arrays_of


class Integrals(NamedTuple):
    """Logarithms of integrals over the region: of each history, and of each species' being seen."""

    histories: Any
    seen: Any


def integrals(catches: Catches, nodes: Bands, baseline: Any, scale: Any) -> Integrals:
    """`baseline` and `scale` are tensors by species."""
    logs = [pt.log(with_static_shape(each)) for each in (baseline, scale)]
    animals, kinds = len(catches.animals), logs[0].type.shape[0]
    data = [*arrays_of(catches), *nodes, homes_of(catches, nodes)]
    species = np.append(catches.animals[:, SPECIES], np.arange(kinds)).tolist()
    values = ops.with_slopes(integrate, logs, data, species)
    return Integrals(values[:animals], values[animals:])


def observe_integrated(
    name: str, catches: Catches, found: Integrals, rates: Any, history: np.ndarray
) -> Any:
    """Count each distinct `history`, and then, as 0, any other. `rates` are Poisson densities."""
    _, first, counts = np.unique(history, return_index=True, return_counts=True)
    species = catches.animals[first, SPECIES].astype(np.int64)
    logs = with_static_shape(found.histories[first] + pt.log(rates)[species])
    data = np.append(counts, 0)
    total = (rates * pt.exp(found.seen)).sum()
    options = {"observed": data, "class_name": "TrapCaptures"}
    return joint_variable(name, [logs, total], 0 * data, _counts_logp, _draw_counts, **options)


def observe_centres(name: str, catches: Catches, centres: Any, baseline: Any, scale: Any) -> Any:
    """The first rows of `centres` are the animals seen. The data are their numbers of captures."""
    inputs = [centres, with_static_shape(baseline), with_static_shape(scale)]
    data = catches.animals[:, COUNT].astype(np.int64)
    logp, options = partial(_centres_logp, catches), {"class_name": "TrapCaptures"}
    variable = joint_variable(name, inputs, data, logp, _refuse_to_draw, observed=data, **options)
    type(variable.owner.op).trap_catches = catches
    tag_ancestors(inputs, "points_model")
    return variable


def catches_of(variable: Any) -> Catches | None:
    return getattr(variable.owner.op, "trap_catches", None)


def _counts_logp(value: Any, logs: Any, total: Any, _: Any) -> Any:
    density = (value[:-1] * logs).sum() - total - pt.gammaln(value + np.float64(1)).sum()
    return check_parameters(density, pt.eq(value[-1], 0), msg="every history is listed")


def _draw_counts(logs: Any, total: Any, _: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
    listed = np.exp(logs)
    return draw_poisson(np.append(listed, total - listed.sum()), rng)


def _centres_logp(catches: Catches, value: Any, *parameters: Any) -> Any:
    *given, data = parameters
    shape = given[0].type.shape[:1]
    density = ops.evaluate(score_pattern, [*given, *arrays_of(catches)], shape).sum()
    return check_parameters(density, pt.eq(value, data).all(), msg="the captures are those given")


def _refuse_to_draw(*_: Any, **__: Any) -> NoReturn:
    raise NotImplementedError(
        "The centres are arranged by who was caught, so these captures have no predictive draws. "
        "ptecol.check simulates whole surveys."
    )
