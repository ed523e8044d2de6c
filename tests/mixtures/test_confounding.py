import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol import simulate
from tests import unsampled


@pytest.fixture(autouse=True)
def _enough_draws_to_span_every_direction(monkeypatch):
    monkeypatch.setattr(unsampled, "DRAWS", 30)


def flagged(model):
    """The rows of the summary that are noted as confounded."""
    table = ptecol.summary(unsampled.scattered(model))
    return set(table.index[table["note"] == "not separately identifiable"])


def histories(**keywords):
    return simulate.jolly_seber(200, 5, random_seed=1, **keywords)[0]


def test_rates_by_time_lose_the_ends_of_the_study_in_every_component():
    model = ptecol.mixture_jolly_seber(histories(), survival="time", capture="time*component")
    sizes = {"superpopulation", "abundance[1]", "abundance[5]"}
    own = ("capture[{}, 1]", "capture[{}, 5]", "component_superpopulation[{}]", "shares[{}]")
    assert flagged(model) == {"survival[4]", *sizes, *(x.format(k) for x in own for k in (1, 2))}


def test_one_component_is_flagged_as_jolly_seber_is():
    data, words = histories(capture=[0.4, 0.4, np.nan, 0.4, 0.4]), {"survival": "time"}
    found = flagged(ptecol.mixture_jolly_seber(data, components=1, capture="constant", **words))
    assert found == {"superpopulation", "abundance[3]", "survival[2]", "survival[3]"}
    # A mixture's summary leaves entry and growth out.
    theirs = flagged(ptecol.jolly_seber(data, **words))
    assert found == {x for x in theirs if not x.startswith(("entry", "growth_rate"))}


def test_effects_of_time_that_borrow_from_each_other_are_not_flagged():
    model = ptecol.mixture_jolly_seber(histories(), survival="time", capture="time+component")
    assert not flagged(model)


def test_a_mean_that_the_user_has_set_is_not_flagged():
    model = ptecol.mixture_jolly_seber(histories(), survival="time", capture="time+component")
    assert not flagged(pm.do(model, {"capture_mean": np.array([0.3, 0.6])}))


def test_components_that_differ_only_in_free_entry_cannot_be_told_apart():
    model = ptecol.mixture_jolly_seber(histories(), entry="time*component", capture="constant")
    own = ("component_superpopulation[{}]", "shares[{}]")
    assert flagged(model) == {x.format(k) for x in own for k in (1, 2)}


def test_effects_of_time_borrow_beside_a_covariate_of_the_animals_too():
    data = histories()
    sex = np.resize(["f", "m"], len(data.freq))
    data = ptecol.Histories(data.captures, freq=data.freq, covariates={"sex": sex})
    assert not flagged(ptecol.residency_mixture(data, membership="~ sex"))
    assert flagged(ptecol.residency_mixture(data, membership="~ sex", capture="time"))
