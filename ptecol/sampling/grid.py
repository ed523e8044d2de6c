"""Drive the latent grid's sampler, where it is the only step that a model needs.

Its sweeps release the interpreter, so chains run in threads, and nothing but the sampler's own
graph is compiled.
"""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pymc as pm
from rich.progress import Progress

import ptecol
from custom_steps import LatentGridStep
from custom_steps.latent_grid.distributions import is_grid, is_handed_over
from ptecol.compat import Fit
from ptecol.sampling.traces import as_draws, as_fit
from ptecol.survey_model import attached_to, observed_names

# Beyond this many numbers (100 MB), a fit keeps the grid and leaves out its slices.
MAX_STORED_SLICES = 12_500_000
BATCH = 50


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
    stopped = threading.Event()
    progress = Progress(disable=not progressbar, transient=True)
    task = progress.add_task(f"Sampling {chains} chains", total=chains * (tune + draws))

    def run(number: int, rng: np.random.Generator) -> None:
        chain = sampler.chain_at(sampler.settled(sampler.scattered(rng)))
        positions = np.empty((BATCH, len(chain.position)))
        for first in (*range(-tune, 0, BATCH), *range(0, draws, BATCH)):
            if stopped.is_set():
                return
            size = min(BATCH, (0 if first < 0 else draws) - first)
            shares = np.empty(size)
            for k in range(size):
                shares[k], positions[k] = sampler.advance(chain, rng, first < 0), chain.position
            if first >= 0:
                accepted[number, first : first + size] = shares
                for name, batch in sampler.flat.constrain(positions[:size]).items():
                    if name in values:
                        values[name][number, first : first + size] = batch
            progress.advance(task, size)
        sweeps[number] = sampler.sweeps(chain)

    started = time.perf_counter()
    with progress, ThreadPoolExecutor(cores or os.cpu_count()) as threads:
        try:
            list(threads.map(run, range(chains), np.random.default_rng(seed).spawn(chains)))
        finally:
            stopped.set()
    seconds = time.perf_counter() - started
    posterior = as_draws(model, values).assign_attrs(
        inference_library="ptecol",
        inference_library_version=ptecol.__version__,
        sampling_time=seconds,
        tuning_steps=tune,
    )
    return as_fit(model, posterior, as_draws(model, {"accept": accepted, "sweeps": sweeps}))


def _can_leave_out(model: pm.Model, slices: Any, size: int) -> bool:
    """The pointwise log-likelihood of a user's own data needs every free variable."""
    surveys = attached_to(model)
    internal = any(slices.name in survey.internal for survey in surveys)
    ours = {variable.name for variable in model.observed_RVs} <= observed_names(surveys)
    return size > MAX_STORED_SLICES and internal and ours
