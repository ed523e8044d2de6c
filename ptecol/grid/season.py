"""The default curves of arrival and departure, for the trees of counts."""

from typing import Any

import numpy as np
import pymc as pm

from ptecol import trees
from ptecol.core.errors import ModelError
from ptecol.parameters.priors import POSITIVE, REAL
from ptecol.parameters.scope import Scope
from ptecol.trees.centring import WithHazard, WithReplacements

CURVES = {"laplace": trees.Laplace, "normal": trees.Normal}


def season_curves(scope: Scope, times: np.ndarray, arrival: Any, departure: Any) -> tuple[Any, Any]:
    """The user's curves; or those of the named shapes, with a steady turnover beside them.

    Counts that rise or stay level may be of animals that stay, or of many that come and go. Curves
    alone would be all but sure of the first.
    """
    entering = arrival
    if isinstance(arrival, str):
        entering = learnt_curve(scope, times, "entry", arrival, 1 / 3)
    if not isinstance(departure, str):
        return entering, departure
    leaving = learnt_curve(scope, times, "exit", departure, 2 / 3)
    hazard = scope.learn("exit_hazard", pm.Gamma.dist(0.5, np.ptp(times) / 12), POSITIVE)
    if isinstance(arrival, str):
        entering = WithReplacements(entering, leaving, hazard)
    return entering, WithHazard(leaving, hazard)


def learnt_curve(
    scope: Scope, times: np.ndarray, role: str, shape: str, fraction: float
) -> trees.Centre:
    """A curve that is expected a `fraction` of the way through the times, but may lie anywhere."""
    if shape not in CURVES:
        raise ModelError(
            f"A curve is one of {list(CURVES)} or a ptecol.trees.Centre, not {shape!r}."
        )
    span = times[-1] - times[0]
    location = pm.Normal.dist(times[0] + fraction * span, span / 3)
    scale = pm.Gamma.dist(2, 2 / (span / 8))
    return CURVES[shape](
        scope.learn(f"{role}_location", location, REAL),
        scope.learn(f"{role}_scale", scale, POSITIVE),
    )
