"""From a model to a completed, checked posterior."""

import inspect
import json
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pymc as pm
import xarray as xr
from pymc.stats import compute_log_likelihood

from custom_steps.backend.internals import find_observations
from custom_steps.backend.steps import Step, offered_steps
from custom_steps.mcmc.adapter import STEPS, Seed
from custom_steps.mcmc.sampler import is_unnormalised
from ptecol.analysis.comparison import stored_log_likelihood
from ptecol.analysis.diagnostics import diagnose
from ptecol.analysis.goodness import VERDICTS, judge
from ptecol.core.arguments import as_integer
from ptecol.core.errors import FitWarning, ModelError
from ptecol.core.files import PathLike
from ptecol.core.fits import Fit, fit_from, groups_of, set_groups
from ptecol.core.garbage import collecting_seldom
from ptecol.families.parameter_count import parameter_count
from ptecol.families.survey_model import TARGET_ACCEPT, SurveyModel, attached_to, observed_names
from ptecol.sampling.checkpoints import Checkpoint, fingerprint
from ptecol.sampling.job import Job, least_bytes, run_length
from ptecol.sampling.routes import sample
from ptecol.sampling.stopping import finishing
from ptecol.storage import records
from ptecol.storage.netcdf import rescuing

CHAINS, CHECKPOINT_EVERY = 4, 60.0


class HasManifest(Protocol):
    def manifest(self) -> Mapping[str, Any]: ...


def fit(
    model: pm.Model,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = CHAINS,
    random_seed: Seed = None,
    progressbar: bool = True,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = CHECKPOINT_EVERY,
    **pm_sample_keywords: Any,
) -> Fit:
    """Sample a model, draw what it sums out, and warn if the answer cannot be trusted.

    Ctrl-C returns the draws made since tuning, with a warning. If there are none, it interrupts.
    An error after sampling names a file in which the draws are saved, and has them as `idata`.

    Parameters
    ----------
    model : pymc.Model
        From a factory, or a model of your own that factories have joined.
    draws, tune : int, optional
        Draws to keep and draws to tune with, in each chain. By default, the most that any of the
        model's surveys needs, or else 2,000 and 600.
    chains : int
        How many to run. Each starts from a point of its own.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same draws.
    progressbar : bool
        Whether to show how far the chains have come.
    checkpoint : str or path, optional
        A folder in which each chain keeps its draws and tuning. The same call then goes on from
        where it was killed or stopped, and may ask for more draws. Delete it when you are done.
    checkpoint_every : float
        The seconds between a chain's saves.
    **pm_sample_keywords
        ptecol itself takes `cores`, and `target_accept` for any Hamiltonian step. Any other
        keyword hands the run to `pymc.sample`. `var_names` leaves out only deterministics that
        you added after the factories.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        What `pymc.sample` returns on the installed PyMC, with the additions of `complete`.

    Warns
    -----
    FitWarning
        Once for each finding of `diagnose`, which includes each test of `check` that fails.

    Examples
    --------
    >>> histories, truth = ptecol.simulate.cjs(300, 6, random_seed=1)
    >>> idata = ptecol.fit(ptecol.cjs(histories), random_seed=1, progressbar=False)
    """
    idata = fit_unjudged(
        model,
        draws=draws,
        tune=tune,
        chains=chains,
        random_seed=random_seed,
        progressbar=progressbar,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        guard=rescuing,
        **pm_sample_keywords,
    )
    with finishing("checking the fit"), rescuing(idata):
        for finding in diagnose(idata):
            warnings.warn(finding, FitWarning, stacklevel=2)
    return idata


def fit_unjudged(
    model: pm.Model,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = CHAINS,
    random_seed: Seed,
    progressbar: bool,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = CHECKPOINT_EVERY,
    guard: Callable[[Fit], AbstractContextManager[object]] = nullcontext,
    **keywords: Any,
) -> Fit:
    """`fit`, without its warnings. The draws are completed within `guard`."""
    _check_names_free(model)
    _check_not_replaced(model)
    _check_dims(model)
    draws, tune = run_length(model, draws, tune)
    settings = dict[str, Any](draws=draws, tune=tune, chains=chains)
    check_settings(settings | keywords)
    if not model.free_RVs:
        raise ModelError("Every parameter of this model is fixed, so there is nothing to sample.")
    settings = {key: int(value) for key, value in settings.items()}
    saving = _checkpoint_at(checkpoint, checkpoint_every, keywords)
    seed = integer_seed(random_seed, saving)
    rng = np.random.default_rng(seed)
    job = Job(
        **settings,
        seed=int(rng.integers(2**31)),
        progressbar=progressbar,
        cores=keywords.pop("cores", None),
        checkpoint=saving,
    )
    if "target_accept" in keywords:
        settings["target_accept"] = float(keywords["target_accept"])
    if saving:
        manifest = _manifest(model, seed, settings, keywords.get("step"))
        saving.begin(manifest, least_bytes(model, chains * draws, free_only=True))
    with collecting_seldom():
        idata = sample(model, job, keywords)
    with finishing("completing the fit"), guard(idata):
        complete(idata, model, random_seed=rng)
        _record_run(idata, seed, settings)
    return idata


def complete(idata: Fit, model: pm.Model, *, random_seed: Seed = 0) -> Fit:
    """Add to draws from a bare `pymc.sample` what `fit` would have added.

    That is: exact draws of what the model sums out, in ``posterior``; the pointwise
    ``log_likelihood``, unless it is too large; and the data, the model choices and the verdicts
    of `check`, in ``ptecol``.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        The draws. They are changed in place.
    model : pymc.Model
        The model that they come from.
    random_seed : int or numpy.random.Generator
        For the added draws.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        `idata`.

    Examples
    --------
    >>> histories, truth = ptecol.simulate.cjs(300, 6, random_seed=1)
    >>> with ptecol.cjs(histories) as model:
    ...     idata = pm.sample(200, tune=200, chains=2, random_seed=1, progressbar=False)
    >>> idata = ptecol.complete(idata, model)
    """
    started = time.perf_counter()
    surveys = [survey.within(model) for survey in attached_to(model)]
    rng = np.random.default_rng(random_seed)
    _check_names_free(model)
    _check_not_replaced(model)
    check_same_data(idata, model)
    posterior = groups_of(idata)["posterior"].copy()
    for survey in surveys:
        posterior.update(survey.derive(posterior, rng))
    posterior.attrs["completion_time"] = time.perf_counter() - started
    posterior.attrs.update(parameter_count(model, posterior))
    record = records.record(surveys).assign_attrs({VERDICTS: json.dumps(judge(posterior, surveys))})
    log_likelihood = stored_log_likelihood(surveys, posterior)
    log_likelihood.update(_users_log_likelihood(model, surveys, posterior))
    set_groups(
        idata,
        {
            "posterior": posterior,
            "log_likelihood": log_likelihood if log_likelihood.data_vars else None,
            records.GROUP: record,
        },
    )
    return idata


def _users_log_likelihood(
    model: pm.Model, surveys: list[SurveyModel], posterior: xr.Dataset
) -> xr.Dataset:
    """For the observed variables that no factory added, and whose densities are normalised."""
    ours = observed_names(surveys)
    names = [
        rv.name for rv in model.observed_RVs if rv.name not in ours and not is_unnormalised(rv)
    ]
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


def _check_dims(model: pm.Model) -> None:
    """PyMC finds a wrong dimension only as it labels the draws, and then loses them."""
    for variable in model.deterministics:
        dims = model.named_vars_to_dims.get(variable.name, ())
        for dim, size in zip(dims, variable.type.shape, strict=False):
            if size is not None and len(model.coords.get(dim) or range(size)) != size:
                raise ModelError(
                    f"{variable.name!r} has {size} values along {dim!r}, but that dimension has "
                    f"{len(model.coords[dim])}. Correct its dims=."
                )


def check_same_data(idata: Fit, model: pm.Model) -> None:
    """Refuse draws that were made under other data than the model's."""
    sampled = groups_of(idata).get("observed_data")
    if sampled is None:
        return
    for name, values in find_observations(model).items():
        if name not in sampled or not np.array_equal(
            np.ravel(values), sampled[name].to_numpy().ravel(), equal_nan=True
        ):
            raise ModelError(f"These draws come from another model: its data for {name!r} differ.")


def check_settings(settings: dict[str, Any]) -> None:
    """Refuse values that make no sense, and keywords that `pm.sample` does not know."""
    for name, least in {"draws": 1, "tune": 0, "chains": 1, "cores": 1}.items():
        if settings.get(name) is not None:
            as_integer(name, settings[name], least)
    if not 0 < settings.get("target_accept", TARGET_ACCEPT) < 1:
        raise ModelError("target_accept must lie between 0 and 1.")
    if settings.get("return_inferencedata") is False:
        raise ModelError("fit needs return_inferencedata=True. Call pm.sample for a MultiTrace.")
    # PyMC passes keywords that it does not know to its steps, and some samplers then drop them.
    steps = {*STEPS, *(step.name for step in offered_steps())}
    known = {*inspect.signature(pm.sample).parameters, *steps, "target_accept", "max_treedepth"}
    if unknown := sorted(set(settings) - known):
        guesses = (f" Did you mean {x}?" for x in get_close_matches(unknown[0], known, 1, 0.5))
        raise ModelError(
            f"Neither fit nor pm.sample has a keyword {unknown[0]!r}.{''.join(guesses)}"
        )


def _checkpoint_at(folder: object, every: object, keywords: dict[str, Any]) -> Checkpoint | None:
    if folder is None:
        return None
    if not isinstance(folder, str | os.PathLike):
        raise ModelError(f"checkpoint is the path of a folder, not {folder!r}.")
    if not (isinstance(every, Real) and float(every) >= 0):
        raise ModelError(f"checkpoint_every is a number of seconds, not {every!r}.")
    if others := sorted(set(keywords) - {"cores", "target_accept", "step", "initvals", "mp_ctx"}):
        raise ModelError(f"A fit with a checkpoint cannot take {others[0]}=.")
    return Checkpoint(Path(folder).expanduser().absolute(), float(every))


def integer_seed(given: Seed, folder: HasManifest | None) -> int:
    """A seed that can be recorded. Without its own, work that resumes takes its folder's."""
    if given is None and folder:
        given = folder.manifest().get("random_seed")
    return int(
        given if isinstance(given, Integral) else np.random.default_rng(given).integers(2**31)
    )


def _manifest(
    model: pm.Model, seed: int, settings: dict[str, Any], step: Step | Sequence[Step] | None
) -> dict[str, object]:
    """All that must stay the same for a fit to go on. It may ask for more draws."""
    steps: Sequence[Step] = step if isinstance(step, Sequence) else [step] if step else []
    return {
        "versions": records.versions(),
        "model or data": fingerprint(model),
        "random_seed": seed,
        **{key: settings.get(key) for key in ("chains", "tune", "target_accept")},
        "steps": [[type(each).__name__, *(x.name for x in each.vars)] for each in steps],
    }


def _record_run(idata: Fit, seed: int, settings: dict[str, Any]) -> None:
    sizes, attributes = groups_of(idata)["posterior"].sizes, idata[records.GROUP].attrs
    attributes["random_seed"], attributes["settings"] = str(seed), json.dumps(settings)
    if sizes["chain"] < settings["chains"] or sizes["draw"] < settings["draws"]:
        attributes["stopped"] = 1
