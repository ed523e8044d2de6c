"""Marginal likelihoods, and Bayes factors from them."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable
from scipy.special import softmax

from custom_steps.backend.internals import CircularTransform, find_observations
from custom_steps.mcmc.flat_model import FlatModel, Point
from custom_steps.samplers.intractable.distribution import method_of
from ptecol.analysis.bridge import bridge
from ptecol.analysis.diagnostics import has_converged
from ptecol.analysis.summaries import summary
from ptecol.core.errors import FitWarning, ModelError
from ptecol.core.fits import Fit, flat_draws, groups_of
from ptecol.families.survey_model import attached_to
from ptecol.sampling.fitting import check_same_data
from ptecol.sampling.propriety import impropriety
from ptecol.storage.records import record, survey_models

# Beyond this the estimate of the error is itself unreliable.
MAX_ERROR = 0.2


@dataclass(frozen=True)
class Evidence:
    """The probability of the data under a model and its priors.

    Attributes
    ----------
    log : float
        Its logarithm, but for a constant that the models of one family and one data set share.
    error : float
        The Monte Carlo standard error of `log`.
    """

    log: float
    error: float
    # A digest of what it is the probability of.
    _data: str = field(repr=False)


def evidence(
    idata: Fit, model: pm.Model, *, random_seed: int | np.random.Generator = 0
) -> Evidence:
    """The marginal likelihood of a model whose animals are summed out, by bridge sampling.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        A fit of the model.
    model : pymc.Model
        With proper priors, and continuous parameters alone.
    random_seed : int or numpy.random.Generator

    Warns
    -----
    FitWarning
        If the fit has not converged, or the error is large.

    Examples
    --------
    >>> model = ptecol.cjs(ptecol.simulate.cjs(random_seed=1)[0])
    >>> log_evidence = ptecol.evidence(ptecol.fit(model), model).log
    """
    _check_has_evidence(model)
    _check_own_draws(idata, model)
    point = model.initial_point(0)
    function = (flat := FlatModel(model, point)).compile_graph([model.logp()])

    def log_density(positions: np.ndarray) -> np.ndarray:
        values = np.array([function(x)[0] for x in np.ascontiguousarray(positions)])
        return np.where(np.isfinite(values), values, -np.inf)

    positions = _positions(model, point, groups_of(idata)["posterior"])
    assert positions.shape[2] == len(flat.start)
    log, error = bridge(log_density, positions, np.random.default_rng(random_seed))
    if not has_converged(idata, summary(idata)):
        message = "This fit has not converged, so its evidence may be wrong by more than its error."
        warnings.warn(message, FitWarning, stacklevel=2)
    if error > MAX_ERROR:
        message = (
            f"The log evidence has an error of {error:.2g} or more. Fit again with more draws."
        )
        warnings.warn(message, FitWarning, stacklevel=2)
    return Evidence(log, error, _explained(model))


def bayes_factors(evidences: Mapping[str, Evidence]) -> pd.DataFrame:
    """Rank models of the same data by their `evidence`, best first.

    Parameters
    ----------
    evidences : dict of Evidence
        By the name of each model.

    Returns
    -------
    DataFrame
        Indexed by name, with `log_evidence` and its `error`; `log_bayes_factor`, against the best,
        and its `factor_error`; and `weight`, the model's probability if all were equal beforehand.

    Examples
    --------
    >>> histories, truth = ptecol.simulate.cjs(random_seed=1)
    >>> models = {word: ptecol.cjs(histories, survival=word) for word in ("constant", "time")}
    >>> evidences = {word: ptecol.evidence(ptecol.fit(x), x) for word, x in models.items()}
    >>> table = ptecol.bayes_factors(evidences)
    """
    is_dict = isinstance(evidences, Mapping) and evidences
    if not (is_dict and all(isinstance(each, Evidence) for each in evidences.values())):
        raise ModelError("bayes_factors takes a dict by name of what ptecol.evidence returns.")
    (first, reference), *others = evidences.items()
    for name in (name for name, each in others if each._data != reference._data):
        raise ModelError(
            f"{first!r} and {name!r} do not explain the same data in the same way. They must come "
            "from one factory and one survey, and split a population into the same classes."
        )
    rows = {name: (each.log, each.error) for name, each in evidences.items()}
    table = pd.DataFrame.from_dict(rows, "index", columns=["log_evidence", "error"])
    table = table.sort_values("log_evidence", ascending=False)
    logs, errors = table["log_evidence"].to_numpy(), table["error"].to_numpy()
    table["log_bayes_factor"] = logs - logs[0]
    table["factor_error"] = np.append(0, np.hypot(errors[1:], errors[0]))
    return table.assign(weight=softmax(logs))


def _check_has_evidence(model: pm.Model) -> None:
    for survey in (survey for survey in attached_to(model) if not survey.has_evidence):
        raise ModelError(
            f"There is no evidence for this kind of {survey.family} model. Use ptecol.compare."
        )
    if reason := impropriety(model):
        raise ModelError(f"The evidence needs proper priors, and {reason}.")
    for rv in (rv for rv in model.basic_RVs if method_of(rv)):
        raise ModelError(f"The evidence needs the normalising constant of {rv.name!r}.")
    for rv in (rv for rv in model.free_RVs if _is_misweighed(model, rv)):
        raise ModelError(f"PyMC's density of {rv.name!r} does not integrate to 1 as it is sampled.")
    for value in model.discrete_value_vars:
        raise ModelError(
            f"The evidence needs continuous parameters, and {value.name!r} is discrete. Use "
            "latents='integrated' if the factory has it, and otherwise ptecol.compare."
        )


def _is_misweighed(model: pm.Model, rv: TensorVariable) -> bool:
    """An angle's density repeats for ever, and PyMC 5 has a wrong constant in LKJ priors."""
    is_angle = isinstance(model.rvs_to_transforms[rv], CircularTransform)
    return is_angle or ("LKJ" in type(rv.owner.op).__name__ and pm.__version__.startswith("5."))


def _check_own_draws(idata: Fit, model: pm.Model) -> None:
    """Draws under another prior would give a wrong answer, and a small error."""
    check_same_data(idata, model)
    # Format 1 kept less of the predictors, and the other fields tell models apart without them.
    ours, theirs = (
        record([replace(survey, predictors={}) for survey in surveys])
        for surveys in (attached_to(model), survey_models(idata))
    )
    are_alike = (
        name in theirs
        and x.shape == theirs[name].shape
        and np.allclose(x, theirs[name], equal_nan=True)
        for name, x in ours.items()
    )
    if ours.attrs["surveys"] != theirs.attrs["surveys"] or not all(are_alike):
        raise ModelError("These draws come from a model with other keywords or other priors.")


def _positions(model: pm.Model, point: Point, posterior: xr.Dataset) -> np.ndarray:
    """The draws as the sampler held them: shape (chains, draws, size)."""
    natural, free = FlatModel(model, point, model.free_RVs), []
    for rv in model.free_RVs:
        transform = model.rvs_to_transforms[rv]
        free.append((rv if transform is None else transform.forward(rv, *rv.owner.inputs)).ravel())
    function = natural.compile_graph(natural.in_values([pt.concatenate(free)]))
    draws = np.hstack([flat_draws(posterior, rv.name) for rv in model.free_RVs]).astype(float)
    positions = np.array([function(draw)[0] for draw in np.ascontiguousarray(draws)])
    if not np.isfinite(positions).all():
        raise ModelError(
            "Some draws were rounded to the bound of their prior. Give a firmer prior."
        )
    return positions.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)


def _explained(model: pm.Model) -> str:
    """Recaptures are tallied as each model needs, but their density is always by animal."""
    surveys, digest = attached_to(model), hashlib.sha256()
    arrays = [values for survey in surveys for values in survey.observations()]
    tallies = {survey.prefix + "recaptures" for survey in surveys}
    arrays += [x for name, x in sorted(find_observations(model).items()) if name not in tallies]
    digest.update(repr([survey.family for survey in surveys]).encode())
    for values in arrays:
        digest.update(repr(np.shape(values)).encode() + np.asarray(values, float).tobytes())
    return digest.hexdigest()
