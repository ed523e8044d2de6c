"""Sample a model's continuous variables by their gradient, with nutpie or with PyMC's steps.

Both evaluate one compiled graph, which serves every survey of the same shape.
"""

import time
from typing import Self

import numpy as np
import nutpie
import pymc as pm
from pytensor.graph import Constant

from custom_steps.backend.graphs import CompiledGraph
from custom_steps.backend.hamiltonian import (
    CurvedStep,
    RandomLengthHMC,
    ValueAndGradient,
    logp_and_gradient,
)
from custom_steps.backend.nutpie_model import LOW_RANK, Density, c_density, nutpie_model
from custom_steps.mcmc.flat_model import FlatModel, Point
from ptecol.core.fits import Fit, groups_of
from ptecol.families.survey_model import attached_to, observed_names
from ptecol.sampling.job import Job
from ptecol.sampling.stopping import longest_block
from ptecol.sampling.traces import as_fit, as_posterior, free_values, rescuing_arrays


def sample_nuts(flat: FlatModel, job: Job, target_accept: float, *, low_rank: bool) -> Fit:
    """Run nutpie, and give what `pm.sample` would.

    `low_rank` lets the mass matrix follow correlations, where it is otherwise diagonal.
    """
    model, compiled = flat.model, nutpie_model(compile_density(flat), flat.start)
    started = time.perf_counter()
    trace = nutpie.sample(
        compiled,
        draws=job.draws,
        tune=max(job.tune, 1),  # nutpie cannot do without.
        chains=job.chains,
        cores=job.cores,
        seed=job.seed,
        save_warmup=False,
        progress_bar=job.progressbar,
        target_accept=target_accept,
        **(LOW_RANK if low_rank else {}),
    )
    seconds = time.perf_counter() - started
    raw = groups_of(trace)
    # After Ctrl-C, nutpie fills out the shorter chains with NaN.
    positions = raw["posterior"]["position"].to_numpy()
    kept, length = longest_block((~np.isnan(positions[..., 0])).sum(axis=1))
    positions = positions[kept, :length]
    stats = raw["sample_stats"].isel(chain=kept, draw=slice(length))
    with rescuing_arrays(lambda: free_values(flat, positions)):
        posterior = as_posterior(flat, positions)
    posterior.attrs = raw["posterior"].attrs | {
        "inference_library": "nutpie",
        "inference_library_version": nutpie.__version__,
        "sampling_time": seconds,
        "tuning_steps": job.tune,
    }
    return as_fit(model, posterior, stats.assign_coords(chain=posterior["chain"]))


class _CompiledStep(CurvedStep):
    @classmethod
    def of(
        cls,
        model: pm.Model,
        point: Point,
        tune: int,
        target_accept: float,
        *,
        is_dense: bool = True,
    ) -> Self:
        """A step for a model's continuous variables, which tunes for `tune` draws."""
        flat, rvs = FlatModel(model, point), model.values_to_rvs
        moved = flat.places_of([rvs[value] for value in model.continuous_value_vars])
        held = {value.name: flat.places[rvs[value]] for value in model.discrete_value_vars}
        density = ValueAndGradient(compile_graph(flat), flat.start, moved, held)
        return cls.from_density(density, model, point, tune, target_accept, is_dense=is_dense)


class CurvedNUTS(_CompiledStep, pm.NUTS):
    """In place of nutpie, where a checkpoint must hold the tuning."""


class CurvedHMC(_CompiledStep, RandomLengthHMC):
    """For long series, beside the step for their trees' indicators."""


def compile_density(flat: FlatModel) -> Density:
    """`compile_graph`, as the C function that nutpie calls."""
    return c_density(compile_graph(flat))


def compile_graph(flat: FlatModel) -> CompiledGraph:
    """From a position to the log-density and its gradient in the continuous values."""
    return flat.compile_graph(logp_and_gradient(flat.model), data=_users_data(flat.model))


def _users_data(model: pm.Model) -> list[Constant]:
    """The arrays of data that the user's own variables observe."""
    ours = observed_names(attached_to(model))
    values = (model.rvs_to_values[rv] for rv in model.observed_RVs if rv.name not in ours)
    arrays = (value for value in values if isinstance(value, Constant) and value.ndim)
    return [value for value in arrays if value.dtype in ("int64", "float64")]
