from functools import partial

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import ptecol
from ptecol.analysis.studies import band, counts_below, p_value
from ptecol.core.fits import fit_from
from studies.calibration import CASES, planted
from tests.replication.toys import normal_mean

HERE = {"workers": 0, "random_seed": 1, "progressbar": False}


def test_the_band_and_the_p_value_have_their_level():
    samples, (lowest, highest) = np.random.default_rng(0).random((4000, 60)), band(60, 0.05)
    counts = np.array([counts_below(each) for each in samples])
    left = ((counts < lowest) | (counts > highest)).any(axis=1)
    # The counts are whole, so the level falls a little short of 0.05.
    assert stats.binom.ppf(1e-4, 4000, 0.045) <= left.sum() <= stats.binom.isf(1e-4, 4000, 0.05)
    assert [p_value(each) <= 0.05 for each in samples[:300]] == left[:300].tolist()


def test_the_p_value_of_one_rank_is_what_counting_gives():
    # It lies in the lowest of 50 bins, and only the highest is as extreme.
    assert p_value(np.array([0.01])) == pytest.approx(2 / 50)


def exact(model, random_seed, narrower=1):
    (observed,) = (model.rvs_to_values[rv].data for rv in model.observed_RVs)
    mean, sd = observed.sum() / 4, 0.5 / narrower
    draws = np.random.default_rng(random_seed).normal(mean, sd, (1, 100))
    return fit_from({"posterior": xr.Dataset({"mean": (("chain", "draw"), draws)})})


def test_a_users_model_passes_with_its_exact_posterior():
    found = ptecol.calibrate(
        normal_mean(np.zeros(3)), sampler=exact, replicates=60, level=0.001, **HERE
    )
    assert found.passed
    assert list(found.table.index) == ["mean", "log_likelihood"]


def test_a_posterior_that_is_too_narrow_fails_and_is_drawn_in_red():
    def overconfident(model, random_seed):
        return exact(model, random_seed, narrower=4)

    with pytest.warns(ptecol.FitWarning, match="ranks of mean.* are not uniform"):
        found = ptecol.calibrate(
            normal_mean(np.zeros(3)), sampler=overconfident, replicates=40, **HERE
        )
    assert not found.passed
    for kind in ("ecdf", "histogram"):
        assert "fails" in ptecol.plots.ranks(found, kind=kind).axes[0].get_title("left")


@pytest.mark.one_stack
def test_only_the_log_likelihood_shows_a_sampler_that_ignores_the_data():
    case = planted.CASES["ignored_data"]
    with pytest.warns(ptecol.FitWarning, match="ranks of log_likelihood are not"):
        found = ptecol.calibrate(
            case.factory, case.simulate, replicates=30, level=0.001, **case.keywords, **HERE
        )
    assert found.table["calibrated"].tolist() == [True, True, False]


def test_a_factory_is_ranked_on_its_latent_counts_and_on_quantities_of_the_users():
    case, doubled = CASES["removal"], {"twice": lambda values, data: 2 * values["capture"]}
    brief = {"replicates": 3, "draws": 200, "tune": 100, "chains": 1, "ranked_among": 50}
    ranks = ptecol.calibrate(
        case.factory, case.simulate, quantities=doubled, level=0.001, **brief, **HERE
    ).ranks
    assert {"superpopulation", "log_likelihood"} <= set(ranks)
    assert (abs(ranks["twice"] - ranks["capture"]) < 1 / 51).all()


def test_a_folder_does_not_give_the_verdict_on_another_sampler(tmp_path):
    keywords = {"replicates": 2, "level": 1e-6, "folder": tmp_path, **HERE}
    calibrate = partial(ptecol.calibrate, normal_mean(np.zeros(3)), **keywords)
    assert calibrate(sampler=exact).ranks.equals(calibrate(sampler=exact).ranks)
    with pytest.raises(ptecol.ModelError, match="gave other results"):
        calibrate(sampler=partial(exact, narrower=4))


def test_a_quantity_that_is_nan_does_not_pass():
    broken = {"broken": lambda values, data: np.nan * values["mean"]}
    with pytest.raises(ptecol.ModelError, match="broken is NaN"):
        ptecol.calibrate(
            normal_mean(np.zeros(3)), sampler=exact, quantities=broken, replicates=1, **HERE
        )


def test_what_cannot_be_ranked_is_said():
    def forgetful(random_seed):
        data, truth = CASES["cjs"].simulate(random_seed)
        return data, {"survival": truth["survival"]}

    with pytest.warns(ptecol.FitWarning, match="log-likelihood is not ranked.*'capture'"):
        ptecol.calibrate(
            CASES["cjs"].factory,
            forgetful,
            replicates=1,
            level=0.001,
            **planted.CASES["ignored_data"].keywords,
            **HERE,
        )


def test_a_model_that_cannot_be_simulated_is_refused():
    with pm.Model() as improper:
        pm.Normal("y", pm.Flat("mean"), observed=1.0)
    survey = ptecol.cjs(ptecol.Histories(["110", "101"]))
    for model, cause in (
        (improper, "improper"),
        (survey, "the factory itself"),
        (ptecol.cjs, "and a simulator"),
    ):
        with pytest.raises(ptecol.ModelError, match=cause):
            ptecol.calibrate(model)
