"""A 3 × 3 Ising grid has 512 states, so its constant and its posterior are known."""

import itertools

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

from custom_steps import Intractable, MCMHStep
from custom_steps.samplers.intractable.sampler import ExchangeRatio
from tests.probing import standard_errors_from

STATES = np.array(list(itertools.product([-1, 1], repeat=9))).reshape(-1, 3, 3)
DATA = np.array([[1, 1, -1], [1, 1, -1], [1, -1, -1]])
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


def agreement(grid):
    across, down = grid[..., 1:] * grid[..., :-1], grid[..., 1:, :] * grid[..., :-1, :]
    return across.sum(axis=(-1, -2)) + down.sum(axis=(-1, -2))


AGREEMENTS = agreement(STATES)


def log_density(grid, coupling):
    return coupling * (np.vdot(grid[1:], grid[:-1]) + np.vdot(grid[:, 1:], grid[:, :-1]))


def exact(rng, coupling):
    ends = np.exp(coupling * AGREEMENTS).cumsum()
    return STATES[ends.searchsorted(ends[-1] * rng.random())]


def gibbs(rng, grid, coupling):
    for colour in (0, 1) * 3:
        edged = np.zeros((5, 5))
        edged[1:-1, 1:-1] = grid
        field = edged[2:, 1:-1] + edged[:-2, 1:-1] + edged[1:-1, 2:] + edged[1:-1, :-2]
        drawn = np.where(rng.logistic(size=(3, 3)) < 2 * coupling * field, 1, -1)
        grid.flat[colour::2] = drawn.flat[colour::2]
    return grid


def ising(grids=1, **options):
    with pm.Model() as model:
        coupling = pm.Normal("coupling", 0, 0.5)
        for k in range(grids):
            Intractable(f"grid{k}", coupling, log_density=log_density, observed=DATA, **options)
    return model


def errors(draws, grids=1):
    """Of the mean and the variance, in Monte Carlo standard errors."""
    x = np.linspace(-3, 3, 1201)
    logs = x * agreement(DATA) - logsumexp(x[:, None] * AGREEMENTS, axis=1)
    weights = stats.norm.pdf(x, 0, 0.5) * np.exp(grids * logs)
    mean = np.average(x, weights=weights)
    variance = np.average((x - mean) ** 2, weights=weights)
    return max(
        standard_errors_from(draws, mean), standard_errors_from((draws - mean) ** 2, variance)
    )


def sample(model, draws, **options):
    with model:
        step = MCMHStep(sweeps=4, rng=1, **options)
    point, found = model.initial_point(), []
    for draw in range(-100, draws):
        step.tune = draw < 0
        point, _ = step.step(point)
        found.append(point["coupling"])
    return xr.DataArray([found[100:]], dims=("chain", "draw"))


def test_exchange_is_exact_under_a_bare_sample_for_two_grids_that_share_their_coupling():
    with ising(2, simulate_exactly=exact, method="exchange"):
        idata = pm.sample(1500, tune=100, chains=2, cores=2, **QUIET)
    assert "mcmh_acceptance" in idata.sample_stats
    assert errors(idata.posterior["coupling"], 2) < 4


def test_an_exchange_that_draws_under_the_old_parameters_fails(monkeypatch):
    estimate = ExchangeRatio.estimate

    def backwards(self, method, value, old, new, rng):
        return -estimate(self, method, value, new, old, rng)[0], 1.0

    monkeypatch.setattr(ExchangeRatio, "estimate", backwards)
    assert errors(sample(ising(simulate_exactly=exact), 1500, method="exchange")) > 4


@pytest.mark.slow
def test_mcmh_approaches_the_posterior_as_its_sample_grows():
    model = ising(simulate_exactly=exact)
    few, some, default = (sample(model, 600, samples=count) for count in (2, 8, None))
    assert few.std() > some.std() > default.std()
    assert errors(default) < 4 < errors(few)


@pytest.mark.parametrize(
    ("method", "draws"), [pytest.param("mcmh", 400, marks=pytest.mark.slow), ("double", 1000)]
)
def test_a_markov_chain_will_do_as_the_simulator(method, draws):
    assert errors(sample(ising(simulate=gibbs, method=method), draws)) < 4


@pytest.mark.parametrize("step", [pm.Metropolis, pm.Slice, pm.DEMetropolisZ, pm.NUTS])
def test_steps_that_would_miss_the_constant_are_refused(step):
    with (
        ising(simulate_exactly=exact),
        pytest.raises(Exception, match="lacks its normalising constant"),
    ):
        pm.sample(5, tune=5, chains=1, step=step(), **QUIET)


def test_other_variables_keep_their_own_steps():
    with ising(simulate_exactly=exact, method="exchange") as model:
        pm.Normal("echo", model["coupling"], 2)
        idata = pm.sample(600, tune=150, chains=2, cores=1, **QUIET)
    assert {"mcmh_acceptance", "diverging"} <= set(idata.sample_stats.data_vars)
    assert errors(idata.posterior["coupling"]) < 4


def test_what_cannot_be_sampled_is_refused():
    with pytest.raises(ValueError, match="needs a simulator"):
        ising()
    with pytest.raises(ValueError, match="needs an exact simulator"):
        ising(simulate=gibbs, method="exchange")
    with pm.Model(), pytest.raises(ValueError, match="only continuous"):
        Intractable(
            "x",
            pm.Bernoulli("on", 0.5),
            log_density=log_density,
            simulate_exactly=exact,
            observed=DATA,
        )
