"""Drive nutpie, and give back what `pm.sample` would."""

import dataclasses
import inspect
import time
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel
from pymc.backends.arviz import find_constants, find_observations

from custom_steps.flat import FlatModel
from ptecol.compat import Fit, fit_from, groups_of
from ptecol.sampling.density import compile_copy, compile_density

_LOW_RANK: dict[str, Any] = (
    {"adaptation": "low_rank"}
    if "adaptation" in inspect.signature(nutpie.sample).parameters
    else {"low_rank_modified_mass_matrix": True}
)


def sample_nuts(
    flat: FlatModel,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    progressbar: bool,
    target_accept: float,
    cores: int | None = None,
    low_rank: bool,
) -> Fit:
    """`low_rank` lets the mass matrix follow correlations, where it is otherwise diagonal."""
    model, compiled = flat.model, _for_nutpie(flat)
    started = time.perf_counter()
    trace = nutpie.sample(
        compiled,
        draws=draws,
        tune=max(tune, 1),  # nutpie cannot do without.
        chains=chains,
        cores=cores,
        seed=seed,
        save_warmup=False,
        progress_bar=progressbar,
        target_accept=target_accept,
        **(_LOW_RANK if low_rank else {}),
    )
    seconds = time.perf_counter() - started
    raw = groups_of(trace)
    positions = raw["posterior"]["position"].to_numpy()
    if positions.shape[:2] != (chains, draws) or np.isnan(positions).any():
        raise KeyboardInterrupt  # nutpie swallows it, and returns what it has.
    posterior = as_posterior(flat, positions)
    posterior.attrs = raw["posterior"].attrs | {
        "inference_library": "nutpie",
        "inference_library_version": nutpie.__version__,
        "sampling_time": seconds,
        "tuning_steps": tune,
    }
    groups = {
        "posterior": posterior,
        "sample_stats": raw["sample_stats"],
        "observed_data": _dataset(model, find_observations(model), {}),
        "constant_data": _dataset(model, find_constants(model), {}),
    }
    return fit_from({name: group for name, group in groups.items() if group.data_vars})


def as_posterior(flat: FlatModel, positions: np.ndarray) -> xr.Dataset:
    """From unconstrained positions, shape (chains, draws, size)."""
    chains, draws, _ = positions.shape
    values = flat.constrain(positions.reshape(chains * draws, -1))
    return _dataset(
        flat.model,
        {name: value.reshape(chains, draws, *value.shape[1:]) for name, value in values.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws)},
    )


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


def _dataset(model: pm.Model, values: dict[str, np.ndarray], leading: dict[str, Any]) -> xr.Dataset:
    variables, coords = {}, dict(leading)
    for name, value in values.items():
        shape = value.shape[len(leading) :]
        named = model.named_vars_to_dims.get(name) or [None] * len(shape)
        dims = [dim or f"{name}_dim_{k}" for k, dim in enumerate(named)]
        variables[name] = ((*leading, *dims), value)
        for dim, size in zip(dims, shape, strict=True):
            labels = model.coords.get(dim)
            coords[dim] = np.arange(size) if labels is None else (dim, list(labels))
    return xr.Dataset(variables, coords)
