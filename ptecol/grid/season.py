"""The default curves of arrival and departure, for the trees of counts."""

from typing import Any

import numpy as np
import pymc as pm

from ptecol import trees
from ptecol.errors import ModelError
from ptecol.parameters.scope import Scope
from ptecol.trees.centring import POSITIVE, REAL, UNIT, WithHazard, WithSteadyArrivals

CURVES = {"laplace": trees.Laplace, "normal": trees.Normal}


def season_curve(scope: Scope, times: np.ndarray, role: str, curve: Any) -> Any:
    """The user's curve; or one of the named shape, with a steady turnover beside it.

    Counts that stay level may be of animals that stay, or of as many coming as going. Curves alone
    would be all but sure of the first.
    """
    if not isinstance(curve, str):
        return curve
    if role == "entry":
        centre = learnt_curve(scope, times, role, curve, 1 / 3)
        share = scope.default_prior("entry_steady_share", pm.Beta.dist(0.5, 0.5), UNIT)
        return WithSteadyArrivals(centre, share)
    centre = learnt_curve(scope, times, role, curve, 2 / 3)
    hazard = pm.LogNormal.dist(np.log(2 / np.ptp(times)), 1.2)
    return WithHazard(centre, scope.default_prior("exit_hazard", hazard, POSITIVE))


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
        scope.default_prior(f"{role}_location", location, REAL),
        scope.default_prior(f"{role}_scale", scale, POSITIVE),
    )
