"""Priors: check those that users bring, and find their quantiles and bounds."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from scipy import special

from custom_steps.backend.internals import (
    IntervalTransform,
    LogNormalRV,
    SymbolicRandomVariable,
    Transform,
    default_transform_dispatch,
)
from custom_steps.core.tensors import INTERPRETED
from ptecol.core.errors import ModelError
from ptecol.parameters.recorded import SCORES

# The `priors` of a factory: distributions made with ``.dist()``, by the name of a variable.
Priors: TypeAlias = Mapping[str, TensorVariable] | None
Support: TypeAlias = tuple[float, float]
PROBABILITY, POSITIVE, REAL = (0, 1), (0, np.inf), (-np.inf, np.inf)


class WideLogNormalRV(LogNormalRV):
    """A type of its own, on which PyMC can dispatch."""


class WideLogNormal(pm.LogNormal):
    """A log-normal that starts at its median.

    PyMC starts one at its mean, exp(μ + σ²/2). For the default on a population's size that is 10²³
    animals with one stratum, and overflows with 15.
    """

    rv_op = WideLogNormalRV()

    @staticmethod
    def support_point(
        rv: TensorVariable, size: TensorVariable, mu: TensorVariable, sigma: TensorVariable
    ) -> TensorVariable:
        return pt.broadcast_to(pt.exp(mu), rv.shape)


# Quantiles at the normal score z, from the parameters that each family's Op takes.
_QUANTILES: dict[type, Callable[..., np.ndarray]] = {
    pm.Beta.rv_type: lambda z, a, b: special.betaincinv(a, b, special.ndtr(z)),
    pm.Exponential.rv_type: lambda z, scale: -scale * special.log_ndtr(-z),
    pm.Gamma.rv_type: lambda z, shape, scale: scale * special.gammaincinv(shape, special.ndtr(z)),
    pm.HalfNormal.rv_type: lambda z, low, sigma: low - sigma * special.ndtri(special.ndtr(-z) / 2),
    pm.Logistic.rv_type: lambda z, mu, scale: mu + scale * special.logit(special.ndtr(z)),
    pm.LogNormal.rv_type: lambda z, mu, sigma: np.exp(mu + sigma * z),
    WideLogNormal.rv_type: lambda z, mu, sigma: np.exp(mu + sigma * z),
    pm.Normal.rv_type: lambda z, mu, sigma: mu + sigma * z,
    pm.Uniform.rv_type: lambda z, low, high: low + (high - low) * special.ndtr(z),
}


def is_random(value: object) -> bool:
    """Whether a value is a PyMC distribution, in a model or not."""
    return (
        isinstance(value, TensorVariable)
        and value.owner is not None
        and isinstance(value.owner.op, RandomVariable | SymbolicRandomVariable)
    )


def shape_of(value: TensorVariable) -> tuple[int, ...]:
    if None not in value.type.shape:
        return value.type.shape
    return tuple(value.shape.eval(mode="FAST_COMPILE").tolist())


def check_in_model(keyword: str, value: TensorVariable, model: pm.Model) -> None:
    """Refuse a variable whose randomness the model would not sample."""
    known = set(model.basic_RVs)
    if any(is_random(node) and node not in known for node in ancestors([value], known)):
        raise ModelError(
            f"{keyword}= depends on a random variable that is not in the model. To set a prior, "
            f"pass priors={{{keyword!r}: …}}. To use your own variable, call the factory inside "
            "the `with pm.Model():` block that defines it."
        )


def check_prior(
    key: str,
    prior: TensorVariable,
    model: pm.Model,
    shape: tuple[int, ...],
    support: Sequence[float],
) -> None:
    """Refuse all but a continuous ``.dist()`` that fits the parameter's shape and range."""
    if not is_random(prior) or prior.name is not None or prior in model.basic_RVs:
        raise ModelError(
            f"The prior on {key!r} must be a distribution outside any model, made with .dist(), "
            "such as pm.Beta.dist(2, 8). A number or a model's variable goes to the keyword itself."
        )
    if not prior.dtype.startswith("float"):
        raise ModelError(f"The prior on {key!r} must be continuous.")
    own, core = shape_of(prior), prior.owner.op.ndim_supp
    ends = shape[len(shape) - len(own) :]
    fits = len(own) <= len(shape) and all(a in (1, b) for a, b in zip(own, ends, strict=True))
    if not fits or own[len(own) - core :] != shape[len(shape) - core :]:
        raise ModelError(f"The prior on {key!r} has shape {own}, but {key} has shape {shape}.")
    if core == 0:
        _check_support(key, prior, *support)


def _check_support(key: str, prior: TensorVariable, low: float, high: float) -> None:
    beyond = [value for value in (low - 1e-9, high + 1e-9) if np.isfinite(value)]
    if not beyond or _is_hierarchical(prior):
        return
    with np.errstate(all="ignore"):
        outside = [pm.logp(prior, value).eval(mode=INTERPRETED) for value in beyond]
    draws = _draw(prior)
    if np.isfinite(outside).any() or (draws is not None and ((draws < low) | (draws > high)).any()):
        raise ModelError(
            f"The prior on {key!r} gives weight to values outside [{low:g}, {high:g}]. Choose "
            "another distribution, or cut it with pm.Truncated.dist."
        )


def quantiles(prior: TensorVariable) -> np.ndarray | None:
    """As `RecordedPrior` keeps them. None where the prior cannot be drawn from alone."""
    if (exact := _exact_quantiles(prior)) is not None:
        return exact
    count = max(2000, 20_000 // int(np.prod(shape_of(prior))))
    draws = None if _is_hierarchical(prior) else _draw(prior, count)
    if draws is None:
        return None
    found = np.quantile(draws.reshape(count, -1), special.ndtr(SCORES), axis=0)
    found[count * special.ndtr(-abs(SCORES)) < 5] = np.nan
    return found


def _exact_quantiles(prior: TensorVariable) -> np.ndarray | None:
    op = prior.owner.op
    if type(op) not in _QUANTILES:
        return None
    parameters = op.dist_params(prior.owner)
    if any(is_random(node) for node in ancestors(parameters)):
        return None
    values = [x.data if isinstance(x, Constant) else x.eval(mode=INTERPRETED) for x in parameters]
    if any(np.size(x) > 1 for x in values):
        values = [np.broadcast_to(x, shape_of(prior)) for x in values]
    with np.errstate(over="ignore"):
        return _QUANTILES[type(op)](SCORES[:, None], *(np.ravel(x).astype(float) for x in values))


def own_transform(prior: TensorVariable) -> Transform | None:
    """The transform that PyMC would sample a prior with, or None."""
    return default_transform_dispatch(prior.owner.op, prior)


def bounds(prior: TensorVariable, support: Sequence[float]) -> np.ndarray | None:
    """Where a prior cuts off values that the parameter could take: (lower, upper), or NaN."""
    transform = own_transform(prior)
    if not isinstance(transform, IntervalTransform) or _is_hierarchical(prior):
        return None
    ends = transform.args_fn(*prior.owner.inputs)
    found = [np.nan if end is None else pt.as_tensor(end).eval(mode="FAST_COMPILE") for end in ends]
    found = [np.where((end > support[0]) & (end < support[1]), end, np.nan) for end in found]
    return np.stack([np.broadcast_to(end, shape_of(prior)).ravel() for end in found])


def describe_prior(prior: TensorVariable) -> str:
    """By quantiles, since PyMC does not keep a distribution's parameters as they were given."""
    family = getattr(prior.owner.op, "_print_name", [type(prior.owner.op).__name__])[0]
    known = None if prior.ndim else quantiles(prior)
    if known is None:
        return family
    ends = np.interp(special.ndtri([0.025, 0.5, 0.975]), SCORES, known[:, 0])
    low, middle, high = (float(f"{x:.2g}") for x in ends)
    return f"{family}, with a median of about {middle:g} and 95% from {low:g} to {high:g}"


def _is_hierarchical(prior: TensorVariable) -> bool:
    return any(is_random(node) and node.name for node in ancestors(prior.owner.inputs))


def _draw(prior: TensorVariable, count: int = 2000) -> np.ndarray | None:
    try:
        many = change_dist_size(prior, (count,), expand=True)
        return pm.draw(many, random_seed=0, mode="FAST_COMPILE")
    except NotImplementedError:  # An improper prior, or one with a density alone.
        return None
