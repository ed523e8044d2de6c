"""The finite mixtures, and temporary emigration."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator
from scipy.special import expit, logit

import ptecol
from ptecol import simulate
from studies.calibration.case import DESIGN, RATES, SIZE, Case, log_dirichlet, population

VISITS = {"arrival": (1, 3), "departure": (2, 2), "capture": (4, 2)}
SETTINGS = {"extra_components": (2, 1.5), "weight_shape": (20, 5), "weight_rate": (10, 120)}
MOST_COMPONENTS, SEEN = 16, 10
SIZES = ["superpopulation", "component_superpopulation", "abundance", "intensity", "shares"]
OF_VISITS = [
    "population",
    "clusters",
    "components",
    "abundance",
    "arrivals",
    "mean_visits",
    "mean_stay",
]


def _log_entry(evenness: np.ndarray, rng: Generator) -> np.ndarray:
    """The default prior over four periods, with a row for each evenness."""
    split = log_dirichlet(np.full((*evenness.shape, 2), 1 / evenness.size), rng)
    later = log_dirichlet(evenness[..., None] * np.ones(3), rng)
    return np.concatenate([split[..., :1], split[..., 1:] + later], axis=-1)


def mixture_jolly_seber(random_seed: Generator) -> Any:
    """Two components that rise in capture, and share a learnt evenness of entry."""
    rng = random_seed
    evenness = rng.lognormal(0, 2)
    log_entry = _log_entry(np.array(evenness), rng)
    own = {
        "entry": np.exp(log_entry),
        "capture": np.sort(rng.random(2)),
        "shares": rng.dirichlet([1, 1]),
    }
    try:
        data, truth = simulate.mixture_jolly_seber(loss=0.1, **population(rng) | own, **DESIGN)
    except ptecol.DataError:  # None was seen.
        return mixture_jolly_seber(rng)
    return data, truth | {"entry_evenness": evenness, "log_entry": log_entry}


def residency_mixture(random_seed: Generator) -> Any:
    """The default structure and priors, but for the intensity and the mean of capture."""
    rng = random_seed
    low, high = np.sort(rng.random(2))
    own = {"intensity": rng.gamma(20, 5), "entry_evenness": rng.lognormal(0, 2, 3)}
    own |= {"capture_mean": rng.beta(4, 5), "capture_time_spread": abs(rng.normal())}
    effects = rng.normal(0, own["capture_time_spread"], 6)
    log_entry = _log_entry(own["entry_evenness"], rng)
    still_to_come = np.logaddexp.accumulate(log_entry[:, ::-1], axis=1)[:, ::-1]
    settings = {
        "shares": rng.dirichlet(np.ones(3)),
        "recruitment": np.exp(log_entry - still_to_come),
        "survival": (high, high, low),
        "capture": expit(logit(own["capture_mean"]) + effects - effects.mean()),
        "absence": rng.random(),
    }
    data, truth = simulate.residency_mixture(
        rng.poisson(own["intensity"]), capture_time_spread=0, random_seed=rng, **settings, **DESIGN
    )
    return data, truth | own | {"shares": settings["shares"], "entry": np.exp(log_entry)}


def under_the_papers_prior(random_seed: Generator) -> Any:
    """With its rates of recruitment drawn as it draws them."""
    rng = random_seed
    low, high = np.sort(rng.random(2))
    shares, recruitment = (
        rng.dirichlet(np.ones(3)),
        rng.beta(1 / 4, 2 - np.arange(1, 5) / 4, (3, 4)),
    )
    settings = {"survival": (high, high, low), "capture": rng.beta(4, 5), "absence": rng.random()}
    data, truth = simulate.residency_mixture(
        200,
        shares=shares,
        recruitment=recruitment,
        capture_time_spread=0,
        random_seed=rng,
        **settings,
        **DESIGN,
    )
    entering = -np.diff(np.cumprod(np.c_[np.ones(3), 1 - recruitment], axis=1)).clip(max=-1e-300)
    sizes = 200 * shares * entering.sum(axis=1)
    return data, truth | {
        "intensity": sizes.sum(),
        "shares": sizes / sizes.sum(),
        "entry": entering / entering.sum(axis=1, keepdims=True),
    }


def temporary_emigration(random_seed: Generator, days: int = 8, smaller: float = 1) -> Any:
    """A learnt number of components, under settings that are learnt too."""
    rng, number = random_seed, np.inf
    while number > MOST_COMPONENTS:
        extra, shape, rate = (rng.gamma(a, 1 / b) for a, b in SETTINGS.values())
        number = 1 + rng.poisson(extra)
    sizes = rng.gamma(shape, 1 / (rate * smaller), MOST_COMPONENTS)
    own = {name: rng.beta(*shapes, MOST_COMPONENTS) for name, shapes in VISITS.items()}
    used, total = {name: x[:number] for name, x in own.items()}, sizes[:number].sum()
    try:
        data, truth = simulate.temporary_emigration(
            rng.poisson(total),
            days,
            shares=sizes[:number] / total,
            closed=[3],
            random_seed=rng,
            **used,
        )
    except (ptecol.DataError, ptecol.ModelError):  # None was seen.
        return temporary_emigration(rng, days, smaller)
    settings = dict(zip(SETTINGS, (extra, shape, rate * smaller), strict=True))
    truth = {name: truth[name] for name in OF_VISITS if name in truth} | settings | own
    return data, truth | {
        "components": number,
        "captures_components": number,
        "captures_log_weights": np.log(sizes),
    }


def ten_seen(random_seed: Generator) -> Any:
    """To choose surveys by their data alone leaves each posterior as it is."""
    while True:
        data, truth = temporary_emigration(random_seed, days=6, smaller=5)
        if data.n_animals == SEEN:
            return data, truth


def _visit_priors(smaller: float = 1) -> dict[str, Any]:
    priors = {name: pm.Beta.dist(*shapes) for name, shapes in VISITS.items()}
    priors |= {name: pm.Gamma.dist(*shapes) for name, shapes in SETTINGS.items()}
    shape, rate = SETTINGS["weight_rate"]
    return priors | {"weight_rate": pm.Gamma.dist(shape, rate / smaller)}


_emigration = partial(ptecol.temporary_emigration, max_components=MOST_COMPONENTS)
_RESIDENCY = [*SIZES, "survival", "capture", "absence"]
_VISITS = {"var_names": [*OF_VISITS, *SETTINGS], "draws": 300, "tune": 100}
CASES = {
    "mixture_jolly_seber": Case(
        partial(ptecol.mixture_jolly_seber, priors={"survival": RATES["survival"], **SIZE}),
        mixture_jolly_seber,
        "`EntryClassStep`",
        {"var_names": [*SIZES, "survival", "capture", "entry_evenness", "log_entry"]},
    ),
    "residency_mixture": Case(
        partial(ptecol.residency_mixture, priors={"capture_mean": RATES["capture"], **SIZE}),
        residency_mixture,
        "`EntryClassStep`",
        {"var_names": [*_RESIDENCY, "entry_evenness", "capture_mean", "capture_time_spread"]},
    ),
    "temporary_emigration": Case(
        partial(_emigration, priors=_visit_priors()), temporary_emigration, "`MixtureStep`", _VISITS
    ),
    "sampled_visits": Case(
        partial(_emigration, priors=_visit_priors(5), latents="sampled"),
        ten_seen,
        "`ChangepointStep` and `MixtureStep`",
        _VISITS,
    ),
    "papers_residency": Case(
        partial(
            ptecol.residency_mixture,
            capture="constant",
            entry_prior="dorazio",
            pool=200,
            priors={"capture": RATES["capture"]},
        ),
        under_the_papers_prior,
        "`EntryClassStep`",
        {"var_names": _RESIDENCY},
    ),
}
