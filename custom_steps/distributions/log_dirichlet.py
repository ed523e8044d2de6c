"""A Dirichlet held as the logarithms of its shares, which under small weights would underflow."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend.internals import Transform
from custom_steps.core.numerics import draw_log_gamma
from custom_steps.distributions.logit_beta import CompressedTails


class LogSticks(Transform):
    """Log-shares as the compressed logits of their hazards, zero where all shares are equal."""

    name = "logsticks"
    ndim_supp = 1
    reaches_all_values = True
    tails = CompressedTails()

    def __init__(self, size: int) -> None:
        self.offset = np.log(np.arange(size - 1.0, 0, -1))
        self.is_later = np.arange(size) > np.arange(size - 1)[:, None]

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        later = pt.where(self.is_later, value[..., None, :], -np.inf)
        most = later.max(axis=-1)
        log_later = most + pt.log(pt.exp(later - most[..., None]).sum(axis=-1))
        return self.tails.forward(value[..., :-1] - log_later + self.offset)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        logits = self.tails.backward(value) - self.offset
        passed = -pt.softplus(logits)
        left = pt.cumsum(pt.concatenate([pt.zeros_like(passed[..., :1]), passed], -1), axis=-1)
        taken = pt.concatenate([-pt.softplus(-logits), pt.zeros_like(passed[..., :1])], -1)
        return left + taken

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        # From log-ratios to the logits of hazards, volume is kept.
        return self.tails.log_jac_det(value).sum(axis=-1)


def LogDirichlet(
    name: str,
    weights: ArrayLike,
    evenness: TensorLike = 1.0,
    *,
    first_apart: bool = False,
    **options: object,
) -> TensorVariable:
    """Add log(V) to the open model, with V ~ Dirichlet(evenness × weights).

    Parameters
    ----------
    name : str
    weights : array, shape (n,) or (rows, n)
    evenness : tensor, shape () or (rows,)
    first_apart : bool
        Make the first share Beta(w, w) for its weight w. The Dirichlet divides the rest.
    **options
        PyMC's, such as ``dims``.

    Returns
    -------
    TensorVariable
        The log-shares, in the shape of `weights`. Their density is that of the log-ratios of V.

    Examples
    --------
    >>> with pm.Model():
    ...     shares = pm.math.exp(custom_steps.LogDirichlet("entry", [0.5, 0.1, 0.1]))
    """
    weights = np.asarray(weights, float)
    if weights.ndim not in (1, 2) or weights.shape[-1] < 2 or not (weights > 0).all():
        raise ValueError("weights must be two or more positive numbers, or rows of such.")
    if not isinstance(evenness, pt.TensorVariable):
        evenness = np.full(weights.shape[:-1], evenness, float)
    variable = pm.CustomDist(
        name,
        weights,
        evenness,
        logp=_logp_with_first_apart if first_apart else _logp,
        random=_random_with_first_apart if first_apart else _random,
        support_point=_support_point,
        signature="(n),()->(n)",
        class_name="LogDirichlet",
        default_transform=LogSticks(weights.shape[-1]),
        **options,
    )
    # Each CustomDist has a class of its own, which unlike a tag survives changes to the model.
    type(variable.owner.op).first_apart = first_apart
    return variable


def is_log_dirichlet(variable: TensorVariable) -> bool:
    return variable.owner is not None and getattr(variable.owner.op, "name", "") == "LogDirichlet"


def _logp(
    value: TensorVariable, weights: TensorVariable, evenness: TensorVariable
) -> TensorVariable:
    alpha = weights * evenness[..., None]
    return (alpha * value - pt.gammaln(alpha)).sum(axis=-1) + pt.gammaln(alpha.sum(axis=-1))


def _logp_with_first_apart(
    value: TensorVariable, weights: TensorVariable, evenness: TensorVariable
) -> TensorVariable:
    most = value[..., 1:].max(axis=-1)
    rest = most + pt.log(pt.exp(value[..., 1:] - most[..., None]).sum(axis=-1))
    later = _logp(value[..., 1:] - rest[..., None], weights[..., 1:], evenness)
    first = pt.stack([value[..., 0], rest], axis=-1)
    return later + _logp(first, weights[..., [0, 0]], pt.ones_like(evenness))


def _random(
    weights: np.ndarray, evenness: np.ndarray, rng: np.random.Generator, size: Sequence[int] | None
) -> np.ndarray:
    alpha = weights * np.asarray(evenness)[..., None]
    shape = alpha.shape if size is None or len(size) == 0 else (*size, alpha.shape[-1])
    logs = draw_log_gamma(alpha, shape, rng)
    return logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True)


def _random_with_first_apart(
    weights: np.ndarray, evenness: np.ndarray, rng: np.random.Generator, size: Sequence[int] | None
) -> np.ndarray:
    later = _random(weights[..., 1:], evenness, rng, size)
    split = _random(weights[..., [0, 0]], np.ones_like(evenness), rng, size)
    return np.concatenate([split[..., :1], split[..., 1:] + later], axis=-1)


def _support_point(
    rv: TensorVariable, size: TensorVariable, weights: TensorVariable, evenness: TensorVariable
) -> TensorVariable:
    return pt.broadcast_to(pt.log(weights / weights.sum(axis=-1, keepdims=True)), rv.shape)
