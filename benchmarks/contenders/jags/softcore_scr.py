"""Spatial capture–recapture without interaction, by Royle's data augmentation.

Occasions are summed into binomials, distances are vectors, and each empty row has one node for
being missed everywhere. The region is a rectangle, and the prior on density is close to ptecol's.
"""

from typing import Any

import numpy as np

from benchmarks.job import Arrays, Job

CODE = """
model {
  inclusion ~ dbeta(0.001, 1)
  baseline ~ dbeta(1, 1)
  scale ~ dlnorm(log(spacing), pow(1.5, -2))
  decay <- exp(-1 / (2 * scale^2))
  for (i in 1:pool) {
    real[i] ~ dbern(inclusion)
    x[i] ~ dunif(low[1], high[1])
    y[i] ~ dunif(low[2], high[2])
    chance[i, 1:traps] <- baseline * decay^((x[i] - trap_x)^2 + (y[i] - trap_y)^2)
  }
  for (i in 1:seen) {
    for (k in 1:traps) {
      caught[i, k] ~ dbin(chance[i, k], occasions)
    }
  }
  for (i in (seen + 1):pool) {
    none[i] ~ dbern(real[i] * (1 - prod(1 - chance[i, ])^occasions))
  }
  density <- sum(real) / prod(high - low)
}
"""


def code(job: Job) -> str:
    return CODE


def data(job: Job, survey: Arrays) -> dict[str, Any]:
    (animal, _, trap), places = survey["captures"].T, survey["places"]
    seen, pool, corners = animal.max() + 1, job.settings["pool"], np.array(job.options["polygon"])
    caught = np.zeros((seen, len(places)))
    np.add.at(caught, (animal, trap), 1)
    return {
        "spacing": job.settings["spacing"],
        "pool": pool,
        "seen": seen,
        "traps": len(places),
        "occasions": survey["occasions"],
        "trap_x": places[:, 0],
        "trap_y": places[:, 1],
        "low": corners.min(axis=0),
        "high": corners.max(axis=0),
        "caught": caught,
        "real": np.where(np.arange(pool) < seen, 1, np.nan),
        "none": np.zeros(pool),
    }


def inits(job: Job, data: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    caught, seen = data["caught"], data["seen"]
    centres = rng.uniform(data["low"], data["high"], (data["pool"], 2))
    centres[:seen] = caught @ np.column_stack([data["trap_x"], data["trap_y"]])
    centres[:seen] /= caught.sum(axis=1, keepdims=True)
    real = np.where(np.arange(data["pool"]) < seen, np.nan, rng.random(data["pool"]) < 0.3)
    start = {"baseline": 0.05, "scale": data["spacing"], "inclusion": 0.4}
    return start | {"x": centres[:, 0], "y": centres[:, 1], "real": real}
