"""What one pass over all series of a hierarchy costs, against the number of series."""

import json
import math
from dataclasses import dataclass

from benchmarks.cases import surveys
from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.job import Job
from benchmarks.markdown import figure, table
from benchmarks.measuring.process import run_module

# Per second of the cap: draws to tune with and to keep, and seconds to time each gradient for.
TUNE, DRAWS, CAP_SHARE = 3, 1, 0.03
TIMEOUT = 1800
NOTE = """\
A sweep is one gradient of the compiled density, timed at the draws of one short chain. Gradients
per draw are those of its kept draws. The time per draw is the chain's own, and includes warm-up."""


@dataclass(frozen=True)
class Gradients:
    """`growth` is the most that a sweep of the last of `series` may cost, over one of the first."""

    title: str
    series: list[int]
    growth: float

    def run(self, bench: Bench) -> Record:
        job = Job(
            "hierarchical_counts",
            {},
            [],
            CAP_SHARE * bench.cap,
            draws=math.ceil(DRAWS * bench.cap),
            settings={"tune": math.ceil(TUNE * bench.cap)},
            priors=surveys.newt_priors(surveys.NEWTS),
        )
        # One process for all, so that they share their start-up and can take turns.
        homes = {series: bench.scratch / str(series) for series in self.series}
        for series, home in homes.items():
            home.mkdir()
            job.write(home, surveys.simulated_series(series))
        module, timeout = "benchmarks.contenders.ptecol.gradients", TIMEOUT + 10 * bench.cap
        usage = run_module(module, bench.scratch, timeout=timeout)
        runs = [
            {"series": series} | json.loads((home / "gradients.json").read_text())
            for series, home in homes.items()
        ]
        return {"runs": runs, "megabytes": usage.megabytes}

    def report(self, record: Record) -> str:
        return f"{table([_row(run) for run in record['runs']])}\n\n{NOTE}"

    def verdicts(self, record: Record) -> list[Verdict]:
        first, last = record["runs"][0], record["runs"][-1]
        sweep, draw, steps = (
            last[key] / first[key] for key in ("seconds", "seconds_per_draw", "steps_per_draw")
        )
        verdict = Verdict(
            f"a sweep of {last['series']} series at most {self.growth}× one of {first['series']}",
            f"{figure(sweep)}×; a draw takes {figure(draw)}×, with {figure(steps)}× the gradients",
            sweep <= self.growth,
        )
        return [verdict, memory_verdict([record])]


def _row(run: Record) -> dict[str, str]:
    return {
        "Series": str(run["series"]),
        "Parameters": f"{run['parameters']:,}",
        "Warm-up + draws": f"{run['burn_in']:,} + {run['draws']:,}",
        "Sweep, µs": figure(1e6 * run["seconds"]),
        "Gradients per draw": figure(run["steps_per_draw"]),
        "Draw, ms": figure(1e3 * run["seconds_per_draw"]),
        "Divergent": str(run["divergences"]),
    }
