"""The step inside `pm.sample`."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from scipy import stats

from custom_steps import (
    AtRisk,
    GridCounts,
    GridDetections,
    LatentGrid,
    LatentGridStep,
    Slices,
    present,
)
from custom_steps.core.tensors import INTERPRETED
from custom_steps.mcmc.flat_model import FlatModel
from tests.custom_steps.samplers.latent_grid import exact
from tests.custom_steps.samplers.latent_grid.checking import disagreements, start_of
from tests.oracles import count_likelihood

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
PREDICTING = {"random_seed": 0, "progressbar": False, "compile_kwargs": {"mode": INTERPRETED}}
COUNTS, SHARES = [3, 4], np.array([[0, 0.3, 0.7], [0, 0, 0.5], [0, 0, 0]])


def survey():
    """`level` is for NUTS, and the grid's step must read its changing value."""
    with pm.Model() as model:
        size, p = pm.Gamma("size", 6, pm.math.exp(-pm.Normal("level", 0, 0.4))), pm.Beta("p", 4, 3)
        GridCounts("counts", LatentGrid("grid", size * SHARES), p, observed=COUNTS)
    return model


@pytest.fixture(scope="module")
def model():
    return survey()


@pytest.fixture(scope="module")
def posterior():
    at, weights = exact.quadrature(
        level=exact.normal_rule(0, 0.4, 20),
        size=exact.gamma_rule(6, 1, 30),
        p=exact.beta_rule(4, 3, 20),
    )
    at["size"] = at["size"] * np.exp(at["level"])
    chance = count_likelihood(COUNTS, np.outer(at["size"], [1, 0.5]), 0.7, at["p"][:, None])
    return exact.Posterior(at, weights * chance)


@pytest.fixture(scope="module")
def fit(model):
    with model:
        return pm.sample(4000, tune=300, chains=1, **QUIET)


@pytest.fixture(scope="module")
def step(model):
    with model:
        return LatentGridStep([model["grid"], model["level"]], sweeps=2)


def short_run(model, step, **options):
    with model:
        options = QUIET | {"return_inferencedata": False} | options
        trace = pm.sample(20, tune=20, chains=2, step=step, **options)
    return np.array(trace.get_values("size", combine=False))


@pytest.fixture(scope="module")
def in_turn(model, step):
    return short_run(model, step, cores=1)


def draws_in(fit):
    return {name: values.to_numpy()[0] for name, values in fit.posterior.data_vars.items()}


@pytest.mark.slow
def test_a_bare_sample_assigns_the_step_beside_nuts_and_is_right(fit, posterior):
    assert {"grid_acceptance", "sweeps", "tree_depth"} <= set(fit.sample_stats.data_vars)
    assert not disagreements(draws_in(fit), posterior)


@pytest.mark.slow
def test_the_posterior_predictive_counts_the_animals_that_were_drawn(model, fit):
    drawn = pm.sample_posterior_predictive(fit, model, var_names=["counts"], **PREDICTING)
    counts, draws = drawn.posterior_predictive["counts"].to_numpy()[0], draws_in(fit)
    animals, p = present(draws["grid"]), draws["p"][:, None]
    assert (counts <= animals).all()
    errors = (counts - animals * p).sum(axis=0) / np.sqrt((animals * p * (1 - p)).sum(axis=0))
    assert (abs(errors) < stats.norm.isf(1e-6)).all()


@pytest.mark.slow
def test_a_model_can_be_sampled_again_after_a_posterior_predictive(fit):
    """PyMC 5 lists each observed variable twice from then on."""
    with survey() as model:
        pm.sample_posterior_predictive(fit.isel(draw=[0]), **PREDICTING)
    FlatModel(model, start_of(model)).log_densities()


def test_chains_and_seeds_differ(model, step, in_turn):
    assert not np.array_equal(*in_turn)
    assert not np.array_equal(in_turn, short_run(model, step, cores=1, random_seed=2))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "method",
    [pytest.param("fork", marks=pytest.mark.posix), pytest.param("spawn", marks=pytest.mark.slow)],
)
def test_a_seed_gives_the_same_draws_in_any_process(model, step, in_turn, method):
    np.testing.assert_array_equal(short_run(model, step, cores=2, mp_ctx=method), in_turn)


def test_a_pickled_step_takes_the_same_steps(model, step):
    points = []
    for each in (step, cloudpickle.loads(cloudpickle.dumps(step))):
        each.set_rng(np.random.default_rng(0))
        points.append(each.step(start_of(model))[0])
    np.testing.assert_equal(*points)


@pytest.mark.slow
def test_a_grid_given_to_metropolis_leaves_its_parameters_to_the_step():
    """Metropolis moves all classes at once, so the slice leaves out the cells that stay empty."""
    with pm.Model():
        size, p = pm.Gamma("size", 6, 1), pm.Beta("p", 4, 3)
        grid = LatentGrid("grid", size * SHARES, slices=Slices([1, 2, 5], 0, 0, True))
        GridDetections("counts", grid, p, AtRisk([0, 0, 1], [1, 2, 2]), observed=COUNTS)
        # Metropolis visits the upper tail seldom, and short batches would understate the error.
        fit = pm.sample(200_000, tune=1000, chains=1, step=pm.Metropolis([grid]), **QUIET)
    at, weights = exact.quadrature(size=exact.gamma_rule(6, 1, 30), p=exact.beta_rule(4, 3, 20))
    chance = count_likelihood(COUNTS, np.outer(at["size"], [1, 0.5]), 0.7, at["p"][:, None])
    assert not disagreements(draws_in(fit), exact.Posterior(at, weights * chance))


def test_a_step_that_is_not_given_the_grid_leaves_it_alone(model):
    with model:
        step = LatentGridStep([model["size"], model["p"], model["level"]], sweeps=2, rng=0)
    start = start_of(model)
    point, _ = step.step(start)
    assert point["p_logodds__"] != start["p_logodds__"]
    np.testing.assert_array_equal(point["grid"], start["grid"])


def test_an_external_nuts_is_refused(model):
    """The error is PyMC's or nutpie's own, and differs between versions."""
    with model, pytest.raises((ValueError, NotImplementedError)):
        pm.sample(nuts_sampler="nutpie", **QUIET)
