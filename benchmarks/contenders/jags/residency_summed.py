"""The residency mixture with each animal's component, entry and exit summed out by hand."""

from typing import Any

import numpy as np

from benchmarks.contenders.histories import first_and_last, known_alive
from benchmarks.job import Arrays, Job

# `size` is a component's share of the pool, or without a pool of the superpopulation. `shape` and
# `scale` are those of the first weight of entry, and of the later ones.
PRIORS = {
    "dorazio": """
  for (g in 1:3) {
    for (k in 1:2) {
      shape[g, k] <- 1 / K
      scale[g, k] <- 1
    }
    size[g] ~ dunif(0, part[g] / sum(part))
  }
  ever_seen <- inprod(size, found)
  log_unseen <- (pool - seen) * log(1 - ever_seen)
  missed ~ dbin((sum(size) - ever_seen) / (1 - ever_seen), pool - seen)""",
    "learnt": """
  for (g in 1:3) {
    evenness[g] ~ dlnorm(0, 1 / 4)
    later[g] ~ dgamma(1 / 3, 1)
    shape[g, 1] <- 1 / 3
    shape[g, 2] <- evenness[g]
    scale[g, 1] <- 1
    scale[g, 2] <- later[g] / sum(unscaled[g, 2:K])
  }
  size <- part / sum(part)
  ever_seen <- inprod(size, found)
  log_unseen <- -seen * log(ever_seen)
  missed ~ dnegbin(ever_seen, seen)""",
}

# Entry is Gamma weights over their sum, sampled as logarithms: observing 1 from a Gamma with the
# weight as its rate gives that density. `arrived` is the weight of being present and not yet seen,
# and `vanishes` the chance of not being seen again. Work on animals is in vectors, which JAGS
# evaluates far sooner than nodes. Its `exp` takes no vector.
CODE = """
  for (g in 1:3) {
    part[g] ~ dexp(1)
    for (t in 1:K) {
      log_weight[g, t] ~ dunif(-600 / stride, 30 / stride)
      unscaled[g, t] <- exp(stride * log_weight[g, t])
      one[g, t] ~ dgamma(shape[g, min(t, 2)], unscaled[g, t])
      weight[g, t] <- unscaled[g, t] * scale[g, min(t, 2)]
    }
    entry[((g - 1) * K + 1):(g * K)] <- weight[g, ] / sum(weight[g, ])
    arrived[g, 1] <- weight[g, 1]
    vanishes[g, K] <- 1
    for (t in 1:(K - 1)) {
      arrived[g, t + 1] <- weight[g, t + 1] + arrived[g, t] * ((1 - capture[g, t]) * staying[g, t])
      vanishes[g, t] <- 1 - staying[g, t] * (1 - (1 - capture[g, t + 1]) * vanishes[g, t + 1])
    }
    found[g] <- inprod(arrived[g, ], capture[g, ]) / sum(weight[g, ])
    for (i in 1:seen) {
      before[i, g] <- arrived[g, first[i]]
      after[i, g] <- vanishes[g, last[i]]
    }
    lasted[1:seen, g] <- pow(survival[g], span)
    chance[1:seen, g] <- before[, g] * (between[, g] * lasted[, g] * after[, g])
      * (size[g] / sum(weight[g, ]))
  }
  between[1:seen, 1] <- pow(exp(1), gaps %*% log(1 - capture[1, ]))
  between[1:seen, 2] <- pow(exp(1), gaps %*% log(1 - capture[2, ])) * pow(1 - absence, sightings)
  between[1:seen, 3] <- between[, 1]
  zero ~ dpois(1.0E6 - inprod(catch, log(capture[1, ])) - log_unseen
    - sum(log(chance[, 1] + chance[, 2] + chance[, 3])))
  superpopulation <- seen + missed"""


def data(job: Job, captures: np.ndarray, times: np.ndarray) -> dict[str, Any]:
    first, last = first_and_last(captures)
    found = {
        "seen": len(captures),
        "first": first + 1,
        "last": last + 1,
        "span": times[last] - times[first],
        "gaps": known_alive(captures) & (captures == 0),
        "sightings": captures.sum(axis=1),
        "catch": captures.sum(axis=0),
        "one": np.ones((3, len(times))),
    }
    if job.options["entry_prior"] == "dorazio":
        found["pool"] = sum(job.settings["pool"])
    return found


def inits(
    job: Job, data: dict[str, Any], start: Arrays, rng: np.random.Generator
) -> dict[str, Any]:
    if job.options["entry_prior"] == "learnt":
        evenness, both = start["entry_evenness"], rng.gamma(2 / 3, size=3)
        later = start["entry"][:, 1:].sum(axis=1)
        found = {"evenness": evenness, "part": start["shares"], "later": both * later}
        totals = np.column_stack(
            [both, *[rng.gamma((data["K"] - 1) * evenness) / later] * (data["K"] - 1)]
        )
    else:
        size = start["intensity"] * start["shares"] / data["pool"]
        found, totals = {"size": size, "part": start["pool_shares"]}, rng.gamma(1, size=(3, 1))
    return found | {
        "part": found["part"] * rng.gamma(3),
        "log_weight": np.log(totals * start["entry"]) / data["stride"],
    }
