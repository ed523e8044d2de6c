"""Simulation-based calibration: rank each replicate's true values among its draws."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from custom_steps.backend.internals import conditional_logp
from custom_steps.core.tensors import INTERPRETED
from custom_steps.samplers.intractable.distribution import method_of
from ptecol.analysis.names import row_labels
from ptecol.analysis.studies import Calibration, as_calibration, calibration_warnings
from ptecol.core.errors import FitWarning, ModelError
from ptecol.core.files import PathLike
from ptecol.core.fits import Fit, as_one_chain, effective_sizes, flat_draws, groups_of
from ptecol.families.survey_model import attached_to, observed_names
from ptecol.replication.executors import ExecutorLike
from ptecol.replication.replicate import (
    DefaultFit,
    Factory,
    Measure,
    Record,
    Scenario,
    Seed,
    Simulator,
    Trial,
    Truth,
    name_of,
    true_values,
)
from ptecol.replication.runner import Runner
from ptecol.sampling.propriety import impropriety


@dataclass(frozen=True)
class PriorPredictive:
    """A user's own model, as a simulator and a factory."""

    model: pm.Model

    @classmethod
    def of(cls, model: pm.Model) -> "PriorPredictive":
        if attached_to(model):
            raise ModelError(
                "A factory builds its model around one survey. Give calibrate the factory itself, "
                "and a simulator that draws from its priors."
            )
        if not model.observed_RVs:
            raise ModelError("This model observes nothing. Give it data of the right shape.")
        if reason := impropriety(model):
            raise ModelError(f"This model's prior cannot be drawn from: {reason}.")
        return cls(model)

    def draw(self, random_seed: np.random.Generator) -> tuple[Truth, Truth]:
        model = self.model
        variables = [*model.observed_RVs, *model.free_RVs, *model.deterministics]
        drawn = pm.draw(variables, random_seed=random_seed, mode=INTERPRETED)
        truth = {each.name: x for each, x in zip(variables, drawn, strict=True)}
        return {rv.name: truth.pop(rv.name) for rv in model.observed_RVs}, truth

    def observing(self, data: Truth) -> pm.Model:
        return pm.observe(self.model, data)


LOG_LIKELIHOOD = "log_likelihood"


@dataclass(frozen=True)
class Ranker:
    """Ranks one replicate's true values among `among` of its draws."""

    var_names: list[str] | None
    quantities: dict[str, Callable[..., ArrayLike]]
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


def _users_terms(model: pm.Model, observed: list[TensorVariable], values: xr.Dataset) -> np.ndarray:
    free = {rv: rv.type(rv.name) for rv in model.free_RVs}
    data = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    terms = conditional_logp(free | data, warn_rvs=False)
    total = sum(terms[data[rv]].sum() for rv in observed)
    inputs = [value for value in free.values() if value in set(ancestors([total]))]
    function = pytensor.function(inputs, total, mode=INTERPRETED)
    columns = [values[each.name].to_numpy()[0].astype(each.dtype) for each in inputs]
    return np.array([function(*(x[k] for x in columns)) for k in range(values.sizes["draw"])])


NAME = "calibration"


def calibrate(
    model: pm.Model | Factory,
    simulate: Simulator | None = None,
    *,
    replicates: int = 200,
    var_names: Sequence[str] | None = None,
    quantities: Mapping[str, Callable[..., ArrayLike]] | None = None,
    ranked_among: int = 100,
    level: float = 0.05,
    sampler: Callable[..., Fit] | None = None,
    measure: Measure | None = None,
    random_seed: Seed = None,
    folder: PathLike | None = None,
    executor: ExecutorLike = None,
    workers: int | None = None,
    progressbar: bool = True,
    **fit_keywords: object,
) -> Calibration:
    """Test a model and its sampler by simulation-based calibration.

    Each replicate draws true values from the prior, and data given those. If the posterior is
    right, the rank of a true value among its draws is uniform.

    Parameters
    ----------
    model : pymc.Model, or function
        A model of your own, whose prior predictive then gives the data. Or a factory, which takes
        the data of `simulate` and returns a model.
    simulate : function, optional
        As in `study`. It must draw its true values from the priors that the factory has.
    replicates : int
    var_names : list of str, optional
        By default, every variable that is both in the truth and in the posterior.
    quantities : dict, optional
        More to rank, by name: ``function(values, data)`` gives a number, or an array of them, for
        each draw. `values` has each true variable as an array, with the draws along its first
        axis. "log_likelihood" is added, unless it is here.
    ranked_among : int
        The draws, evenly spaced, among which a true value is ranked. They should be nearly
        independent.
    level : float
        The chance, at most, that a right sampler fails on any of the quantities.
    sampler : function, optional
        ``sampler(model, random_seed=)`` returns the draws, in place of `fit`.
    measure, random_seed, folder, executor, workers, progressbar, **fit_keywords
        As in `study`.

    Returns
    -------
    Calibration

    Warns
    -----
    FitWarning
        If the test fails, fits failed, or the draws are too correlated for the ranks to be trusted.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     seen = pm.Binomial("seen", 20, pm.Beta("capture", 1, 1), observed=7)
    >>> result = ptecol.calibrate(model, replicates=10, workers=0, random_seed=1)
    >>> is_right = result.passed
    """
    runner = Runner(
        replicates=replicates,
        folder=folder,
        executor=executor,
        workers=workers,
        progressbar=progressbar,
        refits=True,
    )
    if not (
        isinstance(model, pm.Model) if simulate is None else callable(model) and callable(simulate)
    ):
        raise ModelError("calibrate takes a PyMC model alone, or a factory and a simulator.")
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ModelError(f"level must lie between 0 and 1, not {level!r}.")
    if not (isinstance(ranked_among, Integral) and ranked_among > 0):
        raise ModelError(f"ranked_among must be a whole number of draws, not {ranked_among!r}.")
    if sampler and fit_keywords:
        raise ModelError(f"Give {next(iter(fit_keywords))}= to your sampler yourself.")
    if simulate is None:
        own = PriorPredictive.of(model)
        model, simulate = own.observing, own.draw
    names = [var_names] if isinstance(var_names, str) else var_names and list(var_names)
    seed, quantities = runner.integer_seed(random_seed), dict(quantities or {})
    scenario = Scenario(
        name=NAME,
        source=simulate,
        models={NAME: model},
        seed=seed,
        sampler=sampler or DefaultFit(fit_keywords),
        judge=Ranker(names, quantities, ranked_among),
        measure=measure,
    )
    manifest = {"kind": NAME, "random_seed": seed, "var_names": names, "among": int(ranked_among)}
    manifest |= {"quantities": list(quantities), "measure": name_of(measure)}
    manifest |= {
        "sampler": name_of(sampler),
        "settings": {k: str(x) for k, x in fit_keywords.items()},
    }
    outcome = runner.run({NAME: scenario}, manifest)
    fits = {k: record["models"][NAME] for (_, k), record in outcome.records.items()}
    result = as_calibration(fits, level=float(level), random_seed=seed, stopped=outcome.stopped)
    left_out = dict.fromkeys(each for fit in fits.values() for each in fit.get("unmatched", []))
    warned = [fit["findings"][0] for fit in fits.values() if fit.get("findings")]
    told = [f"{len(warned)} of the replicates gave a warning, such as: {x}" for x in warned[:1]]
    for message in (*left_out, *told, *calibration_warnings(result, ranked_among)):
        warnings.warn(message, FitWarning, stacklevel=2)
    return result
