"""The sampler of a mixture that is seen through captures, and how it tunes."""

from dataclasses import dataclass

import numpy as np

from custom_steps.samplers.hddp.moves.captures import sweep_captures
from custom_steps.samplers.hddp.moves.field import Field
from custom_steps.samplers.hddp.moves.hamiltonian import Masses
from custom_steps.samplers.hddp.moves.kinetics import KINDS
from custom_steps.samplers.hddp.observed import CaptureDesign
from custom_steps.samplers.hddp.sampler import HDDPSampler, Run
from custom_steps.stopover.layout import SITE

# Sweeps in a draw, rounds in a sweep, and updates of the rates in a round.
SWEEPS, ROUNDS, REPEATS = 2, 10, 6
# A trajectory's length, in the standard deviations of each coordinate given the others.
LENGTH, MOST_STEPS = 7.0, 100
FIRST_STEP, LARGEST_STEP, ACCEPTANCE = 0.1, 0.7, 0.7
# Components part and merge far more easily on few data. So a chain begins to tune on about so many
# animals, and doubles them after so many draws.
FIRST_ANIMALS, STAGE = 200, 15


@dataclass(kw_only=True)
class CaptureRun(Run):
    """`kept` is the share of the animals that `counts` holds."""

    masses: Masses
    columns: np.ndarray
    counts: np.ndarray
    kept: float = 0.0
    step: float = FIRST_STEP
    settled: int = 0


class CaptureSampler(HDDPSampler):
    def _read(self, design: CaptureDesign, observed: np.ndarray) -> np.ndarray:
        if observed[-1]:
            raise ValueError("The counts of the histories were replaced after they were observed.")
        sightings, self.counts = design.sightings, observed[:-1].astype(np.int64)
        self._layout, self._tallying = sightings.layout, sightings.tallying
        self._seasons = np.bincount(self._layout.seasons[:-1, SITE]).astype(float)
        sweep_captures.compiled  # noqa: B018
        years = sightings.year[sightings.ends[:, 0]]
        return np.bincount(years, self.counts, len(design.basis.design))

    def start(self) -> CaptureRun:
        state, layout = super().start().state, self._layout
        masses = Masses(np.full(len(self._carried) + len(self._seasons), 10.0), np.full(KINDS, 0.3))
        columns = np.zeros((len(state.occupied), len(layout.spans) + len(layout.seasons) - 1))
        return CaptureRun(state, masses=masses, columns=columns, counts=np.zeros_like(self.counts))

    def _sweep(self, run: CaptureRun, rng: np.random.Generator, tune: bool) -> None:
        self._thin(run, rng, tune)
        spans, catches, misses = (matrix @ run.counts for matrix in self._tallying)
        places = (self._log_alpha, self._seasons, self._intensity, self._carried)
        is_current = np.zeros(len(run.columns), np.int64)
        field = Field(
            spans.astype(np.int64), catches, misses, run.kept, *places, run.columns, is_current
        )
        given = (self.plan, run.state, field, self._layout, run.masses, ROUNDS, REPEATS)
        gain, total = tune * max(0.1 / (1 + run.settled / 30), 0.01), np.zeros(2)
        for _ in range(sweeps := self._sweeps or (1 if tune else SWEEPS)):
            # Now and then a far smaller step, for a state that tuning never met.
            step = run.step * (rng.uniform(0.6, 1.2) if rng.random() > 0.1 else rng.uniform(0, 0.6))
            length = LENGTH * rng.uniform(0.5, 1.5) * (1 if run.kept == 1 else 0.5)
            steps = min(int(length / run.step) + 1, MOST_STEPS)
            chance = sweep_captures(*given, step, steps, gain, rng)
            run.step = min(float(run.step * np.exp(3 * gain * (chance - ACCEPTANCE))), LARGEST_STEP)
            total += chance / sweeps, steps
        run.settled += tune and run.kept == 1
        run.stats = {"acceptance_rate": total[0], "n_steps": total[1], "step_size": run.step}

    def _thin(self, run: CaptureRun, rng: np.random.Generator, tune: bool) -> None:
        """Thinned data follow the same model, with every intensity scaled down."""
        share = FIRST_ANIMALS * 2.0 ** min(run.tuned // STAGE, 40) / max(int(self.counts.sum()), 1)
        if not tune or share > 0.7 or run.kept == 1:
            run.counts, run.kept = self.counts, 1.0
        elif share > run.kept:
            more = rng.binomial(self.counts - run.counts, (share - run.kept) / (1 - run.kept))
            run.counts, run.kept = run.counts + more, share
