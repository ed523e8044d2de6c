"""Time the sweeps of `softcore_scr` on the survey in each folder, in one process and by turns."""

import json
import sys
import time
from pathlib import Path

import numpy as np

import ptecol
from benchmarks.contenders.ptecol import inputs
from benchmarks.job import Job
from custom_steps import MCMHStep

SWEEPS, TUNE, TURNS = 20, 20, 15


def main(folder: Path) -> None:
    chains = {}
    for home in sorted(folder.iterdir()):
        job, arrays = Job.read(home)
        model = ptecol.softcore_scr(*inputs.surveys(job, arrays), **job.options)
        step, point = MCMHStep(model=model, sweeps=SWEEPS, rng=job.seed), model.initial_point()
        for _ in range(TUNE):
            point = step.step(point)[0]
        step.tune, chains[home] = False, (step, point, [])
    for _ in range(TURNS):
        for step, point, seconds in chains.values():
            start = time.perf_counter()
            point |= step.step(point)[0]
            seconds.append((time.perf_counter() - start) / SWEEPS)
    for home, (_, point, seconds) in chains.items():
        animals = int((point["scaled_centres"][:, 2] >= 0).sum())
        (home / "sweeps.json").write_text(json.dumps([animals, np.median(seconds)]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
