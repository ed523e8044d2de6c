"""The Beta variables of a tree, held as logits.

In the tails of a centre a split's Beta parameter is tiny, and its share is too close to 0 for a
floating-point number. Its logit is not.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from custom_steps.numerics import draw_log_gamma


class CompressedTails(Transform):
    """Nearly the identity between ±4, and logarithmic beyond.

    A logit whose Beta parameter is α has a tail of length 1/α, yet the data cut it off within a
    unit. No step size serves both unless the tail is compressed.
    """

    name = "asinh"
    ndim_supp = 0
    reaches_all_values = True
    width = 4.0

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self.width * pt.arcsinh(value / self.width)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.width * pt.sinh(value / self.width)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(pt.cosh(value / self.width))


class NonCentred(Transform):
    """Scales each tail by its Beta parameter, so that the prior has one shape whatever they are.

    Where the parameters are learnt, the logits would otherwise lie in a funnel. The map is a
    hyperbola, whose slopes far out are about 1/α on the left and 1/β on the right.
    """

    name = "noncentred"
    ndim_supp = 0
    reaches_all_values = True

    @staticmethod
    def _hyperbola(alpha: Any, beta: Any) -> tuple[Any, Any, Any]:
        """The logit is ``middle + slope * z + bend * sqrt(1 + z**2)``."""
        centre = pt.sqrt(1 / (alpha + 1) + 1 / (beta + 1))
        slope, bend = (1 / alpha + 1 / beta + centre) / 2, (1 / beta - 1 / alpha) / 2
        return pt.log((alpha + 0.5) / (beta + 0.5)), slope, bend

    def forward(self, value: Any, *inputs: Any) -> Any:
        middle, slope, bend = self._hyperbola(*inputs[-2:])
        rest, product = value - middle, slope**2 - bend**2
        return (slope * rest - bend * pt.sqrt(rest**2 + product)) / product

    def backward(self, value: Any, *inputs: Any) -> Any:
        middle, slope, bend = self._hyperbola(*inputs[-2:])
        return middle + slope * value + bend * pt.sqrt(1 + value**2)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, slope, bend = self._hyperbola(*inputs[-2:])
        return pt.log(slope + bend * value / pt.sqrt(1 + value**2))


def LogitBeta(name: str, alpha: Any, beta: Any, **options: Any) -> Any:
    """Add logit(V) to the open model, with V ~ Beta(alpha, beta). `options` are PyMC's."""
    return pm.CustomDist(
        name,
        alpha,
        beta,
        logp=_logp,
        random=_random,
        support_point=_support_point,
        class_name="LogitBeta",
        **{"default_transform": CompressedTails()} | options,
    )


def is_logit_beta(variable: Any) -> bool:
    return getattr(variable.owner.op, "name", None) == "LogitBeta"


def _logp(value: Any, alpha: Any, beta: Any) -> Any:
    log_beta = pt.gammaln(alpha) + pt.gammaln(beta) - pt.gammaln(alpha + beta)
    return -alpha * pt.softplus(-value) - beta * pt.softplus(value) - log_beta


def _random(alpha: np.ndarray, beta: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
    return draw_log_gamma(alpha, size, rng) - draw_log_gamma(beta, size, rng)


def _support_point(rv: Any, size: Any, alpha: Any, beta: Any) -> Any:
    return pt.broadcast_to(pt.clip(pt.log(alpha / beta), -4, 4), rv.shape).astype(rv.dtype)
