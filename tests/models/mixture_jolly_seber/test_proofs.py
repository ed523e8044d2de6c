"""With one component and a flat prior on entry, the mixture is `jolly_seber`."""

import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol import simulate
from ptecol.core.fits import groups_of
from ptecol.families.survey_model import attached_to
from tests.custom_steps.samplers.entry_class.weighing import moments
from tests.probing import disagreements, quiet_fit

NAMES = ("superpopulation", "abundance", "entries", "intensity", "survival", "capture", "entry")


@pytest.mark.parametrize(
    ("rates", "draws"),
    [
        ("constant", 1000),
        pytest.param("constant", 10_000, marks=pytest.mark.slow),
        pytest.param("time", 10_000, marks=pytest.mark.slow),
    ],
)
def test_one_component_gives_the_posterior_of_jolly_seber(rates, draws):
    design = {"times": [0, 1, 3, 3.5], "secondaries": [2, 3, 2, 2]}
    histories, _ = simulate.jolly_seber(300, loss=0.05, random_seed=2, **design)
    keywords = {"survival": rates, "capture": rates}
    mixture = ptecol.mixture_jolly_seber(histories, components=1, entry_prior="flat", **keywords)
    ours = quiet_fit(mixture, draws=draws, cores=1)
    plain = ptecol.jolly_seber(histories, priors={"entry": pm.Dirichlet.dist([1] * 4)}, **keywords)
    theirs = quiet_fit(plain, draws=draws, cores=1)
    assert disagreements(moments(ours, NAMES), moments(theirs, NAMES)) == []

    # So that WAIC and LOO may rank one against the other.
    some = groups_of(theirs)["posterior"].isel(draw=slice(5))
    scores = [
        each.log_likelihood(some, slice(None))[:, each.units().distinct]
        for each in attached_to(mixture) + attached_to(plain)
    ]
    np.testing.assert_allclose(*scores)
