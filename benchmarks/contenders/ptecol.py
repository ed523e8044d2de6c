"""Fit a job with ptecol's defaults."""

import sys
import time
from pathlib import Path

import ptecol
from benchmarks.job import CHAINS, Job, write_answer

SURVEY_CLASSES = {"cjs": "Histories", "jolly_seber": "Histories", "batch_mark": "BatchMarks"}


def main(folder: Path) -> None:
    job, arrays = Job.read(folder)
    survey = getattr(ptecol, SURVEY_CLASSES[job.factory])(**arrays)
    # Names load on first use, and that belongs to the imports and not to the fit.
    factory, fit = getattr(ptecol, job.factory), ptecol.fit

    start = time.perf_counter()
    idata = fit(
        factory(survey, **job.options),
        draws=job.draws,
        chains=CHAINS,
        random_seed=job.seed,
        progressbar=False,
        **job.settings,
    )
    fit_seconds = time.perf_counter() - start

    posterior = idata.posterior
    write_answer(
        folder,
        {name: posterior[name].to_numpy() for name in job.quantities},
        float(posterior.attrs["sampling_time"] + posterior.attrs["completion_time"]),
        fit_seconds=fit_seconds,
        burn_in=int(posterior.attrs["tuning_steps"]),
        iterations=job.draws,
        steps_per_draw=float(idata.sample_stats["n_steps"].mean()),
        divergences=int(idata.sample_stats["diverging"].sum()),
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
