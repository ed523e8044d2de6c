"""Observe a population's first captures, with every animal's entry and exit summed out.

Jolly–Seber, batch marks and removals differ only in what happens after the first capture.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from custom_steps.backend import ops
from custom_steps.core.numerics import draw_poisson
from ptecol.grid import first_capture as kernels
from ptecol.grid.population import Population


class FirstCaptures(NamedTuple):
    """The observed variable, and the rates after it, with survival by cohort of first capture."""

    observed: Any
    survival: Any
    capture: Any


def add_first_captures(population: Population, caught: np.ndarray) -> FirstCaptures:
    """`caught` counts first captures by stratum and occasion."""
    entry, survival, capture = map(population.tensor, ("entry", "survival", "capture"))
    entry = entry[:, 0]
    if survival.type.shape[1] > 1:
        survival = ops.transform(
            kernels.survival_after_first_capture,
            kernels.survival_after_first_capture_pullback,
            [entry, survival, capture],
            [],
            survival.type.shape,
        )
    log_first = ops.transform(
        kernels.log_first_capture,
        kernels.log_first_capture_pullback,
        [entry, survival, capture],
        [],
        caught.shape,
    )
    intensity = population.add_sizes(pt.exp(log_first).sum(axis=1), caught.sum(axis=1))
    observed = pm.CustomDist(
        population.scope.new_name("first_captures"),
        pt.log(intensity).reshape((population.strata, 1)) + log_first,
        logp=_logp,
        random=_random,
        signature="(s,t)->(s,t)",
        dtype="int64",
        class_name="FirstCaptures",
        observed=caught,
    )
    return FirstCaptures(observed, survival, capture)


def _logp(value: Any, log_expected: Any) -> Any:
    return ops.log_density(kernels.first_capture_density, [log_expected], [value])


def _random(log_expected: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
    return draw_poisson(np.exp(log_expected), rng)
