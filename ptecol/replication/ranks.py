"""Rank the true values of one replicate among its draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.logprob.basic import conditional_logp
from pytensor.graph.traversal import ancestors

from custom_steps.samplers.intractable.distribution import method_of
from custom_steps.tensors import INTERPRETED
from ptecol.analysis.rows import row_labels
from ptecol.core.compat import effective_sizes, groups_of
from ptecol.core.draws import as_one_chain, flat_draws
from ptecol.core.errors import ModelError
from ptecol.families.survey_model import attached_to, observed_names
from ptecol.replication.ledger import Record
from ptecol.replication.replicate import Trial
from ptecol.replication.truths import true_values

LOG_LIKELIHOOD = "log_likelihood"


@dataclass(frozen=True)
class Ranker:
    var_names: list[str] | None
    quantities: dict[str, Callable[..., Any]]
    among: int

    def __call__(self, trial: Trial) -> Record:
        posterior = groups_of(trial.idata)["posterior"]
        both, unmatched = _truth_and_draws(trial, as_one_chain(posterior, self.among))
        names = list(map(str, both)) if self.var_names is None else self.var_names
        for name in (name for name in names if name not in both):
            raise ModelError(f"{name!r} must be in the truth and in the posterior, in one shape.")
        columns = {
            label: column
            for name in names
            for label, column in zip(row_labels(both[name]), flat_draws(both, name).T, strict=True)
            # A site has no superpopulation in a year without a visit.
            if not np.isnan(column[1:]).all()
        }
        ess = _effective_sizes(posterior[names])
        values = {str(name): variable.to_numpy()[0] for name, variable in both.items()}
        for name, function in self.quantities.items():
            found = np.reshape(function(values, trial.data), (both.sizes["draw"], -1)).T
            columns |= {f"{name}[{k}]" if len(found) > 1 else name: x for k, x in enumerate(found)}
        if LOG_LIKELIHOOD not in self.quantities:
            try:
                columns[LOG_LIKELIHOOD] = _log_likelihood(trial.model, both)
            except (ModelError, KeyError) as error:
                unmatched.append(
                    f"The log-likelihood is not ranked: the truth lacks a part. {error}"
                )
        for label in (label for label, column in columns.items() if np.isnan(column).any()):
            raise ModelError(f"{label} is NaN at the truth or at some draw, so it has no rank.")
        ranks = {label: _rank(column, trial.rng) for label, column in columns.items()}
        return {"ranks": ranks, "ess": ess, "unmatched": unmatched}


def _rank(column: np.ndarray, rng: np.random.Generator) -> float:
    """Of the first value among all, from 0 to 1. Ties and steps are spread evenly, at random."""
    true, luck = column[0], rng.random()
    return float(((column < true).sum() + luck * (column == true).sum()) / len(column))


def _truth_and_draws(trial: Trial, draws: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """One chain whose first draw is the truth, and why any variable is not in it."""
    variables, unmatched = {}, []
    for name in (name for name in trial.truth if name in draws.data_vars):
        drawn = draws[name].transpose("chain", "draw", ...)
        try:
            true = true_values(trial.truth[name], drawn)
            true = true.astype(drawn.dtype) if (true % 1 == 0).all() else true
            variables[name] = (drawn.dims, np.concatenate([true[None, None], drawn], axis=1))
        except ValueError as error:
            unmatched.append(str(error))
    if not variables:
        raise ModelError("The truth and the posterior have no variable in common.")
    return xr.Dataset(variables, draws.coords), unmatched


def _effective_sizes(posterior: xr.Dataset) -> dict[str, float]:
    """NaN for a value that is the same in every draw."""
    labels = [label for variable in posterior.values() for label in row_labels(variable)]
    draws = np.hstack([flat_draws(posterior, str(name)) for name in posterior]).astype(float)
    by_chain = draws.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    return dict(zip(labels, effective_sizes(by_chain).tolist(), strict=True))


def _log_likelihood(model: pm.Model, values: xr.Dataset) -> np.ndarray:
    surveys = attached_to(model)
    total = np.zeros(values.sizes["draw"])
    for survey in surveys:
        with np.errstate(divide="ignore"):
            total += survey.log_likelihood(values, slice(None))[:, survey.units().distinct].sum(1)
    own = [rv for rv in model.observed_RVs if rv.name not in observed_names(surveys)]
    if any(map(method_of, own)):
        raise ModelError("It has an unknown constant, so give one of your own in quantities=.")
    return total + _users_terms(model, own, values) if own else total


def _users_terms(model: pm.Model, observed: list[Any], values: xr.Dataset) -> np.ndarray:
    free = {rv: rv.type(rv.name) for rv in model.free_RVs}
    data = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    terms = conditional_logp(free | data, warn_rvs=False)
    total = sum(terms[data[rv]].sum() for rv in observed)
    inputs = [value for value in free.values() if value in set(ancestors([total]))]
    function = pytensor.function(inputs, total, mode=INTERPRETED)
    columns = [values[each.name].to_numpy()[0].astype(each.dtype) for each in inputs]
    return np.array([function(*(x[k] for x in columns)) for k in range(values.sizes["draw"])])
