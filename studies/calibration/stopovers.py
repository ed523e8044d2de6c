"""The HDDP mixture: two sites over two years, with five visits to each."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.random import Generator
from scipy import stats

import ptecol
from custom_steps import Basis
from custom_steps.samplers.hddp.distribution import pack_roots
from studies.calibration.case import RATES, Case, log_dirichlet

SITES, YEARS, COMPONENTS = 2, 2, 3
# The season is 18 long, so that the default short stay is 1, and the model counts time as it is.
TIMES = np.linspace(0, 18, 5)
BASIS = Basis(np.ones((YEARS, 1)), np.array([2.6]), np.array([[0.0], [1.0]]))
SCALE = 3 * 1.8**2 * np.array([[1, -0.5], [-0.5, 1]])
RANKED = ["superpopulation", "population", "intensity", "capture", "timing_effect"]


def hddp_mixture(random_seed: Generator) -> Any:
    """The default priors, but for those on capture and the intensities."""
    rng = random_seed
    gamma, alpha = rng.gamma(2, 1 / 2), rng.gamma(2, 10)
    log_shares = log_dirichlet(np.full(COMPONENTS, gamma / COMPONENTS), rng)
    log_weights = log_dirichlet(np.tile(alpha * np.exp(log_shares), (SITES, 1)), rng)
    effect = 18 * rng.normal([0.42, 0.4], 0.05)
    roots = np.linalg.cholesky(stats.invwishart.rvs(6, SCALE, COMPONENTS, random_state=rng))
    coefficients = rng.normal(size=(COMPONENTS, BASIS.matrix.shape[1], 2)) @ roots.swapaxes(1, 2)
    coefficients[:, 0] += effect / 2.6
    intensity, capture = rng.gamma(20, 1, SITES), rng.beta(4, 5, SITES)

    population = rng.poisson(intensity[:, None], (SITES, YEARS))
    site, year = np.divmod(np.repeat(np.arange(SITES * YEARS), population.ravel()), YEARS)
    kind = (log_weights[site] + rng.gumbel(size=(len(site), COMPONENTS))).argmax(axis=1)
    noise = (roots[kind] @ rng.normal(size=(len(site), 2, 1)))[..., 0]
    arrival, stay = ((BASIS.matrix @ coefficients)[kind, year] + noise).T[..., None]
    departure = arrival + np.where(stay > 0, stay + 1, np.exp(stay.clip(max=0)))
    present = (arrival < TIMES) & (departure > TIMES)
    bird, visit = np.nonzero(present & (rng.random(present.shape) < capture[site, None]))
    if not len(bird):
        return hddp_mixture(rng)

    keys = ["site", "year", "visit"]
    visits = pd.DataFrame(np.indices((SITES, YEARS, len(TIMES))).reshape(3, -1).T, columns=keys)
    caught = pd.DataFrame(np.c_[site[bird], year[bird], visit], columns=keys)
    survey = ptecol.SiteCaptures(
        caught.assign(individual=bird), visits.assign(time=TIMES[visits["visit"]])
    )
    available = np.bincount(site * YEARS + year, present.any(axis=1), SITES * YEARS)
    return survey, {
        "superpopulation": available.reshape(SITES, YEARS),
        "population": population,
        "intensity": intensity,
        "capture": capture,
        "timing_effect": effect + np.array([0, 1]),
        "concentration": gamma,
        "site_concentration": alpha,
        "mixture_log_weights": log_weights,
        "mixture_roots": pack_roots(np.linalg.inv(roots)),
        "mixture_coefficients": coefficients,
    }


_PRIORS = {"capture": RATES["capture"], "intensity": pm.Gamma.dist(20, 1)}
CASES = {
    "hddp_mixture": Case(
        partial(ptecol.hddp_mixture, max_components=COMPONENTS, priors=_PRIORS),
        hddp_mixture,
        "`HDDPStep`",
        {"var_names": [*RANKED, "concentration", "site_concentration"], "draws": 200, "tune": 150},
    )
}
