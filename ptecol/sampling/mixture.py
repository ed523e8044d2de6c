"""Drive a finite mixture's sampler, where it is the only step that a model needs.

No graph is compiled: the deterministics are worked out by NumPy, for all draws at once.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import vectorize_graph

from custom_steps.samplers.entry_class.parts import stepped_variables
from custom_steps.samplers.entry_class.sampler import MixtureSampler
from custom_steps.tensors import INTERPRETED
from ptecol.core.compat import Fit
from ptecol.sampling.job import Job
from ptecol.sampling.threads import Moves, run_chains, with_sweeps
from ptecol.sampling.traces import as_draws, as_fit


def is_one_mixture(model: pm.Model) -> bool:
    return any(set(own) == set(model.free_RVs) for own in stepped_variables(model).values())


def sample_mixture(model: pm.Model, job: Job) -> Fit:
    observed = next(rv for rv, own in stepped_variables(model).items() if own)
    sampler = MixtureSampler(model, observed, model.free_RVs)
    scatter = np.random.default_rng(job.seed)
    starts = [sampler.scattered(model, scatter) for _ in range(job.chains)]
    moves = Moves(lambda number, rng: sampler.start(starts[number]), with_sweeps(sampler))
    stats, attributes = run_chains(moves, job)
    chains, draws, size = (positions := stats.pop("position")).shape
    flat = sampler.values_at(positions.reshape(-1, size))
    free = dict(zip((part.tensor for part in sampler.moved), flat, strict=True))
    found = free | _deterministics(model, free)
    values = {rv.name: x.reshape(chains, draws, *x.shape[1:]) for rv, x in found.items()}
    posterior = as_draws(model, values).assign_attrs(attributes)
    return as_fit(model, posterior, as_draws(model, stats))


def _deterministics(model: pm.Model, free: dict[Any, np.ndarray]) -> dict[Any, np.ndarray]:
    if not model.deterministics:
        return {}
    stacks = {rv: pt.tensor(dtype=rv.dtype, shape=values.shape) for rv, values in free.items()}
    data = {rv: model.rvs_to_values[rv].astype(rv.dtype) for rv in model.observed_RVs}
    outputs = vectorize_graph(model.deterministics, stacks | data)
    function = pytensor.function(
        list(stacks.values()), outputs, mode=INTERPRETED, on_unused_input="ignore"
    )
    draws, found = len(next(iter(free.values()))), {}
    for variable, values in zip(model.deterministics, function(*free.values()), strict=True):
        found[variable] = np.array(
            np.broadcast_to(values, (draws, *values.shape[values.ndim - variable.ndim :]))
        )
    return found
