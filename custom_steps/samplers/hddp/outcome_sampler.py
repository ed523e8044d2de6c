"""The sampler of a mixture whose outcomes are observed."""

import numpy as np

from custom_steps.samplers.hddp.moves.outcomes import Outcomes, sweep_outcomes
from custom_steps.samplers.hddp.observed import OutcomeDesign
from custom_steps.samplers.hddp.sampler import HDDPSampler, Run

SWEEPS, GAIN = 10, 0.02


class OutcomeSampler(HDDPSampler):
    def _read(self, design: OutcomeDesign, observed: np.ndarray) -> np.ndarray:
        self.data = (np.array(observed, order="C"), design.group.copy(), design.level.copy())
        sweep_outcomes.compiled  # noqa: B018
        return np.bincount(design.level, minlength=len(design.basis.design))

    def _sweep(self, run: Run, rng: np.random.Generator, tune: bool) -> None:
        data = Outcomes(*self.data, np.zeros_like(self.data[1]))
        run.stats = {"sweeps": (sweeps := self._sweeps or SWEEPS)}
        sweep_outcomes(self.plan, run.state, data, sweeps, GAIN * tune, rng)
