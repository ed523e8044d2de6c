"""Through `pm.sample`, which compiles."""

import subprocess
import sys

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from custom_steps import (
    Coefficients,
    GridCounts,
    LatentGrid,
    PolyaGammaStep,
    declare_logits,
    mark_collapsed,
)
from tests.custom_steps.samplers.polya_gamma.checking import (
    Reference,
    binomial,
    by_importance,
    disagreements,
    normal,
)
from tests.custom_steps.samplers.polya_gamma.regressions import (
    SUCCESSES,
    TRIALS,
    X,
    binomial_regression,
    multinomial_regression,
    tree,
)

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


def sampled(names, draws, **options):
    posterior = pm.sample(draws, chains=1, cores=1, **QUIET, **options).posterior
    return np.hstack([posterior[name].values.reshape(draws, -1) for name in names])


def by_nuts(names, draws):
    return Reference(sampled(names, draws, step=pm.NUTS(target_accept=0.95)))


def test_a_bare_sample_runs_the_step():
    with pm.Model():
        pm.Binomial("y", TRIALS, logit_p=X @ Coefficients("b", shape=2), observed=SUCCESSES)
        idata = pm.sample(5, tune=5, chains=2, cores=1, **QUIET)
    assert "hamiltonian_acceptance" in idata.sample_stats


@pytest.mark.slow
@pytest.mark.parametrize("hamiltonian", [False, True])
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("regression", [binomial_regression, multinomial_regression])
def test_regressions_match_nuts(regression, correlated, hamiltonian):
    model, names = regression(correlated)[0], ["intercept", "slopes"]
    with model:
        step = PolyaGammaStep([model[name] for name in names], hamiltonian=hamiltonian)
        assert not disagreements(sampled(names, 10_000, step=step), by_nuts(names, 10_000))


def by_summed_logits(successes, trials, block, depth, covariate):
    """Level, rise and spreads of a tree with 4 series and 3 blocks.

    NUTS misses the tail of the spreads. Given them, the 12 sums of coefficients are normal.
    """

    def stand_in(x):
        return normal(x[:, :12], -2, 0.7).sum(axis=1)

    def log_density(x):
        logits = x[:, :12].reshape(-1, 4, 3)[..., block] + np.exp(x[:, 12, None, None]) * depth
        likelihood = binomial(successes, trials, logits).sum(axis=1)
        return likelihood + normal(x[:, 12]) + stand_in(x)

    first, rng = by_importance(log_density, 13, 300_000), np.random.default_rng(1)
    sums, (s0, s) = first.points[:, :12], abs(rng.normal(size=(2, len(first.points), 1, 1)))
    covariance = 4 + np.kron(s0**2 + covariate @ covariate.T, np.eye(3)) + s**2 * np.eye(12)
    solved = np.linalg.solve(covariance, np.stack([sums, np.ones_like(sums)], axis=2))
    prior = -(np.linalg.slogdet(covariance)[1] + (sums * solved[..., 0]).sum(axis=1)) / 2
    level = rng.normal(4 * solved[..., 0].sum(axis=1), np.sqrt(4 - 16 * solved[..., 1].sum(axis=1)))
    points = np.c_[level, np.exp(first.points[:, 12]), s0.ravel(), s.ravel()]
    return Reference(points, np.log(first.weights + 1e-300) + prior - stand_in(first.points))


@pytest.mark.slow
def test_a_tree_with_collapsed_hyperparameters_matches_importance_sampling():
    with tree(series=4, splits=6, blocks=3) as model:
        step = PolyaGammaStep(collapse=[model[name] for name in ("rise", "s0", "s")])
        draws = sampled(["level", "rise", "s0", "s"], 10_000, step=step)
    assert not disagreements(draws, by_summed_logits(*model.design))


@pytest.mark.slow
@pytest.mark.parametrize("collapse", [False, True])
def test_a_learnt_covariance_matches_nuts(collapse):
    with pm.Model():
        length = pm.LogNormal("length", 0, 0.5)
        covariance = pt.exp(-np.abs(X[:, :1] - X[:, 0]) / length)
        b = pm.MvNormal("b", pm.Normal("mean"), covariance)
        pm.Binomial("y", TRIALS, logit_p=b, observed=SUCCESSES)
        step, names = PolyaGammaStep(collapse=[length] * collapse), ["length", "mean", "b"]
        assert not disagreements(sampled(names, 6000, step=step), by_nuts(names, 6000))


@pytest.mark.slow
def test_a_latent_grid_matches_its_marginal():
    """With one occasion, the count is Poisson with the rate of the one cell that is present."""
    counts, names = np.array([[3], [14], [0]]), ["spread", "z"]

    def logits(z, spread):
        return spread * z("z", shape=(3, 2)) - 0.5

    with pm.Model():
        psi = logits(Coefficients, mark_collapsed(pm.HalfNormal("spread")))
        early, brief = (pm.math.sigmoid(psi[:, k]) for k in (0, 1))
        cells = pt.stack([early * brief, early * (1 - brief), 0 * early, 1 - early], axis=1)
        grid = LatentGrid("grid", 30 * cells.reshape((3, 2, 2)))
        GridCounts("counts", grid, 0.7, observed=counts)
        declare_logits(grid, grid[:, 0].sum(axis=1), grid.sum(axis=(1, 2)), psi[:, 0])
        declare_logits(grid, grid[:, 0, 0], grid[:, 0].sum(axis=1), psi[:, 1])
        draws = sampled(names, 20_000)
    with pm.Model():
        psi = logits(pm.Normal, pm.HalfNormal("spread"))
        early, brief = (pm.math.sigmoid(psi[:, k]) for k in (0, 1))
        pm.Poisson("counts", 0.7 * 30 * early * (1 - brief), observed=counts[:, 0])
        assert not disagreements(draws, by_nuts(names, 10_000))


@pytest.mark.slow
def test_a_compiled_step_gives_the_same_draw_in_a_new_process():
    with tree(series=20, splits=40, blocks=20) as model:
        step = PolyaGammaStep(collapse=[model["s"]], rng=1)
    point = model.initial_point(0)
    code = (
        "import pickle, sys; s, p = pickle.load(sys.stdin.buffer); print(s.step(p)[0]['z'].sum())"
    )
    sent = cloudpickle.dumps((step, point))
    there = subprocess.run(
        [sys.executable, "-c", code], input=sent, capture_output=True, check=True
    )
    assert float(there.stdout) == step.step(point)[0]["z"].sum()
