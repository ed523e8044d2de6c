"""How ptecol's time and memory grow with the number of animals."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from benchmarks.cases.base import Bench, Record, Verdict
from benchmarks.job import DRAWS, Arrays, Job
from benchmarks.markdown import figure, table
from benchmarks.measuring.process import OverCapError
from benchmarks.measuring.runs import fill_caches, measure, steady

TIMES = {"sampling_seconds": "sampling", "fit_seconds": "model and `fit`"}


@dataclass(frozen=True)
class Scaling:
    """The same fit at several sizes, smallest first.

    `growth` is the most that time may grow from the smallest size. Without it, time may grow as
    the recaptures do.
    """

    title: str
    survey: Callable[[int], Arrays]
    sizes: list[int]
    factory: str
    quantities: list[str]
    options: dict[str, Any] = field(default_factory=dict)
    draws: int | None = DRAWS
    settings: dict[str, Any] = field(default_factory=dict)
    growth: float | None = None
    megabytes: float | None = None

    def run(self, bench: Bench) -> Record:
        runs: list[Record] = []
        for size in self.sizes:
            survey = self.survey(size)
            if runs and "stopped" in runs[-1]:
                outcome = {"stopped": "not run: a smaller size was stopped"}
            else:
                outcome = self._fit(survey, bench)
            runs.append({"animals": size, "recaptures": _recaptures(survey), **outcome})
        return {"sizes": runs}

    def report(self, record: Record) -> str:
        return table([_row(run) for run in record["sizes"]])

    def verdicts(self, record: Record) -> list[Verdict]:
        smallest, *larger = record["sizes"]
        return [verdict for run in larger for verdict in self._verdicts(smallest, run)]

    def _fit(self, survey: Arrays, bench: Bench) -> Record:
        job = Job(
            self.factory,
            self.options,
            self.quantities,
            bench.cap,
            draws=self.draws,
            settings=self.settings,
        )
        try:
            fill_caches("ptecol", job, survey, bench.scratch)
            return steady(lambda: measure("ptecol", job, survey, bench.scratch)).record()
        except OverCapError as error:
            return {"stopped": str(error)}

    def _verdicts(self, smallest: Record, run: Record) -> list[Verdict]:
        allowed = self.growth or run["recaptures"] / smallest["recaptures"]
        target = f"{run['animals']:,} in at most {figure(allowed)}× the time of {self.sizes[0]:,}"
        if stopped := run.get("stopped") or smallest.get("stopped"):
            return [Verdict(target, stopped, False)]
        ratios = {label: run[key] / smallest[key] for key, label in TIMES.items()}
        verdicts = [
            Verdict(f"{target}: {label}", f"{figure(ratio)}×", ratio <= allowed)
            for label, ratio in ratios.items()
        ]
        if self.megabytes:
            target, peak = f"{run['animals']:,} in under {self.megabytes:,} MB", run["megabytes"]
            verdicts.append(Verdict(target, f"{figure(peak)} MB", 0 < peak < self.megabytes))
        return verdicts


def _recaptures(survey: Arrays) -> int:
    if "recaptures" in survey:
        return int(survey["recaptures"].sum())
    return int(survey["freq"] @ (survey["captures"].sum(axis=1, dtype=int) - 1))


def _row(run: Record) -> dict[str, str]:
    row = {"Animals": f"{run['animals']:,}", "Recaptures": f"{run['recaptures']:,}"}
    if "stopped" in run:
        return row | {"Sampling, s": run["stopped"]}
    return row | {
        "Sampling, s": figure(run["sampling_seconds"]),
        "Model and `fit`, s": figure(run["fit_seconds"]),
        "Process, s": figure(run["seconds"]),
        "Warm-up + draws": f"{run['burn_in']:,} + {run['draws']:,}",
        "Gradients per draw": figure(run.get("steps_per_draw", 0)),
        "Smallest ESS": figure(run["ess"]),
        "Largest R-hat": f"{run['rhat']:.3f}",
        "Peak MB": figure(run["megabytes"]),
    }
