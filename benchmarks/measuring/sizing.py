"""A contender's speed, and its time to a set effective sample size."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.job import Arrays, Job
from benchmarks.measuring.diagnostics import Estimate
from benchmarks.measuring.runs import Run, fill_caches, measure, steady

TARGET_ESS = 1000
# ESS is itself an estimate, so aim a little high and accept a range.
AIMED_ESS, ACCEPTED_ESS = 1120, 1300
ATTEMPTS = 3
MIN_DRAWS = 100
WITHOUT_CACHE = {"JAGS", "NumPyro, first run"}


def assess(
    contender: str, job: Job, survey: Arrays, folder: Path
) -> tuple[dict[str, Any], dict[str, Estimate]]:
    """Return the record of a contender's runs, and its best estimates of the posterior."""

    def run(draws: int) -> Run:
        return measure(contender, replace(job, draws=draws), survey, folder)

    cached = contender not in WITHOUT_CACHE
    if cached:
        fill_caches(contender, job, survey, folder)
    default = steady(partial(run, job.draws))

    runs = [default]
    while len(runs) <= ATTEMPTS and (draws := _resized(runs[-1], job.cap)):
        runs.append(run(draws))
    sized = min((r for r in runs if r.ess >= TARGET_ESS), key=lambda r: r.draws, default=None)
    if sized is not None and sized is not default:
        # JAX compiles anew for each number of draws, so the search may have run cold.
        sized = steady(partial(run, sized.draws), first=None if cached else sized)

    # Speed is judged on the longest run, where warm-up weighs least.
    longest = max(runs, key=lambda r: r.draws)
    record = {
        "longest": longest.record(),
        "sized": sized and sized.record(),
        "seconds_to_target": sized.usage.seconds if sized else _extrapolated(longest),
    }
    return record, longest.estimates


def _resized(run: Run, cap: float) -> int | None:
    """The draws to try next, unless this run will do or the next would exceed the cap."""
    if TARGET_ESS <= run.ess <= ACCEPTED_ESS or not run.ess > 0:
        return None
    draws = max(MIN_DRAWS, math.ceil(run.draws * AIMED_ESS / run.ess))
    fits = _sampling_seconds(run, draws / run.draws) <= cap
    return draws if fits and draws != run.draws else None


def _sampling_seconds(run: Run, factor: float) -> float:
    """The sampling time with `factor` times the draws, and the same warm-up where it is known."""
    kept = run.notes.get("iterations", 1)
    share = kept / (kept + run.notes.get("burn_in", 0))
    return run.notes["sampling_seconds"] * (1 - share + share * factor)


def _extrapolated(run: Run) -> float:
    overhead = run.usage.seconds - run.notes["sampling_seconds"]
    return overhead + _sampling_seconds(run, TARGET_ESS / run.ess)
