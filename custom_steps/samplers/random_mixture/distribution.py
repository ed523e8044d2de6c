"""A Poisson process whose intensity is a mixture with a random number of components."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.random import Generator
from numpy.typing import ArrayLike
from pytensor.compile import Function
from pytensor.graph import vectorize_graph
from pytensor.tensor import TensorLike, TensorType, TensorVariable

from custom_steps.backend.internals import check_parameters
from custom_steps.core.numerics import LARGEST_MEAN, draw_log_gamma
from custom_steps.core.tensors import INTERPRETED, joint_variable, tag_ancestors, with_static_shape
from custom_steps.likelihoods.component import ComponentLikelihood
from custom_steps.mcmc.adapter import register
from custom_steps.mcmc.flat_model import Tensors
from custom_steps.mcmc.sampler import Variables

Size = tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class MixtureDesign:
    """The observed variable takes the number, the log-weights, the parameters and the shared."""

    likelihood: ComponentLikelihood
    parameters: int


def RandomMixture(
    name: str,
    likelihood: Callable[..., TensorLike] | ComponentLikelihood,
    parameters: Sequence[TensorLike],
    *,
    extra_components: TensorLike | None,
    weight_shape: TensorLike,
    weight_rate: TensorLike,
    shared: Sequence[TensorLike] = (),
    counts: ArrayLike = 1,
    dims: str | None = None,
) -> TensorVariable:
    """Observe a mixture of M components, with M − 1 ~ Poisson(Λ) and weights S ~ Gamma(η, ζ).

    Component c has a Poisson(S[c]) number of members. This adds ``{name}_components``, which is M,
    and ``{name}_log_weights``. The observed variable counts each observation, and then, as 0, any
    other. Its density has every observation's component summed out.

    Parameters
    ----------
    name : str
    likelihood : function
        From one component's parameters, as scalars, and then the `shared` tensors, to a vector with
        the log-probability of each observation. Where members can go unseen, it returns that and
        the probability of being seen.
    parameters : list of variables, each of shape (most,)
        The first M places are the components', and the rest keep their prior. M is at most `most`.
    extra_components : scalar or None
        Λ. With None there are always `most` components.
    weight_shape, weight_rate : scalars
        η and ζ.
    shared : list of tensors
    counts : array of int, shape (observations,)
        How often each observation was made.
    dims : str, optional
        Of the weights.

    Returns
    -------
    observed variable, shape (observations + 1,)

    Examples
    --------
    >>> def scores(mean):
    ...     return pm.logp(pm.Normal.dist(mean), np.array([4.1, 4.6, 9.9]))
    >>> with pm.Model():
    ...     priors = {"extra_components": 1, "weight_shape": 1, "weight_rate": 0.3}
    ...     y = custom_steps.RandomMixture("y", scores, [pm.Normal("mu", 7, 4, shape=9)], **priors)
    """
    if not isinstance(likelihood, ComponentLikelihood):
        likelihood = ComponentLikelihood(likelihood)
    parameters = [with_static_shape(each) for each in parameters]
    shared = [with_static_shape(each) for each in shared]
    if len({each.type.shape for each in parameters}) != 1 or parameters[0].ndim != 1:
        raise ValueError("parameters must list vectors of one length, the most components allowed.")
    design, (most,) = MixtureDesign(likelihood, len(parameters)), parameters[0].type.shape
    observed = np.append(_checked_counts(counts, design, [*parameters, *shared]), 0)
    number = pt.as_tensor(np.int64(most))
    if extra_components is not None:
        number = _ShiftedPoisson(f"{name}_components", _scalar(extra_components), most)
    shape, rate = _scalar(weight_shape), _scalar(weight_rate)
    log_weights = _LogGamma(f"{name}_log_weights", shape, rate, most, observed.sum(), dims)
    inputs = [number, log_weights, *parameters, *shared]
    variable = joint_variable(
        name,
        inputs,
        np.zeros(len(observed), "int8"),
        functools.partial(_logp, design),
        _Replicator(design, [each.type for each in inputs[2:]]),
        dtype="int64",
        class_name="RandomMixture",
        observed=observed,
    )
    # Each CustomDist has a class of its own, which unlike a tag survives changes to the model.
    type(variable.owner.op).random_mixture = design
    tag_ancestors(inputs, "random_mixture_model")
    register("mixture", variable)
    return variable


def design_of(variable: TensorVariable) -> MixtureDesign | None:
    return getattr(variable.owner.op, "random_mixture", None)


def all_arguments(design: MixtureDesign, inputs: Tensors) -> TensorVariable:
    """The likelihood's arguments, a row for each place, from the parameters and the shared."""
    own = [pt.scalar(dtype=each.dtype) for each in inputs[: design.parameters]]
    shared = [each.type() for each in inputs[design.parameters :]]
    one = design.likelihood.arguments(*own, *shared)
    every = vectorize_graph(one, dict(zip([*own, *shared], inputs, strict=True)))
    return pt.broadcast_to(every, (inputs[0].shape[0], every.shape[-1]))


def _logp(design: MixtureDesign, value: TensorVariable, *parts: TensorVariable) -> TensorVariable:
    number, log_weights, *inputs = parts
    (most,) = log_weights.type.shape
    log_weights = pt.where(np.arange(most) < number, log_weights, -np.inf)
    arguments = all_arguments(design, inputs[:-1])
    density = design.likelihood.log_density(log_weights, arguments, value[:-1])
    density -= pt.gammaln(value + np.float64(1)).sum()
    return check_parameters(density, pt.eq(value[-1], 0), msg="every observation is listed")


class _Replicator:
    """Counts of the listed observations, which must be discrete, and of all others."""

    def __init__(self, design: MixtureDesign, types: list[TensorType]) -> None:
        self.design, self.types = design, types

    @functools.cached_property
    def arguments(self) -> Function:
        inputs = [kind() for kind in self.types]
        outputs = all_arguments(self.design, inputs)
        return pytensor.function(inputs, outputs, mode=INTERPRETED, on_unused_input="ignore")

    def __call__(
        self, number: int, log_weights: np.ndarray, *inputs: np.ndarray, rng: Generator, size: Size
    ) -> np.ndarray:
        rows = self.arguments(*inputs[:-1])[: int(number)]
        scores = np.array([self.design.likelihood.scores(row) for row in rows])
        weights = np.minimum(np.exp(log_weights[: int(number)]), LARGEST_MEAN)
        listed, seen = weights @ np.exp(scores[:, 1:]), weights @ scores[:, 0]
        if listed.sum() > seen * (1 + 1e-9):
            raise ValueError("Only distinct, discrete observations can be drawn again as counts.")
        return rng.poisson(np.append(listed, max(seen - listed.sum(), 0)))


def _ShiftedPoisson(name: str, mean: TensorVariable, most: int) -> TensorVariable:
    """Cut off at `most` and not scaled up, so the posterior is the whole one, given M ≤ `most`."""

    def logp(value: TensorVariable, mean: TensorVariable) -> TensorVariable:
        return pt.where(value > most, -np.inf, pm.logp(pm.Poisson.dist(mean), value - 1))

    def random(mean: np.ndarray, rng: Generator, size: Size) -> np.ndarray:
        return np.minimum(1 + rng.poisson(mean, size), most)

    def support_point(rv: TensorVariable, *_: TensorVariable) -> TensorVariable:
        return pt.full_like(rv, min(most, 4))

    functions = {"logp": logp, "random": random, "support_point": support_point}
    return pm.CustomDist(name, mean, dtype="int64", class_name="ShiftedPoisson", **functions)


def _LogGamma(
    name: str, shape: TensorVariable, rate: TensorVariable, most: int, seen: int, dims: str | None
) -> TensorVariable:
    """The logarithms of Gamma variables, which for a small shape would themselves underflow."""

    def logp(value: TensorVariable, shape: TensorVariable, rate: TensorVariable) -> TensorVariable:
        density = shape * (value + pt.log(rate)) - rate * pt.exp(value) - pt.gammaln(shape)
        return check_parameters(density, shape > 0, rate > 0, msg="shape > 0, rate > 0")

    def random(shape: np.ndarray, rate: np.ndarray, rng: Generator, size: Size) -> np.ndarray:
        return draw_log_gamma(shape, size, rng) - np.log(rate)

    def support_point(rv: TensorVariable, *_: TensorVariable) -> TensorVariable:
        return pt.full_like(rv, np.log1p(seen / min(most, 4)))

    functions = {"logp": logp, "random": random, "support_point": support_point}
    return pm.CustomDist(
        name, shape, rate, shape=most, dims=dims, class_name="LogGamma", **functions
    )


def _checked_counts(counts: ArrayLike, design: MixtureDesign, inputs: Variables) -> np.ndarray:
    counts, size = np.asarray(counts), design.likelihood.observations
    if size is None:
        size = all_arguments(design, inputs).eval(mode=INTERPRETED).shape[1] - 1
    if counts.shape not in ((), (size,)) or ((counts < 0) | (counts != np.round(counts))).any():
        raise ValueError(f"counts must be whole numbers, 0 or more, for {size} observations.")
    if not design.likelihood.takes_counts and (counts != 1).any():
        raise ValueError("Each animal has visits of its own, so give each a row, and no counts.")
    return np.broadcast_to(counts, size).astype(np.int64)


def _scalar(value: TensorLike) -> TensorVariable:
    if not isinstance(value, pt.TensorVariable) and not (np.ndim(value) == 0 and value > 0):
        raise ValueError(f"Λ, η and ζ must be positive numbers or variables, not {value!r}.")
    if (tensor := with_static_shape(value)).ndim:
        raise ValueError("Λ, η and ζ must be scalars.")
    return tensor
