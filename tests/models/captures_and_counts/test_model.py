import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol import simulate
from tests import count_oracles
from tests.probing import (
    assert_gradient_matches_differences,
    disagreements,
    mean_and_error,
    quiet_fit,
    weighted_mean_and_error,
)

CAPTURES = np.array([[1, 0, 1, 0], [0, 1, 0, 0], [0, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]])
LOST = [0, 1, 0, 0, 0]
HISTORIES, COUNTS = ptecol.Histories(CAPTURES, lost=LOST), np.array([3, 6, np.nan, 2])


def small_model():
    priors = {"intensity": pm.Gamma.dist(6, 0.5), "detection": pm.Beta.dist(3, 2)}
    return ptecol.captures_and_counts(HISTORIES, ptecol.Counts(COUNTS), priors=priors)


def test_the_posterior_agrees_with_importance_sampling():
    rng, size = np.random.default_rng(0), 200_000
    draws = {
        "intensity": rng.gamma(6, 2, size),
        "entry": count_oracles.default_entry(size, 4, rng),
        "survival": rng.random(size),
        "capture": rng.random(size),
        "detection": rng.beta(3, 2, size),
    }
    grids = count_oracles.constant_grids(draws["entry"], draws["survival"])
    expected, capture = draws["intensity"][:, None, None] * grids, draws["capture"][:, None]
    weights, draws["superpopulation"], draws["abundance"] = count_oracles.draw_marked(
        CAPTURES[:, None], LOST, expected, capture, rng
    )
    counted = count_oracles.count_probability(
        COUNTS, draws["abundance"], draws["detection"][:, None]
    )
    posterior = quiet_fit(small_model(), draws=1000, tune=300).posterior
    ours = {name: mean_and_error(posterior[name]) for name in draws}
    with_counts, without = (
        {name: weighted_mean_and_error(values, each) for name, values in draws.items()}
        for each in (weights * counted, weights)
    )
    assert disagreements(ours, with_counts) == []
    assert "abundance" in disagreements(ours, without)


def test_the_gradient_matches_differences():
    assert_gradient_matches_differences(small_model())


def test_units_are_the_animals_and_then_the_visits(fits):
    idata = fits("captures_and_counts")
    (histories, _), _ = simulate.captures_and_counts(100, 4, capture=0.5, random_seed=1)
    units = idata.log_likelihood["unit"].to_numpy().tolist()
    assert units[histories.n_animals - 1 :] == [
        f"animal {histories.n_animals}",
        *(f"visit {t}" for t in (1, 2, 3, 4)),
    ]
    assert "counts" in ptecol.check(idata).index


def test_detection_may_use_the_covariates_of_either_survey():
    histories = ptecol.Histories(CAPTURES, occasion_covariates={"rain": [0, 1, 1, 0]})
    counts = ptecol.Counts([3, 6, 1, 2], occasion_covariates={"hours": [1, 2, 4, 8]})
    model = ptecol.captures_and_counts(histories, counts, detection="~ rain + hours")
    assert model.coords["detection_term"] == ("Intercept", "rain", "hours")


@pytest.mark.parametrize(
    ("counts", "error", "message"),
    [
        (ptecol.Counts([1, 2, 3]), ptecol.DataError, "4 occasions, and the counts have 3"),
        (ptecol.Counts([1, 2, 3, 4], times=[1, 2, 3, 5]), ptecol.DataError, "same times"),
        (ptecol.Counts([[1, 2, 3, 4]] * 2), ptecol.ModelError, "one series"),
        ([1, 2, 3, 4], ptecol.ModelError, r"ptecol\.Counts"),
    ],
)
def test_counts_that_do_not_match_are_refused(counts, error, message):
    with pytest.raises(error, match=message):
        ptecol.captures_and_counts(HISTORIES, counts)
