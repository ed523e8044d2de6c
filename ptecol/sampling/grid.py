"""Drive the latent grid's sampler, where it is the only step that a model needs.

Nothing but the sampler's own graph is compiled.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm

from custom_steps import LatentGridStep
from custom_steps.latent_grid.distributions import is_grid, is_handed_over
from ptecol.compat import Fit
from ptecol.sampling.threads import BATCH, batches, run_chains
from ptecol.sampling.traces import as_draws, as_fit
from ptecol.survey_model import attached_to, observed_names

# Beyond this many numbers (100 MB), a fit keeps the grid and leaves out its slices.
MAX_STORED_SLICES = 12_500_000


def is_one_grid(model: pm.Model) -> bool:
    variables = model.free_RVs
    return all(map(is_handed_over, variables)) and sum(map(is_grid, variables)) == 1


def sample_grid(
    model: pm.Model,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    progressbar: bool,
    cores: int | None,
) -> Fit:
    (sampler,) = LatentGridStep(model=model, initial_point=model.initial_point(seed)).samplers
    start = sampler.flat.constrain(sampler.flat.start[None])
    if _can_leave_out(model, sampler.grid, chains * draws * start[sampler.grid.name].size):
        del start[sampler.grid.name]
    values = {name: np.empty((chains, draws, *x.shape[1:]), x.dtype) for name, x in start.items()}
    accepted, sweeps = np.empty((chains, draws)), np.empty((chains, draws), np.int64)

    def run(number: int, rng: np.random.Generator) -> Iterator[int]:
        chain = sampler.chain_at(sampler.settled(sampler.scattered(rng)))
        positions = np.empty((BATCH, len(chain.position)))
        for first, size in batches(tune, draws):
            shares = np.empty(size)
            for k in range(size):
                shares[k], positions[k] = sampler.advance(chain, rng, first < 0), chain.position
            if first >= 0:
                accepted[number, first : first + size] = shares
                for name, batch in sampler.flat.constrain(positions[:size]).items():
                    if name in values:
                        values[name][number, first : first + size] = batch
            yield size
        sweeps[number] = sampler.sweeps(chain)

    attributes = run_chains(run, chains, tune, draws, seed, progressbar, cores)
    posterior = as_draws(model, values).assign_attrs(attributes)
    return as_fit(model, posterior, as_draws(model, {"accept": accepted, "sweeps": sweeps}))


def _can_leave_out(model: pm.Model, slices: Any, size: int) -> bool:
    """The pointwise log-likelihood of a user's own data needs every free variable."""
    surveys = attached_to(model)
    internal = any(slices.name in survey.internal for survey in surveys)
    ours = {variable.name for variable in model.observed_RVs} <= observed_names(surveys)
    return size > MAX_STORED_SLICES and internal and ours
