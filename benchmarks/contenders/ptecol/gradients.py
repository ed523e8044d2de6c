"""Time the gradient that NUTS calls, at posterior draws, for each job in a folder's subfolders."""

import ctypes
import json
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

import ptecol
from benchmarks.contenders.ptecol import inputs
from benchmarks.job import Job
from custom_steps.mcmc.flat_model import FlatModel
from ptecol.sampling.nuts import compile_density

POSITIONS, BLOCKS = 20, 7
DOUBLES = ctypes.POINTER(ctypes.c_double)


class Gradient:
    def __init__(self, folder: Path) -> None:
        self.job, arrays = Job.read(folder)
        job = self.job
        model = getattr(ptecol, job.factory)(
            *inputs.surveys(job, arrays), **inputs.keywords(job, arrays)
        )
        idata = ptecol.fit(
            model,
            draws=job.draws,
            chains=1,
            random_seed=job.seed,
            progressbar=False,
            **job.settings,
        )
        posterior, stats = idata.posterior, idata.sample_stats
        flat = FlatModel(model, model.initial_point(job.seed))
        self.density, self.positions = compile_density(flat), _positions(flat, posterior)
        draws, burn_in = posterior.sizes["draw"], int(posterior.attrs["tuning_steps"])
        self.notes = {
            "parameters": len(flat.start),
            "draws": draws,
            "burn_in": burn_in,
            "seconds_per_draw": float(posterior.attrs["sampling_time"]) / (burn_in + draws),
            "steps_per_draw": float(stats["n_steps"].mean()),
            "divergences": int(stats["diverging"].sum()),
        }

    def run(self, share_of_cap: float) -> float:
        """Return the seconds per gradient."""
        function, data = self.density.function.ctypes, self.density.addresses.ctypes.data
        size = len(self.positions[0])
        gradient, value = (ctypes.c_double * size)(), (ctypes.c_double * 1)()
        pointers = [position.ctypes.data_as(DOUBLES) for position in self.positions]
        start, done = time.perf_counter(), 0
        while (spent := time.perf_counter() - start) < share_of_cap * self.job.cap or not done:
            for position in pointers:
                if function(size, position, gradient, value, data):
                    raise RuntimeError("The density failed at a draw from its own posterior.")
            done += len(pointers)
        return spent / done


def _positions(flat: FlatModel, posterior: xr.Dataset) -> list[np.ndarray]:
    """Some of the draws, transformed as the sampler holds them."""
    model = flat.model
    natural = FlatModel(model, flat.point_of(flat.start), natural=model.free_RVs)
    draws = posterior.sizes["draw"]
    values = np.hstack([posterior[rv.name].to_numpy().reshape(draws, -1) for rv in model.free_RVs])
    chosen = values[:: max(draws // POSITIONS, 1)]
    return [flat.position_of(natural.point_of(row)) for row in chosen]


def main(folder: Path) -> None:
    gradients = {home: Gradient(home) for home in sorted(folder.iterdir())}
    # Taking turns spreads any drift in the machine's speed.
    rounds = [{home: g.run(1 / BLOCKS) for home, g in gradients.items()} for _ in range(BLOCKS)]
    for home, gradient in gradients.items():
        result = gradient.notes | {"seconds": statistics.median(times[home] for times in rounds)}
        (home / "gradients.json").write_text(json.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
