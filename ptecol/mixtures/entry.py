"""Add each component's probabilities of entry, which sum to one over the intervals."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_steps import LogDirichlet
from custom_steps.samplers.entry_class.recognition import constant_parameters
from ptecol.core.errors import ModelError
from ptecol.mixtures.building import Mixture, as_rate, by_component, uniform_order
from ptecol.mixtures.components import COMPONENT
from ptecol.parameters.entry import as_shares, log_shares
from ptecol.parameters.occasions import places_of
from ptecol.parameters.predictor import Predictor
from ptecol.parameters.scope import Dims
from ptecol.parameters.values import Values

ENTRY_PRIORS = ("learnt", "dorazio", "flat")
# The standard deviation of the logarithm of a learnt evenness.
EVENNESS_SIGMA = 2.0


def is_dirichlet(predictor: Predictor) -> bool:
    return "time" in predictor.factors


def check_entry(predictor: Predictor, entry_prior: object) -> None:
    if not isinstance(entry_prior, str) or entry_prior not in ENTRY_PRIORS:
        raise ModelError(f"entry_prior must be one of {ENTRY_PRIORS}, not {entry_prior!r}.")
    if set(predictor.factors) - {"time", COMPONENT}:
        raise ModelError(
            f"entry={predictor.text!r} is not understood. Use 'constant', 'time', 'component', "
            "'time+component' or 'time*component', or a formula."
        )
    if entry_prior != "learnt" and not is_dirichlet(predictor):
        raise ModelError(
            f"entry_prior={entry_prior!r} is a prior on entry by time. It needs entry='time' or "
            "'time*component'."
        )


def add_entry(
    mixture: Mixture, predictor: Predictor, entry_prior: str, *, ordered: bool = False
) -> None:
    scope = mixture.scope
    predictor.record(scope)
    rows = (mixture.dims[COMPONENT],) * by_component(predictor)
    dims = (*rows, mixture.dims["entry_interval"])
    if predictor.values is not None:
        shares = _given_shares(mixture, predictor, dims)
    elif is_dirichlet(predictor):
        mixture.arguments["entry"] = _add_dirichlet(mixture, entry_prior, dims)
        shares = scope.deterministic("entry", pt.exp(mixture.arguments["entry"]), dims)
    else:
        shares = scope.deterministic("entry", _add_hazards(mixture, predictor, ordered), dims)
    shape = scope.shape(dims)
    mixture.record("entry", shares, np.arange(np.prod(shape)).reshape(shape))


def _add_dirichlet(mixture: Mixture, entry_prior: str, dims: Dims) -> TensorVariable:
    scope = mixture.scope
    shape = scope.shape(dims)
    weights, evenness, first_apart = np.ones(shape), np.ones(shape[:-1]), False
    if scope.has_prior("entry"):
        prior = scope.prior("entry", None, dims)
        parameters = (
            constant_parameters(prior) if isinstance(prior.owner.op, pm.Dirichlet) else None
        )
        if parameters is None or entry_prior != "learnt":
            raise ModelError(
                "With entry by time, a prior on 'entry' is a pm.Dirichlet.dist with fixed weights, "
                "and stands in place of entry_prior."
            )
        weights = weights * parameters[0]
    else:
        scope.choices["entry_prior"] = entry_prior
        if entry_prior == "dorazio":
            weights /= shape[-1]
        elif entry_prior == "learnt":
            default = pm.LogNormal.dist(0.0, EVENNESS_SIGMA)
            evenness = scope.learn("entry_evenness", default, (0, np.inf), dims[:-1])
            # The first share holds all that came before the survey, and so is unlike the others.
            # Its weights add up to 1 over the components, so that many pull no harder than one.
            weights[..., 0], first_apart = 1 / np.prod(shape[:-1]), True
    scope.internal.append(scope.new_name("log_entry"))
    return LogDirichlet(scope.internal[-1], weights, evenness, first_apart=first_apart, dims=dims)


def _add_hazards(mixture: Mixture, predictor: Predictor, ordered: bool) -> TensorVariable:
    """Entry in proportion to the hazard of each interval, times that of not having come before."""
    scope, places = mixture.scope, places_of(predictor, mixture.strata)
    prior = uniform_order(mixture.components) if ordered else None
    level = predictor.add_level(scope, places, prior, name="entry_hazard")
    effect = predictor.add_effect(scope, places) if predictor.is_additive else None
    rate = mixture.arguments["entry"] = as_rate(level, effect, places)
    rows = rate.index if by_component(predictor) else rate.index[0]
    logits = pm.math.logit(rate.level).ravel()[rows]
    if effect is not None:
        logits += pt.as_tensor(effect.values)[rate.effect_index]
    weights = pt.exp(log_shares(logits)[..., :-1])
    return weights / weights.sum(axis=-1, keepdims=True)


def _given_shares(mixture: Mixture, predictor: Predictor, dims: Dims) -> np.ndarray | str:
    """The shares, or their variable. As in `jolly_seber`, one number is a hazard."""
    assert predictor.values is not None
    shape = mixture.scope.shape(dims)
    given = as_shares(predictor.values, shape[-1])
    shares = given.array.reshape(shape)
    if given.is_fixed:
        mixture.arguments["entry"] = np.log(np.maximum(shares, 1e-300))
        return shares
    mixture.arguments["entry"] = pt.log(shares)
    if given is not predictor.values:
        given = Values(pt.specify_shape(shares, shape), given.rows if len(shape) > 1 else None)
    places = places_of(predictor, mixture.strata)
    return str(replace(predictor, values=given).add_values(mixture.scope, places).variable)
