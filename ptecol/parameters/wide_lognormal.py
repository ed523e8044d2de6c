"""A log-normal prior that starts at its median.

PyMC starts one at its mean, exp(μ + σ²/2). For the default on a population's size that is 10²³
animals with one stratum, and overflows with 15.
"""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from custom_steps.backend.internals import LogNormalRV


class WideLogNormalRV(LogNormalRV):
    """A type of its own, on which PyMC can dispatch."""


class WideLogNormal(pm.LogNormal):
    rv_op = WideLogNormalRV()

    @staticmethod
    def support_point(rv: Any, size: Any, mu: Any, sigma: Any) -> Any:
        return pt.broadcast_to(pt.exp(mu), rv.shape)
