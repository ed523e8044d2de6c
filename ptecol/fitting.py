"""From a model to a completed, checked posterior."""

import contextlib
import inspect
import time
import warnings
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_observations
from pymc.stats import compute_log_likelihood
from pymc.step_methods import STEP_METHODS
from pytensor.gradient import NullTypeGradError

from custom_steps.entry_class.parts import stepped_variables
from custom_steps.flat import FlatModel
from custom_steps.hddp.terms import find_hddps
from custom_steps.intractable.distribution import method_of
from custom_steps.intractable.sampler import find_intractable
from custom_steps.points.sampler import find_patterns
from custom_steps.random_mixture.terms import find_mixtures
from ptecol import records
from ptecol.analysis.diagnostics import diagnose
from ptecol.analysis.pointwise import stored_log_likelihood
from ptecol.compat import Fit, fit_from, groups_of, set_groups
from ptecol.errors import FitWarning, ModelError
from ptecol.grid.confounding import MAX_DIRECTIONS
from ptecol.sampling.grid import is_one_grid, sample_grid
from ptecol.sampling.hddp import sample_hddp, whole_hddp
from ptecol.sampling.mixture import is_one_mixture, sample_mixture
from ptecol.sampling.nuts import sample_nuts
from ptecol.sampling.optional import has_only_indicators, sample_optional
from ptecol.sampling.processes import sample_in_processes
from ptecol.sampling.random_mixture import is_one_random_mixture, sample_random_mixture
from ptecol.sampling.traces import as_posterior
from ptecol.survey_model import DRAWS, TARGET_ACCEPT, TUNE, SurveyModel, attached_to, observed_names

# With more parameters than this, tuning has too few draws to learn their correlations.
MAX_LOW_RANK = 100


def fit(
    model: pm.Model,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    random_seed: Any = None,
    progressbar: bool = True,
    **pm_sample_keywords: Any,
) -> Fit:
    """Sample a model, draw what it sums out, and warn if the answer cannot be trusted.

    Parameters
    ----------
    model : pymc.Model
        From a factory, or a model of your own that factories have joined.
    draws, tune : int, optional
        Draws to keep and draws to tune with, in each chain. By default 2,000 and 600, or fewer
        for the models of many series, whose draws are dear and nearly independent.
    chains : int
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same draws.
    progressbar : bool
    **pm_sample_keywords
        `cores` and `target_accept` leave the run with ptecol: nutpie, or the sampler of a
        grid or a mixture, which has no use for `target_accept`. Any other keyword, or a model
        that needs several steps, hands it to `pymc.sample`.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        What `pymc.sample` returns on the installed PyMC, with the additions of `complete`.

    Warns
    -----
    FitWarning
        Once for each finding of `diagnose`.
    """
    _check_names_free(model)
    _check_not_replaced(model)
    surveys = attached_to(model)
    draws = min((each.default_draws for each in surveys), default=DRAWS) if draws is None else draws
    tune = min((each.default_tune for each in surveys), default=TUNE) if tune is None else tune
    settings = {"draws": draws, "tune": tune, "chains": chains, "progressbar": progressbar}
    _check_settings(settings | pm_sample_keywords)
    if not model.free_RVs:
        raise ModelError("Every parameter of this model is fixed, so there is nothing to sample.")
    if random_seed is None:  # Drawn here, so that the fit can record it.
        random_seed = int(np.random.default_rng().integers(2**31))
    rng = np.random.default_rng(random_seed)
    idata = _sample(model, int(rng.integers(2**31)), settings, pm_sample_keywords)
    complete(idata, model, random_seed=rng)
    if isinstance(random_seed, Integral):
        idata[records.GROUP].attrs["random_seed"] = str(random_seed)
    for finding in diagnose(idata):
        warnings.warn(finding, FitWarning, stacklevel=2)
    return idata


def complete(idata: Fit, model: pm.Model, *, random_seed: Any = 0) -> Fit:
    """Add to draws from a bare `pymc.sample` what `fit` would have added.

    That is: exact draws of the numbers of animals, in ``posterior``; the pointwise
    ``log_likelihood``, unless it is too large; and the data and model choices, in ``ptecol``.
    The draws are changed in place, and returned.
    """
    started = time.perf_counter()
    surveys, rng = attached_to(model), np.random.default_rng(random_seed)
    _check_names_free(model)
    _check_not_replaced(model)
    _check_same_data(idata, model)
    posterior = groups_of(idata)["posterior"].copy()
    for survey in surveys:
        posterior.update(survey.derive(posterior, rng))
    posterior.attrs["completion_time"] = time.perf_counter() - started
    log_likelihood = stored_log_likelihood(surveys, posterior)
    log_likelihood.update(_users_log_likelihood(model, surveys, posterior))
    set_groups(
        idata,
        {
            "posterior": posterior,
            "log_likelihood": log_likelihood if log_likelihood.data_vars else None,
            records.GROUP: records.record(surveys),
        },
    )
    return idata


def _users_log_likelihood(
    model: pm.Model, surveys: list[SurveyModel], posterior: xr.Dataset
) -> xr.Dataset:
    """For the observed variables that no factory added, and whose densities are normalised."""
    ours = observed_names(surveys)
    names = [rv.name for rv in model.observed_RVs if rv.name not in ours and not method_of(rv)]
    if not names:
        return xr.Dataset()
    options = {"extend_inferencedata": False, "progressbar": False}
    draws = fit_from({"posterior": posterior})
    return compute_log_likelihood(draws, var_names=names, model=model, **options)


def _check_names_free(model: pm.Model) -> None:
    for name in (name for survey in attached_to(model) for name in survey.derived_names()):
        if name in model.named_vars or name in model.coords:
            raise ModelError(
                f"The model's own {name!r} has the name of a result. Rename it, or give the "
                "survey a name=."
            )


def _check_not_replaced(model: pm.Model) -> None:
    replaced = set(model.named_vars) - {each.name for each in model.unobserved_RVs}
    for name in (name for survey in attached_to(model) for name in survey.needed_names()):
        if name in replaced:
            raise ModelError(
                f"{name!r} cannot be data, nor be set by pm.do or pm.observe. To fix a rate, give "
                "its numbers to the factory, as in capture=0.3."
            )


def _check_same_data(idata: Fit, model: pm.Model) -> None:
    sampled = groups_of(idata).get("observed_data")
    if sampled is None:
        return
    for name, values in find_observations(model).items():
        if name not in sampled or not np.array_equal(
            np.ravel(values), sampled[name].to_numpy().ravel(), equal_nan=True
        ):
            raise ModelError(f"These draws come from another model: its data for {name!r} differ.")


def _check_settings(settings: dict[str, Any]) -> None:
    for name, least in {"draws": 1, "tune": 0, "chains": 1, "cores": 1}.items():
        value = settings.get(name)
        if value is not None and (not isinstance(value, Integral) or int(value) < least):
            raise ModelError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    if not 0 < settings.get("target_accept", TARGET_ACCEPT) < 1:
        raise ModelError("target_accept must lie between 0 and 1.")
    if settings.get("return_inferencedata") is False:
        raise ModelError("fit needs return_inferencedata=True. Call pm.sample for a MultiTrace.")
    # PyMC passes keywords that it does not know to its steps, and some samplers then drop them.
    steps = {step.name for step in STEP_METHODS}
    known = {*inspect.signature(pm.sample).parameters, *steps, "target_accept", "max_treedepth"}
    if unknown := sorted(set(settings) - known):
        raise ModelError(f"Neither fit nor pm.sample has a keyword {unknown[0]!r}.")


def _sample(model: pm.Model, seed: int, settings: dict[str, Any], keywords: dict[str, Any]) -> Fit:
    plain = set(keywords) <= {"cores", "target_accept"}
    if plain and is_one_grid(model):
        return sample_grid(model, seed=seed, cores=keywords.get("cores"), **settings)
    if plain and is_one_mixture(model):
        return sample_mixture(model, seed=seed, cores=keywords.get("cores"), **settings)
    if plain and is_one_random_mixture(model):
        return sample_random_mixture(model, seed=seed, cores=keywords.get("cores"), **settings)
    if plain and (terms := whole_hddp(model)):
        return sample_hddp(model, terms, seed=seed, cores=keywords.get("cores"), **settings)
    parts: list[Any] = [*find_intractable(model), *find_patterns(model)]
    if plain and parts:
        # PyMC refuses target_accept unless something is left for NUTS.
        is_whole = {rv for part in parts for rv in part.variables} == set(model.free_RVs)
        given = {"cores": keywords.get("cores")} if is_whole else keywords
        return sample_in_processes(model, seed=seed, **settings, **given)
    needed = max((each.target_accept for each in attached_to(model)), default=TARGET_ACCEPT)
    options: dict[str, Any] = {"target_accept": needed, **settings, **keywords}
    # Where part of the user's model has no gradient, PyMC has other steps for it.
    with contextlib.suppress(NullTypeGradError, NotImplementedError):
        has_steps = any(
            [*stepped_variables(model).values(), *find_mixtures(model), *find_hddps(model)]
        )
        if plain and not model.discrete_value_vars and not has_steps:
            flat = FlatModel(model, model.initial_point(seed))
            return sample_nuts(flat, seed=seed, low_rank=_suits_low_rank(flat), **options)
        if plain and has_only_indicators(model):
            return sample_optional(model, seed=seed, **options)
    with model:  # A step can tell what it may take from a copied model only if that is open.
        return pm.sample(random_seed=seed, **settings, **keywords)


def _suits_low_rank(flat: FlatModel) -> bool:
    """A low-rank mass matrix follows straight ridges well, and curved ones badly.

    Confounded parameters make a curved ridge, and points scattered about the start show them.
    """
    size = len(flat.start)
    if not 2 < size <= MAX_LOW_RANK:
        return False
    points = flat.start + np.random.default_rng(0).uniform(-0.5, 0.5, (1, MAX_DIRECTIONS + 2, size))
    scattered = as_posterior(flat, points)
    flags = (survey.confounded(scattered) for survey in attached_to(flat.model))
    return not any(flag.any() for found in flags for flag in found.values())
