"""The variables of a `RandomMixture`, and which of them the step may sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors

from custom_steps.backend.internals import CircularTransform, CustomDistRV, CustomSymbolicDistRV
from custom_steps.core.tensors import (
    INTERPRETED,
    dist_params,
    evaluated,
    is_restricted,
    without_static_shape,
)
from custom_steps.samplers.entry_class.recognition import constant_parameters
from custom_steps.samplers.random_mixture.distribution import Design, design_of

# Each shared value costs a likelihood for every component. Beyond this many, NUTS does better.
MOST_SHARED = 24


@dataclass(frozen=True)
class Terms:
    """A mixture whose components are exchangeable, and enter nothing else.

    Attributes
    ----------
    number : variable, optional
    settings : list of tensors
        Λ, η and ζ.
    shared : list of tensors
    hyper_variables, shared_variables : list of variables
        Behind `settings` alone, and behind `shared` alone.
    """

    observed: Any
    design: Design
    number: Any
    log_weights: Any
    parameters: list[Any]
    settings: list[Any]
    shared: list[Any]
    hyper_variables: list[Any]
    shared_variables: list[Any]

    @property
    def own(self) -> list[Any]:
        """What the step must sample, if it is to sample anything."""
        return [*([] if self.number is None else [self.number]), self.log_weights, *self.parameters]

    @property
    def variables(self) -> list[Any]:
        return [*self.own, *self.hyper_variables, *self.shared_variables]


def find_mixtures(model: pm.Model) -> list[Terms]:
    found = (_terms(model, rv) for rv in dict.fromkeys(model.observed_RVs) if design_of(rv))
    return [each for each in found if each is not None]


def _terms(model: pm.Model, observed: Any) -> Terms | None:
    design = design_of(observed)
    assert design is not None
    number, log_weights, *inputs = map(without_static_shape, dist_params(observed)[:-1])
    parameters, shared = inputs[: design.parameters], inputs[design.parameters :]
    is_random = number in model.free_RVs
    own = [*[number] * is_random, log_weights, *parameters]
    if not set(own) <= set(model.free_RVs) or len(set(own)) < len(own):
        return None
    if not is_random and (
        _behind(model, [number]) or evaluated(number) < log_weights.type.shape[0]
    ):
        return None
    others = [x for rv in model.basic_RVs if rv is not observed for x in rv.owner.inputs]
    entangled = _behind(model, [*others, *model.potentials, *shared])
    if not entangled.isdisjoint(own) or not all(_is_alike(model, rv) for rv in parameters):
        return None
    if any(model.rvs_to_transforms[rv] is not None for rv in own[: 1 + is_random]):
        return None
    extra = dist_params(number)[0] if is_random else pm.math.constant(1.0)
    settings = [extra, *(x.ravel()[0] for x in dist_params(log_weights))]
    hyper, common = _behind(model, settings, deep=True), _behind(model, shared, deep=True)
    movable = [rv for rv in model.free_RVs if rv.dtype.startswith("float")]
    hyper_variables = [rv for rv in movable if rv in hyper - common and rv.ndim == 0]
    shared_variables = [rv for rv in movable if rv in common - hyper]
    if sum(evaluated(rv.size) for rv in shared_variables) > MOST_SHARED:
        shared_variables = []
    number = number if is_random else None
    parts = (number, log_weights, parameters, settings, shared, hyper_variables, shared_variables)
    return Terms(observed, design, *parts)


def _behind(model: pm.Model, graphs: list[Any], *, deep: bool = False) -> set[Any]:
    """The variables that graphs read. With `deep`, theirs too, which may act by a transform."""
    return set(ancestors(graphs, blockers=None if deep else model.basic_RVs)) & set(model.basic_RVs)


def _is_alike(model: pm.Model, variable: Any) -> bool:
    """Whether its values are continuous and independent, with one fixed prior."""
    if not variable.dtype.startswith("float") or variable.owner.op.ndim_supp != 0:
        return False
    # An angle is held unwrapped, where its density repeats without end.
    if isinstance(model.rvs_to_transforms[variable], CircularTransform):
        return False
    parameters = constant_parameters(variable)
    alike = parameters is not None and all((x == np.ravel(x)[0]).all() for x in parameters)
    return alike and not is_restricted(model, variable) and _scores_alike(variable)


def _scores_alike(variable: Any) -> bool:
    """A distribution of the user's own can differ by place without any parameter to show it."""
    if not isinstance(variable.owner.op, CustomDistRV | CustomSymbolicDistRV):
        return True
    trials = np.array([-30, -2.3, -0.4, 1e-3, 0.37, 0.81, 1.9, 7.3, 55, 900])
    value, size = variable.type(), int(evaluated(variable.size))
    density = pytensor.function([value], pm.logp(variable, value), mode=INTERPRETED)
    with np.errstate(all="ignore"):
        scores = np.array([density(np.full(size, x)) for x in trials])
    return scores.ndim == 2 and np.allclose(scores, scores[:, :1], equal_nan=True)
