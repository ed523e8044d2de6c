"""`OrderedTruncatedBeta` and `OrderedRestrictedBeta`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor.random.op import RandomVariable

from custom_steps.backend.internals import (
    betaln,
    check_parameters,
    convert_shape,
    default_transform_dispatch,
)
from custom_steps.ordered_beta.draws import draw_restricted, draw_truncated
from custom_steps.ordered_beta.moments import (
    Pair,
    restricted_moments,
    restricted_parameters,
    truncated_moments,
    truncated_parameters,
)
from custom_steps.ordered_beta.tail import log_tail
from custom_steps.ordered_beta.transform import OrderedShares, previous


class _OrderedBetaRV(RandomVariable):
    signature = "(n),(n)->(n)"
    dtype = "float64"
    draw: Callable[..., np.ndarray]

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, alpha: Any, beta: Any, size: Any) -> np.ndarray:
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
def _ordered_shares(op: _OrderedBetaRV, rv: Any) -> OrderedShares:
    return OrderedShares()


class _OrderedBeta(pm.Continuous):
    _parameters: Callable[[Any, Any], Pair]

    @classmethod
    def dist(
        cls,
        alpha: Any = None,
        beta: Any = None,
        *,
        mu: Any = None,
        sigma: Any = None,
        **options: Any,
    ) -> Any:
        given = [x is not None for x in (alpha, beta, mu, sigma)]
        if given == [False, False, True, True]:
            alpha, beta = cls._parameters(mu, sigma)
        elif given != [True, True, False, False]:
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
    """

    rv_op = OrderedTruncatedBetaRV()
    _parameters = staticmethod(truncated_parameters)

    @staticmethod
    def moments(alpha: Any, beta: Any) -> Pair:
        """The marginal means and standard deviations, for vectors of numbers."""
        return truncated_moments(alpha, beta)

    def logp(value: Any, alpha: Any, beta: Any) -> Any:
        value, alpha, beta = pt.broadcast_arrays(value.astype("float64"), alpha, beta)
        terms = (alpha - 1) * pt.log(value) + (beta - 1) * pt.log1p(-value)
        tails = log_tail(value[..., :-1], alpha[..., 1:], beta[..., 1:])
        total = terms.sum(axis=-1) - betaln(alpha[..., 0], beta[..., 0]) - tails.sum(axis=-1)
        return _on_support(total, value, alpha, beta)

    def support_point(rv: Any, size: Any, alpha: Any, beta: Any) -> Any:
        # Go from mean to mean, but at least as far as α = 1 would, which keeps the order.
        levels = pt.log1p(alpha / beta)
        least = pt.log1p(pt.minimum(alpha, 1) / beta)
        return _climbed(pt.maximum(levels - previous(levels), least), rv)


class OrderedRestrictedBeta(_OrderedBeta):
    """Increasing probabilities, each a Beta shifted and scaled to lie above the one before.

    x[g] = x[g − 1] + (1 − x[g − 1]) v[g], from 0, with independent v[g] ~ Beta(alpha[g], beta[g]).

    Parameters
    ----------
    alpha, beta : tensor, shape (…, n)
        Positive. If both are single numbers, ``shape`` or ``dims`` gives n.
    mu, sigma : array, shape (n,)
        In place of those: the marginal means and standard deviations, as fixed numbers.
    """

    rv_op = OrderedRestrictedBetaRV()
    _parameters = staticmethod(restricted_parameters)

    @staticmethod
    def moments(alpha: Any, beta: Any) -> Pair:
        """The marginal means and standard deviations, for vectors of numbers."""
        return restricted_moments(alpha, beta)

    def logp(value: Any, alpha: Any, beta: Any) -> Any:
        value = value.astype("float64")
        floor = previous(value)
        terms = (alpha - 1) * pt.log(value - floor) + (beta - 1) * pt.log1p(-value)
        terms -= (alpha + beta - 1) * pt.log1p(-floor) + betaln(alpha, beta)
        return _on_support(terms.sum(axis=-1), value, alpha, beta)

    def support_point(rv: Any, size: Any, alpha: Any, beta: Any) -> Any:
        return _climbed(pt.log1p(alpha / beta), rv)


def _on_support(logp: Any, value: Any, alpha: Any, beta: Any) -> Any:
    inside = pt.all((value > previous(value)) & (value < 1), axis=-1)
    logp = pt.switch(inside, logp, -np.inf)
    return check_parameters(logp, alpha > 0, beta > 0, msg="alpha > 0, beta > 0")


def _climbed(steps: Any, rv: Any) -> Any:
    """The probabilities after these steps in −log(1 − x), shortened if they would round to 1."""
    levels = pt.cumsum(steps, axis=-1)
    levels *= pt.minimum(1, 20 / steps.sum(axis=-1, keepdims=True))
    return pt.broadcast_to(-pt.expm1(-levels), rv.shape)


def _as_vectors(alpha: Any, beta: Any, shape: Any) -> list[Any]:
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
    return [_stretched(x, length) for x in tensors]


def _as_tensor(name: str, values: Any) -> Any:
    tensor = pt.as_tensor(values)
    if not isinstance(tensor, Constant):
        return tensor.astype("float64")
    _check_positive(**{name: tensor.data})
    return pt.constant(tensor.data.astype(float))


def _stretched(tensor: Any, length: Any) -> Any:
    if isinstance(length, int) and isinstance(tensor, Constant):
        return pt.constant(tensor.data * np.ones(length))
    if isinstance(length, int) and tensor.type.shape[-1:] == (length,):
        return tensor
    return pt.broadcast_to(tensor, (*tuple(tensor.shape)[:-1], length))


def _check_positive(**parameters: np.ndarray) -> None:
    for name, values in parameters.items():
        if not ((values > 0) & (values < np.inf)).all():
            raise ValueError(f"{name} must be positive and finite, not {values}.")
