"""Drive the sampler of a mixture with a random number of components, where no other is needed."""

from typing import Any

import numpy as np
import pymc as pm

from custom_steps.flat import FlatModel
from custom_steps.samplers.random_mixture.sampler import RandomMixtureSampler
from custom_steps.samplers.random_mixture.terms import Terms, find_mixtures
from ptecol.core.compat import Fit
from ptecol.sampling.job import Job
from ptecol.sampling.threads import Moves, run_chains, with_sweeps
from ptecol.sampling.traces import as_draws, as_fit, as_posterior


def whole_random_mixture(model: pm.Model) -> Terms | None:
    """That whose sampler can take every variable."""
    return next((x for x in find_mixtures(model) if set(x.variables) == set(model.free_RVs)), None)


def sample_random_mixture(model: pm.Model, terms: Terms, job: Job) -> Fit:
    flat = FlatModel(model, model.initial_point(job.seed))
    sampler = RandomMixtureSampler(flat, terms, model.free_RVs)

    def start(number: int, rng: np.random.Generator) -> Any:
        return sampler.start(sampler.scattered(flat.start, rng))

    stats, attributes = run_chains(Moves(start, with_sweeps(sampler)), job)
    posterior = as_posterior(flat, stats.pop("position")).assign_attrs(attributes)
    return as_fit(model, posterior, as_draws(model, stats))
