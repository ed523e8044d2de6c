"""Default fits by ptecol alone."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.cases.columns import run_columns
from benchmarks.job import DRAWS, Arrays, Job
from benchmarks.markdown import table
from benchmarks.measuring.runs import fill_caches, measure


@dataclass(frozen=True)
class Fit:
    """`patience` is the seconds that it may take, beyond the cap. `settings` go to `fit`."""

    factory: str
    survey: Callable[[], Arrays]
    quantities: list[str]
    options: dict[str, Any] = field(default_factory=dict)
    draws: int | None = DRAWS
    patience: float = 0
    priors: dict[str, list[float]] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)

    def warmed(self, bench: Bench, **options: str) -> tuple[str, Job, Arrays, Path]:
        """Fill the caches, and return the arguments of `measure`."""
        cap = max(bench.cap, self.patience)
        job = Job(
            self.factory,
            self.options | options,
            self.quantities,
            cap,
            self.draws,
            settings=self.settings,
            priors=self.priors,
        )
        arguments = ("ptecol", job, self.survey(), bench.scratch)
        fill_caches(*arguments)
        return arguments


@dataclass(frozen=True)
class Fits:
    title: str
    fits: list[Fit]

    def run(self, bench: Bench) -> Record:
        return {fit.factory: measure(*fit.warmed(bench)).record() for fit in self.fits}

    def report(self, record: Record) -> str:
        return table([{"Model": f"`{name}`", **run_columns(run)} for name, run in record.items()])

    def verdicts(self, record: Record) -> list[Verdict]:
        return [memory_verdict(record.values())]
