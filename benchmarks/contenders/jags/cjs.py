"""Cormack–Jolly–Seber with constant rates, or with an effect of each animal on capture."""

from typing import Any

import numpy as np

from benchmarks.contenders.histories import first_and_last, known_alive
from benchmarks.job import Arrays, Job

# An alive state per animal and occasion. As dbin(rate, state), and not dbern(rate * state), the
# rates have conjugate updates.
CODE = """
model {
  survival ~ dbeta(1, 1)
  capture ~ dbeta(1, 1)
  for (i in 1:animals) {
    for (t in (first[i] + 1):occasions) {
      alive[i, t] ~ dbin(survival, alive[i, t - 1])
      caught[i, t] ~ dbin(capture, alive[i, t])
    }
  }
}
"""


# The states are summed out in closed form, which is far faster in JAGS than sampling them.
BY_ANIMAL = """
model {
  survival ~ dbeta(1, 1)
  capture_coefficients ~ dlogis(0, 1)
  capture_sd ~ dnorm(0, 1) T(0, )
  steps ~ dbin(survival, tries)
  for (i in 1:animals) {
    %s
    recaptures[i] ~ dbin(p[i], span[i])
    missed[i] <- survival * (1 - p[i])
    rest[i] <- pow(missed[i], left[i])
    gone[i] ~ dbern(min(1, rest[i] + (1 - survival) * (1 - rest[i]) / (1 - missed[i])))
  }
}
"""
EFFECTS = {
    "centred": "effect[i] ~ dnorm(capture_coefficients, pow(capture_sd, -2))\n"
    "    p[i] <- ilogit(effect[i])",
    "non-centred": "effect[i] ~ dnorm(0, 1)\n"
    "    p[i] <- ilogit(capture_coefficients + capture_sd * effect[i])",
}


def code(job: Job) -> str:
    if job.options == {"capture": "~ (1|animal)"}:
        return BY_ANIMAL % EFFECTS[job.settings["effects"]]
    if job.options:
        raise NotImplementedError("The JAGS cjs has no such structure.")
    return CODE


def data(job: Job, survey: Arrays) -> dict[str, Any]:
    captures = np.repeat(survey["captures"], survey["freq"], axis=0)
    # An animal first caught on the last occasion says nothing.
    captures = captures[captures[:, :-1].any(axis=1)]
    if job.options:
        first, last = first_and_last(captures)
        steps, ones = (last - first).sum(), np.ones(len(captures))
        totals = {"animals": len(captures), "steps": steps, "tries": steps, "gone": ones}
        spans = {"span": last - first, "left": captures.shape[1] - 1 - last}
        return totals | spans | {"recaptures": captures.sum(axis=1) - 1}
    return {
        "animals": len(captures),
        "occasions": captures.shape[1],
        "first": first_and_last(captures)[0] + 1,
        "caught": captures,
        "alive": np.where(known_alive(captures), 1, np.nan),
    }


def inits(job: Job, data: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    if job.options:
        rates = {"survival": rng.uniform(0.7, 0.85), "capture_sd": rng.uniform(0.7, 1.3)}
        return rates | {"capture_coefficients": 0.0, "effect": rng.normal(size=data["animals"])}
    _, last = first_and_last(data["caught"])
    return {
        "survival": rng.uniform(0.4, 0.8),
        "capture": rng.uniform(0.3, 0.7),
        "alive": np.where(np.arange(data["occasions"]) > last[:, None], 0, np.nan),
    }
