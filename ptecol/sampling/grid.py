"""Drive the latent grid's sampler, where it is the only step that a model needs.

Nothing but the sampler's own graph is compiled.
"""

from typing import Any

import numpy as np
import pymc as pm

from custom_steps import LatentGridStep
from custom_steps.samplers.latent_grid.distributions import is_grid, is_handed_over
from ptecol.core.compat import Fit
from ptecol.families.survey_model import attached_to, observed_names
from ptecol.sampling.job import Job
from ptecol.sampling.threads import Arrays, Moves, run_chains
from ptecol.sampling.traces import as_draws, as_fit

# Beyond this many numbers (100 MB), a fit keeps the grid and leaves out its slices.
MAX_STORED_SLICES = 12_500_000
# No variable can have such names.
ACCEPT, SWEEPS = "::accept", "::sweeps"


def is_one_grid(model: pm.Model) -> bool:
    variables = model.free_RVs
    return all(map(is_handed_over, variables)) and sum(map(is_grid, variables)) == 1


def sample_grid(model: pm.Model, job: Job) -> Fit:
    (sampler,) = LatentGridStep(model=model, initial_point=model.initial_point(job.seed)).samplers
    size = job.chains * job.draws * sampler.flat.places[sampler.grid].size
    left_out = sampler.grid.name if _can_leave_out(model, sampler.grid, size) else ""

    def start(number: int, rng: np.random.Generator) -> Any:
        return sampler.chain_at(sampler.settled(sampler.scattered(rng)))

    def advance(chain: Any, rng: np.random.Generator, tune: bool, size: int) -> Arrays:
        shares, positions = np.empty(size), np.empty((size, len(chain.position)))
        for k in range(size):
            shares[k], positions[k] = sampler.advance(chain, rng, tune), chain.position
        values = {} if tune else sampler.flat.constrain(positions)
        values.pop(left_out, None)
        return values | {ACCEPT: shares, SWEEPS: np.full(size, sampler.sweeps(chain))}

    values, attributes = run_chains(Moves(start, advance, sampler.adopted), job)
    stats = {"grid_acceptance": values.pop(ACCEPT), "sweeps": values.pop(SWEEPS)}
    posterior = as_draws(model, values).assign_attrs(attributes)
    return as_fit(model, posterior, as_draws(model, stats))


def _can_leave_out(model: pm.Model, slices: Any, size: int) -> bool:
    """The pointwise log-likelihood of a user's own data needs every free variable."""
    surveys = attached_to(model)
    internal = any(slices.name in survey.internal for survey in surveys)
    ours = {variable.name for variable in model.observed_RVs} <= observed_names(surveys)
    return size > MAX_STORED_SLICES and internal and ours
