"""The residency mixture on its paper's design, by ptecol and by forms of JAGS."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from benchmarks.cases import surveys
from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.cases.columns import gap_column, run_columns
from benchmarks.job import Arrays, Job, read_answer
from benchmarks.markdown import figure, table
from benchmarks.measuring.diagnostics import disagreement
from benchmarks.measuring.runs import Run, execute, measure, steady

SIZE = "superpopulation"
QUANTITIES = [SIZE, "survival", "capture_mean", "absence"]
PARAMETERS = [
    "intensity",
    "shares",
    "entry",
    "survival",
    "capture",
    "capture_time_spread",
    "absence",
]
OF_PRIOR = {"learnt": "entry_evenness", "dorazio": "pool_shares"}
# Each form's share of the cap, and its burn-in. Slice samplers adapt only after 50 iterations.
FORMS = {"augmented": (1.5, 60), "summed": (0.6, 100)}
UNTIL_THE_CAP = 100_000
STARTS_APART = 20
NOTE = """\
"Augmented" is the paper's data augmentation, and the target is against it. "Summed" has the
likelihood summed by hand. Each of JAGS's chains starts at a draw from ptecol's posterior. So where
JAGS has not converged, its ESS is rough and its agreement with ptecol proves little. Even chains
that never meet are given an ESS of about their number, which flatters JAGS."""


@dataclass(frozen=True)
class ResidencyRace:
    """`pool` is JAGS's rows for each component, where the prior leaves it the choice."""

    title: str
    entry_prior: str
    times_jags: float
    pool: list[int] | None = None

    def run(self, bench: Bench) -> Record:
        survey, options = surveys.simulated_residency(), {"entry_prior": self.entry_prior}
        job = Job("residency_mixture", options, QUANTITIES, bench.cap, draws=None)
        starts = self._starts(job, survey, bench.scratch)  # That fills the caches too.
        ours = steady(lambda: measure("ptecol", job, survey, bench.scratch))
        record = {"ptecol": _record(ours)}
        pool = self.pool or [len(survey["captures"]), surveys.EMPTY_ROWS]
        for form, (share, burn_in) in FORMS.items():
            peer = f"JAGS, {form}"
            settings = {"form": form, "burn_in": burn_in, "pool": pool, "starts": starts}
            its_job = replace(job, cap=share * bench.cap, draws=UNTIL_THE_CAP, settings=settings)
            theirs = measure(peer, its_job, survey, bench.scratch / peer)
            gaps = disagreement(ours.estimates, theirs.estimates)
            record[peer] = _record(theirs) | {"disagreement": gaps}
        return record

    def report(self, record: Record) -> str:
        rows = [
            {"Contender": contender}
            | run_columns(run)
            | {
                f"ESS/s, sampling, of {SIZE}": figure(_speed_of_size(run)),
                "Its mean ± MCSE": "{:,.1f} ± {:,.1f}".format(*run["means_and_errors"][SIZE]),
            }
            | gap_column(run, "ptecol's")
            for contender, run in record.items()
        ]
        return f"{table(rows)}\n\n{NOTE}"

    def verdicts(self, record: Record) -> list[Verdict]:
        ours, ratios, texts = record["ptecol"], {}, {}
        for form in FORMS:
            theirs = record[f"JAGS, {form}"]
            ratios[form] = _speed_of_size(ours) / _speed_of_size(theirs)
            caveat = f" (rough: JAGS did not converge, with ESS {figure(theirs['size_ess'])})"
            texts[form] = f"{figure(ratios[form])}×{'' if theirs['converged'] else caveat}"
        verdict = Verdict(
            f"at least {self.times_jags:,}× JAGS's data augmentation in ESS/s of {SIZE}",
            f"{texts['augmented']}; against the summed likelihood, {texts['summed']}",
            ours["converged"] and ratios["augmented"] >= self.times_jags,
        )
        return [verdict, memory_verdict([ours])]

    def _starts(self, job: Job, survey: Arrays, folder: Path) -> list[dict[str, Any]]:
        """Draws from a fit of their own. From a cruder start JAGS would spend its time arriving."""
        names = [*PARAMETERS, OF_PRIOR[self.entry_prior]]
        execute("ptecol", replace(job, quantities=names, seed=job.seed + 1), survey, folder)
        draws, _ = read_answer(folder)
        chains, length = draws["absence"].shape
        return [
            {name: draws[name][chain, draw].tolist() for name in names}
            for chain in range(chains)
            for draw in range(0, length, STARTS_APART)
        ]


def _record(run: Run) -> Record:
    means = {name: [each.mean, each.mcse] for name, each in run.estimates.items()}
    size = run.estimates[SIZE]
    return run.record() | {"size_ess": size.ess, "size_rhat": size.rhat, "means_and_errors": means}


def _speed_of_size(run: Record) -> float:
    return run["size_ess"] / run["sampling_seconds"]
