"""Fit a job with ptecol's defaults."""

import sys
import time
from pathlib import Path

import ptecol
from benchmarks.contenders.ptecol import inputs
from benchmarks.job import CHAINS, SUMMARY, Job, write_answer


def main(folder: Path) -> None:
    job, arrays = Job.read(folder)
    surveys = inputs.surveys(job, arrays)
    # Names load on first use, and that belongs to the imports and not to the fit.
    factory, fit = getattr(ptecol, job.factory), ptecol.fit

    start = time.perf_counter()
    idata = fit(
        factory(*surveys, **inputs.keywords(job, arrays)),
        draws=job.draws,
        chains=CHAINS,
        random_seed=job.seed,
        progressbar=False,
        **job.settings,
    )
    fit_seconds = time.perf_counter() - start

    if not job.quantities:
        ptecol.summary(idata).to_csv(folder / SUMMARY)
    posterior, stats, nuts = idata.posterior, idata.sample_stats, {}
    if "n_steps" in stats:
        nuts["steps_per_draw"] = float(stats["n_steps"].mean())
    if "diverging" in stats:
        nuts["divergences"] = int(stats["diverging"].sum())
    write_answer(
        folder,
        {name: posterior[name].to_numpy() for name in job.quantities},
        float(posterior.attrs["sampling_time"] + posterior.attrs["completion_time"]),
        fit_seconds=fit_seconds,
        burn_in=int(posterior.attrs["tuning_steps"]),
        iterations=posterior.sizes["draw"],
        **nuts,
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
