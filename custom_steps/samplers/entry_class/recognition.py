"""The priors that the kernels know, read from the graph as rows of coefficients."""

from enum import Enum, auto
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import expit, logit

from custom_steps.backend.internals import SymbolicRandomVariable, ZeroSumNormalRV, rvs_in_graph
from custom_steps.core.tensors import dist_params, evaluated
from custom_steps.distributions.log_dirichlet import is_log_dirichlet
from custom_steps.distributions.ordered_beta import OrderedRestrictedBetaRV, OrderedTruncatedBetaRV
from custom_steps.samplers.entry_class.moves.priors import (
    ALPHA,
    BETA,
    COEFFICIENTS,
    HIGH,
    LOW,
    MEAN,
    POWER,
    PRECISION,
    RATE,
    REST,
    SQUARE,
)

ORDERED = (OrderedRestrictedBetaRV, OrderedTruncatedBetaRV)
# Beyond the first a probability rounds to 1 and a count overflows; beyond the second, 0.
LARGEST, SMALLEST = 35.0, -700.0


class Kind(Enum):
    """What a part is, and so how its slots hold it."""

    PROBABILITY = auto()
    POSITIVE = auto()
    INCLUSION = auto()
    SHARES = auto()
    LOG_SHARES = auto()
    EFFECT = auto()

    def held(self, values: np.ndarray) -> np.ndarray:
        if self in (Kind.LOG_SHARES, Kind.EFFECT):
            return values
        with np.errstate(divide="ignore", invalid="ignore"):
            link = logit if self is Kind.PROBABILITY else np.log
            return np.clip(link(np.asarray(values, float)), SMALLEST, -SMALLEST)

    def natural(self, held: np.ndarray) -> np.ndarray:
        if self in (Kind.LOG_SHARES, Kind.EFFECT):
            return held
        return expit(held) if self is Kind.PROBABILITY else np.exp(held)


def own_prior(variable: Any) -> Any:
    """The prior inside a variable that only lends it a start and a transform."""
    return (
        variable.owner.inputs[0] if getattr(variable.owner.op, "wraps_prior", False) else variable
    )


def prior_rows(variable: Any, kind: Kind, shape: tuple[int, ...]) -> np.ndarray | None:
    """Shape (values, `COEFFICIENTS`), or None if the kernels do not know the prior."""
    prior = own_prior(variable)
    parameters = constant_parameters(prior)
    found = None if parameters is None else _coefficients(prior, kind, parameters)
    if found is None:
        return None
    rows = np.zeros((*shape, COEFFICIENTS))
    for column, values in ({LOW: SMALLEST, HIGH: LARGEST} | found).items():
        rows[..., column] = values
    return rows.reshape(-1, COEFFICIENTS)


def constant_parameters(prior: Any) -> list[np.ndarray] | None:
    """None where a prior depends on other variables. A `LogDirichlet`'s evenness is left out."""
    op = prior.owner.op
    if isinstance(op, SymbolicRandomVariable) and op.extended_signature is None:
        return None
    has_one = is_log_dirichlet(prior) or isinstance(op, ZeroSumNormalRV)
    parameters = dist_params(prior)[: 1 if has_one else None]
    return None if rvs_in_graph(parameters) else [evaluated(each) for each in parameters]


def _coefficients(prior: Any, kind: Kind, parameters: list[np.ndarray]) -> dict[int, Any] | None:
    op = prior.owner.op
    if isinstance(op, pm.Uniform):
        low, high = (np.minimum(kind.held(end), LARGEST) for end in parameters)
        flat = {ALPHA: 1, BETA: 1} if kind is Kind.PROBABILITY else {POWER: 1}
        scalar = kind in (Kind.PROBABILITY, Kind.POSITIVE, Kind.INCLUSION)
        return flat | {LOW: low, HIGH: high} if scalar and np.isfinite([low, high]).all() else None
    match kind, parameters:
        case Kind.PROBABILITY, [alpha, beta] if isinstance(op, pm.Beta):
            return {ALPHA: alpha, BETA: beta}
        case Kind.PROBABILITY, _ if isinstance(op, ORDERED) and prior.ndim == 1:
            return {ALPHA: 1, BETA: 1}
        case Kind.PROBABILITY, [mu, sigma] if type(op).__name__ == "LogitNormal":
            # PyMC makes a new class of that name for each, so isinstance cannot tell.
            return {MEAN: mu, PRECISION: sigma**-2}
        case Kind.INCLUSION, [alpha, beta] if isinstance(op, pm.Beta):
            return {POWER: alpha, REST: beta - 1, HIGH: -1e-15}
        case Kind.POSITIVE, [mu, sigma] if isinstance(op, pm.LogNormal):
            return {MEAN: mu, PRECISION: sigma**-2}
        case Kind.POSITIVE, [shape, scale] if isinstance(op, pm.Gamma):
            return {POWER: shape, RATE: 1 / scale}
        case Kind.POSITIVE, [scale] if isinstance(op, pm.Exponential):
            return {POWER: 1, RATE: 1 / scale}
        case Kind.POSITIVE, [low, sigma] if isinstance(op, pm.HalfNormal) and not low.any():
            return {POWER: 1, SQUARE: sigma**-2 / 2}
        case Kind.SHARES, [alpha] if isinstance(op, pm.Dirichlet):
            return {POWER: alpha}
        case Kind.LOG_SHARES, [weights] if is_log_dirichlet(prior):
            return {POWER: weights}
        case Kind.EFFECT, [sigma] if isinstance(op, ZeroSumNormalRV) and op.ndim_supp == 1:
            return {PRECISION: sigma**-2, LOW: -np.inf, HIGH: np.inf}
    return None
