"""The default prior for counts: a mixture of Pólya trees, centred on two Laplace curves."""

from typing import Any

import pymc as pm

from ptecol import trees
from ptecol.parameters.scope import Scope
from ptecol.surveys import Schedule
from ptecol.trees.centring import POSITIVE, REAL


def season_tree(
    scope: Scope, schedule: Schedule, arrival: Any, departure: Any, concentration: Any
) -> trees.EntryExit:
    """Curves that are not given may lie anywhere in the season, with arrival mostly first."""
    start, span = schedule.positions[0], schedule.positions[-1] - schedule.positions[0]

    def partition(role: str, curve: Any, fraction: float) -> trees.Forward:
        if curve is None:
            location = pm.Normal.dist(start + fraction * span, span / 3)
            scale = pm.Gamma.dist(2, 2 / (span / 8))
            curve = trees.Laplace(
                scope.default_prior(f"{role}_location", location, REAL),
                scope.default_prior(f"{role}_scale", scale, POSITIVE),
            )
        return trees.Forward(curve, concentration)

    exits = trees.Replicate("time", partition("exit", departure, 2 / 3))
    return trees.EntryExit(partition("entry", arrival, 1 / 3), exits, available_only=True)
