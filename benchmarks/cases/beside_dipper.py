"""A large fit's whole process, beside that of the dipper fit."""

import statistics
from dataclasses import dataclass

from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.cases.columns import run_columns
from benchmarks.cases.fits import Fit
from benchmarks.cases.startup import DIPPER, REPEATS, TIMEOUT
from benchmarks.markdown import figure, table
from benchmarks.measuring.process import run_module
from benchmarks.measuring.runs import measure


@dataclass(frozen=True)
class BesideDipper:
    title: str
    fit: Fit
    times_dipper: float

    def run(self, bench: Bench) -> Record:
        def dipper() -> float:
            path = bench.data / "dipper.inp"
            return run_module("benchmarks.contenders.dipper", path, timeout=TIMEOUT).seconds

        dipper()  # Fills its caches. After that the two take turns.
        arguments = self.fit.warmed(bench)
        rounds = [(dipper(), measure(*arguments).record()) for _ in range(REPEATS)]
        seconds, runs = zip(*rounds, strict=True)
        return {
            "fit": sorted(runs, key=lambda run: run["seconds"])[REPEATS // 2],
            "dipper_seconds": statistics.median(seconds),
        }

    def report(self, record: Record) -> str:
        program = f"Program (median of {REPEATS})"
        return table(
            [
                {program: f"`{self.fit.factory}`", **run_columns(record["fit"])},
                {program: DIPPER, "Process, s": figure(record["dipper_seconds"])},
            ]
        )

    def verdicts(self, record: Record) -> list[Verdict]:
        run = record["fit"]
        ratio = run["seconds"] / record["dipper_seconds"]
        target = f"whole process in at most {self.times_dipper}× the dipper fit"
        met = run["converged"] and ratio <= self.times_dipper
        return [Verdict(target, f"{figure(ratio)}×", met), memory_verdict([run])]
