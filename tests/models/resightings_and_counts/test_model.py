import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol import simulate
from tests import count_oracles
from tests.oracles import count_likelihood
from tests.probing import (
    assert_covers,
    disagreements,
    mean_and_error,
    quiet_fit,
    weighted_mean_and_error,
)

# By animal, method and occasion.
SEEN = np.array([[[1, 0, 1], [0, 0, 1]], [[0, 0, 0], [0, 1, 0]], [[0, 1, 0], [0, 0, 0]]])
HISTORIES = ptecol.Histories({"nest": SEEN[:, 0], "camera": SEEN[:, 1]})
COUNTS = np.array([2, np.nan, 4])


@pytest.fixture(scope="module")
def small():
    priors = {"intensity": pm.Gamma.dist(4, [0.8, 0.4])}
    counts = ptecol.Counts(COUNTS)
    model = ptecol.resightings_and_counts(HISTORIES, counts, counted_by="camera", priors=priors)
    return quiet_fit(model, draws=1000, tune=300)


def test_the_posterior_agrees_with_importance_sampling(small):
    rng, size = np.random.default_rng(0), 200_000
    draws = {
        "intensity": rng.gamma(4, [1 / 0.8, 1 / 0.4], (size, 2)),
        "entry": count_oracles.default_entry(size, 3, rng),
        "survival": rng.random(size),
        "capture": rng.random((size, 2)),
    }
    marked, unmarked = draws["intensity"].T
    grids = count_oracles.constant_grids(draws["entry"], draws["survival"])
    sighted, animals, _ = count_oracles.draw_marked(
        SEEN, [0, 0, 0], marked[:, None, None] * grids, draws["capture"], rng
    )
    arrivals, survival = unmarked[:, None] * draws["entry"], draws["survival"][:, None]
    ours = {name: mean_and_error(small.posterior[name]) for name in draws}
    ours["marked"] = mean_and_error(small.posterior["group_superpopulation"].sel(group="marked"))

    def counted_by(method):
        weights = sighted * count_likelihood(
            COUNTS, arrivals, survival, draws["capture"][:, [method]]
        )
        return {
            k: weighted_mean_and_error(x, weights) for k, x in (draws | {"marked": animals}).items()
        }

    assert disagreements(ours, counted_by(1)) == []
    assert "capture" in disagreements(ours, counted_by(0))


def test_an_animal_is_scored_by_every_method_given_that_it_was_seen(small):
    first = {name: small.posterior[name].to_numpy()[0, :5] for name in small.posterior.data_vars}
    grids, rng = (
        count_oracles.constant_grids(first["entry"], first["survival"]),
        np.random.default_rng(0),
    )
    nobody, _, _ = count_oracles.draw_marked([], [], grids, first["capture"], rng)
    for k, history in enumerate(SEEN):
        one, _, _ = count_oracles.draw_marked([history], [0], grids, first["capture"], rng)
        expected = np.log(one / nobody / -np.log(nobody))
        np.testing.assert_allclose(small.log_likelihood["observations"][0, :5, k], expected)


def test_a_colony_of_spoonbills_recovers_the_truth():
    surveys, truth = simulate.resightings_and_counts((48, 65), 8, random_seed=1)
    model = ptecol.resightings_and_counts(*surveys, counted_by="camera")
    idata = ptecol.fit(model, random_seed=1, progressbar=False)
    assert ptecol.diagnose(idata) == []
    assert_covers(idata.posterior, truth, truth)


def test_one_method_needs_no_name_and_has_one_probability():
    surveys, _ = simulate.resightings_and_counts(capture=0.4, random_seed=0)
    assert ptecol.resightings_and_counts(*surveys)["capture"].ndim == 0
    with pytest.raises(ptecol.ModelError, match="leave out counted_by"):
        ptecol.resightings_and_counts(*surveys, counted_by="camera")


@pytest.mark.parametrize("counted_by", [None, "drone"])
def test_several_methods_need_one_named_for_the_counts(counted_by):
    with pytest.raises(ptecol.ModelError, match=r"one of \['nest', 'camera'\]"):
        ptecol.resightings_and_counts(HISTORIES, ptecol.Counts(COUNTS), counted_by=counted_by)


def test_a_method_must_be_used_on_all_animals_or_none():
    histories = ptecol.Histories({"nest": ["1.1", "001"], "camera": ["010", "100"]})
    with pytest.raises(ptecol.DataError, match=r"Occasion 2 .* 'nest'"):
        ptecol.resightings_and_counts(histories, ptecol.Counts(COUNTS), counted_by="camera")
