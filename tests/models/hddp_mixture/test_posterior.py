import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import signal, stats
from scipy.special import ndtr, ndtri

import ptecol
from tests.custom_steps.likelihoods.stopover.lives import transformed
from tests.probing import assert_covers, assert_matches, disagreements, mean_and_error, quiet_fit

TIMES = np.array([0, 5, 5.5, 12, 18])
HISTORIES = [
    "10000",
    "11000",
    "01100",
    "01000",
    "00100",
    "01010",
    "00010",
    "00010",
    "00011",
    "00001",
]
SHAPE, RATE = 6, 0.3


def one_season():
    animal, visit = np.nonzero([[mark == "1" for mark in row] for row in HISTORIES])
    captures = {"site": 1, "year": 2020, "visit": visit, "individual": animal}
    visits = {"site": 1, "year": 2020, "visit": range(5), "time": TIMES}
    priors = {"intensity": pm.Gamma.dist(SHAPE, RATE)}
    survey = ptecol.SiteCaptures(pd.DataFrame(captures), pd.DataFrame(visits))
    return ptecol.hddp_mixture(survey, max_components=1, priors=priors)


@functools.cache
def weighted_prior(n=60_000):
    """The default prior as the docs state it, weighted by the likelihood of the entry–exit grid."""
    rng, edges = np.random.default_rng(0), np.concatenate([[-np.inf], TIMES, [np.inf]])
    scale = 3 * 1.8**2 * np.array([[1, -0.5], [-0.5, 1]])
    factor = np.linalg.cholesky(stats.invwishart.rvs(6, scale, n, random_state=rng))
    effect = 18 * rng.normal([0.42, 0.4], 0.05, (n, 2))
    mean = effect + np.hypot(2.6, 0.5) * (factor @ rng.normal(size=(n, 2, 1)))[..., 0]
    came, grid = ndtr((edges - mean[:, :1]) / factor[:, :1, 0]), np.zeros((n, 6, 6))
    for node, weight in zip(*np.polynomial.legendre.leggauss(24), strict=True):
        score = ndtri((came[:, :-1] + np.diff(came) * (node + 1) / 2).clip(1e-15, 1 - 1e-15))
        arrival, centre = (mean[:, k, None] + factor[:, k, :1] * score for k in (0, 1))
        gone = ndtr(
            (transformed(edges - arrival[..., None]) - centre[..., None]) / factor[:, 1:, 1:]
        )
        grid += weight / 2 * np.diff(came)[..., None] * np.diff(gone)
    capture, (i, j) = rng.random(n), np.indices((6, 6))
    missed = grid * (1 - capture[:, None, None]) ** np.maximum(j - i, 0)
    weights, exposure = np.ones(n), RATE + 1 - missed.sum(axis=(1, 2))
    for row in HISTORIES:
        allowed = (i <= row.find("1")) & (j > row.rfind("1"))
        weights *= missed[:, allowed].sum(axis=1) * (capture / (1 - capture)) ** row.count("1")
    intensity = rng.gamma(SHAPE + len(HISTORIES), 1 / exposure)
    stay = mean[:, 1] + (factor[:, 1] * rng.normal(size=(n, 2))).sum(axis=1)
    return {
        "capture": capture,
        "intensity": intensity,
        "superpopulation": len(HISTORIES) + rng.poisson(intensity * missed[:, j > i].sum(axis=1)),
        "population": len(HISTORIES) + rng.poisson(intensity * missed.sum(axis=(1, 2))),
        "timing_effect": effect + np.array([0, 1]),
        "mean_arrival": mean[:, 0],
        "mean_stay": np.where(stay > 0, stay + 1, np.exp(np.minimum(stay, 0))),
    }, weights / exposure ** (SHAPE + len(HISTORIES))


def test_one_component_in_one_season_has_the_posterior_of_the_grid_by_either_route():
    model = one_season()
    idata = quiet_fit(model, draws=600, tune=150, chains=2)
    assert_matches(idata, *weighted_prior())
    assert any("truncation binds" in finding for finding in ptecol.diagnose(idata))
    with model:
        options = {"progressbar": False, "compute_convergence_checks": False, "mp_ctx": "spawn"}
        bare = pm.sample(400, tune=150, chains=2, cores=2, random_seed=1, **options)
    assert "hddp_acceptance" in bare.sample_stats
    assert_matches(ptecol.complete(bare, model), *weighted_prior())


def test_the_same_seed_gives_the_same_draws():
    one, two = (quiet_fit(one_season(), draws=5, tune=5, cores=k).posterior for k in (1, 2))
    np.testing.assert_array_equal(one["intensity"], two["intensity"])


@pytest.mark.slow
def test_nuts_has_that_posterior_too():
    with one_season() as model:
        pm.Potential("nothing", 1e-12 * model["mixture_coefficients"].sum())
    idata = quiet_fit(model)
    assert "diverging" in idata.sample_stats
    assert_matches(idata, *weighted_prior())


@pytest.mark.slow
@pytest.mark.parametrize("capture", [0.73, 0.5, 0.26])
def test_the_thesis_simulation_is_recovered_from_scattered_starts(capture):
    survey, truth = ptecol.simulate.hddp_mixture(capture=capture, random_seed=1)
    idata = quiet_fit(ptecol.hddp_mixture(survey, timing="~ x"))
    assert ptecol.summary(idata)["r_hat"].max() <= 1.05
    assert not any("truncation" in finding for finding in ptecol.diagnose(idata))
    assert_covers(idata.posterior, truth, ["superpopulation", "capture", "intensity"])
    slopes = idata.posterior["timing_effect"].sel(term="x")
    assert_covers({"slopes": slopes}, {"slopes": np.array([1, 0])}, ["slopes"])
    assert (slopes.sel(response="arrival") > 0).mean() > 0.975
    x = survey.year_covariates["x"]
    found = ptecol.timing_densities(
        idata, times=np.arange(-3, 12, 0.1), years=x.idxmax(), pooled=True
    )
    density, times = found["mean"].to_numpy().ravel(), found["time"].to_numpy() - x.max()
    peaks = signal.find_peaks(density, prominence=0.02)[0]
    # Visits are a week apart, and the modes are 5 apart.
    np.testing.assert_allclose(times[peaks], [1, 6], atol=0.75)


@pytest.fixture(scope="module")
def robins(shared_data):
    files = (shared_data / f"ces_{name}.csv" for name in ("captures", "visits"))
    return ptecol.read_site_captures(*files, select={"species": "robin", "age": 4})


@pytest.mark.slow
def test_a_short_fit_to_the_adult_robins_agrees_on_their_numbers(robins):
    idata = quiet_fit(
        ptecol.hddp_mixture(robins, capture="~ net_length"), draws=300, tune=100, chains=2
    )
    table = ptecol.summary(idata, ["mean_superpopulation", "capture_typical"])
    assert table["r_hat"].max() < 1.1
    assert (idata.posterior["superpopulation"].min(("chain", "draw")) >= robins.caught).sum() == 133
    # A long fit gives 0.109, with a standard deviation of 0.0115. This has about 90 effective
    # draws, and so a Monte Carlo error of 0.0012.
    assert abs(table.loc["capture_typical", "mean"] - 0.109) < 0.005


@pytest.mark.slow
def test_the_adult_robins_converge_and_twice_the_truncation_changes_nothing(robins):
    fits = [quiet_fit(ptecol.hddp_mixture(robins, max_components=most)) for most in (20, 40)]
    assert ptecol.summary(fits[0])["r_hat"].max() <= 1.05
    names = ["superpopulation", "capture", "timing_effect", "mean_arrival", "mean_stay"]
    means = [{name: mean_and_error(each.posterior[name]) for name in names} for each in fits]
    assert disagreements(*means) == []
