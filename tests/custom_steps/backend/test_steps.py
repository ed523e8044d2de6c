"""Each test fails if PyMC changes a part of its step machinery that ptecol relies on."""

import numpy as np
import pymc as pm
import pytensor
import pytest

from custom_steps.backend import steps
from custom_steps.core.tensors import UNCOMPILED
from tests.custom_steps.backend.names import relies_on

QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


class Counter(steps.StepMethod):
    """Draws a variable named x at random, and counts its draws of tuning."""

    name = "counter"
    stats_dtypes_shapes = steps.scalar_stats(tuned=np.int64)

    def __init__(self, vars, *, model, **_):
        self.vars = vars
        self.set_rng(np.random.default_rng(0))

    @classmethod
    def takes(cls, variable):
        return variable.name == "x"

    def set_rng(self, rng):
        self.rng, self.tune, self.is_starting, self.states = rng, True, True, [0]

    def step(self, point):
        self.states[0] += self.tune
        return point | {"x": np.array(self.rng.random())}, [{"tuned": self.states[0]}]


@pytest.fixture
def model():
    before = steps.offered_steps()
    steps.offer_step(Counter, ["counter"])
    with pytensor.config.change_flags(mode=UNCOMPILED), pm.Model() as model:
        pm.Normal("x"), pm.Normal("y", initval="prior"), pm.Poisson("counts", 3)
        yield model
    steps.STEP_METHODS[:] = before


@relies_on("pymc.sampling.mcmc.assign_step_methods", "pymc.step_methods.compound.Competence")
def test_an_offered_step_is_listed_once_and_wins_a_tie_with_nuts(model):
    steps.offer_step(Counter, ["counter"])
    assert steps.offered_steps().count(Counter) == 1
    given, chosen = steps.assign_steps(model)
    assert given == []
    names = {kind: [value.name for value in values] for kind, values in chosen.items()}
    assert names == {Counter: ["x"], pm.NUTS: ["y"], pm.Metropolis: ["counts"]}


@relies_on("pymc.step_methods.compound.BlockedStep")
def test_pm_sample_begins_each_chain_and_ends_its_tuning(model):
    idata = pm.sample(3, tune=4, chains=2, **QUIET)
    assert (idata.sample_stats["tuned"] == 4).all()
    assert not np.array_equal(*idata.posterior["x"])


@relies_on("pymc.step_methods.compound.StepMethodState")
def test_the_sampling_state_is_a_copy_of_the_tuning_and_the_generator(model):
    step = Counter([model.rvs_to_values[model["x"]]], model=model)
    state, first = step.sampling_state, step.step({})
    step.tune = step.is_starting = False
    step.sampling_state = state
    assert step.is_starting
    assert step.step({}) == first


@relies_on("pymc.step_methods.compound.CompoundStep")
def test_a_chain_that_is_run_by_hand_is_that_of_pm_sample(model):
    idata = pm.sample(6, tune=5, chains=2, **QUIET)
    rng, point = steps.chain_starts(model, 1, 2)[1]
    chosen = steps.assign_steps(model)[1].items()
    start = steps.chain_starts(model, 1, 2)[0][1]
    step = steps.compound([kind(x, model=model, initial_point=start) for kind, x in chosen])
    steps.begin_chain(step, rng, 5, 6)
    points, stats = [], []
    for draw in range(-5, 6):
        if draw == 0:
            step.stop_tuning()
        point, own = step.step(point)
        points.append(point), stats.append(own)
    for name in point:
        np.testing.assert_array_equal([x[name] for x in points[5:]], idata.posterior[name][1])
    named = steps.sample_stats(step, stats[5:])
    assert set(named) == set(idata.sample_stats.data_vars) >= set(steps.ARVIZ_NAMES.values())
    for name in (name for name in named if not name.startswith(("perf_", "process_"))):
        np.testing.assert_array_equal(named[name], idata.sample_stats[name][1], strict=True)


@relies_on("pymc.initial_point.make_initial_point_fns_per_chain")
def test_initial_values_reach_each_chain(model):
    starts = steps.chain_starts(model, 1, 2, [{"x": 1.0}, {"x": 2.0}])
    assert [point["x"] for _, point in starts] == [1, 2]
