"""Related series of counts under the default hierarchy, with each intensity integrated out.

The logit of each split is normal about a shared mean, with a half-normal spread. The shared mean is
normal, with a standard deviation of 1, about the logit that a Laplace curve gives.

The setting "form" is one of those in `season`, or "margins". That has the arrivals and departures
of each occasion, but for the departures of one busy occasion, which make up the balance. One step
can then add a whole stay, as in the grid, for a fraction of the nodes. The setting "logits" is
"centred" or "non-centred".
"""

from typing import Any

import numpy as np

from benchmarks.contenders import season
from benchmarks.contenders.jags.curves import CURVES
from benchmarks.job import Arrays, Job

MONITORS = ["superpopulation", "capture", "abundance", "spread", "entering"]

# A dpois(1) node gives the 1/n! of a Poisson count. A dpois node that is observed to be zero adds
# minus its mean to the log-density, and its constant keeps that mean positive. Costs are minus
# log-probabilities: `passed` is that of not taking any split before t.
CODE = """
model {{{curves}
  for (c in 1:2) {{
    spread[c] ~ dnorm(0, 1) T(0, )
    for (t in 1:(K - 1)) {{
      shared[c, t] ~ dnorm(log(mass[c, t + c - 1] / rest[c, t + 1]), 1)
      for (s in 1:S) {{ {logits} }}
    }}
    for (s in 1:S) {{
      passed[c, s, 1] <- 0
      for (t in 1:(K - 1)) {{
        passed[c, s, t + 1] <- passed[c, s, t] + log(1 + exp(split[c, s, t]))
        cost[c, s, t] <- passed[c, s, t + 1] - split[c, s, t]
      }}
      cost[c, s, K] <- passed[c, s, K]
    }}
  }}
  entering <- split[1, , ]
  for (s in 1:S) {{
    capture[s] ~ dbeta(capture_prior[1], capture_prior[2])
    for (t in 1:K) {{ counts[s, t] ~ dbin(capture[s], abundance[s, t]) }}
    superpopulation[s] <- sum(arrivals[s, ])
    size_cost[s] <- superpopulation[s] * log(1 + intensity_prior[2])
      - loggam(intensity_prior[1] + superpopulation[s])
    zero[s] ~ dpois(1.0E6 + size_cost[s] + inprod(arrivals[s, ], cost[1, s, ]) + exit_cost[s])
    {animals}
  }}
}}
"""

LOGITS = {
    "centred": "split[c, s, t] ~ dnorm(shared[c, t], pow(spread[c], -2))",
    "non-centred": """
        deviate[c, s, t] ~ dnorm(0, 1)
        split[c, s, t] <- shared[c, t] + spread[c] * deviate[c, s, t]""",
}

# An animal does not pay for the splits of exit that come before its entry.
STAYS = "inprod(departures[s, ], cost[2, s, ]) - inprod(arrivals[s, ], passed[2, s, ])"
ANIMALS = {
    "compact": """
    for (t in 1:K) { arrivals[s, t] ~ dpois(1) }
    abundance[s, 1] <- arrivals[s, 1]
    for (t in 1:(K - 1)) {
      stayed[s, t] ~ dbin(ilogit(-split[2, s, t]), abundance[s, t])
      abundance[s, t + 1] <- stayed[s, t] + arrivals[s, t + 1]
    }
    exit_cost[s] <- 0""",
    "grid": f"""
    for (i in 1:K) {{
      for (t in i:K) {{
        grid[s, i, t] ~ dpois(1)
        cohort[s, i, t] <- sum(grid[s, i, t:K])
      }}
      arrivals[s, i] <- cohort[s, i, i]
      departures[s, i] <- sum(grid[s, 1:i, i])
      abundance[s, i] <- sum(cohort[s, 1:i, i])
    }}
    exit_cost[s] <- {STAYS}""",
    # `ways` completes the binomial coefficient of the departures. `abs` only keeps it finite in
    # the states that `possible` rules out.
    "margins": f"""
    abundance[s, 1] <- arrivals[s, 1]
    for (t in 1:(busy[s] - 1)) {{
      departures[s, t] ~ dpois(1)
      stayed[s, t] <- abundance[s, t] - departures[s, t]
      abundance[s, t + 1] <- stayed[s, t] + arrivals[s, t + 1]
    }}
    stayed[s, K] <- 0
    for (t in (busy[s] + 1):K) {{
      departures[s, t] ~ dpois(1)
      abundance[s, t] <- stayed[s, t] + departures[s, t]
      stayed[s, t - 1] <- abundance[s, t] - arrivals[s, t]
    }}
    departures[s, busy[s]] <- abundance[s, busy[s]] - stayed[s, busy[s]]
    possible[s] ~ dbern(step(min(stayed[s, ], departures[s, busy[s]])))
    for (t in 1:K) {{
      arrivals[s, t] ~ dpois(1)
      ways[s, t] <- logfact(abs(abundance[s, t])) - logfact(abs(stayed[s, t]))
    }}
    exit_cost[s] <- {STAYS}
      - sum(ways[s, ]) + logfact(abs(departures[s, busy[s]]))""",
}
VARIABLES = {
    "compact": ["arrivals", "stayed"],
    "grid": ["grid"],
    "margins": ["arrivals", "departures"],
    "centred": ["split"],
    "non-centred": ["deviate"],
}


def code(job: Job) -> str:
    logits, animals = LOGITS[job.settings["logits"]], ANIMALS[job.settings["form"]]
    return CODE.format(curves=CURVES, logits=logits, animals=animals)


def data(job: Job, survey: Arrays) -> dict[str, Any]:
    series, occasions = survey["counts"].shape
    found = {"S": series, "K": occasions, "least_mass": season.LEAST_MASS, "zero": np.zeros(series)}
    if job.settings["form"] == "margins":
        found |= {"busy": list(map(_busiest, survey["counts"])), "possible": np.ones(series)}
    return found | season.constants(job, survey)


def inits(job: Job, data: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """Each series' wave of animals, with logits and curves that suit them."""
    waves = [season.start(job, _filled(row), rng) for row in data["counts"]]
    start = {name: np.stack([wave[name] for wave in waves]) for name in waves[0]}
    arrivals, departures = start["arrivals"], start["grid"].sum(axis=1).astype(float)
    waiting = arrivals.sum(axis=1, keepdims=True) - arrivals.cumsum(axis=1)
    taken = np.stack([arrivals, departures])[..., :-1]
    passed = np.stack([waiting[:, :-1], start["stayed"]])
    split = np.log(rng.gamma(taken + 0.5) / rng.gamma(passed + 0.5)).clip(-8, 8)
    shared = split.mean(axis=1)
    spread = job.settings["start"]["spread"] * rng.uniform(0.9, 1.1, 2)
    if "busy" in data:
        departures[np.arange(data["S"]), np.array(data["busy"]) - 1] = np.nan
    start |= {
        "grid": np.where(np.tri(data["K"], k=-1), np.nan, start["grid"]),
        "departures": departures,
        "split": split,
        "deviate": (split - shared[:, None]) / spread[:, None, None],
    }
    names = ["capture", *VARIABLES[job.settings["form"]], *VARIABLES[job.settings["logits"]]]
    curves = {name: start[name].mean(axis=0) for name in ("location", "scale")}
    return {name: start[name] for name in names} | curves | {"shared": shared, "spread": spread}


def derive(draws: Arrays) -> Arrays:
    """From the monitors to ptecol's quantities."""
    chains, length, series = draws["capture"].shape
    # JAGS lists the first index fastest.
    abundance, logits = (
        draws[name].reshape(chains, length, -1, series).swapaxes(2, 3)
        for name in ("abundance", "entering")
    )
    entered = 1 - np.exp(-np.logaddexp(0, logits).cumsum(axis=-1))
    entered = np.concatenate([entered, np.ones_like(entered[..., :1])], axis=-1)
    # The share that has entered is linear between occasions: add up the time spent below a half.
    below = (0.5 - entered[..., :-1]) / np.maximum(np.diff(entered), 1e-300)
    return draws | {
        "abundance": abundance,
        "median_entry_time": 1 + below.clip(0, 1).sum(axis=-1),
        "entry_spread_between": draws["spread"][..., 0],
        "exit_spread_between": draws["spread"][..., 1],
    }


def _filled(counts: np.ndarray) -> np.ndarray:
    made = np.flatnonzero(~np.isnan(counts))
    return np.interp(np.arange(len(counts)), made, counts[made]).round().astype(int)


def _busiest(counts: np.ndarray) -> int:
    """The occasion, from 1, after which the counts fall furthest."""
    fall = np.convolve(_filled(counts), [-1, -1, -1, 1, 1, 1], mode="valid")
    return int(fall.argmax()) + 3
