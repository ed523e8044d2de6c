"""Temporary emigration by ptecol and by the paper's own scheme."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import ptecol
from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.cases.columns import gap_column, run_columns
from benchmarks.cases.fits import Fit
from benchmarks.cases.surveys import SEED
from benchmarks.job import Arrays
from benchmarks.markdown import figure, table
from benchmarks.measuring.diagnostics import disagreement
from benchmarks.measuring.runs import Run, measure

SIZE, PEER = "population", "Changepoints, the paper's scheme"
QUANTITIES = [SIZE, "clusters", "mean_visits", "mean_stay"]
BURN_IN, LARGEST_GAP = 2000, 4


@dataclass(frozen=True)
class Season:
    """Keywords of the simulator, and the parameters of Beta priors."""

    design: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, list[float]] = field(default_factory=dict)

    def simulate(self, **changes: int) -> tuple[Arrays, dict[str, Any]]:
        design = self.design | changes
        histories, truth = ptecol.simulate.temporary_emigration(**design, random_seed=SEED)
        return {
            "captures": (histories.captures == 1).astype(np.uint8),
            "freq": histories.freq,
        }, truth

    def fit(self) -> Fit:
        return Fit(
            "temporary_emigration",
            lambda: self.simulate()[0],
            QUANTITIES,
            {"closed": self.design.get("closed", [])},
            draws=None,
            patience=1800,
            priors=self.priors,
        )


PAPERS = Season({SIZE: 500})
# The paper's priors and two kinds of angler. It gives their visits in words, so the rates are ours.
ANGLERS = Season(
    {
        SIZE: 3250,
        "occasions": 92,
        "shares": (0.95, 0.05),
        "arrival": (0.025, 0.09),
        "departure": (0.45, 0.3),
        "capture": (0.2, 0.33),
        "closed": [54, 55],
    },
    {"arrival": [2.8, 48.7], "departure": [3, 12], "capture": [4.8, 12.7]},
)
FEW_ANGLERS = Season(ANGLERS.design | {SIZE: 200}, ANGLERS.priors)


@dataclass(frozen=True)
class EmigrationRace:
    """Without `times_peer`, the target is agreement, on a survey where the peer converges."""

    title: str
    season: Season
    times_peer: float | None = None

    def run(self, bench: Bench) -> Record:
        _, job, survey, _ = arguments = self.season.fit().warmed(bench)
        ours = measure(*arguments)
        truth = {
            name: (np.asarray(x) + 0).tolist() for name, x in self.season.simulate()[1].items()
        }
        its_job = replace(job, cap=bench.cap, settings={"truth": truth, "burn_in": BURN_IN})
        theirs = measure(PEER, its_job, survey, bench.scratch / "peer")
        gaps = disagreement(ours.estimates, theirs.estimates)
        return {"ptecol": _record(ours), PEER: _record(theirs) | {"disagreement": gaps}}

    def report(self, record: Record) -> str:
        return table([_row(contender, run) for contender, run in record.items()])

    def verdicts(self, record: Record) -> list[Verdict]:
        ours, theirs = record["ptecol"], record[PEER]
        if self.times_peer is None:
            gap = max(map(abs, theirs["disagreement"].values()))
            target = f"means within {LARGEST_GAP} MCSE of the paper's scheme"
            return [Verdict(target, f"{gap:.1f}", theirs["converged"] and gap <= LARGEST_GAP)]
        ratio = _speed(ours) / _speed(theirs)
        target = f"at least {self.times_peer}× the paper's scheme in ESS/s of {SIZE}"
        is_met = ours["converged"] and ratio >= self.times_peer
        return [Verdict(target, f"{figure(ratio)}×", is_met), memory_verdict([ours])]


def _record(run: Run) -> Record:
    size = run.estimates[SIZE]
    return run.record() | {"size_ess": size.ess, "size": [size.mean, size.mcse]}


def _speed(run: Record) -> float:
    """The peer's burn-in is not charged, and ptecol's warm-up is."""
    return run["size_ess"] / (run["sampling_seconds"] - run.get("burn_in_seconds", 0))


def _row(contender: str, run: Record) -> dict[str, str]:
    return {
        "Contender": contender,
        **run_columns(run),
        f"ESS of {SIZE}": figure(run["size_ess"]),
        "The same, per second": figure(_speed(run)),
        "Its mean ± MCSE": "{:,.1f} ± {:,.1f}".format(*run["size"]),
        **gap_column(run, "ptecol's"),
    }
