"""The model's own density, its random draws and its refusals. Nothing here runs the moves."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

from custom_steps import (
    AtRisk,
    GridCounts,
    GridDetections,
    LatentGrid,
    LatentGridStep,
    LogitBeta,
    Slices,
    present,
)
from custom_steps.core.tensors import INTERPRETED
from tests.custom_steps.samplers.latent_grid import exact, listable
from tests.custom_steps.samplers.latent_grid.checking import start_of
from tests.oracles import count_likelihood

ONES, SMALL = np.ones((4, 4)), np.array([[0, 0.3, 0.7], [0, 0, 0.5], [0, 0, 0]])


def interpreted(model, output):
    function = pytensor.function(
        model.value_vars, output, mode=INTERPRETED, on_unused_input="ignore"
    )
    return lambda point: function(*(point[value.name] for value in model.value_vars))


@pytest.fixture(scope="module")
def marked():
    return listable.marked_model()


def test_the_density_sums_to_the_likelihood_of_the_counts():
    counts, period, detection = [2, np.nan, 1, 0], [0, 0, 1, 1], [0.6, 0.5, 0.7, 0.2]
    with pm.Model() as model:
        GridCounts("counts", LatentGrid("grid", SMALL), detection, observed=counts, period=period)
    logp, grid, total = interpreted(model, model.logp()), np.zeros((3, 3), int), 0
    for state in exact.open_states(3, 11)[0]:
        grid[[0, 0, 1], [1, 2, 2]] = state
        total += np.exp(logp({"grid": grid}))
    assert total == pytest.approx(count_likelihood(counts, [1, 0.5], 0.7, detection, period))
    for cell, animals in [((1, 0), 1), ((1, 1), 1), ((1, 2), -1)]:
        grid = np.array([[0, 2, 2], [0, 0, 0], [0, 0, 0]])
        grid[cell] = animals
        assert logp({"grid": grid}) == -np.inf


def test_the_density_of_slices_is_the_sum_over_each_marked_animals_class(marked):
    size, phi, p = 1.5, 0.7, 0.4
    point = {"size_log__": np.log(size), "phi_logodds__": special.logit(phi)}
    point["p_logodds__"] = special.logit(p)
    terms = [marked[name] for name in ("grid", "recaptures", "counts")]
    logp = interpreted(marked, marked.logp(terms))
    states, ways = listable.marked_states(most=2)
    rates, looks = (
        np.array([listable.marked_means(size, phi)]),
        listable.marked_looks(np.array([p])),
    )
    wanted = exact.joint(states, ways, rates, listable.IS_OPEN, looks)[:, 0]
    found = np.exp([logp(point | {"grid": state}) for state in states[::2]])
    np.testing.assert_allclose(found, wanted[::2], rtol=1e-9)
    assert 0 < np.count_nonzero(found) < len(found)
    # One leaves before it was last caught; one is lost; one too many; one in the wrong slice.
    for closed in ([3, 1, 1, 1, 1], [1, 1, 2, 1, 1], [1, 2, 3, 1, 1], [1, 1, 2, 1, 2]):
        assert logp(point | {"grid": np.r_[closed, [1] * 6]}) == -np.inf


def test_the_gradient_matches_differences_even_where_rates_are_zero(marked):
    with pm.Model() as counted:
        size, phi, p = pm.Gamma("size", 2, 1), pm.Beta("phi", 2, 2), pm.Beta("p", 2, 2)
        grid = LatentGrid("grid", listable.as_grid(listable.lives(size, phi, phi)))
        GridCounts("counts", grid, pt.stack([p, p, 1]), observed=[2, np.nan, 1])
    animals = listable.as_grid([1, 2, 0, 1, 0, 1]).eval(mode=INTERPRETED).astype(int)
    for model, grid in [(counted, animals), (marked, np.array([1, 2, 2, 1, 1, 0, 1, 0, 2, 0, 1]))]:
        values = {"size_log__": 0.3, "phi_logodds__": 0.8, "p_logodds__": -0.4}
        point, logp = values | {"grid": grid}, interpreted(model, model.logp())
        differences = [
            (logp(point | {name: x + 1e-5}) - logp(point | {name: x - 1e-5})) / 2e-5
            for name, x in values.items()
        ]
        gradient = model.compile_dlogp(mode="FAST_COMPILE")(point)
        np.testing.assert_allclose(gradient, differences, rtol=1e-6, equal_nan=False)


def test_the_start_is_possible(marked):
    with pm.Model() as twice:
        grid = LatentGrid("grid", np.stack([ONES, ONES]))
        GridCounts("some", grid, 0.5, observed=[[5, 0, 900], [np.nan, 2, 1]])
        GridCounts("all", grid, 1, observed=[[7, np.nan, 900], [0, 4, 1]])
    for model in (marked, twice):
        assert np.isfinite(interpreted(model, model.logp())(start_of(model)))


def test_a_logit_beta_with_scalar_parameters_starts_in_its_own_shape():
    with pm.Model() as model:
        LogitBeta("survival", 3.0, 2.0, shape=2)
    assert start_of(model)["survival_asinh__"].shape == (2,)


def test_present_counts_those_who_have_entered_and_not_left():
    grids = np.triu(np.random.default_rng(0).integers(9, size=(2, 4, 4)))
    wanted = grids.reshape(2, -1) @ exact.stays(np.ndindex(4, 4), (1, 2, 3))
    np.testing.assert_array_equal(present(grids), wanted)


def test_the_prior_predictive_is_poisson():
    with pm.Model():
        grid = LatentGrid("grid", 10 * SMALL + np.tri(3, k=-1))
        GridCounts("counts", grid, [0.6, 0.5, 0.2], observed=[1, np.nan, 1], period=[0, 1, 1])
        drawn = pm.sample_prior_predictive(
            1000, random_seed=0, compile_kwargs={"mode": INTERPRETED}
        )
    for totals, means in [
        (drawn.prior["grid"], 10 * SMALL),
        (drawn.prior_predictive["counts"], np.array([6, 0, 2.4])),
    ]:
        low, high = np.nan_to_num(stats.poisson.interval(1 - 1e-6, 1000 * means))
        totals = totals.sum(["chain", "draw"]).to_numpy()
        assert ((low <= totals) & (totals <= high)).all()


def test_marked_animals_have_no_prior_to_draw_from(marked):
    with pytest.raises(NotImplementedError, match="no prior"):
        pm.draw(marked["grid"], mode=INTERPRETED)


def test_a_masked_count_is_a_missed_visit():
    densities = []
    for observed in ([2, np.nan], np.ma.masked_equal([2, 0], 0)):
        with pm.Model() as model:
            GridCounts("counts", LatentGrid("grid", SMALL), 0.5, observed=observed)
        densities.append(interpreted(model, model.logp())({"grid": 2 * (SMALL > 0)}))
    assert densities[0] == densities[1]


def counts(observed, **options):
    return GridCounts("counts", LatentGrid("grid", ONES), 0.5, observed=observed, **options)


def detection_reads_the_grid():
    grid = LatentGrid("grid", ONES)
    GridCounts("counts", grid, 1 / (2 + grid.sum()), observed=[1, 2, 3])
    LatentGridStep()


def detections(at_risk):
    return GridDetections("seen", LatentGrid("grid", ONES), 0.5, at_risk, observed=[1, 2])


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: LatentGrid("grid", np.ones((3, 4))), ValueError, "shape"),
        (lambda: LatentGrid("grid", np.ones(4)), ValueError, "shape"),
        (lambda: LatentGrid("grid", ONES, slices=Slices([16], 0, 0, True)), ValueError, "beyond"),
        (lambda: counts([1, 2]), ValueError, "do not fit"),
        (lambda: counts([1, 2.5, 3]), ValueError, "whole numbers"),
        (lambda: counts([1, -2, 3]), ValueError, "negative"),
        (lambda: counts([1, 2, 3], period=[0, 2, 1]), ValueError, "must not decrease"),
        (lambda: counts([1, 2, 3], period=[1, 2, 3]), ValueError, r"0\.\.2"),
        (
            lambda: GridCounts("n", pm.Poisson("x", ONES), 0.5, observed=[1]),
            TypeError,
            "LatentGrid",
        ),
        (lambda: detections(AtRisk([0], [1])), ValueError, "each class"),
        (lambda: detections(AtRisk(0, np.full(16, 3))), ValueError, "2 detections"),
        (lambda: Slices([], [], [], []), ValueError, "at least one"),
        (lambda: Slices([0, 1, 2], [0, 1, 0], 0, True), ValueError, "adjacent"),
        (lambda: Slices([0, 1], 0, [1, 0], True), ValueError, "either open"),
        (lambda: Slices([0, 1], 0, 0, [True, False]), ValueError, "either open"),
        (lambda: LatentGridStep([pm.Normal("x")]), ValueError, "needs a model with"),
        (lambda: LatentGridStep([pm.Poisson("x", 1)]), ValueError, "continuous"),
        (lambda: LatentGridStep([LatentGrid("grid", ONES)], sweeps=0), ValueError, "sweeps"),
        (detection_reads_the_grid, NotImplementedError, "depends on grid itself"),
    ],
)
def test_bad_input_is_refused(build, error, message):
    with pm.Model(), pytest.raises(error, match=message):
        build()
