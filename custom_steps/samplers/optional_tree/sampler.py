"""The sampler of the indicators of optional trees, and `OptionalTreeStep`."""

from typing import Self

import numpy as np
import pymc as pm
from numpy.random import Generator
from pytensor.tensor import TensorVariable
from scipy.special import expit

from custom_steps.backend.steps import scalar_stats
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.mcmc.flat_model import FlatModel, FrozenData, Point
from custom_steps.mcmc.sampler import Arrays, ChainState, Setup, SingleDrawSampler, Variables
from custom_steps.samplers.optional_tree.particle_gibbs import ParticleGibbs

SWEEPS = 2


class IndicatorSampler(SingleDrawSampler[ChainState]):
    """Gibbs updates of which periods are stopped. It tunes nothing.

    Attributes
    ----------
    fast_updates : list of ParticleGibbs or None
        For each tree, the fast update if the model allows it.
    """

    prefers_hmc = True

    def __init__(self, setup: Setup, indicators: Variables) -> None:
        self.flat, self.variables = FlatModel(setup.model, setup.point), indicators
        self._names = [setup.model.rvs_to_values[rv].name for rv in indicators]
        self._sweeps = setup.sweeps or SWEEPS
        self.fast_updates = [ParticleGibbs.find(setup.model, rv) for rv in indicators]
        if None in self.fast_updates:
            self._logp = setup.model.compile_logp(**(setup.compile_kwargs or {}))

    @classmethod
    def claims(cls, model: pm.Model) -> list[Variables]:
        indicators = list(filter(cls.claims_variable, model.free_RVs))
        return [indicators] if indicators else []

    @classmethod
    def claims_variable(cls, variable: TensorVariable) -> bool:
        return getattr(variable.tag, "optional_tree", False)

    @classmethod
    def build(cls, setup: Setup) -> list[Self]:
        indicators = setup.variables or list(filter(cls.claims_variable, setup.model.free_RVs))
        if not indicators or not all(map(cls.claims_variable, indicators)):
            raise ValueError("OptionalTreeStep samples the indicators of an OptionalTree.")
        return [cls(setup, indicators)]

    def init(self, position: np.ndarray) -> ChainState:
        return ChainState(position.copy())

    def transition(self, state: ChainState, rng: Generator, tune: bool) -> dict[str, float]:
        point = self.point_of(state.position)
        moved = dict(point)
        for name, update in zip(self._names, self.fast_updates, strict=True):
            if update is None:
                self._flip_each(moved, name, rng)
            else:
                moved |= update(moved, self._sweeps, rng)
        state.position = self.position_of(moved)
        return {"switched": sum((moved[name] != point[name]).sum() for name in self._names)}

    def guess(self, point: Point, rng: Generator) -> Point:
        return {name: rng.integers(2, size=point[name].shape) for name in self._names}

    def frozen_data(self) -> FrozenData:
        return FrozenData([])

    def _flip_each(self, point: Arrays, name: str, rng: Generator) -> None:
        stopped = point[name] = point[name].copy()
        current = self._logp(point)
        for node in list(range(len(stopped))) * self._sweeps:
            stopped[node] ^= 1
            proposed = self._logp(point)
            if rng.random() < expit(proposed - current):
                current = proposed
            else:
                stopped[node] ^= 1


class OptionalTreeStep(SamplerStep):
    """Gibbs updates of the indicators of each `OptionalTree`. ``pm.sample()`` assigns it.

    Where a tree gives the arrivals or the survival of one `MarkovCounts`, and nothing else, a
    period is judged by its own counts alone, and the tree's deviates move with the indicators.
    In any other model, each indicator costs an evaluation of the whole density.

    Parameters
    ----------
    vars : list of variables, optional
        The trees' ``stopped``. By default, all of them.
    sweeps : int, optional
        Updates of every indicator, for each draw: by default 2.
    model : pymc.Model, optional

    Notes
    -----
    The fast update draws the indicators a level at a time, with the animals summed out by a
    forward filter. A split is weighed by its mean likelihood over three draws of each series' own
    deviates, of which the current ones are the first. That is exact, as in particle Gibbs.

    References
    ----------
    Wong and Ma (2010). Optional Pólya tree and Bayesian inference.

    Andrieu, Doucet and Holenstein (2010). Particle Markov chain Monte Carlo methods.

    Examples
    --------
    >>> with pm.Model():
    ...     tree = custom_steps.OptionalTree("season", (2, 3), stop=0.5)
    ...     _ = pm.Multinomial("arrivals", 71, tree.shares()[0], observed=[1, 20, 14, 12, 11, 13])
    ...     step = custom_steps.OptionalTreeStep()
    """

    name, sampler_class = "optional_tree", IndicatorSampler
    stats_dtypes_shapes = scalar_stats(switched=np.int64)
