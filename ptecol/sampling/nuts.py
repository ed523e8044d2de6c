"""Drive nutpie, and give back what `pm.sample` would."""

import dataclasses
import inspect
import time
from typing import Any

import numpy as np
import nutpie
from nutpie.compile_pymc import CompiledPyMCModel

from custom_steps.flat import FlatModel
from ptecol.core.compat import Fit, groups_of
from ptecol.sampling.density import compile_copy, compile_density
from ptecol.sampling.job import Job
from ptecol.sampling.stopping import longest_block
from ptecol.sampling.traces import as_fit, as_posterior

_LOW_RANK: dict[str, Any] = (
    {"adaptation": "low_rank"}
    if "adaptation" in inspect.signature(nutpie.sample).parameters
    else {"low_rank_modified_mass_matrix": True}
)


def sample_nuts(flat: FlatModel, job: Job, target_accept: float, *, low_rank: bool) -> Fit:
    """`low_rank` lets the mass matrix follow correlations, where it is otherwise diagonal."""
    model, compiled = flat.model, _for_nutpie(flat)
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
        **(_LOW_RANK if low_rank else {}),
    )
    seconds = time.perf_counter() - started
    raw = groups_of(trace)
    # After Ctrl-C, nutpie fills out the shorter chains with NaN.
    positions = raw["posterior"]["position"].to_numpy()
    kept, length = longest_block((~np.isnan(positions[..., 0])).sum(axis=1))
    positions = positions[kept, :length]
    stats = raw["sample_stats"].isel(chain=kept, draw=slice(length))
    posterior = as_posterior(flat, positions)
    posterior.attrs = raw["posterior"].attrs | {
        "inference_library": "nutpie",
        "inference_library_version": nutpie.__version__,
        "sampling_time": seconds,
        "tuning_steps": job.tune,
    }
    return as_fit(model, posterior, stats.assign_coords(chain=posterior["chain"]))


def _for_nutpie(flat: FlatModel) -> CompiledPyMCModel:
    size, density = len(flat.start), compile_density(flat)

    def jittered_start(seed: int | None = None) -> np.ndarray:
        return flat.start + np.random.default_rng(seed).uniform(-1, 1, size)

    settings = {
        "compiled_logp_func": density.function,
        "compiled_expand_func": compile_copy(),
        "initial_point_func": jittered_start,
        "shape_info": (["position"], [slice(0, size)], [(size,)]),
        "n_expanded": size,
        "_n_dim": size,
        "_shapes": {"position": (size,)},
        "_coords": {},
        "dims": {},
        "user_data": density.addresses,
        "shared_data": {},
        "shared_var_keys": {},
        "logp_func": density,
        "expand_func": None,
    }
    # Patch releases of nutpie differ in the fields that hold nothing here.
    fields = {field.name for field in dataclasses.fields(CompiledPyMCModel)}
    return CompiledPyMCModel(**{key: value for key, value in settings.items() if key in fields})
