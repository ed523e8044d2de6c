"""Simulation-based calibration: over surveys drawn from the prior, the truth's rank is uniform."""

import warnings

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ptecol
from ptecol import simulate, trees

pytestmark = pytest.mark.slow
REPLICATES = 200
RATES = {"survival": pm.Beta.dist(6, 3), "capture": pm.Beta.dist(4, 5)}
SIZE = {"intensity": pm.Gamma.dist(20, 0.2)}
DESIGN = {"times": [0, 1, 3, 3.5], "secondaries": [2, 1, 2, 1]}
TREE = trees.EntryExit(
    trees.Forward(trees.Laplace(1, 2), 20), trees.Forward(trees.Normal(4, 2), 20)
)


def rates(rng):
    return {"survival": rng.beta(6, 3), "capture": rng.beta(4, 5), "random_seed": rng}


def population(rng):
    return {"intensity": rng.gamma(20, 5), "entry": rng.dirichlet(np.ones(4)), **rates(rng)}


def cjs(rng):
    data, truth = simulate.cjs(60, loss=0.1, **rates(rng), **DESIGN)
    return ptecol.cjs(data, priors=RATES), truth


def jolly_seber(rng):
    data, truth = simulate.jolly_seber(loss=0.1, **population(rng), **DESIGN)
    return ptecol.jolly_seber(data, priors=RATES | SIZE), truth


def batch_mark(rng):
    data, truth = simulate.batch_mark(removal=rng.random(6), **population(rng), **DESIGN)
    return ptecol.batch_mark(data, priors=RATES | SIZE), truth


def removal(rng):
    data, truth = simulate.removal(**population(rng), **DESIGN)
    return ptecol.removal(data, entry="time", survival="constant", priors=RATES | SIZE), truth


def on_a_tree(rng):
    grid = TREE.draw(DESIGN["times"], random_seed=rng)[0]
    data, truth = simulate.jolly_seber(grid=grid, **population(rng), **DESIGN)
    return ptecol.jolly_seber(data, tree=TREE, priors={"capture": RATES["capture"], **SIZE}), truth


def wrong_prior(rng):
    data, truth = simulate.jolly_seber(**population(rng), **DESIGN)
    return ptecol.jolly_seber(data, priors=RATES | {"intensity": pm.Gamma.dist(20, 0.3)}), truth


def smallest_adjusted_p_value(study):
    rng, ranks = np.random.default_rng(1), []
    for _ in range(REPLICATES):
        model, truth = study(rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ptecol.FitWarning)
            posterior = ptecol.fit(
                model, draws=500, chains=2, random_seed=rng, progressbar=False
            ).posterior
        draws = np.hstack([posterior[name].to_numpy().reshape(1000, -1)[::5] for name in truth])
        true = np.hstack(list(truth.values()))
        ties = 1 + (draws == true).sum(axis=0)
        ranks.append(((draws < true).sum(axis=0) + rng.random(len(true)) * ties) / (len(draws) + 1))
    p_values = [stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)]
    return min(p_values) * len(p_values)


@pytest.mark.parametrize("study", [cjs, jolly_seber, batch_mark, removal, on_a_tree])
def test_ranks_are_uniform(study):
    assert smallest_adjusted_p_value(study) > 0.01 / 5


def test_a_planted_error_is_caught():
    assert smallest_adjusted_p_value(wrong_prior) < 0.01 / 5
