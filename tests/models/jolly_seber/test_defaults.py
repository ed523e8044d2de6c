"""The default priors on entry and on size, against truths that they did not generate."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ptecol
from ptecol import elicit, trees
from tests.probing import MODE, disagreements, mean_and_error, quiet_fit

BRIEF = {"draws": 250, "tune": 250, "chains": 2}
FLAT = {"entry": pm.Dirichlet.dist(np.ones(25))}
WEIGHED = ptecol.Histories(
    ["110", "011", "101", "100", "010", "111"],
    freq=[9, 4, 7, 12, 8, 5],
    covariates={"group": list("babbab"), "mass": [3.0, 1, 2, 5, 4, 6]},
)


def standing(seed):
    entry = np.append(0.8, np.full(24, 0.2 / 24))
    rates = {"entry": entry, "survival": 0.96, "capture": 0.1}
    return ptecol.simulate.jolly_seber(120, 25, **rates, random_seed=seed)


def covers_first_abundance(seed, **keywords):
    histories, truth = standing(seed)
    idata = quiet_fit(ptecol.jolly_seber(histories, **keywords), **BRIEF)
    lower, upper = idata.posterior["abundance"][..., 0].quantile([0.025, 0.975])
    return bool(lower <= truth["abundance"][0] <= upper)


def test_a_standing_population_is_found_at_the_start():
    covered = sum(covers_first_abundance(seed) for seed in range(5))
    assert covered >= stats.binom.ppf(0.005, 5, 0.9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords", [{}, {"entry": "~ time"}, {"tree": trees.Replicate("constant")}]
)
def test_every_default_for_entry_by_time_covers_a_standing_population(keywords):
    covered = sum(covers_first_abundance(seed, **keywords) for seed in range(20))
    assert covered >= stats.binom.ppf(0.005, 20, 0.88)


@pytest.mark.slow
def test_a_flat_dirichlet_misses_a_standing_population():
    assert sum(covers_first_abundance(seed, priors=FLAT) for seed in range(10)) <= 2


@pytest.mark.parametrize(
    "keywords", [{}, {"entry": "~ time"}, {"tree": trees.Replicate("constant")}]
)
def test_the_prior_lets_most_animals_be_there_at_the_start(keywords):
    """A flat Dirichlet gives that a chance of 2⁻²⁴."""
    model = ptecol.jolly_seber(standing(0)[0], **keywords)
    assert (pm.draw(model["entry"], 500, random_seed=1, mode=MODE)[:, 0] > 0.5).mean() > 0.25


def test_the_first_share_is_uniform_and_long_intervals_expect_more():
    histories = ptecol.Histories(["1101", "0111"], times=[0, 1, 2, 12])
    drawn = pm.draw(ptecol.jolly_seber(histories)["entry"], 2000, random_seed=1, mode=MODE)
    assert stats.kstest(drawn[:, 0], "uniform").pvalue > 0.001
    assert drawn[:, 3].mean() > 3 * drawn[:, 1].mean()


@pytest.mark.parametrize("means", [300, [100, 200]])
def test_a_size_prior_is_on_the_total_or_on_each_group(means):
    prior = pm.Gamma.dist(mu=np.array(means), sigma=10)
    model = ptecol.jolly_seber(WEIGHED, capture="~ mass", priors={"intensity": prior})
    names = ("intensity", "stratum_intensity")
    totals, strata = pm.draw([model[x] for x in names], 2000, random_seed=1, mode=MODE)
    # Group a has two masses and b has four.
    starts, sizes = ([0], [6]) if np.ndim(means) == 0 else ([0, 2], [2, 4])
    np.testing.assert_allclose(np.add.reduceat(strata, starts, axis=1).squeeze(), totals)
    shares = strata / np.repeat(totals.reshape(2000, -1), sizes, axis=1)
    for share, size in zip(shares.T, np.repeat(sizes, sizes), strict=True):
        assert stats.kstest(share, stats.beta(1 / size, 1 - 1 / size).cdf).pvalue > 0.001 / 6


@pytest.mark.slow
def test_both_routes_share_a_size_prior_alike():
    keywords = {"capture": "~ mass", "priors": {"intensity": elicit.size(40, 90)}}
    summed, sampled = (
        {x: mean_and_error(idata.posterior[x]) for x in ("group_superpopulation", "entry")}
        for route in ("integrated", "sampled")
        for idata in [quiet_fit(ptecol.jolly_seber(WEIGHED, latents=route, **keywords))]
    )
    assert disagreements(summed, sampled) == []


def test_dippers_with_a_weight_each_are_as_many_as_without(shared_data):
    birds = ptecol.read_histories(shared_data / "dipper.inp", groups=["male", "female"])
    captures = np.repeat(birds.captures, birds.freq, axis=0)
    mass = np.random.default_rng(0).normal(60, 5, len(captures))
    model = ptecol.jolly_seber(
        ptecol.Histories(captures, covariates={"mass": mass}),
        capture="~ mass",
        priors={"intensity": elicit.size(200, 500)},
    )
    table = ptecol.summary(quiet_fit(model, draws=100, tune=200, chains=2), ["superpopulation"])
    assert abs(table["mean"].item() - 314) < table["sd"].item() < 15


@pytest.mark.parametrize(("rate", "width"), [("capture", 3), ("survival", 2), ("entry", 3)])
def test_a_table_by_history_and_occasion_is_refused(rate, width):
    table = {rate: np.full((6, width), 1 / 3)}
    with pytest.raises(ptecol.ModelError, match="says nothing of the animals never seen"):
        ptecol.jolly_seber(WEIGHED, **table)
    with pytest.raises(ptecol.ModelError, match="says nothing of the animals never seen"):
        ptecol.captures_and_counts(WEIGHED, ptecol.Counts([20, 30, 25]), **table)
