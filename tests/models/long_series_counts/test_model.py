import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import ptecol
from ptecol import DataError, ModelError, simulate, trees
from ptecol.families.survey_model import attached_to
from tests import count_oracles
from tests.probing import (
    assert_gradient_matches_differences,
    assert_matches,
    probe,
    quiet_fit,
    repeated,
)

# Two years of five days, in two halves of two parts. The first part has two days.
COUNTS = np.array([[1, 3, 2, np.nan, 0], [np.nan, 2, 0, 3, 1]])
LEAF = np.array([0, 0, 1, 2, 3])
PRIORS = {
    "capture": pm.Beta.dist(6, 6),
    "intensity": pm.Gamma.dist(9, 1),
    "typical_stay": pm.LogNormal.dist(0.7, 0.4),
    "exit_spread": pm.Gamma.dist(6, 10),
}


def small():
    counts = ptecol.Counts(COUNTS)
    return ptecol.long_series_counts(counts, periods=(2, 2), year_length=5, stop=0.4, priors=PRIORS)


def weighted_draws(size=1_000_000):
    """From the prior as the docs state it."""
    rng, days = np.random.default_rng(0), np.bincount(LEAF).reshape(2, 2)
    correlation = np.array([[1, 0.99 / np.e], [0.99 / np.e, 1]])
    draws = {
        "entry_location": rng.normal(3, 4 / 3, size),
        "entry_scale": rng.gamma(2, 1 / 4, size),
        "entry_spread": rng.lognormal(np.log([0.9, 0.15]), [0.6, 1.3], (size, 2)),
        "entry_spread_between": rng.lognormal(np.log([0.4, 0.15]), [0.6, 1.3], (size, 2)),
        "exit_spread_between": rng.gamma(3, 0.1 / 3, size),
        "exit_spread": rng.gamma(6, 0.1, size),
        "typical_stay": rng.lognormal(0.7, 0.4, size),
        "capture": rng.beta(6, 6, size),
        "intensity": rng.gamma(9, 1, (size, 2)),
    }

    def logits(role, level):
        """Draws × years × two parts."""
        shared, between = (
            draws[f"{role}_spread{x}"].reshape(size, -1)[:, -level, None, None]
            for x in ("", "_between")
        )
        common = rng.multivariate_normal([0, 0], correlation, (size, 1))
        return (shared * common + between * rng.normal(size=(size, 2, 2))) * 2 / (level + 1)

    def within(role, centre=1):
        """The rate on each day, relative to the mean of its half."""
        draws[f"{role}_split"] = split = rng.random((size, 2)) > 0.4
        weights = centre * np.exp(np.stack([logits(role, 1), logits(role, 1)], axis=2))
        weights = np.where(split[:, None, :, None], weights + 1e-300, 1)
        ratios = weights * days.sum(axis=1)[:, None] / (weights * days).sum(axis=3, keepdims=True)
        return ratios.reshape(size, 2, 4)[..., LEAF]

    curve = count_oracles.laplace_log_masses([0.5, 3.5, 5.5], *list(draws.values())[:2])
    top = curve[:, None, 1:3] + logits("entry", 0) - np.log(days.sum(axis=1))
    # The quadratic spline goes from the first half's log rate to the second's.
    second = np.array([1, 9, 23, 31]) / 32
    rates = special.softmax(top @ [1 - second, second], axis=2).reshape(size, 2, 2, 2)
    halves = (rates * days).sum(axis=3) / days.sum(axis=1)
    entry = halves[..., LEAF // 2] * within("entry", rates)
    hazard = np.exp(logits("exit", 0))[..., LEAF // 2] * within("exit")
    hazards = {
        "entry": (entry / np.cumsum(entry[..., ::-1], axis=2)[..., ::-1].clip(1e-300))[..., :-1],
        "exit": -np.expm1(-hazard[..., 1:] / draws["typical_stay"][:, None, None]),
    }
    animals = count_oracles.come_and_go(draws["intensity"], hazards, rng)
    draws |= {"population": animals["superpopulation"], "abundance": animals["abundance"]}
    chances = (
        count_oracles.count_probability(row, draws["abundance"][:, s], draws["capture"][:, None])
        for s, row in enumerate(COUNTS)
    )
    return draws, np.multiply(*chances)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["fit", "bare"])
def test_the_posterior_agrees_with_importance_sampling(sampler):
    model = small()
    if sampler == "fit":
        idata = quiet_fit(model, draws=700, chains=2)
    else:
        idata = ptecol.complete(pm.sample(model=model, random_seed=1, progressbar=False), model)
    assert "switched" in idata.sample_stats
    draws, weights = weighted_draws()
    assert_matches(idata, draws, weights)
    with pytest.raises(AssertionError):
        assert_matches(idata, draws, weights * (1 + draws["entry_split"][:, 0]))


def test_the_gradient():
    assert_gradient_matches_differences(small())


def survey_of(model):
    return attached_to(model)[0]


def test_dates_keep_their_day_of_the_year_across_gaps_and_leap_years():
    dates = pd.to_datetime(["2019-03-01", "2019-12-31", "2020-02-29", "2020-12-31", "2023-01-01"])
    model = ptecol.long_series_counts(ptecol.Counts([1, 2, 3, 4, 5], times=dates))
    survey = survey_of(model)
    assert survey.survey.series == ("2019", "2020", "2023")
    year, day = np.nonzero(~np.isnan(survey.survey.matrix))
    assert survey.survey.matrix[year, day].tolist() == [1, 2, 3, 4, 5]
    assert (survey.time_origins()[year] + np.timedelta64(1, "D") * (day + 1) == dates).all()
    assert survey.split_periods()[[0, 12, 13, -1]].tolist() == [
        [1, 1, 28],
        [1, 337, 366],
        [2, 1, 7],
        [2, 358, 366],
    ]
    entry = probe(model, pointwise=False)("yearly_entry")
    np.testing.assert_allclose(entry.sum(axis=1), 1)
    assert (entry[:, -1] > 0).tolist() == [False, True, False]


def test_a_year_may_begin_on_any_day_and_each_site_has_its_own_years():
    dates = pd.to_datetime(["2019-06-30", "2019-07-01", "2020-01-15"])
    counts = ptecol.Counts([[1, 2, 3], [np.nan, 4, np.nan]], times=dates, series=["a", "b"])
    folded = survey_of(
        ptecol.long_series_counts(counts, periods=(12, 2), year_start="07-01")
    ).survey
    assert folded.series == ("a 2018", "a 2019", "b 2019")
    assert np.argwhere(folded.matrix > 0).tolist() == [[0, 364], [1, 0], [1, 198], [2, 0]]


def test_capture_follows_the_covariates_of_the_days_as_given():
    warmth = np.array([3.0, 1, 4, 1.5, 5, 9, 2, 6])
    counts = ptecol.Counts([1, 2, np.nan, 1, 0, 3, 1, 1], occasion_covariates={"warmth": warmth})
    model = ptecol.long_series_counts(counts, periods=(4,), capture="~ warmth + year")
    found = probe(model, pointwise=False)
    capture = survey_of(model).parameters["capture"]
    used = capture.spread(capture.values(repeated(found.values, 1))).ravel()
    design = np.stack([np.ones(8), warmth, np.arange(8) >= 4])
    expected = special.expit(found("capture_coefficients") @ design) * ~np.isnan(counts.counts)
    np.testing.assert_allclose(used, expected)


def test_results_keep_to_the_days_from_the_first_visit_to_the_last():
    counts = ptecol.Counts([np.nan, np.nan, 2, 1, 3, np.nan, np.nan, np.nan])
    model = ptecol.long_series_counts(counts, periods=(2, 4), centre="flat")
    values = repeated(probe(model, pointwise=False).values, 50)
    found = survey_of(model).derive(values, np.random.default_rng(0)).squeeze()
    np.testing.assert_allclose(found["entry"][:, 2:5].sum("entry_interval"), 1)
    later = found["entries"][:, 3:5].sum("entry_interval")
    assert (found["superpopulation"] == found["abundance"][:, 2] + later).all()
    assert (found["population"] > found["superpopulation"]).any()
    for event in ("median_entry_time", "peak_entry_time", "peak_time", "median_exit_time"):
        assert ((found[event] >= 3) & (found[event] <= 5)).all()


def test_series_that_are_years_can_each_have_their_capture():
    counts = ptecol.Counts(np.ones((3, 4)), series=["2003", "2001", "2002"])
    model = ptecol.long_series_counts(counts, periods=(4,), capture="year")
    assert model.coords[model.named_vars_to_dims["capture"][0]] == counts.series


def test_the_peak_of_a_flat_period_is_any_of_its_days():
    model = ptecol.long_series_counts(ptecol.Counts(np.ones(12)), periods=(2, 6), stop=1)
    values = repeated(probe(model, pointwise=False).values, 200)
    peaks = survey_of(model).derive(values, np.random.default_rng(0))["peak_entry_time"]
    assert len(np.unique(peaks)) >= 5


def test_a_model_whose_counts_were_replaced_is_refused():
    with pytest.raises(ModelError, match="replaced"):
        ptecol.fit(pm.observe(small(), {"counts": np.zeros((2, 5), int)}))


@pytest.mark.slow
def test_five_years_of_daily_counts_recover_both_broods():
    counts, truth = simulate.long_series_counts(random_seed=1)
    idata = quiet_fit(ptecol.long_series_counts(counts))
    assert ptecol.summary(idata)["r_hat"].max() <= 1.05
    days, entry = np.arange(1, 367), idata.posterior["entry"].to_numpy().reshape(-1, 5, 366)
    limit = stats.norm.isf(0.01 / 2 / 20)
    for brood in (days <= 175, days > 175):
        for measure in (lambda x: x.sum(axis=-1), lambda x: x @ days / x.sum(axis=-1)):
            drawn = measure(entry * brood)
            true = measure(truth["entries"] * brood / truth["population"][:, None])
            assert (abs(drawn.mean(axis=0) - true) < limit * drawn.std(axis=0)).all()
    assert entry[..., 165:185].mean() < entry[..., 125:145].mean() / 5
    assert entry[..., 165:185].mean() < entry[..., 205:225].mean() / 5


@pytest.mark.slow
@pytest.mark.parametrize(("years", "periods"), [(2, (13, 4)), (5, (13, 4, 7))])
def test_one_site_of_butterflies_converges(shared_data, years, periods):
    chosen = {"site": 100, "year": list(range(2000, 2000 + years))}
    counts = ptecol.read_counts(shared_data / "butterfly_counts.csv", select=chosen)
    idata = quiet_fit(ptecol.long_series_counts(counts, periods=periods), chains=2)
    assert idata.posterior["series"].values.tolist() == [str(y) for y in chosen["year"]]
    assert ptecol.summary(idata)["r_hat"].max() <= 1.05


DATED = ptecol.Counts([1, 2], times=["2020-05-01", "2020-05-02"])


@pytest.mark.parametrize(
    ("counts", "keywords", "message"),
    [
        (DATED, {"periods": (13, 1)}, "whole numbers"),
        (DATED, {"periods": (20, 20)}, "400 parts"),
        (DATED, {"stop": 1.5}, "probability"),
        (DATED, {"year_start": "02-29"}, "month and day"),
        (DATED, {"centre": trees.Laplace("2020-05-01", 5)}, "day of the year"),
        (DATED, {"latents": "sampled"}, "too large"),
        (ptecol.Counts([1, 2], times=["2020-05-01 08:00", "2020-05-01 20:00"]), {}, "two counts"),
        (ptecol.Counts([1, 2], times=[0.5, 2]), {}, "number the days"),
        (ptecol.Counts([1, 2], times=[1, 730]), {}, "year_length"),
        (ptecol.Counts([1, 2], times=[127, 260]), {"periods": (13, 4)}, "year_length"),
        (ptecol.Counts(np.ones((3, 8))), {"periods": (4,)}, "year_length"),
        (ptecol.Counts([1, 2, 3], secondaries=[2, 1]), {}, "robust"),
    ],
)
def test_bad_arguments_are_refused(counts, keywords, message):
    with pytest.raises((DataError, ModelError), match=message):
        ptecol.long_series_counts(counts, **keywords)
