"""POPAN Jolly–Seber by data augmentation, with constant survival and capture."""

from typing import Any

import numpy as np

from benchmarks.contenders.histories import known_alive
from benchmarks.job import Arrays, Job

# Beta(1, K − t) hazards make entry a flat Dirichlet, and 1/inclusion makes the prior on the
# superpopulation 1/N. As dbin, and not dbern(capture * present), capture is conjugate.
CODE = """
model {
  survival ~ dbeta(1, 1)
  capture ~ dbeta(1, 1)
  inclusion ~ dbeta(1.0E-6, 1)
  for (t in 1:(occasions - 1)) {
    hazard[t] ~ dbeta(1, occasions - t)
  }
  hazard[occasions] <- 1
  waiting[1] <- 1
  for (t in 1:occasions) {
    entry[t] <- waiting[t] * hazard[t]
    waiting[t + 1] <- waiting[t] - entry[t]
    abundance[t] <- sum(present[, t])
  }
  for (i in 1:pool) {
    real[i] ~ dbern(inclusion)
    alive[i, 1] ~ dbern(hazard[1])
    entered[i, 1] <- alive[i, 1]
    for (t in 2:occasions) {
      alive[i, t] ~ dbern(survival * alive[i, t - 1] + hazard[t] * (1 - entered[i, t - 1]))
      entered[i, t] <- max(entered[i, t - 1], alive[i, t])
    }
    for (t in 1:occasions) {
      present[i, t] <- real[i] * alive[i, t]
      caught[i, t] ~ dbin(capture, present[i, t])
    }
  }
  superpopulation <- sum(real)
}
"""


def code(job: Job) -> str:
    if job.options:
        raise NotImplementedError("The JAGS jolly_seber has only the default structure.")
    return CODE


def data(job: Job, survey: Arrays) -> dict[str, Any]:
    captures = np.repeat(survey["captures"], survey["freq"], axis=0)
    pool = job.settings["pool"]
    padding = ((0, pool - len(captures)), (0, 0))
    return {
        "pool": pool,
        "occasions": captures.shape[1],
        "caught": np.pad(captures, padding),
        "alive": np.where(np.pad(known_alive(captures), padding), 1, np.nan),
        "real": np.where(np.arange(pool) < len(captures), 1, np.nan),
    }


def inits(job: Job, data: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """Start near the rates that a user would have from a quick maximum-likelihood fit."""
    occasions = data["occasions"]
    survival, capture, inclusion = (
        job.settings["start"][name] * rng.uniform(0.95, 1.05)
        for name in ("survival", "capture", "inclusion")
    )
    alive, real = _states(data, survival, capture, inclusion, rng)
    return {
        "survival": survival,
        "capture": capture,
        "inclusion": inclusion,
        "hazard": np.append(1 / np.arange(occasions, 1, -1), np.nan),
        "alive": np.where(np.isnan(data["alive"]), alive, np.nan),
        "real": np.where(np.isnan(data["real"]), real, np.nan),
    }


def _states(
    data: dict[str, Any],
    survival: float,
    capture: float,
    inclusion: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw states that suit the starting rates, or the first sweep would pull the rates away."""
    occasions = data["occasions"]
    first, last = np.triu_indices(occasions)
    stays = (first[:, None] <= np.arange(occasions)) & (np.arange(occasions) <= last[:, None])
    prior = survival ** (last - first) * np.where(last < occasions - 1, 1 - survival, 1)
    missed = inclusion * (1 - capture) ** (last - first + 1)

    seen = data["real"] == 1
    covers = data["caught"] @ ~stays.T == 0
    weight = prior * covers * (missed + (1 - inclusion) * ~seen[:, None])
    cumulative = weight.cumsum(axis=1)
    stay = (cumulative > rng.random((len(seen), 1)) * cumulative[:, -1:]).argmax(axis=1)
    return stays[stay], rng.random(len(seen)) < missed[stay] / (missed[stay] + 1 - inclusion)
