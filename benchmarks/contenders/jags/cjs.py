"""Cormack–Jolly–Seber with constant rates, and an alive state per animal and occasion."""

from typing import Any

import numpy as np

from benchmarks.contenders.histories import first_and_last, known_alive
from benchmarks.job import Arrays, Job

# As dbin(rate, state), and not dbern(rate * state), the rates have conjugate updates.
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


def code(job: Job) -> str:
    if job.options:
        raise NotImplementedError("The JAGS cjs has only the default structure.")
    return CODE


def data(job: Job, survey: Arrays) -> dict[str, Any]:
    captures = np.repeat(survey["captures"], survey["freq"], axis=0)
    # An animal first caught on the last occasion says nothing.
    captures = captures[captures[:, :-1].any(axis=1)]
    return {
        "animals": len(captures),
        "occasions": captures.shape[1],
        "first": first_and_last(captures)[0] + 1,
        "caught": captures,
        "alive": np.where(known_alive(captures), 1, np.nan),
    }


def inits(job: Job, data: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    _, last = first_and_last(data["caught"])
    return {
        "survival": rng.uniform(0.4, 0.8),
        "capture": rng.uniform(0.3, 0.7),
        "alive": np.where(np.arange(data["occasions"]) > last[:, None], 0, np.nan),
    }
