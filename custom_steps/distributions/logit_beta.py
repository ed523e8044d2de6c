"""The Beta variables of a tree, held as logits.

In the tails of a centre a split's Beta parameter is tiny, and its share is too close to 0 for a
floating-point number. Its logit is not.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend.internals import Transform
from custom_steps.core.numerics import draw_log_gamma

# Where a tail of `NonCentred` begins, and how gradually, in about the prior's standard deviations.
BEND, BEND_WIDTH = 2.0, 0.7


class CompressedTails(Transform):
    """Nearly the identity between ±4, and logarithmic beyond.

    A logit whose Beta parameter is α has a tail of length 1/α, yet the data cut it off within a
    unit. No step size serves both unless the tail is compressed.
    """

    name = "asinh"
    ndim_supp = 0
    reaches_all_values = True
    width = 4.0

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.width * pt.arcsinh(value / self.width)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.width * pt.sinh(value / self.width)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(pt.cosh(value / self.width))


class NonCentred(Transform):
    """Scales each tail by its Beta parameter, so that the prior has one shape whatever they are.

    Where the parameters are learnt, the logits would otherwise lie in a funnel. The middle, where
    data may pin a logit down, hardly moves with them: if it did, that would make a funnel too.
    """

    name = "noncentred"
    ndim_supp = 0
    reaches_all_values = True

    @staticmethod
    def _shape(
        alpha: TensorVariable, beta: TensorVariable
    ) -> tuple[TensorVariable, TensorVariable, TensorVariable, TensorVariable]:
        """The middle, the slope there, and by how many times that the two tails are steeper."""
        slope = pt.sqrt(1 / (alpha + 1) + 1 / (beta + 1))
        return pt.log(alpha / beta), slope, 1 / (alpha * slope), 1 / (beta * slope)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        middle, slope, left, right = self._shape(*inputs[-2:])
        return -_unstretched(-_unstretched((value - middle) / slope, right), left)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        middle, slope, left, right = self._shape(*inputs[-2:])
        return middle + slope * _stretched(-_stretched(-value, left), right)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        _, slope, left, right = self._shape(*inputs[-2:])
        return pt.log(slope * _stretch(-value, left) * _stretch(-_stretched(-value, left), right))


def _stretched(value: TensorVariable, extra: TensorVariable) -> TensorVariable:
    """A hyperbola, whose slope is 1 well below `BEND` and 1 + `extra` well above it."""
    beyond = value - BEND
    return value + extra * (beyond + pt.sqrt(beyond**2 + BEND_WIDTH**2)) / 2


def _stretch(value: TensorVariable, extra: TensorVariable) -> TensorVariable:
    """The slope of `_stretched`."""
    beyond = value - BEND
    return 1 + extra * (1 + beyond / pt.sqrt(beyond**2 + BEND_WIDTH**2)) / 2


def _unstretched(value: TensorVariable, extra: TensorVariable) -> TensorVariable:
    beyond = value - BEND
    root = pt.sqrt(beyond**2 + (1 + extra) * BEND_WIDTH**2)
    return BEND + (beyond + extra * (beyond - root) / 2) / (1 + extra)


def LogitBeta(name: str, alpha: TensorLike, beta: TensorLike, **options: object) -> TensorVariable:
    """Add logit(V) to the open model, with V ~ Beta(alpha, beta).

    Parameters
    ----------
    name : str
    alpha, beta : tensor
        Positive, and of any shapes that broadcast.
    **options
        PyMC's, such as ``shape`` and ``dims``.

    Returns
    -------
    TensorVariable
        The logits.

    Examples
    --------
    >>> with pm.Model():
    ...     shares = pm.math.sigmoid(custom_steps.LogitBeta("splits", 0.01, 5.0, shape=3))
    """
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


def is_logit_beta(variable: TensorVariable) -> bool:
    return getattr(variable.owner.op, "name", None) == "LogitBeta"


def _logp(value: TensorVariable, alpha: TensorVariable, beta: TensorVariable) -> TensorVariable:
    log_beta = pt.gammaln(alpha) + pt.gammaln(beta) - pt.gammaln(alpha + beta)
    return -alpha * pt.softplus(-value) - beta * pt.softplus(value) - log_beta


def _random(
    alpha: np.ndarray, beta: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None
) -> np.ndarray:
    return draw_log_gamma(alpha, size, rng) - draw_log_gamma(beta, size, rng)


def _support_point(
    rv: TensorVariable, size: TensorVariable, alpha: TensorVariable, beta: TensorVariable
) -> TensorVariable:
    return pt.broadcast_to(pt.clip(pt.log(alpha / beta), -4, 4), rv.shape).astype(rv.dtype)
