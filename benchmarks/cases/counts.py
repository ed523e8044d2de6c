"""The size of a counted population, by ptecol and by peers that run until a cap."""

from dataclasses import dataclass, replace

from benchmarks.cases import surveys
from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.cases.columns import gap_column, run_columns, speed
from benchmarks.cases.comparison import Entry
from benchmarks.job import Job
from benchmarks.markdown import figure, table
from benchmarks.measuring.diagnostics import disagreement
from benchmarks.measuring.runs import Run, fill_caches, measure

QUANTITY = "superpopulation"
NOTE = """\
Each ratio is against the peer's fastest form. A peer that has not converged has too small an ESS
to be estimated well, so its ratio is rough. Even chains that never meet are given an ESS of about
their number, which flatters the peer."""


@dataclass(frozen=True)
class CountsRace:
    """`times` is the target against each program, and `cap_share` what each peer has of the cap."""

    title: str
    animals: int
    peers: dict[str, Entry]
    times: dict[str, float]
    cap_share: float

    def run(self, bench: Bench) -> Record:
        survey, priors = surveys.simulated_counts(self.animals), surveys.newt_priors(self.animals)
        job = Job("open_counts", {}, [QUANTITY], bench.cap, priors=priors)
        fill_caches("ptecol", job, survey, bench.scratch)
        ours = measure("ptecol", job, survey, bench.scratch)
        record, cap = {"ptecol": _record(ours)}, self.cap_share * bench.cap
        for peer, entry in self.peers.items():
            capped = replace(job, cap=cap, draws=entry.draws, settings=entry.settings)
            theirs = measure(peer, capped, survey, bench.scratch / peer)
            gaps = disagreement(ours.estimates, theirs.estimates)
            record[peer] = _record(theirs) | {"disagreement": gaps}
        return record

    def report(self, record: Record) -> str:
        rows = [
            {"Contender": contender}
            | run_columns(run)
            | {"Posterior mean ± MCSE": f"{run['mean']:,.1f} ± {run['mcse']:,.1f}"}
            | gap_column(run, "ptecol's")
            for contender, run in record.items()
        ]
        return f"{table(rows)}\n\n{NOTE}"

    def verdicts(self, record: Record) -> list[Verdict]:
        ours, verdicts = record["ptecol"], []
        for program, times in self.times.items():
            best = max((run for peer, run in record.items() if peer.startswith(program)), key=speed)
            ratio = speed(ours) / speed(best)
            caveat = f" (rough: {program} did not converge, with ESS {figure(best['ess'])})"
            verdicts.append(
                Verdict(
                    f"at least {times}× {program} in ESS/s of sampling",
                    f"{figure(ratio)}×{'' if best['converged'] else caveat}",
                    ours["converged"] and ratio >= times,
                )
            )
        return [*verdicts, memory_verdict([ours])]


def _record(run: Run) -> Record:
    estimate = run.estimates[QUANTITY]
    return run.record() | {"mean": estimate.mean, "mcse": estimate.mcse}
