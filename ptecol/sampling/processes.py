"""Run `pm.sample` quietly on every core, for steps that spend much of their time in Python."""

import logging
import os
from typing import Any

import pymc as pm

from ptecol.compat import Fit


def sample_in_processes(
    model: pm.Model, *, seed: int, chains: int, cores: int | None = None, **settings: Any
) -> Fit:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with model:
            return pm.sample(
                chains=chains,
                cores=cores or min(chains, os.cpu_count() or 1),
                random_seed=seed,
                compute_convergence_checks=False,
                **settings,
            )
    finally:
        logger.setLevel(level)
