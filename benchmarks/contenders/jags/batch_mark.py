"""Batch marks with removals, on latent counts of the unmarked and of each batch."""

from typing import Any

import numpy as np

from benchmarks.job import Arrays, Job

DEFAULTS = {"entry": "time", "survival": "constant", "capture": "constant"}

# Each prior on entry defines `expected`, the mean number of arrivals before each occasion.
PRIORS = {
    ("survival", "constant"): """
  survival ~ dbeta(1, 1)""",
    ("survival", "time"): """
  for (t in 1:(occasions - 1)) { survival[t] ~ dbeta(1, 1) }""",
    ("capture", "constant"): """
  capture ~ dbeta(1, 1)""",
    ("capture", "time"): """
  for (t in 1:occasions) { capture[t] ~ dbeta(1, 1) }""",
    ("entry", "constant"): """
  hazard ~ dbeta(1, 1)
  intensity ~ dgamma(1.0E-6, 1.0E-9)
  for (t in 1:occasions) {
    weight[t] <- hazard * pow(1 - hazard, t - 1)
    expected[t] <- intensity * entry[t]
  }
  entry <- weight / sum(weight)""",
    # Exponentials whose rate is flat on its logarithm have a sum that is so too, and shares
    # that are a flat Dirichlet. Unlike ddirch, this keeps the updates conjugate.
    ("entry", "time"): """
  rate ~ dgamma(1.0E-6, 1.0E-6)
  for (t in 1:occasions) { expected[t] ~ dgamma(1, rate) }
  entry <- expected / sum(expected)""",
}

CODE = """
model {{{priors}
  for (t in 1:occasions) {{
    arrivals[t] ~ dpois(expected[t])
    unmarked[t] ~ dbin({capture}, present[t])
  }}
  present[1] <- arrivals[1]
  abundance[1] <- present[1]
  for (t in 2:occasions) {{
    stayed[t] ~ dbin({survival}, present[t - 1] - unmarked[t - 1])
    present[t] <- stayed[t] + arrivals[t]
    for (k in 1:(t - 1)) {{
      batch[k, t] ~ dbin({survival}, batch[k, t - 1])
      recaptures[k, t] ~ dbin({capture}, batch[k, t])
    }}
    abundance[t] <- present[t] + sum(batch[1:(t - 1), t])
  }}
  superpopulation <- sum(arrivals)
}}
"""


def code(job: Job) -> str:
    structure = DEFAULTS | job.options
    return CODE.format(
        priors="".join(PRIORS[choice] for choice in structure.items()),
        survival="survival[t - 1]" if structure["survival"] == "time" else "survival",
        capture="capture[t]" if structure["capture"] == "time" else "capture",
    )


def data(job: Job, survey: Arrays) -> dict[str, Any]:
    occasions = len(survey["unmarked"])
    return {
        "occasions": occasions,
        "unmarked": survey["unmarked"],
        "recaptures": survey["recaptures"],
        "batch": np.where(np.eye(occasions), survey["marked"], np.nan),
    }


def inits(job: Job, data: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """Counts at their expectations under rough rates, raised to what the catches require."""
    occasions, unmarked = data["occasions"], data["unmarked"]
    survival, capture = (
        job.settings["start"][name] * rng.uniform(0.9, 1.1) for name in ("survival", "capture")
    )
    present = np.ceil(unmarked / capture)
    stayed = np.minimum(np.round(survival * (present - unmarked)[:-1]), present[1:])
    arrivals = present - np.append(0, stayed)

    lag = np.arange(occasions) - np.arange(occasions)[:, None]
    needed = np.maximum.accumulate(data["recaptures"][:, ::-1], axis=1)[:, ::-1]
    batch = np.maximum(np.round(np.diag(data["batch"])[:, None] * survival**lag), needed)

    structure = DEFAULTS | job.options
    entry = {
        "constant": {"intensity": arrivals.sum(), "hazard": arrivals[0] / arrivals.sum()},
        "time": {"expected": arrivals + 1, "rate": 1 / arrivals.mean()},
    }
    return {
        "survival": np.full(occasions - 1 if structure["survival"] == "time" else 1, survival),
        "capture": np.full(occasions if structure["capture"] == "time" else 1, capture),
        "arrivals": arrivals,
        "stayed": np.append(np.nan, stayed),
        "batch": np.where(lag > 0, batch, np.nan),
        **entry[structure["entry"]],
    }
