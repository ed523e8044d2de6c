"""A variable behind an unknown constant is MCMH's alone, whatever else it enters."""

import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import special, stats

import ptecol
from custom_steps import (
    GridCounts,
    Intractable,
    LatentGrid,
    LatentGridStep,
    MCMHStep,
    MixtureStep,
    RandomMixture,
)

COUNT, HIDDEN = 4, np.array([7, 9, 6])


def hide(rate):
    """Poisson counts, without their exp(−rate)."""
    Intractable(
        "hidden",
        rate,
        log_density=lambda x, rate: (x * np.log(rate) - special.gammaln(x + 1)).sum(),
        simulate_exactly=lambda rng, rate: rng.poisson(rate, len(HIDDEN)),
        observed=HIDDEN,
        method="exchange",
    )


def with_a_grid():
    with pm.Model() as model:
        rate = pm.Gamma("rate", 4, 0.5)
        grid = LatentGrid("grid", rate * np.array([[0.0, 1.0], [0.0, 0.0]]))
        GridCounts("counts", grid, 0.5, observed=[COUNT])
        hide(rate)
    return model


@pytest.mark.filterwarnings("ignore::ptecol.FitWarning")
def test_beside_a_grid_it_has_its_exact_posterior():
    idata = ptecol.fit(with_a_grid(), draws=600, tune=200, chains=1, random_seed=1, cores=1)
    exact = stats.gamma(4 + COUNT + HIDDEN.sum(), scale=1 / (0.5 + 0.5 + len(HIDDEN)))
    found = ptecol.summary(idata, ["rate"]).iloc[0]
    assert found["ess_bulk"] > 50
    assert abs(found["mean"] - exact.mean()) < 4 * exact.std() / np.sqrt(found["ess_bulk"])


def test_the_grid_refuses_to_move_it():
    with with_a_grid() as model, pytest.raises(ValueError, match="lacks its normalising constant"):
        LatentGridStep([model["grid"], model["rate"]])


def test_a_mixture_leaves_it_to_mcmh():
    with pm.Model() as model:
        sigma, means = pm.Gamma("sigma", 4, 0.5), pm.Normal("means", shape=3)

        def scores(mean, sigma):
            return pm.logp(pm.Normal.dist(mean, sigma), np.array([0.1, 2.0]))

        settings = {"extra_components": 1.0, "weight_shape": 1.0, "weight_rate": 1.0}
        RandomMixture("y", scores, [means], shared=[sigma], **settings)
        hide(sigma)
        assert assign_step_methods(model, None)[1][MCMHStep] == [model.rvs_to_values[sigma]]
        with pytest.raises(ValueError, match="lacks its normalising constant"):
            MixtureStep()
