import numpy as np
import pymc as pm
import pytest
import xarray as xr

import ptecol
from ptecol import simulate
from ptecol.families.survey_model import attached_to


def flagged(model):
    """The confounded values by position, found from prior draws in place of a posterior's."""
    variables = [v for v in model.free_RVs + model.deterministics if v.name != "intensity"]
    drawn = pm.draw(variables, 60, random_seed=1, mode="FAST_COMPILE")
    draws = {
        v.name: (("chain", "draw", *(f"{v.name}_{k}" for k in range(x.ndim - 1))), x[None])
        for v, x in zip(variables, drawn, strict=True)
    }
    draws["intensity"] = (("chain", "draw"), np.random.default_rng(1).uniform(300, 900, (1, 60)))
    flags = attached_to(model)[0].confounded(xr.Dataset(draws))
    assert flags
    wanted = ("survival", "capture", "superpopulation", "abundance")
    return {k: np.flatnonzero(flags[k]).tolist() for k in wanted if k in flags and flags[k].any()}


HISTORIES = simulate.jolly_seber(600, 5, random_seed=1)[0]
BY_TIME = {"survival": "time", "capture": "time"}


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"survival": "time"},
        {"capture": "time"},
        {"survival": "age"},
        {"survival": "~ Time", "capture": "time"},
    ],
    ids=str,
)
def test_identifiable_models_have_no_flags(keywords):
    assert flagged(ptecol.cjs(HISTORIES, **keywords)) == {}


@pytest.mark.parametrize("time", ["time", "~ time"])
def test_last_survival_and_last_capture(time):
    model = ptecol.cjs(HISTORIES, survival=time, capture=time)
    assert flagged(model) == {"survival": [3], "capture": [3]}


def test_two_occasions_cannot_separate_constant_rates():
    assert flagged(ptecol.cjs(ptecol.Histories(["10", "11"]))) == {"survival": [0], "capture": [0]}


def test_survival_on_both_sides_of_an_unsampled_occasion():
    data, _ = simulate.cjs(300, 6, capture=[0.5, 0.5, np.nan, 0.5, 0.5, 0.5], random_seed=1)
    assert flagged(ptecol.cjs(data, survival="time")) == {"survival": [1, 2]}


@pytest.mark.parametrize("family", ["jolly_seber", "batch_mark"])
def test_both_ends_of_a_population_model(family):
    data, _ = getattr(simulate, family)(900, 5, random_seed=1)
    expected = {"survival": [3], "capture": [0, 4], "superpopulation": [0], "abundance": [0, 4]}
    assert flagged(getattr(ptecol, family)(data, **BY_TIME)) == expected
    assert flagged(getattr(ptecol, family)(data, survival="time")) == {}


def test_a_robust_design_separates_them():
    data, _ = simulate.jolly_seber(600, secondaries=[2, 2, 2], random_seed=1)
    assert flagged(ptecol.jolly_seber(data, **BY_TIME)) == {}


def test_free_entry_leaves_removal_counts_silent_on_size():
    counts = ptecol.Counts([30, 20, 14, 9])
    assert flagged(ptecol.removal(counts)) == {}
    assert "superpopulation" in flagged(ptecol.removal(counts, entry="time"))
