"""The compiled gradient, which serves all data of one shape, and the steps that use it."""

import numpy as np
import pymc as pm
import pytest
from numba.core import event

import ptecol
from custom_steps.mcmc.flat_model import FlatModel
from ptecol import simulate
from ptecol.sampling.nuts import CurvedHMC, compile_graph
from tests.probing import MODE, quiet_fit


def weighed(rng):
    captures = simulate.cjs(40, 4, random_seed=rng)[0].captures
    histories = ptecol.Histories(captures, covariates={"mass": rng.normal(size=len(captures))})
    return ptecol.cjs(histories, survival="~ mass")


def own_covariate(rng):
    with pm.Model() as model:
        survival = pm.math.sigmoid(pm.Normal("slope") * rng.normal(size=3))
        ptecol.cjs(simulate.cjs(40, 4, random_seed=rng)[0], survival=survival)
    return model


def masked(rng):
    survey = simulate.softcore_scr((4, 4), 6, baseline=0.2, interaction=None, random_seed=1)[0]
    mask = np.mgrid[-5:12, -5:12].reshape(2, -1).T + rng.uniform(size=2)
    return ptecol.softcore_scr(survey, mask=mask, interaction=None)


def counted(rng):
    counts = ptecol.Counts(rng.poisson(9, 4), occasion_covariates={"sun": rng.normal(size=4)})
    return ptecol.open_counts(counts, survival=0.7, entry="constant", capture="~ sun")


def with_learnt_entry(rng):
    return ptecol.jolly_seber(simulate.jolly_seber(200, 4, random_seed=rng)[0])


@pytest.mark.parametrize("build", [weighed, own_covariate, masked, counted, with_learnt_entry])
def test_nothing_is_compiled_for_other_covariates_or_another_mask(build):
    rng, brief = np.random.default_rng(0), {"draws": 10, "tune": 10, "chains": 1}
    quiet_fit(build(rng), **brief)
    with event.install_recorder("numba:compiler_lock") as recorder:
        quiet_fit(build(rng), **brief)
    assert recorder.buffer == []


def test_shared_code_gives_each_survey_its_own_density():
    rng, functions = np.random.default_rng(0), set()
    for model in (weighed(rng), weighed(rng)):
        flat = FlatModel(model, model.initial_point())
        graph, position = compile_graph(flat), flat.start + 0.5
        expected = model.compile_logp(mode=MODE)(flat.point_of(position))
        assert graph(position)[0] == pytest.approx(expected)
        functions.add(graph.function)
    assert len(functions) == 1


def test_the_compiled_gradient_of_learnt_beta_parameters_is_pymcs():
    model = with_learnt_entry(0)
    flat = FlatModel(model, model.initial_point())
    position = flat.start + np.random.default_rng(0).uniform(-2, 2, len(flat.start))
    expected = model.compile_dlogp(mode=MODE)(flat.point_of(position))
    np.testing.assert_allclose(compile_graph(flat)(position)[1], expected, rtol=1e-6)


def test_a_chain_moves_on_where_every_path_of_the_tuned_step_diverges():
    """Steps of 0.25 are unstable under a standard deviation below half of that."""
    with pm.Model() as model:
        pm.Normal("x", 0, 0.1, shape=1)
    point, drawn = model.initial_point(), []
    step = CurvedHMC.of(model, point, 0, 0.7)
    step.rng = step.potential.rng = np.random.default_rng(1)
    step.stop_tuning()
    for _ in range(2000):
        point, (stats,) = step.step(point)
        drawn.append((point["x"][0], stats["diverging"]))
    values, diverged = np.transpose(drawn)
    assert diverged.mean() > 0.8
    # A tenth of the paths move, which leaves some 40 effective draws of the square.
    assert values.std() == pytest.approx(0.1, abs=4 * 0.1 / np.sqrt(2 * 40))
