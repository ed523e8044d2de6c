"""A large fit's whole process, beside that of the dipper fit."""

import statistics
from dataclasses import dataclass

from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.cases.columns import run_columns
from benchmarks.cases.fits import Fit
from benchmarks.cases.startup import DIPPER, REPEATS, TIMEOUT
from benchmarks.markdown import figure, table
from benchmarks.measuring.diagnostics import MAX_RHAT, MIN_ESS
from benchmarks.measuring.process import run_module
from benchmarks.measuring.runs import measure


@dataclass(frozen=True)
class BesideDipper:
    """`repeats` is for the fit alone. With `max_rhat`, that is all the convergence it needs."""

    title: str
    fit: Fit
    times_dipper: float
    repeats: int = REPEATS
    max_rhat: float | None = None

    def run(self, bench: Bench) -> Record:
        def dipper() -> float:
            path = bench.data / "dipper.inp"
            return run_module("benchmarks.contenders.dipper", path, timeout=TIMEOUT).seconds

        dipper()  # Fills its caches. After that the two take turns.
        arguments = self.fit.warmed(bench)
        seconds, runs = [], []
        for turn in range(max(REPEATS, self.repeats)):
            seconds.append(dipper())
            if turn < self.repeats:
                runs.append(measure(*arguments).record())
        return {
            "fit": sorted(runs, key=lambda run: run["seconds"])[self.repeats // 2],
            "dipper_seconds": statistics.median(seconds),
        }

    def report(self, record: Record) -> str:
        fit, dipper = record["fit"], figure(record["dipper_seconds"])
        runs, dipper_runs = str(self.repeats), str(max(REPEATS, self.repeats))
        return table(
            [
                {"Program": f"`{self.fit.factory}`", "Median of": runs, **run_columns(fit)},
                {"Program": DIPPER, "Median of": dipper_runs, "Process, s": dipper},
            ]
        )

    def verdicts(self, record: Record) -> list[Verdict]:
        run = record["fit"]
        ratio = run["seconds"] / record["dipper_seconds"]
        target = f"whole process in at most {self.times_dipper}× the dipper fit"
        sound = run["converged"] if self.max_rhat is None else run["rhat"] <= self.max_rhat
        verdicts = [Verdict(target, f"{figure(ratio)}×", sound and ratio <= self.times_dipper)]
        if self.max_rhat is not None:
            measured = (
                f"{run['rhat']:.3f} ({run['least_mixed']}); R-hat ≤ {MAX_RHAT} "
                f"{_holds(run['rhat'] <= MAX_RHAT)}, and ESS ≥ {MIN_ESS} "
                f"{_holds(run['ess'] >= MIN_ESS)}"
            )
            verdicts.append(Verdict(f"every R-hat at most {self.max_rhat}", measured, sound))
        return [*verdicts, memory_verdict([run])]


def _holds(true: bool) -> str:
    return "holds" if true else "fails"
