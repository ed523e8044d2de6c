"""Drive a sampler that can take every variable, and gives one draw at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm

from custom_steps.flat import FlatModel
from custom_steps.hddp.step import new_sampler
from custom_steps.hddp.terms import find_hddps
from custom_steps.intractable.sampler import IntractableSampler, find_intractable, methods_of
from custom_steps.points.sampler import find_patterns
from ptecol.compat import Fit
from ptecol.sampling.threads import run_chains
from ptecol.sampling.traces import as_draws, as_fit, as_posterior


def whole_sampler(model: pm.Model, seed: int) -> tuple[FlatModel, Any] | None:
    """That of an HDDP mixture or of intractable densities, if no other is needed."""
    every = set(model.free_RVs)
    for terms in find_hddps(model):
        if set(terms.variables) == every:
            flat = FlatModel(model, model.initial_point(seed), terms.intensity)
            return flat, new_sampler(flat, terms, model.free_RVs)
    for part in find_intractable(model):
        if {rv for each in (part, *find_patterns(model)) for rv in each.variables} == every:
            flat = FlatModel(model, model.initial_point(seed))
            return flat, IntractableSampler(flat, part, methods_of(part))
    return None


def sample_draw_by_draw(
    flat: FlatModel,
    sampler: Any,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    progressbar: bool,
    cores: int | None,
) -> Fit:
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
    return as_fit(flat.model, posterior, as_draws(flat.model, by_name))
