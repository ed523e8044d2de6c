"""The observed variable for what follows each animal's first capture."""

from typing import Any

import numpy as np
import pymc as pm

from custom_steps.backend import ops
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.recapture import FIRST, LOST, RECAPTURED, RELEASED_FOR_GOOD, recapture_density
from ptecol.parameters.scope import Scope


def add_recaptures(
    scope: Scope, distinct: DistinctHistories, first_captures: Any, survival: Any, capture: Any
) -> Any:
    """Observe the histories' tallies, with Σ log P(history | first capture) as their density."""
    tallies = distinct.tallies(max(survival.type.shape[1], capture.type.shape[1]))
    by_occasion = tallies.sum(axis=(0, 1))
    caught = by_occasion[:, FIRST] + by_occasion[:, RECAPTURED]
    loss = by_occasion[:, LOST] / np.maximum(caught, 1)
    return pm.CustomDist(
        scope.new_name("recaptures"),
        first_captures,
        survival,
        capture,
        np.broadcast_to(loss[:, None], tallies.shape[1:]),
        logp=_logp,
        random=_random,
        signature="(s,t),(s,a,u),(s,b,t),(c,t,k)->(s,c,t,k)",
        dtype="int64",
        class_name="Recaptures",
        observed=tallies,
    )


def _logp(value: Any, first_captures: Any, survival: Any, capture: Any, loss: Any) -> Any:
    return ops.log_density(recapture_density, [survival, capture], [value])


def _random(
    first_captures: np.ndarray,
    survival: np.ndarray,
    capture: np.ndarray,
    loss: np.ndarray,
    rng: np.random.Generator,
    size: Any,
) -> np.ndarray:
    """New tallies for the same first captures, with losses at the rates that were observed."""
    cohorts, occasions, _ = loss.shape
    tallies = np.zeros((len(first_captures), *loss.shape), np.int64)
    tallies[..., FIRST] = first_captures[:, None] * (
        np.eye(occasions, dtype=int) if cohorts > 1 else 1
    )
    # Animals at large, by the occasion of their latest release.
    at_large = np.zeros(tallies.shape[:3], np.int64)
    for t in range(occasions):
        if t > 0:
            at_large = rng.binomial(at_large, survival[:, :, t - 1, None])
            caught = rng.binomial(at_large, capture[:, :, t, None])
            at_large -= caught
            tallies[..., RELEASED_FOR_GOOD] -= caught
            tallies[:, :, t, RECAPTURED] = caught.sum(axis=2)
        in_hand = tallies[:, :, t, FIRST] + tallies[:, :, t, RECAPTURED]
        tallies[:, :, t, LOST] = rng.binomial(in_hand, loss[:, t, 0])
        at_large[:, :, t] = tallies[:, :, t, RELEASED_FOR_GOOD] = in_hand - tallies[:, :, t, LOST]
    return tallies
