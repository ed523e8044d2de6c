"""The residency mixture by ptecol and by forms of JAGS: their speeds, and their agreement."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cases import surveys
from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.cases.columns import gap_column, run_columns
from benchmarks.job import Arrays, Job, read_answer
from benchmarks.markdown import figure, table
from benchmarks.measuring.diagnostics import disagreement, estimates
from benchmarks.measuring.runs import Run, execute, measure, steady

SIZE = "superpopulation"
QUANTITIES = [SIZE, "survival", "capture_mean", "absence"]
LED_BY_PRIORS = ["shares", "entry", "capture_time_spread"]
PARAMETERS = ["intensity", "survival", "capture", "absence", *LED_BY_PRIORS]
OF_PRIOR = {"learnt": "entry_evenness", "dorazio": "pool_shares"}
AUGMENTED, SUMMED = "JAGS, augmented", "JAGS, summed"
# Each form's share of the cap, and its burn-in. Slice samplers adapt only after 50 iterations.
RACE = {AUGMENTED: (3.2, 60), SUMMED: (0.4, 100)}
AGREEMENT = {AUGMENTED: (0.8, 200), SUMMED: (0.15, 200)}
UNTIL_THE_CAP = 100_000
STARTS_APART = 20
# Of 100 gaps that are only noise, one exceeds this in fewer than one run in 100.
LARGEST_GAP = 4
# With less, a Monte Carlo error is itself too rough to measure a gap by.
LEAST_ESS = 100
NOTE = """\
"Augmented" is the paper's data augmentation, and the target is against it. "Summed" has the
likelihood summed by hand. Each of JAGS's chains starts at a draw from ptecol's posterior. So where
JAGS has not converged, its ESS is rough and its agreement with ptecol proves little. Even chains
that never meet are given an ESS of about their number, which flatters JAGS. Its runs are cut short,
so the ESS/s of superpopulation leaves out its burn-in, though not ptecol's warm-up."""


@dataclass(frozen=True)
class ResidencyRace:
    """`pool` is JAGS's rows for each component, where the prior leaves it the choice."""

    title: str
    entry_prior: str
    times_jags: float
    pool: list[int] | None = None

    def run(self, bench: Bench) -> Record:
        survey = surveys.simulated_residency()
        pool = self.pool or [int(survey["freq"].sum()), surveys.EMPTY_ROWS]
        return _contest(_job(self.entry_prior, pool, QUANTITIES, bench), survey, pool, RACE, bench)

    def report(self, record: Record) -> str:
        return f"{table([_row(contender, run) for contender, run in record.items()])}\n\n{NOTE}"

    def verdicts(self, record: Record) -> list[Verdict]:
        ours, ratios, texts = record["ptecol"], {}, {}
        for peer in RACE:
            theirs = record[peer]
            ratios[peer] = _speed_of_size(ours) / _speed_of_size(theirs)
            caveat = (
                f" (rough: JAGS did not converge, with ESS {figure(theirs['size_ess'])} from "
                f"chains of {theirs['iterations']:,})"
            )
            texts[peer] = f"{figure(ratios[peer])}×{'' if theirs['converged'] else caveat}"
        verdict = Verdict(
            f"at least {self.times_jags:,}× JAGS's data augmentation in ESS/s of {SIZE}",
            f"{texts[AUGMENTED]}; against the summed likelihood, {texts[SUMMED]}",
            ours["converged"] and ratios[AUGMENTED] >= self.times_jags,
        )
        return [verdict, memory_verdict([ours])]


@dataclass(frozen=True)
class ResidencyAgreement:
    """`pools` has JAGS's rows for each component, under each prior on entry.

    The default prior has no pool, and on so few animals a long tail, which JAGS's rows cut short.
    So under a prior in `most`, the means are given a superpopulation of at most that.
    """

    title: str
    pools: dict[str, list[int]]
    most: dict[str, int]

    def run(self, bench: Bench) -> Record:
        survey, record = surveys.small_residency(), {}
        for prior, pool in self.pools.items():
            job = _job(prior, pool, QUANTITIES + LED_BY_PRIORS, bench)
            record[prior] = _contest(job, survey, pool, AGREEMENT, bench, self.most.get(prior))
        return record

    def report(self, record: Record) -> str:
        given = {prior: f", given a size of at most {most}" for prior, most in self.most.items()}
        return table(
            [
                {"Prior on entry": prior + given.get(prior, "")} | _row(contender, run)
                for prior, runs in record.items()
                for contender, run in runs.items()
            ]
        )

    def verdicts(self, record: Record) -> list[Verdict]:
        verdicts = []
        for prior, runs in record.items():
            for peer in AGREEMENT:
                gap, ess = max(map(abs, runs[peer]["disagreement"].values())), runs[peer]["ess"]
                verdicts.append(
                    Verdict(
                        f"{prior}: means within {LARGEST_GAP} MCSE of {peer}, at an ESS of "
                        f"{LEAST_ESS} or more",
                        f"{gap:.1f}, at {figure(ess)}",
                        gap <= LARGEST_GAP and ess >= LEAST_ESS,
                    )
                )
        return verdicts


def _job(entry_prior: str, pool: list[int], quantities: list[str], bench: Bench) -> Job:
    options: dict[str, Any] = {"entry_prior": entry_prior}
    if entry_prior == "dorazio":  # There the pool is part of the prior.
        options["pool"] = sum(pool)
    return Job("residency_mixture", options, quantities, bench.cap, draws=None)


def _contest(
    job: Job,
    survey: Arrays,
    pool: list[int],
    peers: dict[str, tuple[float, int]],
    bench: Bench,
    most: int | None = None,
) -> Record:
    def run(contender: str, job: Job, folder: Path) -> Run:
        whole = measure(contender, job, survey, folder)
        if most is None:
            return whole
        return replace(whole, estimates=estimates(_given_at_most(read_answer(folder)[0], most)))

    starts = _starts(job, survey, pool, bench.scratch)  # That fills the caches too.
    ours = steady(lambda: run("ptecol", job, bench.scratch))
    record = {"ptecol": _record(ours)}
    for peer, (share, burn_in) in peers.items():
        form = peer.partition(", ")[2]
        settings = {"form": form, "burn_in": burn_in, "pool": pool, "starts": starts}
        its_job = replace(job, cap=share * bench.cap, draws=UNTIL_THE_CAP, settings=settings)
        theirs = run(peer, its_job, bench.scratch / peer)
        gaps = disagreement(ours.estimates, theirs.estimates)
        record[peer] = _record(theirs) | {"disagreement": gaps}
    return record


def _given_at_most(draws: Arrays, most: int) -> Arrays:
    """Series with the mean of the draws up to that size, and to first order its error."""
    kept, series = draws[SIZE] <= most, {}
    for name, values in draws.items():
        mean = values[kept].mean(axis=0)
        series[name] = mean + np.einsum("cd,cd...->cd...", kept / kept.mean(), values - mean)
    return series


def _starts(job: Job, survey: Arrays, pool: list[int], folder: Path) -> list[dict[str, Any]]:
    """Draws from a fit of their own. From a cruder start JAGS would spend its time arriving."""
    names = [*PARAMETERS, OF_PRIOR[job.options["entry_prior"]]]
    execute("ptecol", replace(job, quantities=names, seed=job.seed + 1), survey, folder)
    draws, _ = read_answer(folder)
    chains, length = draws["absence"].shape
    # Under the default prior each component has rows of its own, which must hold its start.
    room = pool if job.options["entry_prior"] == "learnt" else np.inf
    fits = (draws["intensity"][..., None] * draws["shares"] < room).all(axis=-1)
    return [
        {name: draws[name][chain, draw].tolist() for name in names}
        for chain in range(chains)
        for draw in range(0, length, STARTS_APART)
        if fits[chain, draw]
    ]


def _record(run: Run) -> Record:
    means = {name: [each.mean, each.mcse] for name, each in run.estimates.items()}
    size = run.estimates[SIZE]
    return run.record() | {"size_ess": size.ess, "size_rhat": size.rhat, "means_and_errors": means}


def _row(contender: str, run: Record) -> dict[str, str]:
    return {
        "Contender": contender,
        **run_columns(run),
        f"ESS/s, sampling, of {SIZE}": figure(_speed_of_size(run)),
        "Its mean ± MCSE": "{:,.1f} ± {:,.1f}".format(*run["means_and_errors"][SIZE]),
        **gap_column(run, "ptecol's"),
    }


def _speed_of_size(run: Record) -> float:
    return run["size_ess"] / (run["sampling_seconds"] - run.get("burn_in_seconds", 0))
