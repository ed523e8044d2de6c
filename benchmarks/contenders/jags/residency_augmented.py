"""The residency mixture by data augmentation, with a component and states for each row."""

from typing import Any

import numpy as np
from scipy.special import logit

from benchmarks.contenders.histories import first_and_last, known_alive
from benchmarks.job import Arrays, Job

# Hazards of entry are sampled as logits, since a slice sampler cannot cross a Beta's spike at 0.
# `log_prior` is their density on that scale. `entering` is a share of the whole pool.
PRIORS = {
    "dorazio": """
  pool_shares ~ ddirch(rep(1, 3))
  for (g in 1:3) {
    for (t in 1:K) {
      terms[g, t] <- log(hazard[g, t]) / K + (2 - t / K) * log(1 - hazard[g, t])
    }
  }
  log_prior <- sum(terms)""",
    # The pool's shares are fixed, so that the hazards alone carry size, shares and entry. With an
    # indicator of being real, rows that are not could hardly move from one year to another.
    "learnt": """
  for (g in 1:3) {
    evenness[g] ~ dlnorm(0, 1 / 4)
    later[g] <- sum(entering[g, 2:K])
    terms[g] <- evenness[g] * sum(log(entering[g, 2:K] / later[g])) + sum(log(1 - hazard[g, ]))
      + loggam((K - 1) * evenness[g]) - (K - 1) * loggam(evenness[g])
      + (log(entering[g, 1] / size[g]) + log(later[g] / size[g])) / 3
  }
  log_prior <- sum(terms) + sum(log(size / sum(size)))""",
}

# Indicators select the component, since indexing by it is very slow to compile. `first` is K
# for a row that was never seen. After it no row can enter, which spares most nodes of those seen.
CODE = """
  zero ~ dpois(1.0E6 - log_prior)
  for (g in 1:3) {
    for (t in 1:K) {
      hazard_logit[g, t] ~ dunif(-600 / stride, 30 / stride)
      hazard[g, t] <- ilogit(stride * hazard_logit[g, t])
      entering[g, t] <- left[g, t] * hazard[g, t]
      left[g, t + 1] <- left[g, t] - entering[g, t]
    }
    left[g, 1] <- pool_shares[g]
    size[g] <- sum(entering[g, ])
    entry[((g - 1) * K + 1):(g * K)] <- entering[g, ] / size[g]
  }
  for (i in 1:pool) {
    component[i] ~ dcat(pool_shares)
    for (g in 1:3) { is[i, g] <- component[i] == g }
    alive[i, 1] ~ dbern(inprod(is[i, ], hazard[, 1]))
    waiting[i, 1] <- 1 - alive[i, 1]
    for (t in 2:first[i]) {
      alive[i, t] ~ dbern(ifelse(waiting[i, t - 1], inprod(is[i, ], hazard[, t]),
        alive[i, t - 1] * inprod(is[i, ], staying[, t - 1])))
      waiting[i, t] <- waiting[i, t - 1] > alive[i, t]
    }
    for (t in (first[i] + 1):K) {
      alive[i, t] ~ dbern(alive[i, t - 1] * inprod(is[i, ], staying[, t - 1]))
    }
    for (t in 1:K) { caught[i, t] ~ dbin(inprod(is[i, ], capture[, t]), alive[i, t]) }
  }
  superpopulation <- pool - sum(waiting[(seen + 1):pool, K])"""


def data(job: Job, captures: np.ndarray, times: np.ndarray) -> dict[str, Any]:
    rows = np.array(job.settings["pool"])
    seen, occasions = captures.shape
    empty = (0, rows.sum() - seen)
    found = {
        "pool": rows.sum(),
        "seen": seen,
        "first": np.pad(first_and_last(captures)[0] + 1, empty, constant_values=occasions),
        "caught": np.pad(captures, (empty, (0, 0))),
        "alive": np.where(np.pad(known_alive(captures), (empty, (0, 0))), 1, np.nan),
    }
    if job.options["entry_prior"] == "learnt":
        found["pool_shares"] = rows / rows.sum()
    return found


def inits(
    job: Job, data: dict[str, Any], start: Arrays, rng: np.random.Generator
) -> dict[str, Any]:
    if job.options["entry_prior"] == "learnt":
        pool_shares, found = data["pool_shares"], {"evenness": start["entry_evenness"]}
    else:
        pool_shares, found = start["pool_shares"], {"pool_shares": start["pool_shares"]}
    entering = (start["intensity"] * start["shares"] / data["pool"])[:, None] * start["entry"]
    left = pool_shares[:, None] - entering.cumsum(axis=1)
    if (left <= 0).any():
        raise ValueError("A component's pool is too small for the start.")
    component, alive = _states(data, start, entering, left[:, -1], rng)
    return found | {
        "hazard_logit": logit(entering / (left + entering)) / data["stride"],
        "component": component + 1,
        "alive": np.where(np.isnan(data["alive"]), alive, np.nan),
    }


def _states(
    data: dict[str, Any],
    start: Arrays,
    entering: np.ndarray,
    never: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each row's component and stay given the start, which they would else pull away."""
    occasions, caught = np.arange(data["K"]), data["caught"].astype(float)
    first, last = np.triu_indices(data["K"])
    stays = (first[:, None] <= occasions) & (occasions <= last[:, None])
    times = np.cumsum([0, *data["lag"], np.inf])
    weights = []
    for g, in_area in enumerate([1, 1 - start["absence"], 1]):
        capture, survival = in_area * start["capture"], start["survival"][g]
        lasting = survival ** (times[last] - times[first]) * (1 - survival ** np.diff(times)[last])
        sightings = np.exp(caught @ logit(capture)[:, None] + stays @ np.log1p(-capture))
        lives = entering[g, first] * lasting * sightings * (caught @ ~stays.T == 0)
        weights += [lives, never[g] * ~caught.any(axis=1, keepdims=True)]
    cumulative = np.hstack(weights).cumsum(axis=1)
    chosen = (cumulative > rng.random((len(caught), 1)) * cumulative[:, -1:]).argmax(axis=1)
    component, stay = np.divmod(chosen, len(stays) + 1)
    return component, np.pad(stays, ((0, 1), (0, 0)))[stay]
