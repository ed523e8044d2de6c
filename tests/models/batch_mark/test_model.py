import numpy as np
import pytest
from scipy import stats

import ptecol
from ptecol import trees
from tests import oracles, studies
from tests.probing import assert_gradient_matches_differences, probe
from tests.studies import INTERVALS, PERIOD, TIMES

SURVIVAL = {
    "time": lambda at, i, k: at("survival", interval=TIMES[k]),
    "age": lambda at, i, k: at("survival", age=k - i),
}


@pytest.mark.parametrize("survival", SURVIVAL)
def test_likelihood_is_the_sum_over_every_animals_history(survival):
    data = studies.batch_marks()
    at = probe(ptecol.batch_mark(data, survival=survival, capture="time"))
    grid = oracles.grid_from(at("entry"), lambda i, k: SURVIVAL[survival](at, i, k) ** INTERVALS[k])

    def capture(t):
        return at("capture", capture_occasion=t + 1) if data.sampled[t] else 0.0

    catches = [
        stats.poisson.pmf(
            data.unmarked[t], at("intensity") * oracles.first_caught(t, grid, capture, PERIOD)
        )
        for t in np.flatnonzero(data.sampled)
    ]
    batches = [
        oracles.batch_probability(
            data.marked * np.equal(PERIOD, k), data.recaptures[k], grid, capture, PERIOD
        )
        for k in range(3)
    ]
    np.testing.assert_allclose(at.pointwise, np.log(catches + batches), atol=1e-9)
    assert at.log_likelihood == pytest.approx(at.pointwise.sum(), abs=1e-9)


@pytest.mark.parametrize(
    "keywords",
    [
        {"survival": "time"},
        {"survival": "age", "entry": "constant"},
        {"tree": trees.LengthOfStay()},
    ],
    ids=str,
)
def test_gradient(keywords):
    assert_gradient_matches_differences(
        ptecol.batch_mark(studies.batch_marks(), capture="time", **keywords)
    )


def test_gradient_on_catches_large_enough_for_coarse_lattices():
    data, _ = ptecol.simulate.batch_mark(20_000, 6, removal=0.1, random_seed=1)
    assert_gradient_matches_differences(ptecol.batch_mark(data, survival="time", capture="time"))


def test_recaptures_that_fixed_values_rule_out_are_refused():
    data = ptecol.BatchMarks([5, 5, 5], [[0, 1, 1], [0, 0, 0]])
    with pytest.raises(ptecol.ModelError, match="batch 1 could not have been observed"):
        ptecol.batch_mark(data, survival=[0.5, 0])
    with pytest.raises(ptecol.ModelError, match="exactly 1"):
        ptecol.batch_mark(data, capture=1)


def test_fit_splits_abundance_and_reports_removal(fits):
    posterior = fits("batch_mark").posterior
    parts = posterior["marked_abundance"] + posterior["unmarked_abundance"]
    assert (parts == posterior["abundance"]).all()
    assert (posterior["marked_abundance"].sel(occasion=1) == 0).all()
    data, _ = ptecol.simulate.batch_mark(1000, 6, removal=0.1, random_seed=3)
    exact = stats.beta(1 + data.removed, 1 + data.marked)
    draws = posterior["removal"].to_numpy().reshape(-1, 6)
    assert (abs(draws.mean(axis=0) - exact.mean()) < 4 * exact.std() / np.sqrt(len(draws))).all()
