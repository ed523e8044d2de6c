"""From a sampler's positions to what `pm.sample` would give."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from custom_steps.backend.internals import find_constants, find_observations
from custom_steps.mcmc.flat_model import FlatModel
from ptecol.core.compat import Fit, fit_from


def as_posterior(flat: FlatModel, positions: np.ndarray) -> xr.Dataset:
    """From positions of shape (chains, draws, size)."""
    chains, draws, _ = positions.shape
    values = flat.constrain(positions.reshape(chains * draws, -1))
    by_chain = {name: x.reshape(chains, draws, *x.shape[1:]) for name, x in values.items()}
    return as_draws(flat.model, by_chain)


def as_draws(model: pm.Model, values: dict[str, np.ndarray]) -> xr.Dataset:
    """From arrays of shape (chains, draws, …)."""
    chains, draws, *_ = next(iter(values.values())).shape
    return _dataset(model, values, {"chain": np.arange(chains), "draw": np.arange(draws)})


def as_fit(model: pm.Model, posterior: xr.Dataset, sample_stats: xr.Dataset) -> Fit:
    groups = {
        "posterior": posterior,
        "sample_stats": sample_stats,
        "observed_data": _dataset(model, find_observations(model), {}),
        "constant_data": _dataset(model, find_constants(model), {}),
    }
    return fit_from({name: group for name, group in groups.items() if group.data_vars})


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
