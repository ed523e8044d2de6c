"""`BirthDeathStep`: the sampler of a latent pattern as a PyMC step method."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from custom_steps.claiming import ClaimingStep
from custom_steps.flat import FlatModel, Point
from custom_steps.samplers.intractable.sampler import find_intractable
from custom_steps.samplers.points.sampler import PatternSampler, find_patterns
from custom_steps.sweeping import register

SWEEPS = 20


class BirthDeathStep(ClaimingStep):
    """Births, deaths and moves of the points of each latent `PairwiseProcess`.

    ``pm.sample()`` assigns it by itself. Where the points are activity centres, it also takes the
    continuous variables behind their detection.

    Parameters
    ----------
    vars : list of variables, optional
        By default, all that it can sample.
    sweeps : int, optional
        For each draw: by default 20, or 1 where `MCMHStep` makes its own.
    model : pymc.Model, optional
    """

    name = "birth_death"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"birth_death_turnover": (np.float64, [])}
    tag, find = "points_model", staticmethod(find_patterns)
    refusal = "BirthDeathStep samples a latent PairwiseProcess, and what is behind its detection."

    def prepare(
        self, model: pm.Model, point: Point, found: Sequence[Any], variables: Any, sweeps: Any
    ) -> None:
        self._flat = FlatModel(model, point)
        self._is_joined = bool(find_intractable(model))
        self._sweeps = sweeps or (1 if self._is_joined else SWEEPS)
        self._patterns = [model.rvs_to_values[each.points] for each in found]
        self.samplers = [PatternSampler(self._flat, each, variables) for each in found]

    def jittered(self) -> list[Any]:
        """A chain's first sweeps renew the points. Where `MCMHStep` begins it, that jitters."""
        return [] if self._is_joined else [x for x in self.vars if x not in self._patterns]

    def move(self, position: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        # MCMHStep begins a chain, with the points where they start.
        sweeps = 0 if self.tune and self._is_joined and not self._runs else self._sweeps
        self._runs = self._runs or [sampler.start() for sampler in self.samplers]
        for sampler, run in zip(self.samplers, self._runs, strict=True):
            for turn in range(sweeps):
                sampler.sweep(run, position, self.rng, self.tune, is_continued=turn > 0)
        return position, {"birth_death_turnover": min(run.turnover for run in self._runs)}


register(BirthDeathStep)
