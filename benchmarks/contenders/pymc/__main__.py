"""Fit a job with `pm.sample`, and interrupt it at the cap."""

import importlib
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

from benchmarks.job import CHAINS, Job, write_answer


class Clock:
    """Starts once every chain has made a draw, and so has compiled its steps."""

    def __init__(self, cap: float) -> None:
        self.cap, self.seconds = cap, 0.0
        self._starts: dict[int, float] = {}

    def __call__(self, trace: Any, draw: Any) -> None:
        now = time.perf_counter()
        self._starts.setdefault(draw.chain, now)
        if len(self._starts) == CHAINS:
            self.seconds = now - max(self._starts.values())
        if self.seconds > self.cap:
            raise KeyboardInterrupt


def main(folder: Path) -> None:
    job, survey = Job.read(folder)
    peer = importlib.import_module(f"{__package__}.{job.factory}")
    rng, clock = np.random.default_rng(job.seed), Clock(job.cap)
    # Tuning cannot be cut short once it has begun, so its length follows the cap.
    tune = round(job.settings["tune_per_second"] * job.cap)
    sample = partial(
        pm.sample,
        model=peer.model(job, survey),
        var_names=job.quantities,
        # Every 100 iterations, as by default, a short run would hardly tune its proposals.
        metropolis={"tune_interval": int(np.clip(tune // 10, 10, 100))},
        random_seed=job.seed,
        progressbar=False,
        compute_convergence_checks=False,
    )
    starts = [peer.inits(job, survey, rng) for _ in range(CHAINS)]
    # Fills the caches, or every chain would compile the steps for itself.
    sample(draws=1, tune=0, chains=1, initvals=starts[0])
    # A chain that waited for a core would never start.
    idata = sample(
        draws=job.draws, tune=tune, chains=CHAINS, cores=CHAINS, initvals=starts, callback=clock
    )
    draws = {name: idata.posterior[name].to_numpy() for name in job.quantities}
    lengths = {"burn_in": tune, "iterations": idata.posterior.sizes["draw"]}
    divergences = int(idata.sample_stats["diverging"].sum())
    write_answer(folder, draws, clock.seconds, divergences=divergences, **lengths)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
