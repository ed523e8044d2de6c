"""The observed variables can be drawn from, as PyMC's predictive sampling does."""

import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol.grid.likelihood import FIRST, LOST, RECAPTURED, RELEASED_FOR_GOOD

RATES = {"survival": 0.7, "capture": 0.4}


def drawn(model, name):
    return pm.draw(model[name], 300, random_seed=1, mode="FAST_COMPILE")


def assert_like(replicates, observed):
    """The data come from the same rates, so they are one more replicate."""
    assert (abs(observed - replicates.mean(axis=0)) <= 4.5 * replicates.std(axis=0)).all()


@pytest.mark.parametrize("by_cohort", [False, True])
def test_replicated_tallies_resemble_simulated_ones(by_cohort):
    data, _ = ptecol.simulate.cjs(20_000, 5, loss=0.1, random_seed=1, **RATES)
    prior = {"survival": pm.Uniform.dist(0.7 - 1e-6, 0.7 + 1e-6)}
    model = ptecol.cjs(data, survival="age" if by_cohort else "constant", capture=0.4, priors=prior)
    tallies = drawn(model, "recaptures")
    assert_like(tallies, model.rvs_to_values[model["recaptures"]].data)
    totals = tallies.sum(axis=(1, 2, 3))
    assert (totals[:, FIRST] == 20_000).all()
    assert (totals[:, RELEASED_FOR_GOOD] + totals[:, LOST] == 20_000).all()
    assert totals[:, RECAPTURED].std() > 0


def test_replicated_batches_resemble_simulated_ones():
    data, _ = ptecol.simulate.batch_mark(
        30_000, secondaries=[2, 3, 2], removal=0.2, random_seed=1, **RATES
    )
    prior = {"intensity": pm.Uniform.dist(29_999, 30_001)}
    model = ptecol.batch_mark(data, entry=np.full(3, 1 / 3), priors=prior, **RATES)
    assert_like(drawn(model, "recaptures"), data.recaptures)
    assert_like(drawn(model, "first_captures"), data.unmarked)
