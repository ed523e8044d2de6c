"""The sampler against exact posteriors: by listing every grid, and by a forward pass."""

import copy
import functools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

from custom_steps import GridCounts, LatentGrid, LogitBeta, present
from custom_steps.samplers.latent_grid.distribution import assign_to_grid_step
from tests.custom_steps.samplers.latent_grid import exact, listable
from tests.custom_steps.samplers.latent_grid.checking import (
    disagreements,
    draws_of,
    names,
    sampler_of,
)
from tests.custom_steps.samplers.latent_grid.listable import as_grid, lives
from tests.oracles import count_likelihood

PRIOR_DRAWS = 60_000
CONJUGATE = {
    "margins": {"size", "phi", "p"},
    "general": {"size", "young", "old"},
    "certain": {"size", "phi"},
    "watched": {"size"},
    "marked": {"size", "phi", "p"},
    "uncounted": {"size", "phi"},
}


@functools.cache
def prepared(name):
    case = getattr(listable, name)()
    return case, sampler_of(case.model)


def test_the_forward_pass_gives_a_known_likelihood():
    likelihood = count_likelihood([3, 7, np.nan, 4], [12, 9, 6, 3], 0.7, 0.4)
    assert np.log(likelihood) == pytest.approx(-5.8531447459, abs=1e-9)


def test_the_oracles_agree_with_each_other():
    states, ways = exact.open_states(6, 16)
    looks = exact.Looks(exact.stays(listable.CELLS, (1, 1, 3)), np.array([2, 1, 3]), np.array(0.6))
    by_list = exact.joint(states, ways, np.array([lives(2, 0.7, 0.7)]), np.ones(6), [looks]).sum()
    arrivals = 2 * np.array(listable.ENTRY)
    assert by_list == pytest.approx(count_likelihood([2, 1, 3], arrivals, 0.7, 0.6, [0, 0, 2]))
    by_kind, _ = exact.two_counts(4, 3, *np.array([[3.25], [2.25], [1.75]]))
    assert by_kind[0] == pytest.approx(count_likelihood([4, 3], [10, 1], 0.7, 0.5))


@pytest.mark.parametrize("name", CONJUGATE)
def test_grids_are_drawn_as_often_as_listing_them_says(name):
    case, sampler = prepared(name)
    assert names(sampler.conjugate) == CONJUGATE[name]
    assert not disagreements(case.draws(sampler), case.posterior)


def test_slices_that_are_refreshed_in_part():
    """In a tiny survey, tuning soon has every slice redrawn whole."""
    case, sampler = prepared("marked")
    assert not disagreements(case.draws(sampler, sweeps=8, tune=False), case.posterior)


def test_only_a_grid_whose_exits_ignore_entry_is_reduced_to_its_margins():
    assert prepared("margins")[1].constants.lattice.markov
    assert prepared("watched")[1].constants.lattice.markov
    assert not prepared("general")[1].constants.lattice.markov


def test_a_planted_error_is_noticed():
    case, sampler = prepared("margins")
    broken, factors = copy.copy(sampler), sampler.constants.factors
    broken.constants = sampler.constants._replace(
        factors=factors._replace(prior_rate=1.1 * factors.prior_rate)
    )
    assert "size" in disagreements(case.draws(broken), case.posterior)


@pytest.mark.slow
@pytest.mark.parametrize("name", CONJUGATE)
def test_long_runs_show_no_smaller_bias(name):
    case, sampler = prepared(name)
    assert not disagreements(case.draws(sampler, draws=160_000, sweeps=1), case.posterior)


@pytest.mark.slow
def test_the_rest_of_a_model_can_veto_the_moves_of_marked_animals():
    case = listable.marked(watch=True)
    assert not disagreements(case.draws(sampler_of(case.model), draws=40_000), case.posterior)


@pytest.mark.slow
def test_two_populations_with_a_learnt_prior_on_survival():
    counts, period = np.array([[2, 3, 1, 2], [1, np.nan, 2, 0]]), [0, 1, 1, 2]
    with pm.Model() as model:
        size, p = pm.Gamma("size", 6, 1, shape=2), pm.Beta("p", 4, 4, shape=2)
        entry, weight = pm.Dirichlet("entry", [4, 3, 2]), pm.Gamma("weight", 4, 1.5)
        phi = pm.math.sigmoid(LogitBeta("survival", weight, np.full(2, 2.0)))
        fates = [1 - phi[0], phi[0] * (1 - phi[1]), phi[0] * phi[1], 1 - phi[1], phi[1], 1]
        shares = as_grid([entry[i] * x for (i, _), x in zip(listable.CELLS, fates, strict=True)])
        grid = LatentGrid("grid", size[:, None, None] * shares)
        GridCounts("counts", grid, p[:, None], observed=counts, period=period)
        assign_to_grid_step([weight])
        sampler = sampler_of(model)
    rng, pairs = np.random.default_rng(2), (PRIOR_DRAWS, 2)
    at = {
        "size": rng.gamma(6, 1, pairs),
        "p": rng.beta(4, 4, pairs),
        "entry": rng.dirichlet([4, 3, 2], PRIOR_DRAWS),
        "weight": rng.gamma(4, 1 / 1.5, PRIOR_DRAWS),
    }
    phi = rng.beta(at["weight"][:, None], 2, pairs)
    weights = np.ones(PRIOR_DRAWS)
    for k, seen in enumerate(counts):
        arrivals = at["size"][:, [k]] * at["entry"]
        weights *= count_likelihood(seen, arrivals, phi, at["p"][:, [k]], period)
    assert names(sampler.conjugate) == {"size", "p", "entry", "survival"}
    assert names(sampler.free) == {"weight"}
    draws = draws_of(sampler)
    draws["phi"] = special.expit(draws["survival"])
    assert not disagreements(draws, exact.Posterior(at | {"phi": phi}, weights, sampled=True))


@pytest.mark.slow
def test_a_regression_a_kink_and_likelihoods_of_the_users():
    """Radio tags tell of survival, and a ranger's tally of the animals present."""
    counts, helper, effort = [3, 1, 4], [3, np.nan, np.nan], np.array([0.5, -1, 1])
    with pm.Model() as model:
        size, phi, skill = pm.Gamma("size", 7, 1), pm.Beta("phi", 2, 2), pm.Beta("skill", 6, 1)
        beta = pm.Normal("beta", 0, 0.8, shape=2)
        grid = LatentGrid("grid", as_grid(lives(size, phi, phi)))
        GridCounts("counts", grid, pm.math.sigmoid(beta[0] + beta[1] * effort), observed=counts)
        # The bound lies beyond where conjugacy is probed.
        GridCounts("helper", grid, pt.clip(skill, 0, 0.89), observed=helper)
        pm.Binomial("tags", 6, phi, observed=5)
        pm.Binomial("ranger", present(grid)[0], 0.3, observed=1)
        sampler = sampler_of(model)
    rng = np.random.default_rng(2)
    at = {
        "size": rng.gamma(7, 1, PRIOR_DRAWS),
        "phi": rng.beta(2 + 5, 2 + 1, PRIOR_DRAWS),
        "skill": rng.beta(6, 1, PRIOR_DRAWS),
        "beta": rng.normal(0, 0.8, (PRIOR_DRAWS, 2)),
    }
    main = special.expit(at["beta"] @ [np.ones(3), effort])
    detection = np.c_[at["skill"].clip(0, 0.89), np.full(PRIOR_DRAWS, 0.3), main]
    arrivals, period = np.outer(at["size"], listable.ENTRY), [0, 0, 0, 1, 2]
    weights = count_likelihood([3, 1, *counts], arrivals, at["phi"][:, None], detection, period)
    assert names(sampler.conjugate) == {"size"}
    assert not disagreements(draws_of(sampler), exact.Posterior(at, weights, sampled=True))


@pytest.mark.slow
def test_counts_in_the_thousands():
    first, second = 2000, 2300
    with pm.Model() as model:
        size, phi, p = pm.Gamma("size", 9, 1e-3), pm.Beta("phi", 6, 4), pm.Beta("p", 8, 12)
        shares = pt.zeros((3, 3))[[0, 0, 1], [1, 2, 2]].set(pt.stack([1 - phi, phi, 0.5]))
        GridCounts("counts", LatentGrid("grid", size * shares / 1.5), p, observed=[first, second])
    # The counts pin down survival and the mean of the first count, so those are the axes.
    nodes, weights = special.roots_legendre(22)
    at, weights = exact.quadrature(
        seen=(2000 + 220 * nodes, weights),
        phi=(0.66 + 0.17 * nodes, weights),
        p=(0.42 + 0.38 * nodes, weights),
    )
    seen, phi, p = at.pop("seen"), at["phi"], at["p"]
    at["size"], both = 1.5 * seen / p, seen * phi * p
    chance, shared = exact.two_counts(first, second, seen - both, seen * (phi + 0.5) - both, both)
    prior = stats.gamma.pdf(at["size"], 9, scale=1e3) / p * stats.beta.pdf(phi, 6, 4)
    posterior = exact.Posterior(at, weights * chance * prior * stats.beta.pdf(p, 8, 12))
    unseen = seen / p * (1 - p) * (1.5 - phi * p)
    posterior.means["animals"] = posterior.mean(first + second - shared + unseen)[0]
    draws = draws_of(sampler_of(model), sweeps=8)
    draws["animals"] = draws["grid"].sum(axis=(1, 2))
    assert not disagreements(draws, posterior)
