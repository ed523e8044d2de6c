"""Drive nutpie, and give back what `pm.sample` would."""

import dataclasses
import time
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel
from pymc.backends.arviz import find_constants, find_observations

from ptecol.compat import Fit, fit_from, groups_of
from ptecol.sampling.density import FlatModel, compile_copy


def sample_nuts(
    model: pm.Model,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    progressbar: bool,
    target_accept: float,
    cores: int | None = None,
    **extra: Any,
) -> Fit:
    flat = FlatModel(model, seed)
    compiled = _for_nutpie(flat)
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
        **extra,
    )
    seconds = time.perf_counter() - started
    raw = groups_of(trace)
    positions = raw["posterior"]["position"].to_numpy()
    if positions.shape[:2] != (chains, draws) or np.isnan(positions).any():
        raise KeyboardInterrupt  # nutpie swallows it, and returns what it has.
    values = flat.constrain(positions.reshape(chains * draws, -1))
    posterior = _dataset(
        model,
        {name: value.reshape(chains, draws, *value.shape[1:]) for name, value in values.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws)},
    )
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


def _for_nutpie(flat: FlatModel) -> CompiledPyMCModel:
    size = len(flat.start)

    def jittered_start(seed: int | None = None) -> np.ndarray:
        return flat.start + np.random.default_rng(seed).uniform(-1, 1, size)

    settings = {
        "compiled_logp_func": flat.compile_density(),
        "compiled_expand_func": compile_copy(),
        "initial_point_func": jittered_start,
        "shape_info": (["position"], [slice(0, size)], [(size,)]),
        "n_expanded": size,
        "_n_dim": size,
        "_shapes": {"position": (size,)},
        "_coords": {},
        "dims": {},
        "user_data": np.zeros(1),
        "shared_data": {},
        "shared_var_keys": {},
        "logp_func": None,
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
