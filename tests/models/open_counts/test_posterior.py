import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special

import ptecol
from ptecol import elicit, simulate, trees
from tests import count_oracles
from tests.oracles import count_likelihood
from tests.probing import (
    assert_covers,
    assert_matches,
    quiet_fit,
)

DRAWS = 200_000
PRIORS = {"capture": pm.Beta.dist(4, 6), "intensity": pm.Gamma.dist(6, 0.3)}


def weigh_grids(counts, grids, rng):
    """Draw animals from each grid, and weigh them by the counts."""
    intensity, capture = rng.gamma(6, 1 / 0.3, len(grids)), rng.beta(4, 6, len(grids))
    animals = rng.poisson(intensity[:, None, None] * grids)
    abundance = np.einsum("dij,ijt->dt", animals, count_oracles.presence(len(counts)))
    draws = {"intensity": intensity, "capture": capture, "abundance": abundance}
    draws["superpopulation"] = np.triu(animals, 1).sum(axis=(1, 2))
    draws["population"] = animals.sum(axis=(1, 2))
    return draws, count_oracles.count_probability(counts, abundance, capture[:, None])


@pytest.mark.slow
def test_two_series_with_a_covariate_agree_with_the_forward_pass():
    counts = np.array([[3, 7, np.nan, 4, 2], [1, 0, 2, 5, np.nan]])
    times, period, rain = [0, 1, 3, 3.5], [0, 1, 1, 2, 3], np.array([0.5, -1, 0, 1.5, -0.5])
    survey = ptecol.Counts(
        counts, times=times, secondaries=[1, 2, 1, 1], occasion_covariates={"rain": rain}
    )
    priors = {"capture_coefficients": pm.Normal.dist(0, 0.7), "intensity": PRIORS["intensity"]}
    priors["entry"] = pm.Dirichlet.dist(np.ones(4))
    model = ptecol.open_counts(survey, survival="constant", capture="~ rain", priors=priors)
    rng, size = np.random.default_rng(0), DRAWS // 4
    draws = {
        "intensity": rng.gamma(6, 1 / 0.3, (size, 2)),
        "entry": rng.dirichlet(np.ones(4), size),
        "survival": rng.random(size),
        "capture_coefficients": rng.normal(0, 0.7, (size, 2)),
    }
    detection = special.expit(draws["capture_coefficients"] @ np.stack([np.ones(5), rain]))
    survival = draws["survival"][:, None] ** np.diff(times)
    weights = np.prod(
        [
            count_likelihood(series, size[:, None] * draws["entry"], survival, detection, period)
            for series, size in zip(counts, draws["intensity"].T, strict=True)
        ],
        axis=0,
    )
    assert_matches(quiet_fit(model, draws=1000, tune=300), draws, weights)


def test_the_default_tree_agrees_with_importance_sampling():
    counts, times, rng = (
        np.array([1, 5, np.nan, 3]),
        np.array([0, 2, 3, 6]),
        np.random.default_rng(0),
    )
    curves, grids = count_oracles.season_grids(times, DRAWS, rng)
    draws, weights = weigh_grids(counts, grids, rng)
    draws |= curves | {"entry": grids.sum(axis=2)[:, :-1], "exit": grids.sum(axis=1)[:, 1:]}
    model = ptecol.open_counts(ptecol.Counts(counts, times=times), priors=PRIORS)
    assert_matches(quiet_fit(model, draws=1000, tune=300), draws, weights)


def test_counts_that_level_off_do_not_rule_out_turnover():
    """With a fixed concentration and no steady turnover, the lower limits would be about 0.9."""
    rates = {"entry": np.full(12, 1 / 12), "survival": 0.6, "capture": 0.6}
    counts, _ = simulate.open_counts(400, 12, **rates, random_seed=0)
    survival = quiet_fit(ptecol.open_counts(counts), chains=1, tune=300).posterior["survival"]
    assert survival.quantile(0.025, ("chain", "draw")).median() < 0.6


def test_a_bare_sample_of_the_unconstrained_grid_agrees_with_importance_sampling():
    counts, rng = np.array([2.0, 6, 3]), np.random.default_rng(0)
    grids = np.zeros((DRAWS, 4, 4))
    grids[:, *np.triu_indices(4)] = rng.dirichlet(np.ones(10), DRAWS)
    model = ptecol.open_counts(ptecol.Counts(counts), tree=trees.Unconstrained(), priors=PRIORS)
    options = {"chains": 2, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
    idata = ptecol.complete(pm.sample(1000, tune=200, model=model, random_seed=1, **options), model)
    assert_matches(idata, *weigh_grids(counts, grids, rng))
    assert ptecol.waic(idata).elpd < 0


@pytest.mark.slow
def test_a_season_of_newts_recovers_the_truth():
    counts, truth = simulate.open_counts(90, 27, random_seed=1)
    priors = {"capture": elicit.probability(0.05, 0.35), "intensity": elicit.size(35, 135)}
    with pytest.warns(ptecol.FitWarning, match="Counts alone"):
        idata = ptecol.fit(
            ptecol.open_counts(counts, priors=priors), draws=750, random_seed=1, progressbar=False
        )
    assert ptecol.summary(idata)["r_hat"].max() < 1.03
    assert_covers(idata.posterior, truth, truth)


@pytest.fixture
def season(shared_data):
    table = pd.read_csv(shared_data / "butterfly_counts.csv", parse_dates=["date"])
    table = table[table["date"].dt.year == 2001]
    table = table[table["site"] == table.groupby("site")["count"].sum().idxmax()]
    return ptecol.Counts(table["count"], times=table["date"])


def test_a_season_of_butterflies_holds_its_counts_and_rests_on_the_priors(season):
    idata = quiet_fit(ptecol.open_counts(season), draws=200, tune=200, chains=2)
    assert "prior" in ptecol.summary(idata).loc["superpopulation", "note"]
    assert (idata.posterior["abundance"] >= season.counts).all()


@pytest.mark.slow
def test_it_converges_with_the_defaults(season):
    summary = ptecol.summary(quiet_fit(ptecol.open_counts(season)))
    assert summary["r_hat"].max() <= 1.01
    assert summary["ess_bulk"].min() >= 400
