"""Priors on an increasing vector of probabilities, which tell the groups of a mixture apart.

Both are from Caruso and others (2023), *Finite mixtures in capture-recapture surveys for modelling
residency patterns in marine wildlife populations*.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.op import RandomVariable
from scipy import special

from custom_steps.backend.internals import (
    Transform,
    betaln,
    check_parameters,
    convert_shape,
    default_transform_dispatch,
)
from custom_steps.backend.kernels import Floats1, borrowing
from custom_steps.core.numerics import log_expit
from custom_steps.distributions.incomplete_beta import log_beta_tail, log_tail, log_tail_at_logits
from custom_steps.distributions.ordered_beta_moments import (
    Pair,
    restricted_moments,
    restricted_parameters,
    truncated_moments,
    truncated_parameters,
)

# Bisection is on asinh(logit), which these bound, down to the precision of a float.
REACH, HALVINGS = 25.0, 58


def draw_restricted(alpha: np.ndarray, beta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    with np.errstate(divide="ignore"):
        log_rest = np.log1p(-rng.beta(alpha, beta)).cumsum(axis=-1)
    return _separated(-np.expm1(log_rest))


def draw_truncated(alpha: np.ndarray, beta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By inversion in logarithms, since the tail above the floor may be too small for a float."""
    logits = np.empty(alpha.shape)
    floor = np.full(alpha[..., 0].size, -np.inf)
    for g in range(alpha.shape[-1]):
        a, b = alpha[..., g].ravel(), beta[..., g].ravel()
        wanted = log_tail_at_logits(floor, a, b) - rng.exponential(size=len(a))
        guess = np.zeros(len(a))
        for step in REACH / 2 ** np.arange(1.0, HALVINGS + 1):
            guess += np.where(log_tail_at_logits(np.sinh(guess), a, b) > wanted, step, -step)
        floor = np.sinh(guess)
        logits[..., g] = floor.reshape(alpha.shape[:-1])
    return _separated(special.expit(logits))


def _separated(draws: np.ndarray) -> np.ndarray:
    """Part values that rounded to each other, to 0 or to 1, where they would have no density."""
    length, limits = draws.shape[-1], np.finfo(float)
    draws = np.clip(draws, limits.tiny, 1 - limits.epsneg * np.arange(length, 0, -1))
    for g in range(1, length):
        draws[..., g] = np.maximum(draws[..., g], np.nextafter(draws[..., g - 1], 1))
    return draws


class OrderedShares(Transform):
    """Each probability as the logit of the share that it takes of the room above the one before.

    Under the restricted prior these shares are independent Beta variables.
    """

    name = "orderedshares"  # PyMC takes an underscore as the end of the variable's name.
    ndim_supp = 1
    reaches_all_values = True

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(value - previous(value)) - pt.log1p(-value)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return -pt.expm1(-pt.cumsum(pt.softplus(value), axis=-1))

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        # The Jacobian is triangular, and its diagonal is the share times 1 − x.
        return -(pt.softplus(-value) + pt.cumsum(pt.softplus(value), axis=-1)).sum(axis=-1)


def previous(values: TensorVariable) -> TensorVariable:
    """The value before each along the last axis, and 0 before the first."""
    return pt.concatenate([pt.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)


class _OrderedBetaRV(RandomVariable):
    signature = "(n),(n)->(n)"
    dtype = "float64"
    draw: Callable[..., np.ndarray]

    @classmethod
    def rng_fn(
        cls,
        rng: np.random.Generator,
        alpha: np.ndarray,
        beta: np.ndarray,
        size: Sequence[int] | None,
    ) -> np.ndarray:
        alpha, beta = np.broadcast_arrays(alpha, beta)
        _check_positive(alpha=alpha, beta=beta)
        shape = alpha.shape if size is None else (*size, alpha.shape[-1])
        return cls.draw(np.broadcast_to(alpha, shape), np.broadcast_to(beta, shape), rng)


class OrderedTruncatedBetaRV(_OrderedBetaRV):
    name = "ordered_truncated_beta"
    _print_name = ("OrderedTruncatedBeta", "\\operatorname{OrderedTruncatedBeta}")
    draw = staticmethod(draw_truncated)


class OrderedRestrictedBetaRV(_OrderedBetaRV):
    name = "ordered_restricted_beta"
    _print_name = ("OrderedRestrictedBeta", "\\operatorname{OrderedRestrictedBeta}")
    draw = staticmethod(draw_restricted)


@default_transform_dispatch.register(_OrderedBetaRV)
def _ordered_shares(op: _OrderedBetaRV, rv: TensorVariable) -> OrderedShares:
    return OrderedShares()


class _OrderedBeta(pm.Continuous):
    _parameters: Callable[[ArrayLike, ArrayLike], Pair]

    @classmethod
    def dist(
        cls,
        alpha: TensorLike | None = None,
        beta: TensorLike | None = None,
        *,
        mu: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        **options: object,
    ) -> TensorVariable:
        if alpha is None and beta is None and mu is not None and sigma is not None:
            alpha, beta = cls._parameters(mu, sigma)
        elif alpha is None or beta is None or mu is not None or sigma is not None:
            raise ValueError(f"{cls.__name__} needs either alpha and beta, or mu and sigma.")
        return super().dist(_as_vectors(alpha, beta, options.get("shape")), **options)


class OrderedTruncatedBeta(_OrderedBeta):
    """Increasing probabilities, each a Beta cut off below at the one before.

    x[0] ~ Beta(alpha[0], beta[0]), and x[g] is Beta(alpha[g], beta[g]) given that it exceeds
    x[g − 1].

    Parameters
    ----------
    alpha, beta : tensor, shape (…, n)
        Positive. If both are single numbers, ``shape`` or ``dims`` gives n.
    mu, sigma : array, shape (n,)
        In place of those: the marginal means and standard deviations, as fixed numbers.

    Examples
    --------
    >>> with pm.Model():
    ...     survival = custom_steps.OrderedTruncatedBeta("survival", [1, 1], [2, 1])
    """

    rv_op = OrderedTruncatedBetaRV()
    _parameters = staticmethod(truncated_parameters)
    moments = staticmethod(truncated_moments)

    def logp(value: TensorVariable, alpha: TensorVariable, beta: TensorVariable) -> TensorVariable:
        value, alpha, beta = pt.broadcast_arrays(value.astype("float64"), alpha, beta)
        terms = (alpha - 1) * pt.log(value) + (beta - 1) * pt.log1p(-value)
        tails = log_tail(value[..., :-1], alpha[..., 1:], beta[..., 1:])
        total = terms.sum(axis=-1) - betaln(alpha[..., 0], beta[..., 0]) - tails.sum(axis=-1)
        return _on_support(total, value, alpha, beta)

    def support_point(
        rv: TensorVariable, size: TensorVariable, alpha: TensorVariable, beta: TensorVariable
    ) -> TensorVariable:
        # Go from mean to mean, but at least as far as α = 1 would, which keeps the order.
        levels = pt.log1p(alpha / beta)
        least = pt.log1p(pt.minimum(alpha, 1) / beta)
        return _from_steps(pt.maximum(levels - previous(levels), least), rv)


class OrderedRestrictedBeta(_OrderedBeta):
    """Increasing probabilities, each a Beta shifted and scaled to lie above the one before.

    x[g] = x[g − 1] + (1 − x[g − 1]) v[g], from 0, with independent v[g] ~ Beta(alpha[g], beta[g]).

    Parameters
    ----------
    alpha, beta : tensor, shape (…, n)
        Positive. If both are single numbers, ``shape`` or ``dims`` gives n.
    mu, sigma : array, shape (n,)
        In place of those: the marginal means and standard deviations, as fixed numbers.

    Examples
    --------
    >>> prior = custom_steps.OrderedRestrictedBeta.dist(mu=[0.3, 0.6], sigma=[0.1, 0.15])
    """

    rv_op = OrderedRestrictedBetaRV()
    _parameters = staticmethod(restricted_parameters)
    moments = staticmethod(restricted_moments)

    def logp(value: TensorVariable, alpha: TensorVariable, beta: TensorVariable) -> TensorVariable:
        value = value.astype("float64")
        floor = previous(value)
        terms = (alpha - 1) * pt.log(value - floor) + (beta - 1) * pt.log1p(-value)
        terms -= (alpha + beta - 1) * pt.log1p(-floor) + betaln(alpha, beta)
        return _on_support(terms.sum(axis=-1), value, alpha, beta)

    def support_point(
        rv: TensorVariable, size: TensorVariable, alpha: TensorVariable, beta: TensorVariable
    ) -> TensorVariable:
        return _from_steps(pt.log1p(alpha / beta), rv)


@borrowing
def ordered_log_density(logits: Floats1, alpha: Floats1, beta: Floats1, truncated: bool) -> float:
    """The log density of the probabilities expit(logits), with no Jacobian for the logits.

    It is that of `OrderedTruncatedBeta` or `OrderedRestrictedBeta`, but for terms in `alpha` and
    `beta` alone. It is −inf unless the logits are finite and strictly increasing.
    """
    total, previous = 0.0, -math.inf
    log_floor, log_room = -math.inf, 0.0
    for g in range(len(logits)):
        logit, a, b = logits[g], alpha[g], beta[g]
        if not previous < logit < math.inf:
            return -math.inf
        log_x, log_rest = log_expit(logit), log_expit(-logit)
        total += (a - 1) * log_x + (b - 1) * log_rest
        if g > 0 and truncated:
            total -= log_beta_tail(log_floor, log_room, a, b)
        elif g > 0:
            # The gap is x (1 − floor) (1 − exp(previous − logit)), in which nothing cancels.
            total += (a - 1) * math.log(-math.expm1(previous - logit)) - b * log_room
        previous, log_floor, log_room = logit, log_x, log_rest
    return total


def _on_support(
    logp: TensorVariable, value: TensorVariable, alpha: TensorVariable, beta: TensorVariable
) -> TensorVariable:
    inside = pt.all((value > previous(value)) & (value < 1), axis=-1)
    logp = pt.switch(inside, logp, -np.inf)
    return check_parameters(logp, alpha > 0, beta > 0, msg="alpha > 0, beta > 0")


def _from_steps(steps: TensorVariable, rv: TensorVariable) -> TensorVariable:
    """The probabilities after these steps in −log(1 − x), shortened if they would round to 1."""
    levels = pt.cumsum(steps, axis=-1)
    levels *= pt.minimum(1, 20 / steps.sum(axis=-1, keepdims=True))
    return pt.broadcast_to(-pt.expm1(-levels), rv.shape)


def _as_vectors(
    alpha: TensorLike, beta: TensorLike, shape: TensorLike | None
) -> list[TensorVariable]:
    """Both parameters at full length in their last axis. Numbers stay constants where they can."""
    tensors = [_as_tensor("alpha", alpha), _as_tensor("beta", beta)]
    lengths = [
        x.shape[-1] if x.type.shape[-1] is None else x.type.shape[-1] for x in tensors if x.ndim
    ]
    stated = convert_shape(shape)
    if stated is not None and stated != ():
        lengths.append(stated[-1])
    known = {int(n) for n in lengths if not isinstance(n, Variable)}
    if not lengths or 0 in known:
        raise ValueError("Ordered probabilities are a vector: give vectors, or shape= or dims=.")
    if len(known - {1}) > 1:
        raise ValueError(f"alpha, beta and shape disagree on the length: {sorted(known - {1})}.")
    length = [*(known - {1}), *(n for n in lengths if isinstance(n, Variable)), 1][0]
    return [_broadcast(x, length) for x in tensors]


def _as_tensor(name: str, values: TensorLike) -> TensorVariable:
    tensor = pt.as_tensor(values)
    if not isinstance(tensor, Constant):
        return tensor.astype("float64")
    _check_positive(**{name: tensor.data})
    return pt.constant(tensor.data.astype(float))


def _broadcast(tensor: TensorVariable, length: int | TensorVariable) -> TensorVariable:
    if isinstance(length, int) and isinstance(tensor, Constant):
        return pt.constant(tensor.data * np.ones(length))
    if isinstance(length, int) and tensor.type.shape[-1:] == (length,):
        return tensor
    return pt.broadcast_to(tensor, (*tuple(tensor.shape)[:-1], length))


def _check_positive(**parameters: np.ndarray) -> None:
    for name, values in parameters.items():
        if not ((values > 0) & (values < np.inf)).all():
            raise ValueError(f"{name} must be positive and finite, not {values}.")
