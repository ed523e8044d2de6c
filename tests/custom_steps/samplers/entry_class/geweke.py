"""Geweke's test of the finite mixtures."""

import numpy as np
import pytensor

from custom_steps import EntryClassStep
from custom_steps.core.tensors import INTERPRETED, evaluated
from custom_steps.samplers.entry_class.likelihood import list_sightings
from tests.custom_steps.samplers.entry_class.story import simulate
from tests.geweke import departures

SWEEPS = 3


class Chains:
    """Moves many chains, each on its own survey, by the sampler inside an `EntryClassStep`."""

    def __init__(self, case, held=(), model=None):
        self.model = model = case.model if model is None else model
        moved = [rv for rv in model.free_RVs if rv.name not in held]
        self.names = [rv.name for rv in moved]
        self.step = EntryClassStep(moved, sweeps=SWEEPS, model=model, rng=2)
        self.step.stop_tuning()
        (self.sampler,) = self.step.samplers
        # With every outcome listed, a new survey only changes the counts.
        caught, lost = zip(*case.design.outcomes, strict=True)
        starts = np.searchsorted(case.design.period, range(len(case.design.times)))
        listed = list_sightings(caught, np.zeros(len(lost)), lost, starts)
        self.sampler.constants = self.sampler.constants._replace(sightings=listed)

    def observe(self, counts):
        self.sampler.constants.sightings.counts[:] = counts

    def start(self, values, chains):
        sampler = self.sampler
        parts = [
            values[part.tensor.name]
            if part.tensor.name in values
            else np.broadcast_to(evaluated(part.tensor), (chains, *part.slots.shape))
            for part in sampler.parts.values()
        ]
        self.runs = [sampler.init(sampler.pack(own)) for own in zip(*parts, strict=True)]

    def move(self, values, surveys):
        sampler = self.sampler
        for run, counts in zip(self.runs, surveys, strict=True):
            self.observe(counts)
            sampler.step(run, self.step.rng)
        found = sampler.unpack(np.array([run.position for run in self.runs]))
        return values | {part.tensor.name: x for part, x in zip(sampler.moved, found, strict=True)}


class SteppedChains(Chains):
    """The same through the step itself, and so through PyMC's transforms. It is far slower."""

    def __init__(self, case):
        super().__init__(case)
        model, free = self.model, self.model.free_RVs
        held = [model.rvs_to_transforms[rv].forward(rv, *rv.owner.inputs) for rv in free]
        self.keys = [model.rvs_to_values[rv].name for rv in free]
        self.forward = pytensor.function(free, held, mode=INTERPRETED)
        self.backward = model.compile_fn(model.replace_rvs_by_values(free), mode=INTERPRETED)

    def move(self, values, surveys):
        found = []
        for counts, *own in zip(surveys, *(values[name] for name in self.names), strict=True):
            self.observe(counts)
            point, _ = self.step.step(dict(zip(self.keys, self.forward(*own), strict=True)))
            found.append(self.backward(point))
        return values | dict(zip(self.names, map(np.array, zip(*found, strict=True)), strict=True))


def geweke(case, mover, chains, rounds, seed=1):
    """The z of the mean of each quantity's rank, and of every product of two; and its limit."""
    rng = np.random.default_rng(seed)
    values = case.prior(rng, 2 * chains * rounds)
    forward = _quantities(case, values, simulate(case.population(values), rng))
    moved = (_quantities(case, *each) for each in _rounds(case, mover, chains, rounds, rng))
    return departures(forward, moved)


def _rounds(case, mover, chains, rounds, rng):
    start = values = case.prior(rng, chains)
    assert set(values) == {variable.name for variable in case.model.free_RVs}
    mover.start(values, chains)
    for _ in range(rounds):
        surveys = simulate(case.population(values), rng)
        values = mover.move(values, surveys)
        yield values, surveys
    # A sampler that stood still would keep the joint law too.
    for name in mover.names:
        assert (~np.isclose(values[name], start[name])).mean(axis=0).min() > 0.8, name


def _quantities(case, values, counts):
    found = {
        # Rounded, or the last bit would decide the rank of a share that is nearly 1.
        f"{name}{list(index) or ''}": each[(slice(None), *index)].round(10)
        for name, each in values.items()
        for index in np.ndindex(each.shape[1:])
    }
    caught = np.array([history for history, _ in case.design.outcomes])
    found["seen"] = counts.sum(axis=1)
    for times in (2, 3):
        found[f"caught {times} times"] = counts @ (caught.sum(axis=1) >= times)
    for t in np.flatnonzero(case.design.sampled):
        found[f"catch {t}"] = counts @ caught[:, t]
        found[f"first caught at {t}"] = counts @ (caught.argmax(axis=1) == t)
    return found
