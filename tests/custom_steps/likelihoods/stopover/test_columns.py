from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

from custom_steps.likelihoods.stopover.likelihood import stopover_density
from custom_steps.samplers.hddp.distribution import expected_counts
from tests.custom_steps.likelihoods.stopover.lives import chance_of, every_history, grid_of

# Two visits tie, several are less than a short stay apart, and one is sure to catch.
TIMES = np.array([0, 0.4, 0.4, 2, 2.9, 6])
CAPTURE = np.array([0.3, 0.6, 0.1, 1, 0.5, 0.8])
SEEN = every_history({(0, 0): TIMES})
# The bound that the docs state.
ACCURACY = 5e-5
COMPONENTS = {
    "typical": ((1, 2), (1.8, -0.5, 1.5)),
    "at the bend": ((1, 0), (1, 0, 1)),
    "fleeting": ((1, -3), (2, 0, 1)),
    "narrow": ((1, -1), (0.3, 0.5, 0.25)),
    "of one stay": ((1, 0), (5, 0, 0.2)),
    "all leaving together": ((-3, 8), (3, -1, 2)),
    "the last leaving first": ((1, 1), (2, -2.5, 1)),
    "wide": ((1, -1), (4, 0.5, 5)),
}


def chances(sightings, rates, means, shapes, capture):
    arrays = (np.array(each, float) for each in (rates, means, shapes))
    return expected_counts(sightings, *arrays, logit(capture))


def rows_of(sightings):
    caught = np.zeros((len(sightings.span), len(sightings.time)), bool)
    caught[sightings.history, sightings.visit] = True
    return caught


@pytest.mark.parametrize(("mean", "shape"), COMPONENTS.values(), ids=COMPONENTS)
def test_each_history_has_the_chance_that_a_sum_over_lives_gives(mean, shape):
    grid = grid_of(TIMES, mean, shape)
    exact = np.array([chance_of(row, grid, CAPTURE) for row in rows_of(SEEN)])
    listed, seen = chances(SEEN, [[1]], [[mean]], [shape], CAPTURE)
    np.testing.assert_allclose(listed, exact, atol=ACCURACY)
    np.testing.assert_allclose(seen, exact.sum(), atol=ACCURACY)
    assert exact.sum() > 0.01


def test_each_season_has_its_own_site_year_and_visits():
    seasons = {(0, 1): [0, 0.5, 3], (2, 0): [1.0], (2, 1): [0, 1, 1.2]}
    seen, rng = every_history(seasons), np.random.default_rng(0)
    rates, means, capture = rng.random((2, 2)), rng.normal(0.5, 1, (2, 3, 2)), rng.random(7)
    shapes, exact = [(1.8, -0.5, 1.5), (1, 0, 1)], np.zeros(len(seen.span))
    for number, ((year, site), times) in enumerate(seasons.items()):
        own, visits = seen.season[seen.ends[:, 0]] == number, seen.season == number
        for k in range(2):
            grid = rates[k, site] * grid_of(np.array(times), means[k, year], shapes[k])
            exact[own] += [chance_of(x[visits], grid, capture[visits]) for x in rows_of(seen)[own]]
    listed, _ = chances(seen, rates, means, shapes, capture)
    np.testing.assert_allclose(listed, exact, atol=2 * ACCURACY)
    chosen = np.array([1, 9, 14])
    some, _ = chances(seen.of_histories(chosen), rates, means, shapes, capture)
    np.testing.assert_allclose(some, listed[chosen])


def test_the_gradient_matches_finite_differences():
    seen, rng = (
        every_history({(0, 0): TIMES, (1, 0): [0, 3], (1, 1): [1, 1.5]}),
        np.random.default_rng(0),
    )
    counts = rng.poisson(1.5, len(seen.span))
    spans, catches, misses = (matrix @ counts for matrix in seen.tallying)
    data = (spans.astype(np.int64), catches, misses, *seen.layout)
    shapes = np.array([[1.8, -0.5, 1.5], [1, 0.2, 0.4]])
    values = [rng.uniform(10, 30, (2, 2)), rng.normal(1, 1, (2, 2, 2)), shapes, rng.normal(size=10)]
    (density,), *gradients = stopover_density(*values, *data)
    listed, total = chances(seen, *values[:3], expit(values[3]))
    assert density == pytest.approx(counts @ np.log(listed) - total.sum())
    for array, gradient in zip(values, gradients, strict=True):
        for index in np.ndindex(array.shape):
            ends = []
            for step in (1e-5, -2e-5, 1e-5):
                array[index] += step
                ends.append(stopover_density(*values, *data)[0][0])
            assert gradient[index] == pytest.approx((ends[0] - ends[1]) / 2e-5, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": TIMES[::-1]}, "in order of year"),
        ({"cell": -SEEN.cell}, "count from 0"),
        ({"visit": SEEN.visit[::-1]}, "once, in order"),
        ({"site": np.arange(6) // 3}, "in one season"),
    ],
)
def test_sightings_that_the_kernels_would_misread_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        replace(SEEN, **change)
