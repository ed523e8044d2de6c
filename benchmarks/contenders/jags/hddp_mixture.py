"""The truncated HDDP mixture, with a component, an arrival and a stay for each augmented bird.

The means and the weights are conjugate. Two things differ from ptecol's model, both to JAGS's
advantage: a pool of birds stands for the Poisson, and each Dirichlet weight has a floor, below
which JAGS fails. Chains start near the truth. Indicators pick a bird's component: an index samples
no faster, and takes minutes to compile.
"""

from typing import Any

import numpy as np

from benchmarks.job import Arrays, Job

POOL = 1.5
CODE = """
model {
  gamma ~ dgamma(2, 2)
  alpha ~ dgamma(2, 0.1)
  for (r in 1:2) {
    for (t in 1:terms) {
      b[t, r] ~ dnorm(0, pow(b_sd[t], -2))
    }
  }
  for (d in 1:rows) {
    centre[d, 1] <- inprod(centring[d, ], b[, 1] + b_shift[, 1])
    centre[d, 2] <- inprod(centring[d, ], b[, 2] + b_shift[, 2])
  }
  for (k in 1:components) {
    body[k] ~ dgamma(gamma / components + 1, 1)
    tail[k] ~ dexp(1)
    share[k] <- body[k] * exp(-tail[k] * components / gamma)
    shape[k] <- alpha * share[k] / sum(share) + 0.02
    tau1[k] ~ dgamma((degrees - 1) / 2, scale[1, 1] / 2)
    tau2[k] ~ dgamma(degrees / 2, (scale[2, 2] - scale[1, 2]^2 / scale[1, 1]) / 2)
    slope[k] ~ dnorm(scale[1, 2] / scale[1, 1], scale[1, 1] * tau2[k])
    for (d in 1:rows) {
      w1[k, d] ~ dnorm(centre[d, 1], tau1[k])
      w2[k, d] ~ dnorm(centre[d, 2] - slope[k] * centre[d, 1], tau2[k])
    }
    for (y in 1:years) {
      mean1[k, y] <- inprod(basis[y, ], w1[k, ])
      mean2[k, y] <- inprod(basis[y, ], w2[k, ])
    }
  }
  typical ~ dlogis(0, 1)
  spread ~ dnorm(0, 4) T(0, )
  for (j in 1:sites) {
    weights[j, 1:components] ~ ddirch(shape)
    inclusion[j] ~ dbeta(0.001, 1)
    intensity[j] <- pool * inclusion[j]
    level[j] ~ dnorm(typical, pow(spread, -2))
    capture[j] <- ilogit(level[j])
    catches[j] ~ dbin(capture[j], same_catches[j])
  }
  for (i in 1:birds) {
    real[i] ~ dbern(inclusion[site[i]])
    kind[i] ~ dcat(weights[site[i], ])
    hot[i, 1:components] <- kind[i] == kinds
    arrival[i] ~ dnorm(inprod(hot[i, ], mean1[, year[i]]), inprod(hot[i, ], tau1))
    line[i] <- inprod(hot[i, ], mean2[, year[i]]) + inprod(hot[i, ], slope) * arrival[i]
    stay[i] ~ dnorm(line[i], inprod(hot[i, ], tau2))
    departure[i] <- arrival[i] + ifelse(stay[i] > 0, stay[i] + 1, exp(stay[i]))
    present[i] <- real[i] * (dinterval(departure[i], times) - dinterval(arrival[i], times))
    none[i] ~ dbin(capture[site[i]], max(present[i] - caught[i], 0))
  }
  for (i in 1:seen) {
    one[i] ~ dbern(step(first[i] - arrival[i]) * step(departure[i] - last[i]))
  }
  for (j in 1:sites) {
    mean_superpopulation[j] <- inprod(present > 0, at_site[j, ]) / years
  }
}
"""


def code(job: Job) -> str:
    return CODE


def data(job: Job, survey: Arrays) -> dict[str, Any]:
    prior = job.settings["prior"]
    sites, years, _ = survey["times"].shape
    if (survey["times"] != survey["times"][0, 0]).any():
        raise NotImplementedError("The JAGS HDDP has the same visits in every season.")
    times = (survey["times"][0, 0] - prior["origin"]) / prior["unit"]
    caught, season = survey["captures"], survey["site"] * years + survey["year"]
    pool = int(POOL * np.max(job.settings["truth"]["population"]))
    unseen = np.repeat(np.arange(sites * years), pool - np.bincount(season, None, sites * years))
    site, year = np.divmod(np.append(season, unseen), years)
    catches = np.bincount(survey["site"], caught.sum(axis=1))
    constants = ("basis", "centring", "scale", "degrees", "components", "b_sd", "b_shift")
    return {name: prior[name] for name in constants} | {
        "kinds": np.arange(prior["components"]) + 1,
        "terms": len(prior["b_sd"]),
        "rows": len(prior["centring"]),
        "sites": sites,
        "years": years,
        "pool": pool,
        "birds": len(site),
        "seen": len(caught),
        "site": site + 1,
        "year": year + 1,
        "at_site": site == np.arange(sites)[:, None],
        "times": times,
        "first": times[caught.argmax(axis=1)],
        "last": times[::-1][caught[:, ::-1].argmax(axis=1)],
        "caught": np.append(caught.sum(axis=1), 0 * unseen),
        "catches": catches,
        "same_catches": catches,
        "real": np.append(np.ones(len(caught)), np.full(len(unseen), np.nan)),
        "none": np.zeros(len(site)),
        "one": np.ones(len(caught)),
    }


def inits(job: Job, data: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    prior, truth, seen = job.settings["prior"], job.settings["truth"], data["seen"]
    components, unit, birds = data["components"], prior["unit"], data["birds"]
    means = (
        np.array([[6.0], [1.0]]) + np.array(truth["mean_arrival"]) - 5 - prior["origin"]
    ) / unit
    stays, spreads = np.array([2.5, 7.0]) / unit - 1, np.array([1.5, 0.5]) / unit
    # Of many draws from the truth, each bird caught takes the first that its captures allow.
    kinds = (rng.random((400, birds)) < 0.2).astype(int)
    arrivals = rng.normal(means[kinds, data["year"] - 1], spreads[kinds])
    lengths = rng.normal(stays[kinds], 0.5 / unit).clip(0.01)
    ends = arrivals[:, :seen], (arrivals + lengths + 1)[:, :seen]
    allowed = (ends[0] < data["first"]) & (ends[1] > data["last"])
    chosen = np.append(allowed.argmax(axis=0), np.zeros(birds - seen, int)), np.arange(birds)
    arrival, stay = arrivals[chosen], lengths[chosen]
    arrival[:seen] = np.minimum(arrival[:seen], data["first"] - 0.01)
    stay[:seen] = np.maximum(stay[:seen], data["last"] - arrival[:seen] - 0.99)
    basis, coefficients = np.array(data["basis"]), np.zeros((2, components, data["rows"]))
    ridge = np.linalg.solve(basis.T @ basis + 0.01 * np.eye(data["rows"]), basis.T)
    coefficients[0, :2], coefficients[1, :2] = means @ ridge.T, stays[:, None] * ridge.sum(axis=1)
    weights = np.append([0.8, 0.2], np.full(components - 2, 1e-4))
    return {
        "kind": kinds[chosen] + 1,
        "arrival": arrival,
        "stay": stay,
        "real": np.append(np.full(seen, np.nan), np.zeros(birds - seen)),
        "w1": coefficients[0],
        "w2": coefficients[1],
        "slope": np.zeros(components),
        "tau1": np.resize(spreads**-2, components),
        "tau2": np.full(components, (unit / 0.5) ** 2),
        "weights": np.tile(weights / weights.sum(), (data["sites"], 1)),
        "inclusion": np.array(truth["intensity"]) / data["pool"],
        "level": np.log(truth["capture"]) - np.log1p(-np.array(truth["capture"])),
        "spread": 0.2,
        "alpha": 20,
        "gamma": 0.5,
        "tail": np.append([0.001, 0.03], np.ones(components - 2)),
    }
