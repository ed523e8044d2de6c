"""`HDDPStep`: the sampler of an HDDP mixture as a PyMC step method."""

from collections.abc import Collection, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from custom_steps.claiming import ClaimingStep
from custom_steps.flat import FlatModel, Point
from custom_steps.samplers.hddp.capture_sampler import CaptureSampler
from custom_steps.samplers.hddp.outcome_sampler import OutcomeSampler
from custom_steps.samplers.hddp.sampler import HDDPSampler
from custom_steps.samplers.hddp.terms import Terms, find_hddps
from custom_steps.sweeping import register


def new_sampler(
    flat: FlatModel, terms: Terms, variables: Collection[Any], sweeps: int | None = None
) -> HDDPSampler:
    """`flat` must hold the intensities as they are."""
    return (CaptureSampler if terms.intensity else OutcomeSampler)(flat, terms, variables, sweeps)


class HDDPStep(ClaimingStep):
    """A compiled sampler of each `HDDP` in a model.

    ``pm.sample()`` assigns it by itself, to the mixture, the intensities, and the continuous
    variables behind α, γ, b and capture. The mixture must be observed once, and enter nothing else.

    Parameters
    ----------
    vars : list of variables, optional
        By default, all that it can sample.
    sweeps : int, optional
        Sweeps for each draw: by default 10 for outcomes, and for captures 2, or 1 in tuning.
    model : pymc.Model, optional
    """

    name = "hddp"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"hddp_acceptance": (np.float64, [])}
    tag, find = "hddp_model", staticmethod(find_hddps)
    refusal = (
        "HDDPStep samples the four variables of an HDDP and its intensities, all together, and the "
        "variables behind them. The mixture must be observed once, and enter nothing else."
    )

    def prepare(
        self, model: pm.Model, point: Point, found: Sequence[Any], variables: Any, sweeps: Any
    ) -> None:
        self._flat = FlatModel(model, point, [rv for each in found for rv in each.intensity])
        self.samplers = [new_sampler(self._flat, each, variables, sweeps) for each in found]

    def scattered(self, position: np.ndarray) -> np.ndarray:
        for sampler in self.samplers:
            position = sampler.scattered(position, self.rng)
        return position

    def move(self, position: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        self._runs = self._runs or [sampler.start() for sampler in self.samplers]
        for sampler, run in zip(self.samplers, self._runs, strict=True):
            position = sampler.advance(run, position, self.rng, self.tune)
        least = min(run.stats.get("acceptance_rate", 1.0) for run in self._runs)
        return position, {"hddp_acceptance": least}


register(HDDPStep)
