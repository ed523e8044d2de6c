"""The default curves of arrival and departure, for the trees of counts."""

from typing import Any

import numpy as np
import pymc as pm

from ptecol import trees
from ptecol.errors import ModelError
from ptecol.parameters.scope import Scope
from ptecol.trees.centring import POSITIVE, REAL, WithHazard

CURVES = {"laplace": trees.Laplace, "normal": trees.Normal}
# How far through the season each is expected.
FRACTIONS = {"entry": 1 / 3, "exit": 2 / 3}


def season_curve(
    scope: Scope, times: np.ndarray, role: str, curve: Any, fraction: float | None = None
) -> Any:
    """The user's curve; or one of the named shape, which may lie anywhere among these times."""
    if not isinstance(curve, str):
        return curve
    if curve not in CURVES:
        raise ModelError(
            f"A curve is one of {list(CURVES)} or a ptecol.trees.Centre, not {curve!r}."
        )
    span = times[-1] - times[0]
    location = pm.Normal.dist(times[0] + (fraction or FRACTIONS[role]) * span, span / 3)
    scale = pm.Gamma.dist(2, 2 / (span / 8))
    centre = CURVES[curve](
        scope.default_prior(f"{role}_location", location, REAL),
        scope.default_prior(f"{role}_scale", scale, POSITIVE),
    )
    if role == "entry":
        return centre
    # A curve alone is all but sure that nobody leaves early, which rising counts cannot deny.
    hazard = pm.LogNormal.dist(np.log(2 / span), 1.2)
    return WithHazard(centre, scope.default_prior("exit_hazard", hazard, POSITIVE))
