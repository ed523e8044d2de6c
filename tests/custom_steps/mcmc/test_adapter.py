"""Where the chains of a bare `pm.sample` begin."""

import numpy as np
import pymc as pm
import pytest
from pymc.step_methods.compound import CompoundStep

import custom_steps
from custom_steps.core.tensors import UNCOMPILED
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.mcmc.guard import allow_new_values
from tests.sampling import routes

FAMILIES = ("point process", "optional tree", "changepoints")
MODELS = routes.IN_THREADS | {name: routes.BY_PYMC[name] for name in FAMILIES}
QUIET = {"progressbar": False, "compute_convergence_checks": False, "cores": 1}


def starts(monkeypatch, model, point, seeds, *, tune=True):
    """The point from which each chain's moves would begin. None of them is made."""
    _, chosen = pm.sampling.mcmc.assign_step_methods(model, None)
    ours = [kind for kind in chosen if issubclass(kind, SamplerStep)]
    steps = CompoundStep([kind(chosen[kind], model=model, initial_point=point) for kind in ours])
    found = []
    for kind in ours:
        monkeypatch.setattr(kind, "draw", lambda _, point: (point, [{}]))
    for seed in seeds:
        for step, rng in zip(steps.methods, np.random.default_rng(seed).spawn(2), strict=False):
            step.set_rng(rng)
            step.tune = tune
        found.append(first := steps.step(point)[0])
        np.testing.assert_equal(steps.step(first)[0], first)
    return found


@pytest.mark.one_stack
@pytest.mark.parametrize("name", ["polya-gamma", *MODELS])
def test_every_variable_starts_apart_and_a_seed_repeats_its_start(name, monkeypatch):
    with MODELS.get(name, routes.polya_gamma)() as model:
        pm.Normal("unrelated")
        point = model.initial_point(0)
        *apart, again = starts(monkeypatch, model, point, [0, 1, 2, 0])
    np.testing.assert_equal(again, apart[0])
    alike = [key for key in point if all(np.array_equal(x[key], again[key]) for x in apart)]
    # Births and deaths renew these, under parameters that do differ.
    assert alike == [key for key in point if key.endswith(("_components", "centres"))]
    assert max(abs(each["unrelated"]) for each in apart) <= 1
    logp = model.compile_logp(mode=UNCOMPILED)
    for each in apart:
        allow_new_values()
        assert np.isfinite(logp(each))


def tree_and_two_modes():
    """No chain passes between the modes of `side`, which NUTS samples."""
    with pm.Model() as model:
        tree = custom_steps.OptionalTree("season", (2, 3), stop=0.5)
        pm.Multinomial("arrivals", 71, tree.shares()[0], observed=[1, 20, 14, 12, 11, 13])
        side = pm.Normal("side", 0, 1, initval=0.001)
        pm.Potential("wall", pm.math.switch(side > -0.9, 0, -np.inf))
        pm.Normal("square", side**2, 0.002, observed=0.25)
    return model


def test_initial_values_are_jittered_by_at_most_one_and_whole_numbers_are_kept(monkeypatch):
    model = tree_and_two_modes()
    point = model.initial_point(0) | {"season_stopped": np.array([0, 1, 0])}
    found = starts(monkeypatch, model, point, range(200))
    assert all(each["season_stopped"].tolist() == [0, 1, 0] for each in found)
    sides = np.array([each["side"] for each in found])
    assert -0.9 < sides.min() < -0.8
    assert 0.9 < sides.max() <= 1.001


def test_a_chain_without_tuning_begins_where_it_is_told(monkeypatch):
    model = tree_and_two_modes()
    point = model.initial_point(0)
    np.testing.assert_equal(starts(monkeypatch, model, point, [1], tune=False), [point])


def test_a_step_that_is_called_directly_or_resumed_does_not_scatter():
    model = tree_and_two_modes()
    point, step = model.initial_point(0), custom_steps.OptionalTreeStep(model=model, rng=1)
    assert step.step(point)[0]["side"] == point["side"]
    state = step.sampling_state
    step.set_rng(1)
    step.sampling_state = state
    assert step.step(point)[0]["side"] == point["side"]


def test_a_bare_sample_shows_a_second_mode():
    with tree_and_two_modes():
        idata = pm.sample(5, tune=30, chains=12, random_seed=1, initvals={"side": 0.2}, **QUIET)
    # A chain starts below 0 with probability 0.37, so all 12 would miss it once in 250 seeds.
    assert set(np.sign(idata.posterior["side"].mean("draw").to_numpy())) == {-1, 1}
