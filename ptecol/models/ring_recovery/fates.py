"""The observed variable: what became of each cohort."""

from typing import Any

import numpy as np
import pymc as pm

from custom_steps.backend import ops
from ptecol.data.surveys import Recoveries
from ptecol.models.ring_recovery.likelihood import fate_probabilities, recovery_density
from ptecol.parameters.scope import Scope


def fates_of(recoveries: Recoveries) -> np.ndarray:
    """The recoveries, with the birds never found as a last column."""
    never = recoveries.released - recoveries.recovered.sum(axis=2)
    return np.concatenate([recoveries.recovered, never[..., None]], axis=2)


def add_fates(
    scope: Scope,
    recoveries: Recoveries,
    survival: Any,
    recovery: Any,
    adult_age: Any,
    logp: Any = None,
) -> Any:
    """Observe the fates, by default with Σ log P(fate) over birds as their density."""
    fates = fates_of(recoveries)
    return pm.CustomDist(
        scope.new_name("recoveries"),
        survival,
        recovery,
        adult_age,
        # The numbers released, in a shape that tells PyMC the shape of a draw.
        np.broadcast_to(recoveries.released[..., None], fates.shape).copy(),
        logp=logp or _logp,
        random=_random,
        signature="(a,s),(a,r),(b),(m,k,t)->(m,k,t)",
        dtype="int64",
        class_name="Recoveries",
        observed=fates,
    )


def _logp(value: Any, survival: Any, recovery: Any, adult_age: Any, released: Any) -> Any:
    return ops.log_density(recovery_density, [survival, recovery, adult_age], [value])


def _random(
    survival: np.ndarray,
    recovery: np.ndarray,
    adult_age: np.ndarray,
    released: np.ndarray,
    rng: np.random.Generator,
    size: Any,
) -> np.ndarray:
    chances = fate_probabilities(survival[None], recovery[None], adult_age[None], released)
    return rng.multinomial(released[..., 0], chances[0].clip(max=1))
