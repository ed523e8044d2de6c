"""Related series of counts, by ptecol and by forms of JAGS that run until the cap."""

from dataclasses import dataclass, replace

from benchmarks.cases import surveys
from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.cases.columns import gap_column, run_columns, speed
from benchmarks.cases.comparison import Entry
from benchmarks.job import Job
from benchmarks.markdown import figure, table
from benchmarks.measuring.diagnostics import disagreement
from benchmarks.measuring.runs import Run, fill_caches, measure

SIZE = "superpopulation"
QUANTITIES = [
    SIZE,
    "capture",
    "abundance",
    "median_entry_time",
    "entry_spread_between",
    "exit_spread_between",
]
NOTE = """\
Each ratio is against the form of JAGS that is fastest by that measure. Values that never varied in
a contender's draws are left out of its figures. Where JAGS has not converged, its ESS is rough, and
its Monte Carlo errors are too small, which widens the gaps."""


@dataclass(frozen=True)
class HierarchyRace:
    title: str
    series: int
    peers: dict[str, Entry]
    times_jags: float

    def run(self, bench: Bench) -> Record:
        survey, priors = surveys.simulated_series(self.series), surveys.newt_priors(surveys.NEWTS)
        job = Job("hierarchical_counts", {}, QUANTITIES, bench.cap, draws=None, priors=priors)
        fill_caches("ptecol", job, survey, bench.scratch)
        ours = _varying(measure("ptecol", job, survey, bench.scratch))
        record = {"ptecol": _record(ours)}
        for peer, entry in self.peers.items():
            its_job = replace(job, draws=entry.draws, settings=entry.settings)
            theirs = _varying(measure(peer, its_job, survey, bench.scratch / peer))
            shared = [name for name in ours.estimates if name in theirs.estimates]
            gaps = disagreement(*({x: run.estimates[x] for x in shared} for run in (ours, theirs)))
            record[peer] = _record(theirs) | {"disagreement": gaps}
        return record

    def report(self, record: Record) -> str:
        rows = [
            {"Contender": contender}
            | run_columns(run)
            | {f"ESS/s, sampling, of {SIZE}": figure(_speed_of_size(run))}
            | gap_column(run, "ptecol's")
            for contender, run in record.items()
        ]
        return f"{table(rows)}\n\n{NOTE}"

    def verdicts(self, record: Record) -> list[Verdict]:
        ours, peers = record["ptecol"], [name for name in record if name != "ptecol"]
        ratios, texts = [], []
        for rate in (speed, _speed_of_size):
            best = max(peers, key=lambda peer: rate(record[peer]))
            ratios.append(rate(ours) / rate(record[best]))
            caveat = "" if record[best]["converged"] else ", which did not converge"
            texts.append(f"{figure(ratios[-1])}× ({best}{caveat})")
        verdict = Verdict(
            f"at least {self.times_jags}× JAGS in ESS/s of sampling",
            f"{texts[0]}; for {SIZE} alone, {texts[1]}",
            ours["converged"] and ratios[0] >= self.times_jags,
        )
        return [verdict, memory_verdict([ours])]


def _varying(run: Run) -> Run:
    return replace(run, estimates={name: e for name, e in run.estimates.items() if e.mcse > 0})


def _record(run: Run) -> Record:
    sizes = (each.ess for name, each in run.estimates.items() if name.startswith(SIZE))
    means = {name: [each.mean, each.mcse] for name, each in run.estimates.items()}
    return run.record() | {"size_ess": min(sizes), "means_and_errors": means}


def _speed_of_size(run: Record) -> float:
    return run["size_ess"] / run["sampling_seconds"]
