"""Simulate birds that stop at ringing sites, by default as in Diana's thesis."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ptecol.core.arguments import as_positive_array
from ptecol.core.errors import ModelError
from ptecol.data.surveys import SiteCaptures
from ptecol.grid.simulate import Truth, probabilities
from ptecol.mixtures.simulate import checked_shares

FIRST_YEAR = 2001


def hddp_mixture(
    sites: int = 2,
    years: int = 16,
    visits: int = 10,
    *,
    intensity: ArrayLike | None = None,
    shares: ArrayLike = (0.8, 0.2),
    arrival_mean: ArrayLike = (6.0, 1.0),
    arrival_sd: ArrayLike = (1.5, 0.5),
    stay: ArrayLike = (2.5, 7.0),
    stay_sd: ArrayLike = (0.5, 0.483),
    slope: float = 1.0,
    capture: ArrayLike = 0.5,
    capture_spread: float = 0.1,
    site_concentration: float | None = None,
    scatter: int = 0,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[SiteCaptures, Truth]:
    """Simulate weekly visits, at times 1, 2, …, with a standard normal year covariate `x`.

    Parameters
    ----------
    sites, years, visits : int
        How many of each. Every site has `visits` visits in every year.
    intensity : float or array (sites,), optional
        The expected birds in a year. By default Gamma, with mean 60 and variance 200.
    shares : array (components,)
        Of the birds in each component. They add up to 1.
    arrival_mean, arrival_sd, stay, stay_sd : float or array (components,)
        Means and standard deviations, in weeks. Arrival is normal, and stay is Gamma.
    slope : float
        What a unit of `x` adds to every arrival.
    capture, capture_spread : float
        The chance of catching a bird that is present, which may be an array (sites,); and the
        standard deviation of the sites' logits about it.
    site_concentration : float, optional
        Each site's weights are Dirichlet, with this times the shares. By default they are equal.
    scatter : int
        Each visit is up to so many days early or late.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same survey.

    Returns
    -------
    site_captures : SiteCaptures
    truth : dict
        The true values, under the names that the posterior uses, and each site's `weights`. The
        intercepts of `timing_effect` are plain means over the components.

    Examples
    --------
    >>> survey, truth = ptecol.simulate.hddp_mixture(3, 5, capture=0.3, random_seed=1)
    """
    rng, shares = np.random.default_rng(random_seed), checked_shares(shares)
    if min(sites, years, visits) < 1:
        raise ModelError("sites, years and visits must be 1 or more.")
    if intensity is None:
        intensity = rng.gamma(60**2 / 200, 200 / 60, sites)
    intensity = as_positive_array("intensity", intensity, sites)
    arrival_sd = as_positive_array("arrival_sd", arrival_sd, len(shares))
    stay = as_positive_array("stay", stay, len(shares))
    stay_sd = as_positive_array("stay_sd", stay_sd, len(shares))
    arrival_mean = np.broadcast_to(np.asarray(arrival_mean, float), shares.shape)
    logits = logit(probabilities(capture, "capture", (sites,)))
    chances, x = expit(rng.normal(logits, capture_spread)), rng.normal(size=years)
    weights = np.tile(shares, (sites, 1))
    if site_concentration is not None:
        weights = rng.dirichlet(site_concentration * shares, sites)
    days = rng.integers(-scatter, scatter + 1, (sites, years, visits))
    times = 1 + (7 * np.arange(visits) + days) / 7

    population = rng.poisson(intensity[:, None], (sites, years))
    site, year = np.divmod(np.repeat(np.arange(sites * years), population.ravel()), years)
    kind = (rng.random((len(site), 1)) > weights.cumsum(axis=1)[site, :-1]).sum(axis=1)
    comes = rng.normal(arrival_mean[kind] + slope * x[year], arrival_sd[kind])
    goes = comes + rng.gamma((stay / stay_sd)[kind] ** 2, (stay_sd**2 / stay)[kind])
    present = (comes[:, None] < times[site, year]) & (times[site, year] < goes[:, None])
    bird, visit = np.nonzero(present & (rng.random(present.shape) < chances[site, None]))

    def keys(site: np.ndarray, year: np.ndarray, visit: np.ndarray) -> dict[str, np.ndarray]:
        return {"site": site + 1, "year": FIRST_YEAR + year, "visit": visit + 1}

    survey = SiteCaptures(
        pd.DataFrame(keys(site[bird], year[bird], visit) | {"individual": bird + 1}),
        pd.DataFrame(keys(*np.indices(times.shape).reshape(3, -1)) | {"time": times.ravel()}),
        year_covariates=pd.DataFrame({"year": FIRST_YEAR + np.arange(years), "x": x}),
        time_unit="week",
    )
    available = np.bincount(site * years + year, present.any(axis=1), sites * years)
    pooled = intensity @ weights / intensity.sum()
    return survey, {
        "superpopulation": available.reshape(sites, years).astype(int),
        "mean_superpopulation": available.reshape(sites, years).mean(axis=1),
        "population": population,
        "intensity": intensity.copy(),
        "capture": chances,
        "timing_effect": np.array([[arrival_mean.mean(), stay.mean()], [slope, 0.0]]),
        "mean_arrival": pooled @ arrival_mean + slope * x,
        "mean_stay": np.full(years, pooled @ stay),
        "weights": weights,
    }
