"""Run `pm.sample`, so that Ctrl-C stops every chain and a checkpoint is kept."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor

from custom_steps.core.tensors import UNCOMPILED
from ptecol.core.compat import Fit, groups_of, set_groups
from ptecol.sampling.job import Job
from ptecol.sampling.resumable import Resumable, all_steps
from ptecol.sampling.stopping import longest_block, noticing


def sample_in_processes(model: pm.Model, job: Job, *, is_ours: bool = True, **keywords: Any) -> Fit:
    """Quietly and on every core, for steps that spend much of their time in Python.

    `is_ours` says that no step of PyMC's own is to be made, so that it need compile nothing.
    """
    # Compiled, PyMC's check of the start and its record of each draw would hold the data.
    with quietly(), pytensor.config.change_flags(**{"mode": UNCOMPILED} if is_ours else {}):
        keywords = {"cores": job.workers, "compute_convergence_checks": False, **keywords}
        return sample_by_pymc(model, job, **keywords)


def sample_by_pymc(model: pm.Model, job: Job, **keywords: Any) -> Fit:
    # PyMC 6 would pick nutpie on several cores but not on one, and so draw differently on each.
    keywords = {"cores": job.cores, "nuts_sampler": "pymc", **keywords}
    # A step can tell what it may take from a copied model only if that is open.
    with model, noticing() as pressed:

        def stop_if_pressed(**_: Any) -> None:
            # Left to itself, PyMC would stop one chain of a sequence and begin the next.
            if pressed.is_set():
                raise KeyboardInterrupt

        if job.checkpoint:
            given, accept = keywords.get("step"), keywords.pop("target_accept", None)
            steps = all_steps(model, given, model.initial_point(job.seed), accept)
            keywords["step"] = Resumable(steps, job.checkpoint, job.tune + job.draws)
        if keywords["nuts_sampler"] == "pymc":
            keywords.setdefault("callback", stop_if_pressed)
        try:
            idata = pm.sample(
                job.draws,
                tune=job.tune,
                chains=job.chains,
                random_seed=job.seed,
                progressbar=job.progressbar,
                **keywords,
            )
        except ValueError:
            if pressed.is_set():  # No chain had finished its tuning.
                raise KeyboardInterrupt from None
            raise
    return without_padding(idata) if pressed.is_set() else idata


def without_padding(idata: Fit) -> Fit:
    """After Ctrl-C, nutpie fills out the shorter chains with NaN."""
    groups = groups_of(idata)
    first = next(iter(groups["posterior"].data_vars.values())).to_numpy()
    made = ~np.isnan(first.reshape(*first.shape[:2], -1)).all(axis=2)
    if not made.all():
        kept, length = longest_block(made.sum(axis=1))
        block, chains = {"chain": kept, "draw": slice(length)}, np.arange(len(kept))
        drawn = (x for x in groups if "draw" in groups[x].dims and not x.startswith("warmup"))
        set_groups(idata, {x: groups[x].isel(block).assign_coords(chain=chains) for x in drawn})
    return idata


@contextmanager
def quietly() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)
