import numpy as np
import pytest

from custom_steps.samplers.hddp import sampler as samplers
from tests.custom_steps.samplers.hddp.worlds import Captured, Observed, built
from tests.geweke import departures

both = pytest.mark.parametrize("kind", [Captured, Observed])


def geweke(world, chains, rounds):
    rng = np.random.default_rng(1)
    values = world.prior(rng, 3 * chains * rounds)
    forward = world.quantities(values, world.simulate(values, rng))

    def moved():
        start = values = world.prior(rng, chains)
        for _ in range(rounds):
            data = world.simulate(values, rng)
            values = world.move(values, data, rng)
            yield world.quantities(values, data)
        # A sampler that stood still would keep the joint law too.
        for name, first in start.items():
            assert (values[name] != first).mean(axis=0).min() > 0.95, name

    found, limit = departures(forward, moved())
    return {name: round(z, 1) for name, z in found.items() if z > limit}


@both
def test_the_whole_sweep_keeps_the_joint_law(kind):
    assert not geweke(built(kind), 500, 5)


@pytest.mark.slow
@both
def test_it_does_so_over_a_long_run(kind):
    assert not geweke(built(kind), 2000, 25)


@both
def test_a_sampler_with_the_wrong_prior_on_covariances_fails(kind, monkeypatch):
    sampler = built(kind).sampler
    wrong = sampler._constants._replace(degrees=sampler._constants.degrees + 1)
    monkeypatch.setattr(sampler, "_constants", wrong)
    assert any("root" in name for name in geweke(built(kind), 300, 4))


def test_a_trajectory_of_small_steps_keeps_its_energy(monkeypatch):
    """So every force is the gradient of the target, which Geweke's test cannot show."""
    world, rng = built(Captured), np.random.default_rng(2)
    values = world.prior(rng, 20)
    monkeypatch.setattr(samplers, "MOST_STEPS", 400)
    monkeypatch.setattr(world, "step_size", 0.01)
    world.move(values, world.simulate(values, rng), rng)
    # The error falls as the square of the step, and costs about a tenth at 0.4.
    assert np.median([1 - each for each in world.acceptances]) < 0.1 / 40**2
    assert min(world.acceptances) > 0.99
