"""Add each component's probabilities of entry, which sum to one over the intervals."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from custom_steps import LogDirichlet
from custom_steps.samplers.entry_class.recognition import constant_parameters
from ptecol.core.errors import ModelError
from ptecol.mixtures.building import Mixture
from ptecol.mixtures.rates import add_effect, add_level, named
from ptecol.mixtures.structure import COMPONENT, Structure
from ptecol.parameters.entry import log_shares
from ptecol.parameters.scope import Dims

ENTRY_PRIORS = ("learnt", "dorazio", "flat")
# The standard deviation of the logarithm of a learnt evenness.
EVENNESS_SIGMA = 2.0


def is_dirichlet(structure: Structure) -> bool:
    level = structure.level
    return "time" in level.variables and not level.is_formula


def check_entry(structure: Structure, entry_prior: Any) -> None:
    if not isinstance(entry_prior, str) or entry_prior not in ENTRY_PRIORS:
        raise ModelError(f"entry_prior must be one of {ENTRY_PRIORS}, not {entry_prior!r}.")
    if not structure.level.is_formula and set(structure.level.variables) - {"time", COMPONENT}:
        raise ModelError(
            f"entry={structure.text!r} is not understood. Use 'constant', 'time', 'component', "
            "'time+component' or 'time*component', or a formula."
        )
    if entry_prior != "learnt" and not is_dirichlet(structure):
        raise ModelError(
            f"entry_prior={entry_prior!r} is a prior on entry by time. It needs entry='time' or "
            "'time*component'."
        )


def add_entry(
    mixture: Mixture, structure: Structure, entry_prior: str, *, ordered: bool = False
) -> None:
    scope = mixture.scope
    scope.choices["entry"] = structure.text
    rows = (mixture.dims[COMPONENT],) * structure.by_component
    dims = (*rows, mixture.dims["entry_interval"])
    if structure.given is not None:
        shares = _given_shares(mixture, structure, dims)
    elif is_dirichlet(structure):
        mixture.arguments["entry"] = _add_dirichlet(mixture, entry_prior, dims)
        shares = scope.deterministic("entry", pt.exp(mixture.arguments["entry"]), dims)
    else:
        shares = scope.deterministic("entry", _add_hazards(mixture, structure, ordered), dims)
    shape = scope.shape(dims)
    mixture.record("entry", shares, np.arange(np.prod(shape)).reshape(shape))


def _add_dirichlet(mixture: Mixture, entry_prior: str, dims: Dims) -> Any:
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


def _add_hazards(mixture: Mixture, structure: Structure, ordered: bool) -> Any:
    """Entry in proportion to the hazard of each interval, times that of not having come before."""
    rate = add_level(mixture, structure.level, "entry_hazard", ordered=ordered)
    rows = rate.index if structure.by_component else rate.index[0]
    logits = pm.math.logit(rate.level).ravel()[rows]
    if structure.effect is not None:
        rate, shifts, _ = add_effect(mixture, rate, structure.effect)
        logits += pt.as_tensor(shifts)[rate.effect_index]
    mixture.arguments["entry"] = rate
    weights = pt.exp(log_shares(logits)[..., :-1])
    return weights / weights.sum(axis=-1, keepdims=True)


def _given_shares(mixture: Mixture, structure: Structure, dims: Dims) -> Any:
    """As in `jolly_seber`, one number is a hazard, and one for each interval is its share."""
    table, shape = structure.level.values, mixture.scope.shape(dims)
    is_fixed = isinstance(table, np.ndarray)
    if getattr(table, "type", table).shape[1] == 1:
        table = (1 - table) ** np.arange(float(shape[-1]))
    elif is_fixed and not np.allclose(totals := table.sum(axis=1), 1, atol=1e-6):
        worst = totals[np.argmax(abs(totals - 1))]
        raise ModelError(f"entry must add up to 1 over the intervals, but adds up to {worst:g}.")
    shares = (table / table.sum(axis=1, keepdims=True)).reshape(shape)
    if is_fixed:
        mixture.arguments["entry"] = np.log(np.maximum(shares, 1e-300))
        return shares
    mixture.arguments["entry"] = pt.log(shares)
    given = structure.given
    # A Dirichlet of the user's may itself be named "entry".
    is_simplex = given.owner is not None and isinstance(given.owner.op, pm.Dirichlet)
    return named(
        mixture,
        given if is_simplex else pt.specify_shape(shares, shape),
        "entry",
        structure.level.axis,
    )
