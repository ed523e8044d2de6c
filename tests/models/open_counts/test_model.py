import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import ptecol
from ptecol import simulate, trees
from tests import examples
from tests.probing import MODE, quiet_fit

COUNTS = ptecol.Counts([0, 4, np.nan, 7, 1])


@pytest.mark.parametrize(
    ("counts", "keywords"),
    [
        (COUNTS, {}),
        (COUNTS, {"capture": 1.0}),
        (COUNTS, {"entry": [1, 0, 0, 0, 0], "survival": 1.0}),
        (COUNTS, {"survival": 0.0}),
        (COUNTS, {"survival": "age", "capture": "time"}),
        (COUNTS, {"tree": trees.LengthOfStay()}),
        (COUNTS, {"tree": trees.EntryExit(first="exit", available_only=True)}),
        (ptecol.Counts([0, 0, 0]), {}),
        (ptecol.Counts([5, 3]), {}),
        (ptecol.Counts([5, 3, 4], secondaries=[3]), {}),
        (ptecol.Counts([[5, 3, 4], [0, np.nan, 0]]), {"capture": "series"}),
    ],
)
def test_awkward_surveys_start_where_they_are_possible(counts, keywords):
    model = ptecol.open_counts(counts, **keywords)
    assert np.isfinite(model.compile_logp(mode=MODE)(model.initial_point()))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"latents": "integrated"}, "does not sum"),
        ({"survival": "time", "arrival_curve": trees.Laplace(1, 1)}, "default tree"),
        ({"survival": "time", "tree": trees.Unconstrained()}, "takes the place of"),
        ({"capture": "age"}, "when an animal entered"),
        ({"capture": [0.5, 0, 0.5, 0.5, 0.5]}, "visit 2 could not have been observed"),
        ({"entry": [0, 0, 1, 0, 0]}, "visit 2 could not have been observed"),
        ({"priors": {"survival": pm.Beta.dist(2, 2)}}, "entry_location"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(ptecol.ModelError, match=message):
        ptecol.open_counts(COUNTS, **keywords)


def test_other_surveys_and_very_long_ones_are_refused():
    with pytest.raises(ptecol.ModelError, match=r"takes ptecol\.Counts"):
        ptecol.open_counts([1, 2, 3])
    with pytest.raises(ptecol.ModelError, match="pool the occasions"):
        ptecol.open_counts(ptecol.Counts(np.ones(500)))


def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores(fits):
    again = quiet_fit(examples.open_counts(), draws=100, tune=100, chains=2, cores=1)
    xr.testing.assert_equal(again.posterior["grid"], fits("open_counts").posterior["grid"])


def test_the_simulator_follows_its_curves():
    _, truth = simulate.open_counts(
        40_000, 9, arrival_curve=(3, 1), departure_curve=(8, 0.5), random_seed=0
    )
    arrival, departure, t = stats.laplace(3, 1), stats.laplace(8, 0.5), np.arange(1, 10)
    entry = np.diff(np.r_[0, arrival.cdf(t)]) / arrival.cdf(9)
    expected = 40_000 * np.cumsum(entry / departure.sf(t)) * departure.sf(t)
    assert (abs(truth["abundance"] - expected) < 4.5 * np.sqrt(expected)).all()
    assert truth["superpopulation"] == truth["population"]
