"""Drive the sampler of a mixture with a random number of components, where no other is needed."""

from collections.abc import Iterator

import numpy as np
import pymc as pm

from custom_steps.flat import FlatModel
from custom_steps.random_mixture.sampler import RandomMixtureSampler
from custom_steps.random_mixture.terms import find_mixtures
from ptecol.compat import Fit
from ptecol.sampling.threads import batches, run_chains
from ptecol.sampling.traces import as_draws, as_fit, as_posterior


def is_one_random_mixture(model: pm.Model) -> bool:
    return any(set(each.variables) == set(model.free_RVs) for each in find_mixtures(model))


def sample_random_mixture(
    model: pm.Model,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    progressbar: bool,
    cores: int | None,
) -> Fit:
    flat = FlatModel(model, model.initial_point(seed))
    terms = next(
        each for each in find_mixtures(model) if set(each.variables) == set(model.free_RVs)
    )
    sampler = RandomMixtureSampler(flat, terms, model.free_RVs)
    positions = np.empty((chains, draws, len(flat.start)))
    sweeps = np.empty((chains, draws), np.int64)

    def run(number: int, rng: np.random.Generator) -> Iterator[int]:
        state = sampler.start(sampler.scattered(flat.start, rng))
        for first, size in batches(tune, draws):
            batch = sampler.advance(state, rng, first < 0, size)
            if first >= 0:
                positions[number, first : first + size] = batch
            yield size
        sweeps[number] = state.sweeps

    attributes = run_chains(run, chains, tune, draws, seed, progressbar, cores)
    posterior = as_posterior(flat, positions).assign_attrs(attributes)
    return as_fit(model, posterior, as_draws(model, {"sweeps": sweeps}))
