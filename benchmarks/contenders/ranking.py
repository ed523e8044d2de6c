"""Rank the eleven mixtures on a job's histories, and hand back the table."""

import sys
from pathlib import Path

import ptecol
from benchmarks.job import SUMMARY, Job


def main(folder: Path) -> None:
    job, arrays = Job.read(folder)
    ranking = ptecol.rank_mixtures(
        ptecol.Histories(**arrays),
        draws=job.draws,
        random_seed=job.seed,
        progressbar=False,
        **job.settings,
    )
    table = ranking.table.copy()
    table["sampling_seconds"] = [
        fit.posterior.attrs["sampling_time"] + fit.posterior.attrs["completion_time"]
        for fit in ranking.fits.values()
    ]
    table.to_csv(folder / SUMMARY)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
