import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.stats import compute_log_likelihood
from scipy import special, stats

import ptecol
from ptecol.analysis.comparison import MAX_RESAMPLED, pseudo_bma_weights
from ptecol.core.fits import ARVIZ_1, fit_from, groups_of, pointwise_loo
from ptecol.families.parameter_count import parameter_count
from ptecol.storage.records import record
from tests import examples

DATA = ptecol.simulate.cjs(300, 6, random_seed=1)[0]


@pytest.fixture(scope="module")
def rivals(fits):
    wrong = ptecol.fit(ptecol.cjs(DATA, survival=0.97), random_seed=1, progressbar=False)
    return {"wrong": wrong, "right": fits("cjs")}


def test_loo_does_not_depend_on_how_improbable_the_units_are():
    values = np.random.default_rng(1).normal(0, 0.3, (2, 500, 5))
    (elpd, shape), (shifted, its_shape) = pointwise_loo(values), pointwise_loo(values - 60)
    assert shifted + 60 == pytest.approx(elpd)
    assert its_shape == pytest.approx(shape, abs=1e-6)


def without_log_likelihood(idata):
    return fit_from({k: group for k, group in groups_of(idata).items() if k != "log_likelihood"})


@pytest.mark.skipif(ARVIZ_1, reason="ArviZ 1 has no waic")
@pytest.mark.parametrize("name", ["cjs", "batch_mark"])
def test_waic_is_arvizs(fits, name):
    ours, theirs = ptecol.waic(fits(name)), az.waic(fits(name))
    assert (ours.elpd, ours.p, ours.se) == pytest.approx(
        (theirs.elpd_waic, theirs.p_waic, theirs.se)
    )


@pytest.mark.parametrize("name", ["jolly_seber", "marked_last", "mixture_jolly_seber"])
def test_loo_is_arvizs_and_close_to_waic(fits, name):
    idata = fits(name)
    theirs = az.loo(idata)
    ours = ptecol.compare({"only": idata}, ic="loo").iloc[0]
    assert ours.elpd == pytest.approx(theirs.elpd if ARVIZ_1 else theirs.elpd_loo, abs=0.01)
    assert ours.elpd == pytest.approx(ptecol.waic(idata).elpd, abs=0.1)
    assert not ours.warning


@pytest.mark.one_stack
@pytest.mark.parametrize("name", ["jolly_seber", "two_surveys", "residency_mixture"])
def test_scores_need_no_stored_log_likelihood(fits, name, monkeypatch):
    stored = ptecol.waic(fits(name))
    monkeypatch.setattr("ptecol.analysis.comparison.MAX_STORED", 500_000)  # Several blocks.
    recomputed = ptecol.waic(without_log_likelihood(fits(name)))
    np.testing.assert_allclose(recomputed.pointwise, stored.pointwise)


def test_a_large_log_likelihood_is_left_out(fits, monkeypatch):
    idata = fit_from(groups_of(fits("cjs")))
    monkeypatch.setattr("ptecol.analysis.comparison.MAX_STORED", 1000)
    ptecol.complete(idata, examples.cjs())
    assert "log_likelihood" not in groups_of(idata)


@pytest.mark.parametrize("ic", ["waic", "loo"])
def test_the_true_model_ranks_first(rivals, ic):
    table = ptecol.compare(rivals, ic=ic)
    assert list(table.index) == ["right", "wrong"]
    assert table.loc["wrong", "elpd_diff"] > 2 * table.loc["wrong", "dse"] > 0
    assert table["weight"].sum() == pytest.approx(1)


def test_a_model_that_fails_its_checks_is_marked_and_its_average_says_so(rivals):
    table = ptecol.compare(rivals)
    assert table["fits"].tolist() == [True, False]
    assert set(ptecol.average(rivals, table)["note"]) == {""}
    for weights in ({"right": 0.9, "wrong": 0.1}, table.assign(weight=[0.9, 0.1])):
        assert (
            "the model fails its checks in wrong"
            in ptecol.average(rivals, weights).at["capture", "note"]
        )


def test_draws_without_a_survey_have_no_verdict(fits):
    groups = groups_of(fits("cjs"))
    groups["log_likelihood"] = groups["log_likelihood"].rename(observations="own")
    assert ptecol.compare({"plain": fit_from(groups | {"ptecol": record([])})})["fits"].isna().all()


def test_deviance_is_the_least_among_the_draws_stored_or_not(fits, monkeypatch):
    idata = fits("cjs")
    least = -2 * float(idata.log_likelihood["observations"].sum("unit").max())
    monkeypatch.setattr("ptecol.analysis.comparison.MAX_STORED", 500_000)  # Several blocks.
    table = ptecol.compare({"stored": idata, "not": without_log_likelihood(idata)})
    assert table["deviance"].tolist() == pytest.approx([least] * 2)
    assert table["weight"].tolist() == pytest.approx([0.5] * 2)


def test_parameters_are_the_free_values_without_settings_or_animals():
    def count(model):
        drawn = {rv.name: np.full((1, 1, *rv.type.shape), 0.25) for rv in model.free_RVs}
        dims = {x: ("chain", "draw", *[x + "_"] * (drawn[x].ndim - 2)) for x in drawn}
        return parameter_count(model, xr.Dataset({x: (dims[x], drawn[x]) for x in drawn}))

    with ptecol.cjs(DATA, survival="time") as model:
        assert count(model) == {"parameters": 5 + 1}
        pm.Dirichlet("shares", np.ones(4))
        pm.Poisson("animals", 3)
    assert count(model) == {"parameters": 5 + 1 + 3}
    # Three survivals, two recoveries and the share of adults aged 1, but not the spread by age.
    assert count(examples.ring_recovery()) == {"parameters": 3 + 2 + 1}


def test_weights_are_those_of_the_bayesian_bootstrap():
    """The first model gains 1 on 12 units and loses 1 on 8, whose share is then Beta(12, 8)."""
    gains = np.repeat([1.0, -1.0], [12, 8])
    expected = stats.beta(12, 8).expect(lambda share: special.expit(20 * (2 * share - 1)))
    weights = pseudo_bma_weights(np.column_stack([gains, 0 * gains]))
    assert weights[0] == pytest.approx(expected, abs=4 * 0.5 / np.sqrt(4000))
    assert special.expit(gains.sum()) - expected > 0.15  # What exp(elpd) would have given.


@pytest.mark.parametrize("distinct", [100, 10 * MAX_RESAMPLED])
def test_weights_for_a_million_units_allow_for_the_error_and_are_shared_by_twins(distinct):
    gains = np.tile(stats.zscore(np.arange(distinct)), 10**6 // distinct) * 0.004 + 3e-6
    table = np.column_stack([gains, gains + 1e-13, 0 * gains, gains - np.inf])
    expected = stats.norm(3, 4).expect(lambda gain: special.expit(gain + np.log(2)))
    weights = pseudo_bma_weights(table)
    assert weights[:2].sum() == pytest.approx(expected, abs=4 * 0.5 / np.sqrt(4000))
    assert weights[0] == pytest.approx(weights[1], abs=1e-4)
    assert weights[3] == 0
    np.testing.assert_array_equal(weights, pseudo_bma_weights(table))


def test_only_like_is_compared_with_like(fits):
    other_data = ptecol.cjs(ptecol.simulate.cjs(300, 6, random_seed=2)[0])
    with pytest.raises(ptecol.ModelError, match="another model"):
        ptecol.complete(fits("cjs"), other_data)
    other = ptecol.fit(other_data, random_seed=1, progressbar=False)
    with pytest.raises(ptecol.ModelError, match="different data"):
        ptecol.compare({"a": fits("cjs"), "b": other})
    with pytest.raises(ptecol.ModelError, match="different likelihoods"):
        ptecol.compare({"a": fits("cjs"), "b": fits("jolly_seber")})
    with pytest.raises(ptecol.ModelError, match="'waic' or 'loo'"):
        ptecol.compare({"a": fits("cjs")}, ic="aic")


def test_the_users_own_observations_count_too():
    def fit(hatched):
        with pm.Model() as model:
            ptecol.cjs(DATA)
            pm.Binomial("hatched", 10, model["survival"], observed=hatched)
        return ptecol.fit(model, random_seed=1, progressbar=False)

    idata = fit([7, 6, 8])
    assert len(ptecol.waic(idata).pointwise) == 300 + 3
    with pytest.raises(ptecol.ModelError, match="different data"):
        ptecol.compare({"a": idata, "b": fit([7, 6, 9])})


def test_pymcs_own_tools_do_not_change_the_score(fits):
    model, idata = examples.removal(), fit_from(groups_of(fits("removal")))
    expected = ptecol.waic(idata)
    few = fit_from({"posterior": groups_of(idata)["posterior"].isel(draw=slice(5))})
    pm.sample_posterior_predictive(few, model, random_seed=1, progressbar=False)
    assert ptecol.waic(ptecol.complete(idata, model)) == expected
    with pytest.raises(ptecol.ModelError, match=r"ptecol\.complete"):
        ptecol.waic(compute_log_likelihood(few, model=model, progressbar=False))


@pytest.mark.parametrize("name", ["counts", "pond::captures", "sightings", "recoveries"])
def test_bare_draws_are_refused_only_if_a_whole_table_has_one_score(name):
    scores = np.random.default_rng(1).normal(size=(2, 50, 6))

    def bare(log_likelihood):
        dims = ("chain", "draw", "row")[: log_likelihood.ndim]
        groups = {
            "posterior": xr.Dataset({"rate": (dims[:2], scores[..., 0])}),
            "log_likelihood": xr.Dataset({name: (dims, log_likelihood)}),
            "observed_data": xr.Dataset({name: ("row", np.arange(6))}),
        }
        return fit_from(groups)

    assert len(ptecol.waic(bare(scores)).pointwise) == 6
    with pytest.raises(ptecol.ModelError, match=r"ptecol\.complete"):
        ptecol.waic(bare(scores.sum(axis=2)))
