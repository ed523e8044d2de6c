"""What one sweep of the latent grid's step costs, against animals and against occasions."""

import json
import math
from dataclasses import dataclass

from benchmarks.cases import surveys
from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.job import Arrays, Job
from benchmarks.markdown import figure, table
from benchmarks.measuring.process import run_module

# Of the cap, for each size: half to burn in and half to time.
CAP_SHARE = 0.03
TIMEOUT = 600


@dataclass(frozen=True)
class Series:
    """One model at several sizes, smallest first. Either animals or occasions has one value."""

    factory: str
    animals: list[int]
    occasions: list[int]


@dataclass(frozen=True)
class Sweeps:
    """`spread` is the most that the slowest number of animals may take, over the fastest."""

    title: str
    series: list[Series]
    spread: float

    def run(self, bench: Bench) -> Record:
        sizes = [
            [(each.factory, n, k) for n in each.animals for k in each.occasions]
            for each in self.series
        ]
        # One process for all, so that they share their start-up and can take turns.
        homes = {size: bench.scratch / "-".join(map(str, size)) for row in sizes for size in row}
        for size, home in homes.items():
            home.mkdir()
            job, survey = _job(*size, cap=CAP_SHARE * bench.cap)
            job.write(home, survey)
        timeout = TIMEOUT + len(homes) * CAP_SHARE * bench.cap
        usage = run_module("benchmarks.contenders.ptecol.sweeps", bench.scratch, timeout=timeout)
        runs = {
            size: dict(zip(("factory", "animals", "occasions"), size, strict=True))
            | json.loads((home / "sweeps.json").read_text())
            for size, home in homes.items()
        }
        series = [[runs[size] for size in row] for row in sizes]
        return {"series": series, "megabytes": usage.megabytes}

    def report(self, record: Record) -> str:
        return table([_row(run, runs[0]) for runs in record["series"] for run in runs])

    def verdicts(self, record: Record) -> list[Verdict]:
        return [*map(self._verdict, record["series"]), memory_verdict([record])]

    def _verdict(self, runs: list[Record]) -> Verdict:
        first, last, times = runs[0], runs[-1], [run["seconds"] for run in runs]
        if first["animals"] == last["animals"]:
            growth = times[-1] / times[0]
            power = math.log(growth, last["occasions"] / first["occasions"])
            return Verdict(
                f"`{first['factory']}`: a sweep's time grows with the occasions",
                f"{figure(growth)}× from {first['occasions']} to {last['occasions']}, "
                f"or as their power {power:.1f}",
                growth > self.spread,
            )
        spread = max(times) / min(times)
        return Verdict(
            f"`{first['factory']}`: a sweep's time varies at most {self.spread}× from "
            f"{first['animals']:,} animals to {last['animals']:,}",
            f"{figure(spread)}×",
            spread <= self.spread,
        )


def _job(factory: str, animals: int, occasions: int, cap: float) -> tuple[Job, Arrays]:
    if factory == "open_counts":
        job = Job(factory, {}, [], cap, priors=surveys.newt_priors(animals))
        return job, surveys.simulated_counts(animals, occasions)
    job = Job(factory, {"latents": "sampled"}, [], cap)
    return job, surveys.simulated_jolly_seber(animals, occasions)


def _row(run: Record, smallest: Record) -> dict[str, str]:
    return {
        "Model": f"`{run['factory']}`",
        "Animals": f"{run['animals']:,}",
        "Occasions": str(run["occasions"]),
        "Latent counts": f"{run['classes']:,}",
        "Animals in the last state": f"{run['latent_animals']:,}",
        "Sweep, µs": figure(1e6 * run["seconds"]),
        "Over the smallest": f"{figure(run['seconds'] / smallest['seconds'])}×",
        "Sweeps per draw": str(run["sweeps_per_draw"]),
    }
