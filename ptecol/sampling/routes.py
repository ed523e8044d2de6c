"""Choose the sampler that suits a model."""

import contextlib
from typing import Any

import numpy as np
import pymc as pm
from pymc.sampling.mcmc import assign_step_methods
from pytensor.gradient import NullTypeGradError

from custom_steps.entry_class.parts import stepped_variables
from custom_steps.hddp.terms import find_hddps
from custom_steps.intractable.sampler import find_intractable
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.points.sampler import find_patterns
from custom_steps.random_mixture.terms import find_mixtures
from ptecol.core.compat import Fit
from ptecol.families.survey_model import TARGET_ACCEPT, attached_to
from ptecol.grid.confounding import MAX_DIRECTIONS
from ptecol.sampling.grid import is_one_grid, sample_grid
from ptecol.sampling.hddp import sample_hddp, whole_hddp
from ptecol.sampling.job import Job
from ptecol.sampling.mixture import is_one_mixture, sample_mixture
from ptecol.sampling.nuts import CurvedNUTS, sample_nuts
from ptecol.sampling.optional import has_only_indicators, sample_optional
from ptecol.sampling.processes import sample_by_pymc, sample_in_processes
from ptecol.sampling.random_mixture import sample_random_mixture, whole_random_mixture
from ptecol.sampling.traces import as_posterior

# With more parameters than this, tuning has too few draws to learn their correlations.
MAX_LOW_RANK = 100


def sample(model: pm.Model, job: Job, keywords: dict[str, Any]) -> Fit:
    """`keywords` are the user's for `pm.sample`."""
    needed = max((each.target_accept for each in attached_to(model)), default=TARGET_ACCEPT)
    target_accept = keywords.get("target_accept", needed)
    if not set(keywords) <= {"target_accept"}:
        is_default = keywords.keys().isdisjoint({"step", "nuts", "nuts_sampler_kwargs"})
        if is_default and _is_all_nuts(model):
            keywords = keywords | {"target_accept": target_accept}
        return sample_by_pymc(model, job, **keywords)
    # First, since no other route knows of a missing constant.
    if parts := list[Any]((*find_intractable(model), *find_patterns(model))):
        # PyMC refuses target_accept unless something is left for NUTS.
        is_whole = {rv for part in parts for rv in part.variables} == set(model.free_RVs)
        return sample_in_processes(model, job, is_ours=is_whole, **({} if is_whole else keywords))
    if is_one_grid(model):
        return sample_grid(model, job)
    if is_one_mixture(model):
        return sample_mixture(model, job)
    if mixture := whole_random_mixture(model):
        return sample_random_mixture(model, mixture, job)
    if terms := whole_hddp(model):
        return sample_hddp(model, terms, job)
    # Where part of the user's model has no gradient, PyMC has other steps for it.
    with contextlib.suppress(NullTypeGradError, NotImplementedError):
        if not model.discrete_value_vars and not _has_steps(model):
            return _sample_continuous(model, job, target_accept)
        if has_only_indicators(model) and not _has_steps(model):
            return sample_optional(model, job, target_accept)
    return sample_by_pymc(model, job, **keywords)


def _has_steps(model: pm.Model) -> bool:
    """Whether one of ours claims a continuous variable of a mixture."""
    return any([*stepped_variables(model).values(), *find_mixtures(model), *find_hddps(model)])


def _is_all_nuts(model: pm.Model) -> bool:
    """Whether `pm.sample` would give it every variable."""
    if model.discrete_value_vars:
        return False
    with model:
        chosen = assign_step_methods(model, None)[1]
    return set(chosen) == {pm.NUTS}


def _sample_continuous(model: pm.Model, job: Job, target_accept: float) -> Fit:
    point = model.initial_point(job.seed)
    flat = FlatModel(model, point)
    low_rank = _suits_low_rank(flat)
    if job.checkpoint is None:
        return sample_nuts(flat, job, target_accept, low_rank=low_rank)
    # nutpie can neither give up its tuning nor take it back.
    step = CurvedNUTS.of(model, point, job.tune, target_accept, is_dense=low_rank)
    return sample_in_processes(model, job, step=step)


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
