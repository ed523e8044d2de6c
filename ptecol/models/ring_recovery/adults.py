"""The ages at which adults are marked, from forward splits."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ptecol.parameters.parameter import Parameter
from ptecol.parameters.priors import POSITIVE
from ptecol.parameters.scope import Scope

SPLITS = "adult_age_splits"
# The range of survival that the expected ages follow. At 0 it would rule ages out, and with them
# some recoveries. Near 1 it would expect nearly all adults to be very old, and make a second mode.
LEAST, MOST = 1e-4, 0.98


def add_adult_age(scope: Scope, layout: Parameter, survival: Any) -> Any:
    """Shares at ages 1 and over. Split a is the share aged a among the adults of a or more.

    By default a split is Beta(1, b), with the mean that it has in a steady population under
    `survival`, of shape (ages, years or 1). It is sampled as -b log(1 - split), which is
    exponential whatever b is. Its quantile would serve too, but rounds to 1 and traps a chain.
    """
    ages = np.arange(1, len(layout.index))
    dims = (scope.dimension(ages[:-1], "split_age"),)
    if scope.has_prior(SPLITS):
        drawn = scope.learn(SPLITS, None, (0, 1), dims)
        log_older = pt.log1p(-drawn)
    else:
        drawn = scope.learn("adult_age_hazards", pm.Exponential.dist(1), POSITIVE, dims, key=SPLITS)
        used = layout.index[1:, 0] >= 0
        log_older = -drawn / _older_per_bird(
            (survival[1:] * (used / used.sum(axis=1)[:, None])).sum(1)
        )
        scope.internal.append(scope.deterministic(SPLITS, -pt.expm1(log_older), dims).name)
    scope.internal.append(drawn.name)
    # Not cumprod, whose gradient divides by its factors.
    left = pt.exp(pt.concatenate([[0.0], log_older]).cumsum())
    shares = pt.specify_shape(left * pt.concatenate([-pt.expm1(log_older), [1.0]]), len(ages))
    return scope.deterministic("adult_age", shares, (scope.dimension(ages, "age_at_marking"),))


def _older_per_bird(survival: Any) -> Any:
    """The older birds for each one of an age, in a steady population: b, for all but the last."""
    classes, survival = survival.type.shape[0], survival.clip(LEAST, MOST)
    # The last class gathers all later ages.
    steps = pt.log(survival[:-1]) - pt.log1p(-survival[-1]) * np.eye(classes - 1)[-1]
    later = np.triu(np.ones((classes - 1, classes - 1)))
    return (pt.exp((later * steps).cumsum(axis=1)) * later).sum(axis=1)
