"""Small models that between them use every move, each with its priors and rates written anew."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit, log_softmax, logit

import ptecol
from custom_steps import OrderedRestrictedBeta, OrderedTruncatedBeta
from custom_steps.core.tensors import INTERPRETED
from tests.custom_steps.samplers.entry_class.story import Design, Population, recruitment, simulate

ROBUST = Design((0, 0.5, 2.5, 3.5), (2, 1, 2, 1), (0.1, 0.2, 0, 0, 0.2, 0.1), unsampled=(3,))
GAPPED = Design((0, 1, 1.5, 2, 4), (1,) * 5, (0.2, 0, 0, 0.2, 0.1), unsampled=(2,))
POOL = 40


@dataclass(frozen=True)
class Case:
    """`prior(rng, n)` draws the free variables by name, and `population` takes those."""

    design: Design
    factory: Callable
    prior: Callable
    population: Callable

    @functools.cached_property
    def counts(self):
        """Of a survey with many kinds of history, and still fewer animals than the pool."""
        rng = np.random.default_rng(0)
        surveys = simulate(self.population(self.prior(rng, 50)), rng)
        return surveys[np.argmax((surveys > 0).sum(axis=1) * (surveys.sum(axis=1) < POOL - 5))]

    @functools.cached_property
    def model(self):
        return self.factory(self.design.survey(self.counts))

    @functools.cached_property
    def points(self):
        """Some draws of the prior as a posterior, and the model's log-likelihood at each."""
        return evaluated(self.model, self.prior(np.random.default_rng(2), 12))

    def population_at(self, posterior):
        return self.population({name: x.to_numpy()[0] for name, x in posterior.items()})


def by_cost(quick, slow):
    """Parameters for CI, and for outside it."""
    return [
        pytest.param(*(each if isinstance(each, tuple) else [each]), marks=mark)
        for listed, mark in ((quick, ()), (slow, pytest.mark.slow))
        for each in listed
    ]


def log_likelihood_of(model):
    (observed,) = model.observed_RVs
    return pm.logp(observed, model.rvs_to_values[observed], warn_rvs=False)


def evaluated(model, values):
    named = model.free_RVs + model.deterministics
    outputs = [log_likelihood_of(model), *named]
    function = pytensor.function(model.free_RVs, outputs, mode=INTERPRETED)
    draws = zip(*(values[rv.name] for rv in model.free_RVs), strict=True)
    log_likelihood, *found = map(np.array, zip(*(function(*x) for x in draws), strict=True))
    variables = {
        rv.name: (("chain", "draw", *model.named_vars_to_dims.get(rv.name, ())), x[None])
        for rv, x in zip(named, found, strict=True)
    }
    coords = {dim: list(labels) for dim, labels in model.coords.items()}
    return xr.Dataset(variables, coords), log_likelihood


def log_dirichlet(rng, weights):
    return log_softmax(stats.loggamma.rvs(weights, random_state=rng), axis=-1)


def learnt_entry(rng, shape, periods):
    return entry_of_evenness(rng, rng.lognormal(0, 2, shape), periods)


def entry_of_evenness(rng, evenness, periods):
    """Beta(1/rows, 1/rows) are there at the start, and a symmetric Dirichlet divides the rest."""
    split = log_dirichlet(rng, np.full((*evenness.shape, 2), 1 / evenness[0].size))
    later = log_dirichlet(rng, evenness[..., None] * np.ones(periods - 1))
    log_entry = np.concatenate([split[..., :1], split[..., 1:] + later], axis=-1)
    return {"entry_evenness": evenness, "log_entry": log_entry}


def papers_entry(rng, shape, periods):
    """ρ[t] ~ Beta(1/T, 2 − t/T), as the variables that the model has in its place."""
    rho = rng.beta(1 / periods, 2 - np.arange(1, periods + 1) / periods, (*shape, periods))
    entering = rho * np.cumprod(1 - rho, axis=-1) / (1 - rho)
    inclusion = entering.sum(axis=-1)
    return {"inclusion": inclusion, "log_entry": np.log(entering / inclusion[..., None])}


def zero_sum(rng, n, times):
    normal = rng.normal(size=(n, times))
    return normal - normal.mean(axis=1, keepdims=True)


def time_effects(rng, n, rate, times):
    return {
        f"{rate}_time_spread": abs(rng.normal(size=n)),
        f"{rate}_time_standardised": zero_sum(rng, n, times),
    }


def sizes(rng, n, components):
    return {"intensity": rng.gamma(8, 3, n), "shares": rng.dirichlet(np.ones(components), n)}


def size_prior():
    return {"intensity": pm.Gamma.dist(8, 1 / 3)}


def by_component(values):
    return values.reshape(len(values), -1, 1)


def additive(x, rate, level="mean"):
    effects = x[f"{rate}_time_spread"][:, None] * x[f"{rate}_time_standardised"]
    return expit(logit(by_component(x[f"{rate}_{level}"])) + effects[:, None])


def rows_and_recruitment(x, entry=None, pool=None):
    """The fields of a `Population` that say how many come, and when."""
    entry = np.exp(x["log_entry"]) if entry is None else entry
    entry = entry.reshape(len(entry), -1, entry.shape[-1])
    if "inclusion" in x:
        rows, inclusion = pool * x["pool_shares"], x["inclusion"].reshape(len(entry), -1)
    else:
        shares, intensity = x.get("shares", np.ones((len(entry), 1))), x["intensity"][:, None]
        rows, inclusion = (pool * shares, intensity / pool) if pool else (intensity * shares, 1.0)
    return {"rows": rows, "recruitment": recruitment(entry, inclusion), "pool": pool}


def residency_rates(rng, n, occasions=5):
    """The paper's: φ ~ Beta(1, 2) for transients, and uniform above that for the others."""
    lower = rng.beta(1, 2, n)
    return time_effects(rng, n, "capture", occasions) | {
        "survival_levels": np.column_stack([lower, rng.uniform(lower, 1)]),
        "capture_mean": rng.random(n),
        "absence": rng.random(n),
    }


def residency(x, pool=None, design=ROBUST):
    return Population(
        design,
        survival=x["survival_levels"][:, [1, 1, 0], None],
        capture=additive(x, "capture"),
        absence=x["absence"][:, None] * [0, 1, 0],
        **rows_and_recruitment(x, pool=pool),
    )


def truncated_betas(rng, n, alpha, beta):
    values = [np.zeros(n)]
    for a, b in zip(alpha, beta, strict=True):
        values.append(stats.beta.isf(rng.random(n) * stats.beta.sf(values[-1], a, b), a, b))
    return np.column_stack(values[1:])


def entry_by_hazard(hazards):
    entering = hazards * np.cumprod(1 - hazards, axis=-1) / (1 - hazards)
    return entering / entering.sum(axis=-1, keepdims=True)


def below_pool(rng, n):
    """The prior of `sizes`, cut at a pool that it often exceeds."""
    gamma = stats.gamma(8, scale=5)
    return sizes(rng, n, 2) | {"intensity": gamma.ppf(rng.random(n) * gamma.cdf(POOL))}


CASES = {
    "residency": Case(
        ROBUST,
        lambda survey: ptecol.residency_mixture(survey, priors=size_prior()),
        lambda rng, n: residency_rates(rng, n) | learnt_entry(rng, (n, 3), 4) | sizes(rng, n, 3),
        residency,
    ),
    "residency, dorazio": Case(
        ROBUST,
        lambda survey: ptecol.residency_mixture(survey, entry_prior="dorazio", pool=POOL),
        lambda rng, n: (
            residency_rates(rng, n)
            | papers_entry(rng, (n, 3), 4)
            | {"pool_shares": rng.dirichlet(np.ones(3), n)}
        ),
        lambda x: residency(x, POOL),
    ),
    # Only the order of survival tells these components apart, so the sampler lets them pass.
    "exchangeable": Case(
        GAPPED,
        lambda survey: ptecol.mixture_jolly_seber(
            survey,
            components=3,
            entry="time*component",
            survival="component",
            capture="time+component",
            priors=size_prior() | {"survival": OrderedTruncatedBeta.dist([2, 3, 1.5], [4, 2, 1])},
        ),
        lambda rng, n: (
            learnt_entry(rng, (n, 3), 5)
            | sizes(rng, n, 3)
            | time_effects(rng, n, "capture", 4)
            | {"survival": truncated_betas(rng, n, [2, 3, 1.5], [4, 2, 1])}
            | {"capture_mean": rng.random((n, 3))}
        ),
        lambda x: Population(
            GAPPED,
            survival=by_component(x["survival"]),
            capture=additive(x, "capture"),
            **rows_and_recruitment(x),
        ),
    ),
    # Here their shares differ too, so it must not.
    "ordered, unequal shares": Case(
        GAPPED,
        lambda survey: ptecol.mixture_jolly_seber(
            survey,
            survival="time",
            entry_prior="flat",
            priors=size_prior()
            | {"capture": OrderedRestrictedBeta.dist([2, 1.5], [4, 2])}
            | {"shares": pm.Dirichlet.dist([3, 1])},
        ),
        lambda rng, n: {
            "intensity": rng.gamma(8, 3, n),
            "shares": rng.dirichlet([3, 1], n),
            "log_entry": log_dirichlet(rng, np.ones((n, 5))),
            "survival": rng.random((n, 4)),
            "capture": 1 - np.cumprod(1 - rng.beta([2, 1.5], [4, 2], (n, 2)), axis=1),
        },
        lambda x: Population(
            GAPPED,
            survival=x["survival"][:, None],
            capture=by_component(x["capture"]),
            **rows_and_recruitment(x),
        ),
    ),
    "additive, hazards, pool": Case(
        ROBUST,
        lambda survey: ptecol.mixture_jolly_seber(
            survey,
            entry="time+component",
            survival="time+component",
            capture="time",
            pool=POOL,
            priors={"intensity": pm.Gamma.dist(8, 1 / 5)},
        ),
        lambda rng, n: (
            below_pool(rng, n)
            | time_effects(rng, n, "entry", 4)
            | time_effects(rng, n, "survival", 3)
            | {"survival_mean": np.sort(rng.random((n, 2))), "entry_hazard": rng.random((n, 2))}
            | {"capture": rng.random((n, 5))}
        ),
        lambda x: Population(
            ROBUST,
            survival=additive(x, "survival"),
            capture=x["capture"][:, None],
            **rows_and_recruitment(x, entry_by_hazard(additive(x, "entry", "hazard")), POOL),
        ),
    ),
    "interacting, dorazio": Case(
        ROBUST,
        lambda survey: ptecol.mixture_jolly_seber(
            survey,
            survival="time*component",
            capture="time*component",
            entry_prior="dorazio",
            pool=POOL,
        ),
        lambda rng, n: (
            papers_entry(rng, (n,), 4)
            | {"pool_shares": rng.dirichlet(np.ones(2), n)}
            | {"survival": rng.random((n, 2, 3)), "capture": rng.random((n, 2, 5))}
        ),
        lambda x: Population(
            ROBUST,
            survival=x["survival"],
            capture=x["capture"],
            **rows_and_recruitment(x, pool=POOL),
        ),
    ),
    "exchangeable, dorazio": Case(
        ROBUST,
        lambda survey: ptecol.mixture_jolly_seber(
            survey,
            entry="time*component",
            capture="period+component",
            entry_prior="dorazio",
            pool=POOL,
            priors={"inclusion": pm.Beta.dist(3, 2)},
        ),
        lambda rng, n: (
            time_effects(rng, n, "capture", 4)
            | {"log_entry": log_dirichlet(rng, np.full((n, 2, 4), 1 / 4))}
            | {"inclusion": rng.beta(3, 2, (n, 2)), "pool_shares": rng.dirichlet(np.ones(2), n)}
            | {"survival": rng.random(n), "capture_mean": np.sort(rng.random((n, 2)))}
        ),
        lambda x: Population(
            ROBUST,
            survival=by_component(x["survival"]),
            capture=additive(x, "capture")[..., ROBUST.period[ROBUST.sampled]],
            **rows_and_recruitment(x, pool=POOL),
        ),
    ),
    "ordered hazards": Case(
        GAPPED,
        lambda survey: ptecol.mixture_jolly_seber(
            survey,
            entry="component",
            capture="constant",
            priors={"intensity": pm.LogNormal.dist(3, 0.4)},
        ),
        lambda rng, n: {
            "intensity": rng.lognormal(3, 0.4, n),
            "shares": rng.dirichlet(np.ones(2), n),
            "entry_hazard": np.sort(rng.random((n, 2))),
            "survival": rng.random(n),
            "capture": rng.random(n),
        },
        lambda x: Population(
            GAPPED,
            survival=by_component(x["survival"]),
            capture=by_component(x["capture"]),
            **rows_and_recruitment(
                x, entry_by_hazard(by_component(x["entry_hazard"]) * np.ones(5))
            ),
        ),
    ),
    "one component, other priors": Case(
        GAPPED,
        lambda survey: ptecol.mixture_jolly_seber(
            survey,
            components=1,
            survival="constant+time",
            capture="constant+time",
            priors={
                "intensity": pm.Uniform.dist(5, 40),
                "entry_evenness": pm.Exponential.dist(0.5),
                "survival": pm.LogitNormal.dist(mu=1, sigma=0.7),
                "survival_time_effect": pm.ZeroSumNormal.dist(0.5, shape=4),
                "capture": pm.Uniform.dist(0.2, 0.7),
                "capture_time_spread": pm.HalfNormal.dist(2),
            },
        ),
        lambda rng, n: {
            "intensity": rng.uniform(5, 40, n),
            **entry_of_evenness(rng, rng.exponential(2, n), 5),
            "survival_mean": expit(rng.normal(1, 0.7, n)),
            "survival_time_effect": 0.5 * zero_sum(rng, n, 4),
            "capture_mean": rng.uniform(0.2, 0.7, n),
            "capture_time_spread": abs(rng.normal(0, 2, n)),
            "capture_time_standardised": zero_sum(rng, n, 4),
        },
        lambda x: Population(
            GAPPED,
            survival=expit(logit(x["survival_mean"])[:, None] + x["survival_time_effect"])[:, None],
            capture=additive(x, "capture"),
            **rows_and_recruitment(x),
        ),
    ),
}
BOTH_PRIORS = ["residency", "residency, dorazio"]
OTHERS = [name for name in CASES if name not in BOTH_PRIORS]
