"""From the draws of chains to what `pm.sample` would give."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import pymc as pm
import xarray as xr

import ptecol
from custom_steps.backend.internals import find_constants, find_observations
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.mcmc.sampler import Arrays, Sampler
from ptecol.core.fits import Fit, fit_from
from ptecol.sampling.checkpoints import Batch
from ptecol.sampling.job import Job
from ptecol.sampling.stopping import longest_block
from ptecol.storage.netcdf import rescuing

# In a batch: the name of the positions, and the prefix of statistics. No variable begins so.
POSITION, STATISTIC = ":position", "::"


class Trace:
    """The draws of all chains. `made` counts each chain's, and in tuning counts up to 0."""

    def __init__(self, job: Job) -> None:
        self._job, self._started, self._arrays = job, time.perf_counter(), Arrays()
        self._names: set[frozenset[str]] = set()
        self.made = [-job.tune] * job.chains

    def add(self, batch: Batch) -> None:
        self.made[batch.chain] = batch.end
        if batch.draws:
            self._names.add(frozenset(batch.draws))
        for name, rows in batch.draws.items():
            if name not in self._arrays:
                shape = (self._job.chains, self._job.draws, *rows.shape[1:])
                # Of two threads that come here at once, one's array stays.
                self._arrays.setdefault(name, np.empty(shape, rows.dtype))
            room = self._arrays[name][batch.chain, batch.first : batch.end]
            room[:] = rows[: len(room)]

    def as_fit(self, model: pm.Model, sampler: Sampler | None = None) -> Fit:
        """With fewer draws after Ctrl-C. `sampler` turns any positions into values."""
        attributes = {
            "inference_library": "ptecol",
            "inference_library_version": ptecol.__version__,
            "sampling_time": time.perf_counter() - self._started,
            "tuning_steps": self._job.tune,
        }
        kept, length = longest_block(np.minimum(self.made, self._job.draws))
        chains = slice(None) if len(kept) == self._job.chains else kept
        # A fit that resumes with another length may keep a latent variable in only some batches.
        whole = frozenset.intersection(*self._names)
        values = {name: x[chains, :length] for name, x in self._arrays.items() if name in whole}
        names = [name for name in values if name.startswith(STATISTIC)]
        stats = {name.removeprefix(STATISTIC): values.pop(name) for name in names}
        with rescuing_arrays(lambda: values):
            if sampler and POSITION in values:
                values = _by_chain(sampler.values, values[POSITION])
            posterior = as_draws(model, values).assign_attrs(attributes)
            return as_fit(model, posterior, as_draws(model, stats) if stats else xr.Dataset())


@contextmanager
def rescuing_arrays(draws: Callable[[], Arrays]) -> Iterator[None]:
    """`rescuing` for arrays of shape (chains, draws, …), in case they cannot be labelled."""
    try:
        yield
    except Exception:
        with rescuing(fit_from({"posterior": as_draws(pm.Model(model=None), draws())})):
            raise


def as_posterior(flat: FlatModel, positions: np.ndarray) -> xr.Dataset:
    """Every variable and deterministic, from positions of shape (chains, draws, size)."""
    return as_draws(flat.model, _by_chain(flat.constrain, positions))


def free_values(flat: FlatModel, positions: np.ndarray) -> Arrays:
    """The same without labels, and without the deterministics."""
    return _by_chain(partial(flat.constrain, deterministics=False), positions)


def _by_chain(values_of: Callable[[np.ndarray], Arrays], positions: np.ndarray) -> Arrays:
    chains, draws, size = positions.shape
    values = values_of(positions.reshape(chains * draws, size))
    return {name: x.reshape(chains, draws, *x.shape[1:]) for name, x in values.items()}


def as_draws(model: pm.Model, values: Arrays) -> xr.Dataset:
    """Label arrays of shape (chains, draws, …) with the model's dimensions."""
    chains, draws, *_ = next(iter(values.values())).shape
    return _dataset(model, values, {"chain": np.arange(chains), "draw": np.arange(draws)})


def as_fit(model: pm.Model, posterior: xr.Dataset, sample_stats: xr.Dataset) -> Fit:
    """Join the draws and their statistics to the model's data."""
    groups = {
        "posterior": posterior,
        "sample_stats": sample_stats,
        "observed_data": _dataset(model, find_observations(model), {}),
        "constant_data": _dataset(model, find_constants(model), {}),
    }
    return fit_from({name: group for name, group in groups.items() if group.data_vars})


def _dataset(model: pm.Model, values: Arrays, leading: Arrays) -> xr.Dataset:
    variables, coords = {}, dict[str, object](leading)
    for name, value in values.items():
        shape = value.shape[len(leading) :]
        named = model.named_vars_to_dims.get(name) or [None] * len(shape)
        dims = [dim or f"{name}_dim_{k}" for k, dim in enumerate(named)]
        variables[name] = ((*leading, *dims), value)
        for dim, size in zip(dims, shape, strict=True):
            labels = model.coords.get(dim)
            coords[dim] = np.arange(size) if labels is None else (dim, list(labels))
    return xr.Dataset(variables, coords)
