"""Errors that the test must catch."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm

import ptecol
from ptecol.core.fits import fit_from
from ptecol.sampling.traces import as_draws
from studies.calibration import marked
from studies.calibration.case import RATES, Case


def forgetting_the_losses(histories: ptecol.Histories) -> pm.Model:
    """Animals that were not released look as if they had died."""
    kept = ptecol.Histories(histories.captures, **histories.schedule.keywords())
    return ptecol.cjs(kept, priors=RATES)


def from_the_prior(model: pm.Model, random_seed: int) -> Any:
    """A sampler that ignores the data, and so gives every parameter a uniform rank."""
    rng, shape = np.random.default_rng(random_seed), (1, 100)
    draws = {"survival": rng.beta(6, 3, shape), "capture": rng.beta(4, 5, shape)}
    return fit_from({"posterior": as_draws(model, draws)})


CASES = {
    "forgotten_losses": Case(forgetting_the_losses, marked.cjs, "NUTS"),
    "ignored_data": Case(
        partial(ptecol.cjs, priors=RATES), marked.cjs, "the prior", {"sampler": from_the_prior}
    ),
}
