import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import special

from custom_steps.backend.hamiltonian import (
    CurvedStep,
    RandomLengthHMC,
    ValueAndGradient,
    logp_and_gradient,
)
from tests.custom_steps.backend.names import relies_on

COVARIANCE, TUNE = np.array([[1.0, 1.9], [1.9, 4.0]]), 60


class NUTS(CurvedStep, pm.NUTS):
    pass


def normal(position):
    """About a mean that is the last value, which another step moves."""
    slopes = np.linalg.solve(COVARIANCE, position[2] - position[:2])
    return (position[:2] - position[2]) @ slopes / 2, slopes


def new_step(kind, seed):
    with pm.Model() as model:
        pm.Flat("x", shape=2)
        pm.Poisson("mean", 1)
    point = {"x": np.full(2, 50.0), "mean": np.array(50)}
    density = ValueAndGradient(normal, np.zeros(3), np.arange(2), {"mean": np.array(2)})
    step = kind.from_density(density, model, point, TUNE, 0.8, is_dense=True)
    step.rng = step.potential.rng = np.random.default_rng(seed)
    return step, point


def run(step, point, draws):
    for _ in range(draws):
        point, _ = step.step(point)
    return point


@relies_on(
    "pymc.blocking.RaveledVars",
    "pymc.step_methods.hmc.base_hmc.BaseHMC",
    "pymc.step_methods.hmc.integration.State",
    "pymc.step_methods.hmc.quadpotential.QuadPotential",
)
@pytest.mark.parametrize("kind", [NUTS, RandomLengthHMC])
def test_a_step_reads_our_density_with_the_other_variables_and_learns_its_curvature(kind):
    step, point = new_step(kind, 1)
    point = run(step, point, TUNE)
    assert (abs(point["x"] - 50) < 5 * np.sqrt(np.diag(COVARIANCE))).all()
    learnt = [step.potential.velocity(row) for row in np.eye(2)]
    np.testing.assert_allclose(learnt, COVARIANCE, rtol=1e-6)


@relies_on(
    "pymc.step_methods.hmc.base_hmc.BaseHMCState",
    "pymc.step_methods.hmc.quadpotential.PotentialState",
)
@pytest.mark.parametrize("kind", [NUTS, RandomLengthHMC])
def test_the_sampling_state_holds_all_of_the_tuning(kind):
    (step, point), (other, _) = new_step(kind, 1), new_step(kind, 2)
    step.potential.rng, other.potential.rng = np.random.default_rng(3).spawn(2)
    point = run(step, point, TUNE // 2)
    other.sampling_state = step.sampling_state
    np.testing.assert_array_equal(run(step, point, TUNE)["x"], run(other, point, TUNE)["x"])


@relies_on("pymc.pytensorf.rewrite_pregrad")
def test_the_gradient_is_made_stable_before_it_is_taken_and_has_the_right_digamma():
    with pm.Model() as model:
        x, shape = pm.Flat("x"), pm.Flat("shape")
        pm.Potential("terms", pm.math.log(pm.math.sigmoid(x)) + pytensor.tensor.gammaln(shape))
    mode = pytensor.compile.Mode("py", None)
    logp, gradient = pytensor.function(model.value_vars, logp_and_gradient(model), mode)(-800, 0.3)
    assert logp == pytest.approx(-800 + special.gammaln(0.3))
    assert gradient == pytest.approx([1, special.digamma(0.3)])
