"""Drive the sampler of an HDDP mixture, where no other is needed."""

from typing import Any

import numpy as np
import pymc as pm

from custom_steps.flat import FlatModel
from custom_steps.samplers.hddp.step import new_sampler
from custom_steps.samplers.hddp.terms import Terms, find_hddps
from ptecol.core.compat import Fit
from ptecol.sampling.job import Job
from ptecol.sampling.threads import Arrays, Moves, run_chains
from ptecol.sampling.traces import as_draws, as_fit, as_posterior


def whole_hddp(model: pm.Model) -> Terms | None:
    """That whose sampler can take every variable."""
    return next((x for x in find_hddps(model) if set(x.variables) == set(model.free_RVs)), None)


def sample_hddp(model: pm.Model, terms: Terms, job: Job) -> Fit:
    flat = FlatModel(model, model.initial_point(job.seed), terms.intensity)
    sampler = new_sampler(flat, terms, model.free_RVs)

    def start(number: int, rng: np.random.Generator) -> Any:
        return sampler.start(), sampler.scattered(flat.start, rng)

    def advance(state: Any, rng: np.random.Generator, tune: bool, size: int) -> Arrays:
        run, position = state
        position[:] = sampler.advance(run, position, rng, tune)
        return {name: np.array([x]) for name, x in {"position": position, **run.stats}.items()}

    stats, attributes = run_chains(Moves(start, advance, batch=1), job)
    posterior = as_posterior(flat, stats.pop("position")).assign_attrs(attributes)
    return as_fit(model, posterior, as_draws(model, stats))
