"""The expected population size ω, sampled as the expected number of animals seen.

The data fix ω·P(seen) to within 1/√n, so ω itself lies on a thin, curved ridge against every
other parameter. A transform takes the ridge away, and leaves ω an ordinary variable with any
prior.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from custom_steps.backend.internals import (
    SymbolicRandomVariable,
    Transform,
    logprob_dispatch,
    support_point_dispatch,
)
from custom_steps.distributions.logit_beta import LogitBeta
from ptecol.parameters.priors import WideLogNormal, own_transform
from ptecol.parameters.scope import Dims, Scope


class IntensityRV(SymbolicRandomVariable):
    """Its prior unchanged, with P(seen) and the number seen as inputs for the transform."""

    inline_logprob = False
    wraps_prior = True  # EntryClassStep reads the prior from the first input.
    extended_signature = "(),(),()->()"
    _print_name = ("Intensity", "\\operatorname{Intensity}")

    @classmethod
    def rv_op(cls, prior: Any, seen: Any, caught: Any, *, size: Any = None) -> Any:
        inputs = [prior.type(), seen.type(), caught.type()]
        return cls(inputs=inputs, outputs=[inputs[0].copy()])(prior, seen, caught)


class ExpectedSeen(Transform):
    """The prior's own transform, which is log ω unless it has bounds, shifted by log P(seen)."""

    name = "logseen"  # PyMC takes an underscore as the end of the variable's name.
    ndim_supp = 0
    reaches_all_values = True

    def __init__(self, own: Transform) -> None:
        self.own = own

    def forward(self, value: Any, prior: Any, seen: Any, caught: Any) -> Any:
        return self.own.forward(value, *prior.owner.inputs) + pt.log(seen)

    def backward(self, value: Any, prior: Any, seen: Any, caught: Any) -> Any:
        return self.own.backward(value - pt.log(seen), *prior.owner.inputs)

    def log_jac_det(self, value: Any, prior: Any, seen: Any, caught: Any) -> Any:
        return self.own.log_jac_det(value - pt.log(seen), *prior.owner.inputs)


@logprob_dispatch.register(IntensityRV)
def _intensity_logprob(op: IntensityRV, values: list[Any], prior: Any, *_: Any, **__: Any) -> Any:
    return pm.logp(prior, values[0], warn_rvs=False)


@support_point_dispatch.register(IntensityRV)
def _intensity_support_point(op: IntensityRV, rv: Any, prior: Any, seen: Any, caught: Any) -> Any:
    estimate = pt.maximum(caught, 1) / seen
    below, above = (pm.logp(prior, estimate * factor, warn_rvs=False) for factor in (0.99, 1.01))
    possible = below + above > -np.inf
    return pt.where(
        possible, estimate, support_point_dispatch(prior.owner.op, prior, *prior.owner.inputs)
    )


def intensity_prior(scope: Scope, strata: int, dims: Dims, default: Any = None) -> Any:
    if default is None:
        # Wider with more strata, so that together they pull no harder than one would.
        default = WideLogNormal.dist(np.log(100), 10 * np.sqrt(strata))
    prior = scope.prior("intensity", default, dims, support=(0, np.inf))
    scope.watch("intensity", prior, (0, np.inf), default=not scope.has_prior("intensity"))
    return prior


def add_intensity(
    scope: Scope,
    seen: Any,
    caught: np.ndarray,
    dims: Dims,
    strata: int | None = None,
    default: Any = None,
) -> Any:
    """Add ω for each stratum, given its P(seen) and its number of animals seen."""
    prior = intensity_prior(scope, strata or len(caught), dims, default)
    shape = scope.shape(dims)
    rv = IntensityRV.rv_op(prior, seen.reshape(shape), pt.as_tensor(caught.reshape(shape)))
    transform = ExpectedSeen(own_transform(prior) or pm.distributions.transforms.log)
    return scope.random("intensity", rv, dims, default_transform=transform)


def add_shares(scope: Scope, total_of: np.ndarray) -> Any:
    """Each stratum's share of the total that it belongs to, by breaking one stick for each total.

    The Dirichlet weights of a total add up to 1. A weight of 1 each would count as an animal in
    every stratum, and so pull the shares towards equality where each has only one or two.
    """
    order = np.argsort(total_of, kind="stable")
    total, counts = total_of[order], np.bincount(total_of)
    first, last = (counts.cumsum() - counts)[total], (counts.cumsum() - 1)[total]
    (split,) = np.nonzero(later := last - np.arange(len(order)))
    weight = 1 / counts[total[split]]
    name = scope.new_name("stratum_splits")
    logits = LogitBeta(name, weight, weight * later[split], shape=len(split))
    scope.internal.append(name)
    taken, left = (pt.zeros(len(order))[split].set(-pt.softplus(x)) for x in (-logits, logits))
    before = left.cumsum() - left
    return pt.specify_shape(pt.exp(taken + before - before[first])[np.argsort(order)], len(order))
