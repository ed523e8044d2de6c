"""Drive the sampler of an HDDP mixture, where no other is needed."""

from collections.abc import Iterator

import numpy as np
import pymc as pm

from custom_steps.flat import FlatModel
from custom_steps.hddp.step import new_sampler
from custom_steps.hddp.terms import Terms, find_hddps
from ptecol.compat import Fit
from ptecol.sampling.threads import run_chains
from ptecol.sampling.traces import as_draws, as_fit, as_posterior


def whole_hddp(model: pm.Model) -> Terms | None:
    """That whose sampler can take every variable."""
    return next((x for x in find_hddps(model) if set(x.variables) == set(model.free_RVs)), None)


def sample_hddp(
    model: pm.Model,
    terms: Terms,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    progressbar: bool,
    cores: int | None,
) -> Fit:
    flat = FlatModel(model, model.initial_point(seed), terms.intensity)
    sampler = new_sampler(flat, terms, model.free_RVs)
    positions = np.empty((chains, draws, len(flat.start)))
    stats: list[list[dict[str, float]]] = [[] for _ in range(chains)]

    def run(number: int, rng: np.random.Generator) -> Iterator[int]:
        state, position = sampler.start(), sampler.scattered(flat.start, rng)
        for draw in range(-tune, draws):
            position = sampler.advance(state, position, rng, draw < 0)
            if draw >= 0:
                positions[number, draw] = position
                stats[number].append(state.stats)
            yield 1

    attributes = run_chains(run, chains, tune, draws, seed, progressbar, cores)
    by_name = {name: np.array([[x[name] for x in own] for own in stats]) for name in stats[0][0]}
    posterior = as_posterior(flat, positions).assign_attrs(attributes)
    return as_fit(model, posterior, as_draws(model, by_name))
