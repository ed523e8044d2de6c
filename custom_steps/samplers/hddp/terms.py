"""The variables of an HDDP mixture, and which of them the step may sample."""

from dataclasses import dataclass
from typing import Any

import pymc as pm
from pytensor.graph.traversal import ancestors

from custom_steps.backend.internals import LogTransform
from custom_steps.core.tensors import dist_params, is_restricted, without_static_shape
from custom_steps.samplers.hddp.observed import CaptureDesign, OutcomeDesign, design_of


@dataclass(frozen=True)
class Terms:
    """A mixture whose components enter nothing else.

    Attributes
    ----------
    mixture : list of variables
        The log-shares, log-weights, roots and coefficients.
    settings : list of tensors
        α, γ, b and, for captures, their logits.
    intensity : list of variables
        One, or none for outcomes.
    walked, top, carried : lists of variables
        Those behind the settings that take a random walk, given the shares or with them summed
        out, and those that the Hamiltonian move carries along.
    log_alpha : variable, optional
        α, if it is a variable that is held as its logarithm, and no other setting reads it.
    """

    observed: Any
    design: OutcomeDesign | CaptureDesign
    mixture: list[Any]
    settings: list[Any]
    intensity: list[Any]
    walked: list[Any]
    top: list[Any]
    carried: list[Any]
    log_alpha: Any

    @property
    def own(self) -> list[Any]:
        """What the step must sample, if it is to sample anything."""
        return [*self.mixture, *self.intensity]

    @property
    def variables(self) -> list[Any]:
        return list(dict.fromkeys([*self.own, *self.walked, *self.top, *self.carried]))


def find_hddps(model: pm.Model) -> list[Terms]:
    found = (_terms(model, rv) for rv in dict.fromkeys(model.observed_RVs) if design_of(rv))
    return [each for each in found if each is not None]


def _terms(model: pm.Model, observed: Any) -> Terms | None:
    design = design_of(observed)
    assert design is not None
    log_weights, roots, coefficients, *others = _inputs(observed)
    logits, intensity = others[:1], others[1:]
    if not {log_weights, roots, coefficients, *intensity} <= set(model.free_RVs):
        return None
    log_shares, alpha = _inputs(log_weights)
    mixture = [log_shares, log_weights, roots, coefficients]
    if log_shares not in model.free_RVs or any(model.rvs_to_transforms[rv] for rv in mixture):
        return None
    (gamma,), (_, effect) = _inputs(log_shares), _inputs(coefficients)
    settings = [alpha, gamma, effect, *logits]
    rest = [x for rv in model.basic_RVs if rv not in [observed, *mixture] for x in rv.owner.inputs]
    if not _behind(model, [*rest, *model.potentials, *settings]).isdisjoint(mixture):
        return None
    if any(not rv.dtype.startswith("float") for rv in intensity):
        return None
    if any(rv in _behind(model, settings) or is_restricted(model, rv) for rv in intensity):
        return None
    movable = [rv for rv in model.free_RVs if rv.dtype.startswith("float") and rv not in intensity]
    of_alpha, of_gamma, of_effect = (_behind(model, [each]) for each in (alpha, gamma, effect))
    of_capture = _behind(model, [*logits, *intensity])
    walked = (of_alpha | of_effect) - of_gamma - of_capture
    carried = (of_capture | of_effect) - of_alpha - of_gamma if logits else set()
    walks, top, rides = (
        [rv for rv in movable if rv in x] for x in (walked, of_gamma - of_capture, carried)
    )
    is_log = isinstance(model.rvs_to_transforms.get(alpha), LogTransform) and alpha not in of_effect
    return Terms(
        observed, design, mixture, settings, intensity, walks, top, rides, alpha if is_log else None
    )


def _inputs(variable: Any) -> list[Any]:
    return [without_static_shape(each) for each in dist_params(variable)[:-1]]


def _behind(model: pm.Model, graphs: list[Any]) -> set[Any]:
    return set(ancestors(graphs)) & set(model.basic_RVs)
