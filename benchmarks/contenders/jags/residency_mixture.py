"""Residents, part-timers and transients, under the default prior on entry or the paper's.

The setting "form" is "augmented", which is the paper's data augmentation, or "summed", which has no
latent states. "pool" is the augmented rows of each component, of which the paper's prior uses only
the total. Each chain starts at one of the parameter sets in "starts".

ptecol's default prior on the intensity is a very wide log-normal. Here it is flat on the logarithm.
"""

from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import logit

from benchmarks.contenders.jags import residency_augmented, residency_summed
from benchmarks.job import Arrays, Job

FORMS = {"augmented": residency_augmented, "summed": residency_summed}
# The unit of entry's logits and logarithms. Most range over tens, and a slice sampler steps by 1
# until it has adapted, for which a slow model has little time. Too wide a step costs far less.
STRIDE = 20

# Logits that are normal about a flat centre differ from their mean as a zero-sum normal does, and
# `uniform` gives that mean its prior. With explicit zero-sum effects, each update of one would
# visit every occasion.
CODE = """
model {{
  survival[3] ~ dbeta(1, 2)
  survival[1] ~ dunif(survival[3], 1)
  survival[2] <- survival[1]
  absence ~ dbeta(1, 1)
  centre ~ dnorm(0, 1.0E-6)
  capture_time_spread ~ dnorm(0, 1) T(0, )
  capture_mean <- ilogit(mean(logits))
  uniform ~ dbern(capture_mean * (1 - capture_mean))
  for (t in 1:K) {{
    logits[t] ~ dnorm(centre, pow(capture_time_spread, -2))
    capture[1, t] <- ilogit(logits[t])
    capture[2, t] <- capture[1, t] * (1 - absence)
    capture[3, t] <- capture[1, t]
  }}
  shares <- size / sum(size)
  for (g in 1:3) {{
    for (t in 1:(K - 1)) {{ staying[g, t] <- pow(survival[g], lag[t]) }}
  }}{animals}
}}
"""


def code(job: Job) -> str:
    if set(job.options) - {"pool"} != {"entry_prior"}:
        raise NotImplementedError("The JAGS residency_mixture has only the default structure.")
    form = _form(job)
    return CODE.format(animals=form.PRIORS[job.options["entry_prior"]] + form.CODE)


def data(job: Job, survey: Arrays) -> dict[str, Any]:
    captures = np.repeat(survey["captures"], survey["freq"], axis=0)
    shared = {"K": captures.shape[1], "lag": np.diff(survey["times"]), "uniform": 1, "zero": 0}
    return shared | {"stride": STRIDE} | _form(job).data(job, captures, survey["times"])


def inits(job: Job, data: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    starts = job.settings["starts"]
    start = {name: np.array(value) for name, value in starts[rng.integers(len(starts))].items()}
    start["entry"] = np.maximum(start["entry"], 1e-200)
    logits = logit(start["capture"])
    return {
        # The first two are one node to JAGS, so an NA for the second would undo the first's start.
        "survival": start["survival"],
        "absence": start["absence"],
        "logits": logits,
        "centre": logits.mean(),
        "capture_time_spread": start["capture_time_spread"],
        **_form(job).inits(job, data, start, rng),
    }


def _form(job: Job) -> ModuleType:
    return FORMS[job.settings["form"]]
