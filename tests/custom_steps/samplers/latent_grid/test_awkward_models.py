"""Models that look conjugate, or look as if a shortcut applied, and are not."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from custom_steps import GridCounts, LatentGrid, LatentGridStep, Slices
from custom_steps.samplers.latent_grid.distribution import assign_to_grid_step
from tests.custom_steps.samplers.latent_grid import exact
from tests.custom_steps.samplers.latent_grid.checking import (
    disagreements,
    draws_of,
    names,
    positions_of,
    sampler_of,
    start_of,
)
from tests.custom_steps.samplers.latent_grid.listable import CELLS, ENTRY, as_grid, lives
from tests.oracles import count_likelihood

DRAWS = 200_000
SHARES = np.zeros((4, 4))
SHARES[tuple(np.transpose(CELLS))] = lives(1, 0.6, 0.6)


@pytest.fixture(scope="module")
def impostors():
    """The sampler of a model in which one variable alone is conjugate."""
    with pm.Model() as model:
        size = pm.Gamma("saturating", 2, 1e-4)
        grid = LatentGrid("grid", 5000 * pt.tanh(size / 5000) * SHARES)
        plain = pm.Beta("plain", 2, 2)
        ordered = pm.Beta(
            "ordered",
            2,
            2,
            shape=2,
            transform=pm.distributions.transforms.ordered,
            initval=[0.4, 0.6],
        )
        hidden, bound = pm.Beta("hidden", 6, 1), pt.dscalar()
        capped = pytensor.compile.builders.OpFromGraph([bound], [pt.minimum(bound, 0.9)])(hidden)
        GridCounts("counts", grid, pt.stack([plain, *ordered]), observed=[2000, 1900, 1800])
        GridCounts("again", grid, capped, observed=[2200, 2100, 2000])
    return sampler_of(model)


def test_a_conjugate_variable_is_found_among_impostors(impostors):
    assert "plain" in names(impostors.conjugate)


def test_an_intensity_that_saturates_only_in_the_thousands_is_not_conjugate(impostors):
    assert "saturating" not in names(impostors.conjugate)


def test_a_beta_that_its_transform_restricts_is_not_conjugate(impostors):
    assert "ordered" not in names(impostors.conjugate)


def test_a_beta_behind_a_kink_in_an_inner_graph_is_not_conjugate(impostors):
    assert "hidden" not in names(impostors.conjugate)


def test_a_step_does_not_sample_from_data_that_have_since_changed():
    with pm.Model() as model:
        size = pm.Data("size", 5.0)
        GridCounts("counts", LatentGrid("grid", size * SHARES), 0.01, observed=[0, 0, 0])
        point = start_of(model)
        step = LatentGridStep(initial_point=point)
        pm.set_data({"size": 5000.0})
    with pytest.raises(ValueError, match="data changed"):
        step.set_rng(np.random.default_rng(0))


@pytest.mark.slow
def test_an_intensity_that_saturates():
    with pm.Model() as model:
        size = pm.Gamma("size", 4, 5e-4)
        grid = LatentGrid("grid", 5000 * pt.tanh(size / 5000) * SHARES)
        GridCounts("counts", grid, 0.002, observed=[4, 5, 3])
    size = np.random.default_rng(2).gamma(4, 2000, DRAWS)
    arrivals = np.outer(5000 * np.tanh(size / 5000), ENTRY)
    weights = count_likelihood([4, 5, 3], arrivals, 0.6, 0.002)
    posterior = exact.Posterior({"size": size}, weights, sampled=True)
    assert not disagreements(draws_of(sampler_of(model), sweeps=40), posterior)


@pytest.mark.slow
def test_detection_whose_bound_is_survival():
    """PyMC holds `p` as a share of `phi`, so a move of `phi` alone changes both."""
    counts = [4, 5, 3]
    with pm.Model() as model:
        size, phi = pm.Gamma("size", 10, 1), pm.Beta("phi", 3, 2)
        p = pm.Uniform("p", 0, phi)
        GridCounts("counts", LatentGrid("grid", as_grid(lives(size, phi, phi))), p, observed=counts)
    rng = np.random.default_rng(2)
    size, phi = rng.gamma(10, 1, DRAWS), rng.beta(3, 2, DRAWS)
    p = rng.uniform(0, phi)
    weights = count_likelihood(counts, np.outer(size, ENTRY), phi[:, None], p[:, None])
    sampler = sampler_of(model)
    draws = sampler.flat.constrain(positions_of(sampler, 16_000, 4))
    posterior = exact.Posterior({"size": size, "phi": phi, "p": p}, weights, sampled=True)
    assert not disagreements(draws, posterior)


@pytest.mark.slow
def test_an_intensity_whose_bound_depends_on_survival():
    counts = [4, 5, 3]
    with pm.Model() as model:
        phi = pm.Beta("phi", 3, 2)
        size = pm.Uniform("size", 0, 20 * phi)
        GridCounts("n", LatentGrid("grid", as_grid(lives(size, phi, phi))), 0.5, observed=counts)
        assign_to_grid_step([size])
    rng = np.random.default_rng(2)
    phi = rng.beta(3, 2, DRAWS)
    size = rng.uniform(0, 20 * phi)
    weights = count_likelihood(counts, np.outer(size, ENTRY), phi[:, None], 0.5)
    sampler = sampler_of(model)
    draws = sampler.flat.constrain(positions_of(sampler, 80_000, 4))
    assert not disagreements(draws, exact.Posterior({"size": size, "phi": phi}, weights, True))


@pytest.mark.parametrize("cells", [[1, 17], [1, 1], [4]])
def test_an_open_slice_must_be_part_of_one_grid(cells):
    with pm.Model(), pytest.raises(ValueError, match="one grid"):
        LatentGrid("grid", np.stack([SHARES] * 2), slices=Slices(np.array(cells), 0, 0, True))


@pytest.mark.slow
def test_two_grids_that_share_a_would_be_conjugate_variable():
    counts = [[4, 1, 0], [3, 4, 2]]
    with pm.Model() as model:
        p = pm.Beta("p", 2, 2)
        for k, seen in enumerate(counts):
            GridCounts(f"counts{k}", LatentGrid(f"grid{k}", 8 * SHARES), p, observed=seen)
        step = LatentGridStep(sweeps=4, rng=1)
    at, weights = exact.quadrature(p=exact.beta_rule(2, 2, 30))
    for seen in counts:
        weights = weights * count_likelihood(seen, 8 * np.array(ENTRY), 0.6, at["p"][:, None])
    point, logits = model.initial_point(), []
    for draw in range(-300, 8000):
        step.tune = draw < 0
        point, _ = step.step(point)
        logits.append(point["p_logodds__"])
    assert not disagreements({"p": stats.logistic.cdf(logits[300:])}, exact.Posterior(at, weights))
