"""Ask the samplers which of them claim a model, and run its chains accordingly."""

import contextlib
from collections.abc import Sequence
from importlib.util import find_spec
from multiprocessing.context import BaseContext
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.gradient import NullTypeGradError
from pytensor.graph.traversal import applys_between

from custom_steps.backend.ops import kernel_of
from custom_steps.backend.processes import process_context
from custom_steps.backend.steps import Step, assign_steps, chain_starts, compound
from custom_steps.core.tensors import UNCOMPILED
from custom_steps.mcmc.adapter import SamplerStep, registered_steps
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.mcmc.sampler import Sampler, Setup
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, groups_of, set_groups
from ptecol.families.survey_model import (
    TARGET_ACCEPT,
    attached_to,
    needed_deterministics,
    observed_names,
)
from ptecol.sampling.chains import SamplerChain, StepChain, StepRunner, run_chains
from ptecol.sampling.job import Job
from ptecol.sampling.nuts import CurvedHMC, CurvedNUTS, sample_nuts
from ptecol.sampling.stopping import longest_block, noticing
from ptecol.sampling.traces import as_posterior

# With more parameters than this, tuning has too few draws to learn their correlations.
MAX_LOW_RANK = 100
# Points at which to look for confounded parameters. They must outnumber the directions tried.
PROBES = 402
# Beyond this many numbers (100 MB), a fit leaves out a sampler's large latent variable.
MAX_STORED_LATENTS = 12_500_000
JAX_SAMPLERS = ("numpyro", "blackjax")


def sample(model: pm.Model, job: Job, keywords: dict[str, Any]) -> Fit:
    """Sample a model in the fastest way that is right. `keywords` are the user's for PyMC."""
    needed = max((each.target_accept for each in attached_to(model)), default=TARGET_ACCEPT)
    target_accept = keywords.get("target_accept", needed)
    if not set(keywords) <= {"target_accept"}:
        if _lacks_target_accept(model, keywords):
            keywords = keywords | {"target_accept": target_accept}
        if job.checkpoint:
            return sample_by_steps(model, job, may_interpret=False, **keywords)
        return _sample_by_pymc(model, job, keywords)
    kinds = (step.sampler_class for step in registered_steps())
    claims = [(kind, set(variables)) for kind in kinds for variables in kind.claims(model)]
    # The first has the right of way, so none that is blind to a missing constant can take all.
    if claims and claims[0][0].releases_gil and claims[0][1] == set(model.free_RVs):
        (sampler,) = claims[0][0].build(Setup(model, model.free_RVs, seed=job.seed))
        return _sample_in_threads(model, sampler, job)
    claims = [(kind, variables) for kind, variables in claims if not kind.yields_to_nuts]
    discrete = {model.values_to_rvs[value] for value in model.discrete_value_vars}
    claimed = {rv for _, variables in claims for rv in variables}
    if claimed == discrete and all(kind.prefers_hmc for kind, _ in claims):
        # Where part of the user's model has no gradient, PyMC has other steps for it.
        with contextlib.suppress(NullTypeGradError, NotImplementedError):
            return _sample_by_gradient(model, job, target_accept)
        if job.checkpoint is None and _is_all_nuts(model):
            return _sample_by_pymc(model, job, keywords)
    return sample_by_steps(model, job, **keywords)


def sample_by_steps(
    model: pm.Model,
    job: Job,
    *,
    step: Step | Sequence[Step] | None = None,
    target_accept: float | None = None,
    initvals: object = None,
    mp_ctx: str | BaseContext | None = None,
    may_interpret: bool = True,
) -> Fit:
    """Run some steps, and those that `pm.sample` would add, with the draws that it would make.

    Steps spend much of their time in Python, so their chains run in processes.
    """
    steps, chosen = assign_steps(model, step)
    # Compiled, the start and the record of each draw would hold the data, and so be compiled again
    # for each survey. That pays only where draws are cheap.
    is_slow = all(issubclass(x, SamplerStep) and not x.sampler_class.releases_gil for x in chosen)
    flags = {"mode": UNCOMPILED} if may_interpret and is_slow else {}
    with pytensor.config.change_flags(**flags):
        starts = chain_starts(model, job.seed, job.chains, initvals)
    point = starts[0][1]
    with model:
        for kind, variables in chosen.items():
            options = {"target_accept": target_accept} if kind is pm.NUTS and target_accept else {}
            steps.append(kind(vars=variables, model=model, initial_point=point, **options))
    joined = compound(steps) if len(steps) > 1 or job.checkpoint else steps[0]
    with pytensor.config.change_flags(**flags):
        runner = StepRunner(model, joined, point)
    chains = [StepChain(k, job, rng, runner, start) for k, (rng, start) in enumerate(starts)]
    processes = process_context(mp_ctx) if job.workers > 1 else None
    return run_chains(chains, job, processes=processes, take_turns=job.workers > 1).as_fit(model)


def _sample_in_threads(model: pm.Model, sampler: Sampler, job: Job) -> Fit:
    """For a sampler that takes every variable. Nothing but its own graph is compiled."""
    shared = np.random.default_rng(job.seed)
    generators, left_out = shared.spawn(job.chains), _left_out(model, sampler, job)
    starts = zip(generators, sampler.starts(generators, shared), strict=True)
    chains = [SamplerChain(k, job, rng, sampler, x, left_out) for k, (rng, x) in enumerate(starts)]
    return run_chains(chains, job).as_fit(model, sampler)


def _left_out(model: pm.Model, sampler: Sampler, job: Job) -> str:
    """The name of a variable that is too large to keep, and that no result needs; or else ""."""
    if (latent := sampler.latent) is None:
        return ""
    surveys, size = attached_to(model), job.chains * job.draws * sampler.flat.places[latent].size
    is_internal = any(latent.name in survey.internal for survey in surveys)
    # The pointwise log-likelihood of a user's own data needs every free variable.
    is_ours = {variable.name for variable in model.observed_RVs} <= observed_names(surveys)
    return latent.name if size > MAX_STORED_LATENTS and is_internal and is_ours else ""


def _sample_by_gradient(model: pm.Model, job: Job, target_accept: float) -> Fit:
    """For a model whose continuous variables no sampler needs."""
    point = model.initial_point(job.seed)
    if model.discrete_value_vars:
        return sample_by_steps(model, job, step=CurvedHMC.of(model, point, job.tune, target_accept))
    flat = FlatModel(model, point)
    low_rank = _suits_low_rank(flat)
    if job.checkpoint is None:
        return sample_nuts(flat, job, target_accept, low_rank=low_rank)
    # nutpie can neither give up its tuning nor take it back.
    step = CurvedNUTS.of(model, point, job.tune, target_accept, is_dense=low_rank)
    return sample_by_steps(model, job, step=step)


def _suits_low_rank(flat: FlatModel) -> bool:
    """A low-rank mass matrix follows straight ridges well, and curved ones badly.

    Confounded parameters make a curved ridge, and points scattered about the start show them.
    """
    size = len(flat.start)
    if not 2 < size <= MAX_LOW_RANK:
        return False
    points = flat.start + np.random.default_rng(0).uniform(-0.5, 0.5, (1, PROBES, size))
    scattered = as_posterior(flat, points)
    flags = (survey.confounded(scattered) for survey in attached_to(flat.model))
    return not any(flag.any() for found in flags for flag in found.values())


def _lacks_target_accept(model: pm.Model, keywords: dict[str, Any]) -> bool:
    """Whether `pm.sample` would make a NUTS step, to which the keywords give no target."""
    options = (keywords.get(name) or {} for name in ("nuts", "nuts_sampler_kwargs"))
    if any("target_accept" in each for each in options):
        return False
    return pm.NUTS in assign_steps(model, keywords.get("step"))[1]


def _is_all_nuts(model: pm.Model) -> bool:
    """Whether `pm.sample` would give NUTS every variable."""
    return not model.discrete_value_vars and set(assign_steps(model)[1]) == {pm.NUTS}


def _sample_by_pymc(model: pm.Model, job: Job, keywords: dict[str, Any]) -> Fit:
    """Run `pm.sample`, so that Ctrl-C stops every chain."""
    # PyMC 6 would pick nutpie on several cores but not on one, and so draw differently on each.
    keywords = {"cores": job.cores, "nuts_sampler": "pymc", **keywords}
    # PyMC writes the target into these.
    keywords |= {x: dict(keywords[x]) for x in ("nuts", "nuts_sampler_kwargs") if keywords.get(x)}
    if keywords["nuts_sampler"] in JAX_SAMPLERS:
        _check_suits_jax(model, keywords["nuts_sampler"])
    if keywords.get("var_names") is not None:
        keywords["var_names"] = _names_to_keep(model, keywords["var_names"])
    # A step can tell what it may take from a copied model only if that is open.
    with model, noticing() as pressed:

        def stop_if_pressed(**_: object) -> None:
            # Left to itself, PyMC would stop one chain of a sequence and begin the next.
            if pressed.is_set():
                raise KeyboardInterrupt

        if keywords["nuts_sampler"] == "pymc":
            keywords.setdefault("callback", stop_if_pressed)
            keywords["mp_ctx"] = process_context(keywords.get("mp_ctx"))
        try:
            idata = pm.sample(
                job.draws,
                tune=job.tune,
                chains=job.chains,
                random_seed=job.seed,
                progressbar=job.progressbar,
                **keywords,
            )
        except ValueError:
            if pressed.is_set():  # No chain had finished its tuning.
                raise KeyboardInterrupt from None
            raise
    return without_padding(idata) if pressed.is_set() else idata


def _check_suits_jax(model: pm.Model, sampler: str) -> None:
    nodes = applys_between([], [model.logp(), *model.deterministics])
    if model.discrete_value_vars:
        reason = "this model has discrete variables"
    elif any(kernel_of(node.op) for node in nodes):
        reason = "this model's likelihood is compiled by numba, which JAX cannot run"
    elif find_spec(sampler) is None:
        reason = f"{sampler} is not installed"
    else:
        return
    raise ModelError(f"nuts_sampler={sampler!r} cannot be used: {reason}. Leave it out.")


def _names_to_keep(model: pm.Model, wanted: str | Sequence[str]) -> list[str]:
    """The user's `var_names`, and all that the results are worked out from."""
    names, surveys = [wanted] if isinstance(wanted, str) else list(wanted), attached_to(model)
    derived = (name for survey in surveys for name in survey.within(model).derived_names())
    if unknown := set(names) - {*derived, *(each.name for each in model.unobserved_RVs)}:
        raise ModelError(f"var_names has {min(unknown)!r}, but the model has no such result.")
    kept = {*names, *needed_deterministics(model)}
    return [x.name for x in model.unobserved_RVs if x.name in kept or x in model.free_RVs]


def without_padding(idata: Fit) -> Fit:
    """Cut off the NaN with which nutpie fills out the shorter chains after Ctrl-C."""
    groups = groups_of(idata)
    first = next(iter(groups["posterior"].data_vars.values())).to_numpy()
    made = ~np.isnan(first.reshape(*first.shape[:2], -1)).all(axis=2)
    if not made.all():
        kept, length = longest_block(made.sum(axis=1))
        block, chains = {"chain": kept, "draw": slice(length)}, np.arange(len(kept))
        drawn = (x for x in groups if "draw" in groups[x].dims and not x.startswith("warmup"))
        set_groups(idata, {x: groups[x].isel(block).assign_coords(chain=chains) for x in drawn})
    return idata
