"""One model and survey, fitted by ptecol and by its peers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.cases.base import Bench, Record, Verdict
from benchmarks.cases.columns import gap_column, run_columns, speed
from benchmarks.job import DRAWS, Arrays, Job
from benchmarks.markdown import figure, table
from benchmarks.measuring.diagnostics import disagreement
from benchmarks.measuring.sizing import TARGET_ESS, assess


@dataclass(frozen=True)
class Entry:
    """How a contender runs before any sizing: its draws per chain, and its own settings."""

    draws: int = DRAWS
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Comparison:
    title: str
    survey: Callable[[Path], Arrays]
    factory: str
    quantities: list[str]
    peers: dict[str, Entry]
    options: dict[str, str] = field(default_factory=dict)
    times_jags: float | None = None  # The target, in ESS per second of sampling.
    flat_entry: int = (
        0  # The periods, where the peers have a flat Dirichlet. ptecol is given it too.
    )

    def run(self, bench: Bench) -> Record:
        survey = self.survey(bench.data)
        record, found = {}, {}
        for contender, entry in {"ptecol": Entry(), **self.peers}.items():
            job = Job(
                self.factory,
                self.options,
                self.quantities,
                bench.cap,
                draws=entry.draws,
                settings=entry.settings,
                priors={"entry": [[1] * self.flat_entry]} if self.flat_entry else {},
            )
            folder = bench.scratch / contender
            record[contender], found[contender] = assess(contender, job, survey, folder)
            record[contender]["means"] = {name: e.mean for name, e in found[contender].items()}
        for peer in self.peers:
            record[peer]["disagreement"] = disagreement(found["ptecol"], found[peer])
        return record

    def report(self, record: Record) -> str:
        return table([_row(contender, result) for contender, result in record.items()])

    def verdicts(self, record: Record) -> list[Verdict]:
        ours, verdicts = record["ptecol"], []
        # Speed counts for nothing without convergence.
        sound = ours["longest"]["converged"]
        if self.times_jags:
            jags = max((record[x]["longest"] for x in record if x.startswith("JAGS")), key=speed)
            ratio = speed(ours["longest"]) / speed(jags)
            caveat = "" if jags["converged"] else " (JAGS did not converge)"
            verdicts.append(
                Verdict(
                    f"at least {self.times_jags:,}× JAGS in ESS/s of sampling",
                    f"{figure(ratio)}×{caveat}",
                    sound and ratio >= self.times_jags,
                )
            )
        for peer in (peer for peer in record if peer.startswith("NumPyro")):
            seconds, theirs = ours["seconds_to_target"], record[peer]["seconds_to_target"]
            verdicts.append(
                Verdict(
                    f"sooner to ESS {TARGET_ESS:,} than {peer}",
                    f"{figure(seconds)} s against {figure(theirs)} s",
                    sound and seconds < theirs,
                )
            )
        return verdicts


def _row(contender: str, result: Record) -> dict[str, str]:
    return {
        "Contender": contender,
        **run_columns(result["longest"]),
        f"To ESS {TARGET_ESS:,}, s": figure(result["seconds_to_target"])
        + ("" if result["sized"] else " (extrapolated)"),
        **gap_column(result, "ptecol's"),
    }
