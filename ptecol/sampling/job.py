"""What the chains of a fit are asked to do, and how much room their draws take."""

import math
import os
from dataclasses import dataclass

import pymc as pm

from ptecol.families.survey_model import DRAWS, TUNE, attached_to
from ptecol.sampling.checkpoints import Checkpoint

# A fit's floats compress to no less than this, and its integers to next to nothing.
BYTES_PER_FLOAT = 4


@dataclass(frozen=True, kw_only=True)
class Job:
    """`draws` and `tune` are for each chain."""

    draws: int
    tune: int
    chains: int
    seed: int
    progressbar: bool
    cores: int | None = None
    checkpoint: Checkpoint | None = None

    @property
    def workers(self) -> int:
        return min(self.chains, self.cores or os.cpu_count() or 1)


def run_length(model: pm.Model, draws: int | None, tune: int | None) -> tuple[int, int]:
    """The draws and the tuning, by default the most that any of the model's families needs."""
    surveys = attached_to(model)
    draws = max((each.default_draws for each in surveys), default=DRAWS) if draws is None else draws
    tune = max((each.default_tune for each in surveys), default=TUNE) if tune is None else tune
    return draws, tune


def least_bytes(model: pm.Model, draws: int, *, free_only: bool = False) -> int:
    """A low estimate of the room for so many draws, from shapes that need no compiling."""
    floats = 0
    for rv in model.free_RVs if free_only else model.unobserved_RVs:
        dims = model.named_vars_to_dims.get(rv.name) or [None] * rv.ndim
        known = zip(rv.type.shape, dims, strict=True)
        sizes = (size or len(model.coords.get(dim) or [0]) for size, dim in known)
        floats += math.prod(sizes) * rv.dtype.startswith("float")
    return BYTES_PER_FLOAT * floats * draws
