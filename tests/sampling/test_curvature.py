import numpy as np
import pymc as pm
import pytest

from ptecol.sampling.curvature import CurvedHMC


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
