"""Add the probabilities of entry, which sum to one over the intervals, to a model."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_steps.backend.internals import Transform
from custom_steps.distributions.logit_beta import LogitBeta, NonCentred
from ptecol.core.errors import ModelError
from ptecol.parameters.design import Regression, aliased_terms
from ptecol.parameters.occasions import certain, laid_out, places_of
from ptecol.parameters.parameter import Built
from ptecol.parameters.places import Cells, Strata
from ptecol.parameters.predictor import Predictor, Resolved
from ptecol.parameters.priors import WideLogNormal
from ptecol.parameters.recorded import Levels
from ptecol.parameters.scope import Dims, Scope
from ptecol.parameters.values import Values

# Added to each Dirichlet weight. Below it, a share could be too small for a floating-point number.
LEAST_WEIGHT = 0.03


class StickBreaking(Transform):
    """A simplex as the logits of its hazards, zero where all shares are equal.

    PyMC's own transform ties every coordinate to the last share. That mixes badly when the
    last is poorly known and the others are known well, as is usual for entry.
    """

    name = "sticks"
    ndim_supp = 1
    reaches_all_values = True

    def __init__(self, size: int) -> None:
        self.offset = np.log(np.arange(size - 1.0, 0, -1))

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        later = pt.cumsum(value[..., :0:-1], axis=-1)[..., ::-1]
        return pt.log(value[..., :-1] / later) + self.offset

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.exp(log_shares(value - self.offset))

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return log_shares(value - self.offset).sum(axis=-1)


def log_shares(logits: TensorVariable) -> TensorVariable:
    """Break a stick by n hazards, given as logits on the last axis, into n + 1 log-shares."""
    zero = pt.zeros_like(logits[..., :1])
    remaining = pt.cumsum(-pt.softplus(logits), axis=-1)
    return pt.concatenate([logits + remaining, remaining[..., -1:] + zero], axis=-1)


def add_entry(scope: Scope, predictor: Predictor, strata: Strata) -> Built:
    """Return the layout of entry, and its values in the graph."""
    places = places_of(predictor, strata)
    schedule, periods = places.axis.schedule, len(places.axis)
    if periods == 1:
        return laid_out(certain(predictor).add(scope, places), places)
    if predictor.values is not None:
        given = replace(predictor, values=as_shares(predictor.values, periods))
        return laid_out(given.add(scope, places), places)
    formula, variables = predictor.formula, predictor.variables
    if predictor.by_cohort or set(predictor.factors) - {"time", *strata.covariates, *strata.own}:
        raise ModelError(
            f"entry={predictor.text!r} is not understood. Use 'time', 'constant', a covariate of "
            "the animals as in 'group*time', or a formula in time, Time and covariates."
        )
    predictor.record(scope)
    cells = places.cells("entry", (*variables, "time"), formula)
    dims = _dims(scope, cells, periods)
    if formula is not None:
        contrasts = partial(_contrasts, periods)
        regression = Regression.of(formula, cells.table, contrasts=contrasts, weights=cells.weights)
        matrix, later = regression.matrix.to_numpy(), np.arange(len(cells)) % periods > 0
        direction = np.linalg.lstsq(matrix, later.astype(float))[0]
        frees_first, means, kinds = np.allclose(matrix @ direction, later), None, None
        if frees_first and matrix.shape[1] > 1 and not scope.has_prior("entry_coefficients"):
            means = _add_later_mean(scope, periods) * direction
        if formula.has_random_terms:
            kinds = np.eye(len(cells) // periods).repeat(periods, axis=0)
        logits = predictor.add_linear_predictor(scope, cells, regression, means, kinds)
        if formula.has_random_terms and not frees_first:
            logits += _add_later_mean(scope, periods) * later
        shares = pt.special.softmax(logits.reshape(scope.shape(dims)), axis=-1)
        values = scope.deterministic("entry", shares, dims)
    elif "time" in variables and not scope.has_prior("entry"):
        scope.offer("entry")
        logits = add_entry_logits(scope, schedule.intervals, dims[:-1])
        values = scope.deterministic("entry", pt.exp(log_shares(logits)), dims)
    elif "time" in variables:
        prior = scope.prior("entry", pm.Dirichlet.dist(np.ones(periods)), dims)
        if not isinstance(prior.owner.op, pm.Dirichlet):
            raise ModelError("With entry by time, the prior on 'entry' is a pm.Dirichlet.dist.")
        values = scope.random("entry", prior, dims, default_transform=StickBreaking(periods))
    else:
        key = "entry" if scope.has_prior("entry") else "entry_hazard"
        hazard = scope.learn("entry_hazard", pm.Beta.dist(1, 1), (0, 1), dims[:-1], key=key)
        values = scope.deterministic("entry", _geometric(hazard[..., None], periods), dims)
    predictor.record_levels(scope, Levels(values.name, cells.table, cells.weights))
    return laid_out(Resolved(values, cells.index, values.name), places)


def add_entry_logits(scope: Scope, intervals: np.ndarray, dims: Dims = ()) -> TensorVariable:
    """The default prior on entry, as the logits of its hazards.

    The share that is there at the start is uniform. The others divide among the `intervals` by a
    Dirichlet whose weights follow their lengths, and whose mean weight is learnt: it is small if
    animals arrive in a pulse or in bursts, and large if they arrive evenly.
    """
    alpha = beta = pt.as_tensor(np.ones(1))
    if len(intervals) > 1:
        evenness = scope.learn("entry_evenness", WideLogNormal.dist(0, 1.5), (0, np.inf))
        scope.internal.append(evenness.name)
        lengths = intervals / intervals.mean()
        later = np.cumsum(lengths[:0:-1])[::-1]
        alpha = LEAST_WEIGHT + evenness * lengths[:-1]
        beta = LEAST_WEIGHT * np.arange(len(later), 0, -1) + evenness * later
        alpha, beta = (pt.concatenate([[1.0], weights]) for weights in (alpha, beta))
    dims = (*dims, scope.dimension(np.arange(len(intervals)), "entry_split"))
    options = {"shape": scope.shape(dims), "dims": dims, "default_transform": NonCentred()}
    logits = LogitBeta(scope.new_name("entry_splits"), alpha, beta, **options)
    scope.internal.append(logits.name)
    return logits


def _dims(scope: Scope, cells: Cells, periods: int) -> tuple[str, ...]:
    """Dimensions that end with time, so that shares are normalised over the last."""
    factors = {name: found for name, found in cells.factors.items() if name != "time"}
    kinds = replace(
        cells,
        table=cells.table.iloc[::periods],
        factors={name: (codes[::periods], levels) for name, (codes, levels) in factors.items()},
    )
    return (*kinds.dims(scope), scope.dimension(np.arange(periods), "entry_interval"))


def _geometric(hazard: TensorVariable, periods: int) -> TensorVariable:
    """Shares in proportion to β(1 − β)^i, for arrays and tensors alike."""
    weights = (1 - hazard) ** np.arange(float(periods))
    return weights / weights.sum(axis=-1, keepdims=True)


def as_shares(given: Values, periods: int) -> Values:
    """One number for each kind of animal is a hazard. One for each interval is its share."""
    values = given.array
    if values.ndim == 0 or (given.rows is not None and values.ndim == 1):
        values = values[..., None]
    if given.width == 1:
        return replace(given, array=_geometric(values, periods))
    totals = values.sum(axis=-1, keepdims=True)
    if isinstance(values, np.ndarray):
        if not np.allclose(totals, 1, atol=1e-6):
            worst = totals.flat[np.argmax(abs(totals - 1))]
            raise ModelError(
                f"entry must add up to 1 over the intervals, but adds up to {worst:g}."
            )
    elif values.owner and isinstance(values.owner.op, pm.Dirichlet):
        # A Dirichlet of the user's may itself be named "entry", so it must pass through unchanged.
        return given
    return replace(given, array=values / totals)


def _contrasts(periods: int, design: pd.DataFrame) -> pd.DataFrame:
    """The design of a multinomial logit, in which only differences between intervals count."""
    centred = design - design.groupby(np.arange(len(design)) // periods).transform("first")
    centred = centred.loc[:, (centred != 0).any()]
    return centred.drop(columns=aliased_terms(centred))


def _add_later_mean(scope: Scope, periods: int) -> TensorVariable:
    """What the logits of all intervals but the first have in common, which frees the first share.

    Without it, effects of time would each have to stray far for most animals to be there at the
    start.
    """
    mean = scope.random("entry_later_mean", pm.Logistic.dist(-np.log(periods) - 1, 1))
    scope.internal.append(mean.name)
    return mean
