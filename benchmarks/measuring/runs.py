"""Timed fits by one contender."""

import statistics
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.job import SUMMARY, Arrays, Job, read_answer
from benchmarks.measuring.diagnostics import MAX_RHAT, MIN_ESS, Estimate, estimates, summarised
from benchmarks.measuring.process import Usage, run_module

# On top of the cap, for imports and for compiling with cold caches.
GRACE_SECONDS = 120
SHORT_SECONDS = 8


@dataclass(frozen=True)
class Run:
    draws: int
    usage: Usage
    notes: dict[str, float]
    estimates: dict[str, Estimate]

    @property
    def ess(self) -> float:
        return float(np.min([estimate.ess for estimate in self.estimates.values()]))

    @property
    def rhat(self) -> float:
        return float(np.max([estimate.rhat for estimate in self.estimates.values()]))

    def record(self) -> dict[str, Any]:
        return {
            "draws": self.draws,
            **asdict(self.usage),
            **self.notes,
            "ess": self.ess,
            "slowest": min(self.estimates, key=lambda name: self.estimates[name].ess),
            "rhat": self.rhat,
            "least_mixed": max(self.estimates, key=lambda name: self.estimates[name].rhat),
            "converged": self.rhat <= MAX_RHAT and self.ess >= MIN_ESS,
        }


def execute(contender: str, job: Job, survey: Arrays, folder: Path) -> Usage:
    """Run a contender in a folder of its own, where it may keep a cache between runs."""
    folder.mkdir(parents=True, exist_ok=True)
    program = contender.partition(",")[0].lower()  # What follows a comma only describes it.
    job.write(folder, survey)
    usage = run_module(f"benchmarks.contenders.{program}", folder, timeout=job.cap + GRACE_SECONDS)
    print(f"  {contender}, draws={job.draws}: {usage.seconds:.1f} s", file=sys.stderr)
    return usage


def fill_caches(contender: str, job: Job, survey: Arrays, folder: Path) -> None:
    # What ptecol compiles does not depend on the length of the run. What JAX compiles does.
    token = replace(job, draws=5, settings={"tune": 5}) if contender == "ptecol" else job
    execute(contender, token, survey, folder)


def measure(contender: str, job: Job, survey: Arrays, folder: Path) -> Run:
    """Run a contender, and judge its draws once the clock has stopped."""
    usage = execute(contender, job, survey, folder)
    draws, notes = read_answer(folder)
    if not job.quantities:
        summary = pd.read_csv(folder / SUMMARY, index_col=0)
        return Run(int(notes["iterations"]), usage, notes, summarised(summary))
    return Run(draws[job.quantities[0]].shape[1], usage, notes, estimates(draws))


def steady(run: Callable[[], Run], first: Run | None = None) -> Run:
    """Make a run. If it is short, make it twice more with the same seed and keep median times."""
    first = first or run()
    if first.usage.seconds > SHORT_SECONDS:
        return first
    runs = [first, run(), run()]
    usage = sorted((r.usage for r in runs), key=lambda usage: usage.seconds)[1]
    notes = {key: statistics.median(r.notes[key] for r in runs) for key in first.notes}
    return replace(first, usage=usage, notes=notes)
