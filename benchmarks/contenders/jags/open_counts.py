"""Counts under the default tree, with its splits integrated out as `season` describes."""

from typing import Any

import numpy as np

from benchmarks.contenders import season
from benchmarks.contenders.jags.curves import CURVES
from benchmarks.job import Arrays, Job

# A dpois(1) node gives the 1/n! of a Poisson count. The rest of the density is in the nodes that
# are observed to be zero, each of which adds minus its mean to the log-density. Their constants
# keep the means positive.
CODE = """
model {{
  capture ~ dbeta(capture_prior[1], capture_prior[2]){curves}
  for (c in 1:2) {{
    for (t in 1:(K - 1)) {{
      a[c, t] <- concentration * max(mass[c, t + c - 1] / rest[c, t], least_share)
      b[c, t] <- concentration * max(rest[c, t + 1] / rest[c, t], least_share)
      log_beta[c, t] <- loggam(a[c, t]) + loggam(b[c, t]) - loggam(a[c, t] + b[c, t])
    }}
  }}
  waiting[K] <- arrivals[K]
  for (t in 1:(K - 1)) {{
    waiting[t] <- arrivals[t] + waiting[t + 1]
    entry_zero[t] ~ dpois(1 + log_beta[1, t] - loggam(a[1, t] + arrivals[t])
      - loggam(b[1, t] + waiting[t + 1]) + loggam(a[1, t] + b[1, t] + waiting[t]))
    exit_zero[t] ~ dpois(1.0E6 + log_beta[2, t] - loggam(a[2, t] + departures[t])
      - loggam(b[2, t] + stayed[t]) + loggam(a[2, t] + b[2, t] + present[t]){halves})
  }}
  superpopulation <- waiting[1]
  size_zero ~ dpois(1.0E7 - loggam(intensity_prior[1] + superpopulation)
    + superpopulation * log(1 + intensity_prior[2]))
  for (t in 1:K) {{ counts[t] ~ dbin(capture, present[t]) }}{animals}
}}
"""

ANIMALS = {
    "compact": """
  for (t in 1:K) { arrivals[t] ~ dpois(1) }
  present[1] <- arrivals[1]
  for (t in 1:(K - 1)) {
    stayed[t] ~ dbin(0.5, present[t])
    departures[t] <- present[t] - stayed[t]
    present[t + 1] <- stayed[t] + arrivals[t + 1]
  }""",
    "grid": """
  for (i in 1:K) {
    for (t in i:K) {
      grid[i, t] ~ dpois(1)
      cohort[i, t] <- sum(grid[i, t:K])
    }
    arrivals[i] <- cohort[i, i]
    present[i] <- sum(cohort[1:i, i])
  }
  for (t in 1:(K - 1)) {
    stayed[t] <- sum(cohort[1:t, t + 1])
    departures[t] <- sum(grid[1:t, t])
  }""",
}


def code(job: Job) -> str:
    form = job.settings["form"]
    # The compact form's dbin(0.5, n) is there for its binomial coefficient alone.
    halves = "" if form == "grid" else " - present[t] * log(2)"
    return CODE.format(curves=CURVES, animals=ANIMALS[form], halves=halves)


def data(job: Job, survey: Arrays) -> dict[str, Any]:
    occasions = len(survey["counts"])
    return {
        "K": occasions,
        "concentration": season.CONCENTRATION,
        "least_share": season.LEAST_SHARE,
        "least_mass": season.LEAST_MASS,
        "size_zero": 0,
        **dict.fromkeys(["entry_zero", "exit_zero"], np.zeros(occasions - 1)),
        **season.constants(job, survey),
    }


def inits(job: Job, data: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    start = season.start(job, data["counts"], rng)
    start["grid"] = np.where(np.tri(data["K"], k=-1), np.nan, start["grid"])
    return {name: start[name] for name in season.VARIABLES[job.settings["form"]]}
