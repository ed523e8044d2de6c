"""Time the sweeps of one chain of `LatentGridStep`, for each job in the subfolders of a folder."""

import json
import statistics
import sys
import time
from pathlib import Path

import numpy as np

import ptecol
from benchmarks.contenders.ptecol import inputs
from benchmarks.job import Job
from custom_steps import LatentGridStep

SWEEPS, BLOCKS = 10, 7


class Sweeper:
    def __init__(self, folder: Path) -> None:
        self.job, arrays = Job.read(folder)
        factory = getattr(ptecol, self.job.factory)
        model = factory(*inputs.surveys(self.job, arrays), **inputs.keywords(self.job, arrays))
        (self.sampler,) = LatentGridStep(model=model).samplers
        self.state = self.sampler.init(self.sampler.match_intensities(self.sampler.start))
        self.rng = np.random.default_rng(self.job.seed)

    def run(self, share_of_cap: float) -> float:
        """Return the seconds per sweep."""
        start, done = time.perf_counter(), 0
        while (spent := time.perf_counter() - start) < share_of_cap * self.job.cap or not done:
            self.sampler.sweep(self.state, self.rng, tune=True, sweeps=SWEEPS)
            done += SWEEPS
        return spent / done


def main(folder: Path) -> None:
    sweepers = {home: Sweeper(home) for home in sorted(folder.iterdir())}
    for sweeper in sweepers.values():
        sweeper.run(0.5)  # Burn-in.
    # Taking turns spreads any drift in the machine's speed.
    rounds = [{home: s.run(0.5 / BLOCKS) for home, s in sweepers.items()} for _ in range(BLOCKS)]
    for home, sweeper in sweepers.items():
        result = {
            "seconds": statistics.median(times[home] for times in rounds),
            "classes": len(sweeper.state.chain.animals),
            "latent_animals": int(sweeper.state.chain.animals.sum()),
            "sweeps_per_draw": sweeper.state.sweeps_per_draw,
        }
        (home / "sweeps.json").write_text(json.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
