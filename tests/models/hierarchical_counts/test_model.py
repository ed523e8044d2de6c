import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import ptecol
from custom_steps import LatentGridStep, PolyaGammaStep
from ptecol import ModelError, elicit, simulate, trees
from tests import count_oracles
from tests.oracles import count_likelihood
from tests.probing import (
    MODE,
    assert_covers,
    assert_gradient_matches_differences,
    assert_matches,
    disagreements,
    mean_and_error,
    probe,
    quiet_fit,
)

TIMES, DEPTH = np.array([0, 2, 3, 6]), np.array([1.0, 4.0])
COUNTS = np.array([[3, 4, np.nan, 0], [0, 1, 3, 2]])
PRIORS = {"capture": pm.Beta.dist(4, 6), "intensity": pm.Gamma.dist(6, 0.6)}


def small(**keywords):
    counts = ptecol.Counts(COUNTS, times=TIMES)
    return ptecol.hierarchical_counts(counts, **{"priors": PRIORS, **keywords})


def weighted_draws(size=1_000_000):
    rng = np.random.default_rng(0)
    draws, hazards = count_oracles.related_series(TIMES, DEPTH, size, rng)
    draws |= {"intensity": rng.gamma(6, 1 / 0.6, (size, 2)), "capture": rng.beta(4, 6, (size, 2))}
    draws |= count_oracles.come_and_go(draws["intensity"], hazards, rng)
    chances = (
        count_oracles.count_probability(row, draws["abundance"][:, s], draws["capture"][:, [s]])
        for s, row in enumerate(COUNTS)
    )
    return draws, np.multiply(*chances)


@pytest.mark.parametrize(
    "sampler",
    [
        "fit",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("bare", "sampled")),
    ],
)
def test_the_posterior_agrees_with_importance_sampling(sampler):
    model = small(covariates={"depth": DEPTH}, latents="sampled" if sampler == "sampled" else None)
    if sampler != "bare":
        idata = quiet_fit(model, draws=1500, chains=2)
    else:
        idata = ptecol.complete(pm.sample(model=model, random_seed=1, progressbar=False), model)
    draws, weights = weighted_draws()
    assert_matches(idata, draws, weights)
    with pytest.raises(AssertionError):
        assert_matches(idata, draws, weights * draws["intensity"][:, 0])


def test_the_sampled_route_gives_the_splits_to_the_polya_gamma_step():
    model = small(covariates={"depth": DEPTH}, latents="sampled")
    _, assigned = pm.sampling.mcmc.assign_step_methods(model)
    assert set(assigned) == {LatentGridStep, PolyaGammaStep}
    assert {x.name for x in assigned[LatentGridStep]} == {
        "capture_logodds__",
        "intensity_log__",
        "grid_slices",
    }
    # The step checks what the model declares of its logits against the model's density.
    step = PolyaGammaStep(assigned[PolyaGammaStep], model=model, compile_kwargs={"mode": MODE})
    assert (len(step.coefficients), len(step.collapsed)) == (6, 10)


def test_the_likelihood_of_a_robust_design_is_that_of_the_forward_pass():
    counts, period = np.array([[3, 7, np.nan, 4, 2], [1, 0, 2, 5, np.nan]]), [0, 1, 1, 2, 3]
    survey = ptecol.Counts(counts, times=TIMES, secondaries=[1, 2, 1, 1])
    model = ptecol.hierarchical_counts(survey, centre="normal", priors=PRIORS)
    found = probe(model, pointwise=False)
    expected = count_likelihood(counts[0], *rates_of(found, 0), period) * count_likelihood(
        counts[1], *rates_of(found, 1), period
    )
    assert found.log_likelihood == pytest.approx(np.log(expected[0]))
    assert_gradient_matches_differences(model)


def rates_of(found, series):
    entry, survival, capture, intensity = (
        found(name)[[series]] for name in ("entry", "survival", "capture", "intensity")
    )
    return intensity * entry, survival ** np.diff(TIMES), np.tile(capture, (1, 5))


@pytest.mark.slow
def test_as_the_spread_vanishes_the_posterior_is_that_of_one_shared_tree():
    curves = trees.Laplace(2, 1), trees.Laplace(4, 1)
    exits = trees.Replicate("time", trees.Logistic(curves[1]))
    tree = trees.EntryExit(trees.Logistic(curves[0]), exits, available_only=True)
    counts = ptecol.Counts(COUNTS, times=TIMES)
    shared = quiet_fit(ptecol.open_counts(counts, tree=tree, capture="series", priors=PRIORS))
    names = ["superpopulation", "abundance", "capture", "entry_deviates", "exit_deviates"]
    theirs = {name: mean_and_error(shared.posterior[name]) for name in names}
    for spread in (1e-3, 1.0):
        posterior = quiet_fit(small(centre=curves, shared_spread=1, spread=spread)).posterior
        ours = {name: mean_and_error(posterior[name]) for name in names}
        assert bool(disagreements(ours, theirs)) == (spread == 1)


@pytest.mark.slow
def test_six_series_of_newts_recover_their_order_of_arrival():
    locations = np.array([7, 3, 13, 9, 5, 11.0])
    counts, truth = simulate.hierarchical_counts(
        arrival_curve=(locations, 1),
        departure_curve=(locations + 9, 1.5),
        missed=0.05,
        random_seed=1,
    )
    priors = {"capture": elicit.probability(0.15, 0.5), "intensity": elicit.size(50, 160)}
    idata = quiet_fit(ptecol.hierarchical_counts(counts, priors=priors), draws=500, chains=2)
    arrival = idata.posterior["median_entry_time"].mean(("chain", "draw"))
    assert stats.rankdata(arrival).tolist() == stats.rankdata(locations).tolist()
    assert_covers(idata.posterior, truth, ["superpopulation", "capture"])
    assert (idata.posterior["abundance"] >= np.nan_to_num(counts.matrix)).all()


@pytest.mark.slow
def test_counts_that_level_off_do_not_rule_out_turnover():
    """With fixed spreads and no steady turnover, most lower limits would be above the truth."""
    rates = {"entry": np.full(12, 1 / 12), "survival": 0.6, "capture": 0.6}
    made = [simulate.open_counts(200 / 2**k, 12, **rates, random_seed=k)[0] for k in range(3)]
    counts = ptecol.Counts([each.counts for each in made])
    survival = quiet_fit(ptecol.hierarchical_counts(counts), draws=750, chains=2).posterior[
        "survival"
    ]
    assert survival.quantile(0.025, ("chain", "draw")).median() < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("sites", [4, 12])
def test_sites_of_butterflies_converge(shared_data, sites):
    path = shared_data / "butterfly_counts.csv"
    chosen = list(ptecol.read_counts(path, select={"year": 2000}).series[:sites])
    counts = ptecol.read_counts(path, select={"year": 2000, "site": chosen})
    assert len(counts.series) == sites
    model = ptecol.hierarchical_counts(counts)
    assert len(model.coords["entry_split"]) < min(30, counts.n_occasions)
    assert ptecol.summary(quiet_fit(model, draws=1000))["r_hat"].max() <= 1.05


@pytest.mark.parametrize("factory", [ptecol.hierarchical_counts, ptecol.open_counts])
def test_each_capture_is_uniform_and_yet_all_may_be_low(factory):
    counts = ptecol.Counts(np.ones((6, 4)))
    for priors in (None, {"capture": pm.Beta.dist(1, 1)}):
        model = factory(counts, capture="series", priors=priors)
        capture = pm.draw(model["capture"], 2000, random_seed=1, mode="FAST_COMPILE")
        assert stats.kstest(capture[:, 0], "uniform").pvalue > 1e-4
        # Independent values are all below a fifth once in 15,000 draws.
        assert ((capture < 0.2).all(axis=1).mean() > 0.05) == (priors is None)


def test_a_covariate_of_the_series_serves_capture_too():
    found = probe(
        small(covariates={"depth": DEPTH}, capture="~ depth", priors=None), pointwise=False
    )
    logits = np.log(found("capture") / (1 - found("capture")))
    np.testing.assert_allclose(logits, found("capture_coefficients") @ [[1, 1], DEPTH])


def years_apart():
    dates = pd.to_datetime(["2001-05-01", "2001-06-01", "2002-05-01", "2002-06-01"])
    return ptecol.Counts([[1, 2, np.nan, np.nan], [np.nan, np.nan, 3, 4]], times=dates)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ptecol.hierarchical_counts(ptecol.Counts([1, 2, 3])), "two series"),
        (lambda: ptecol.hierarchical_counts(years_apart()), "one time axis"),
        (lambda: ptecol.hierarchical_counts(ptecol.Counts([[1], [2]])), "two periods"),
        (lambda: small(centre="cauchy"), "curve is one of"),
        (lambda: small(centre=trees.Laplace(1, 1)), "pair"),
        (lambda: small(spread=-1), "positive"),
        (lambda: small(capture=0.0, priors=None), "could not have been observed"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(ModelError, match=message):
        make()
