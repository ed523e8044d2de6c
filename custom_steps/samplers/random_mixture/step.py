"""`MixtureStep`: the sampler of a `RandomMixture` as a PyMC step method."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from custom_steps.claiming import ClaimingStep
from custom_steps.flat import FlatModel, Point
from custom_steps.samplers.random_mixture.sampler import RandomMixtureSampler
from custom_steps.samplers.random_mixture.terms import find_mixtures
from custom_steps.sweeping import register


class MixtureStep(ClaimingStep):
    """A compiled, blocked sampler of each `RandomMixture` in a model.

    ``pm.sample()`` assigns it by itself, to the number, weights and parameters of the components,
    to the variables behind Λ, η and ζ, and to shared variables with up to 24 values in all. The
    components must have one fixed prior, and enter nothing else.

    Each draw lists the components from the one expected to be seen most. If their number is fixed,
    they rise in their first parameter.

    Parameters
    ----------
    vars : list of variables, optional
        By default, all that it can sample.
    sweeps : int, optional
        Sweeps for each draw. By default each chain finds, as it tunes, how many it needs.
    model : pymc.Model, optional
    """

    name = "mixture"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"sweeps": (np.int64, [])}
    tag, find = "random_mixture_model", staticmethod(find_mixtures)
    refusal = (
        "MixtureStep samples the number, weights and parameters of a RandomMixture, all together, "
        "and the variables behind it. Its components must have one fixed prior, and enter nothing "
        "else."
    )

    def prepare(
        self, model: pm.Model, point: Point, found: Sequence[Any], variables: Any, sweeps: Any
    ) -> None:
        self._flat = FlatModel(model, point)
        self.samplers = [RandomMixtureSampler(self._flat, x, variables, sweeps) for x in found]

    def scattered(self, position: np.ndarray) -> np.ndarray:
        for sampler in self.samplers:
            position = sampler.scattered(position, self.rng)
        return position

    def move(self, position: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        self._runs = self._runs or [sampler.start(position) for sampler in self.samplers]
        for sampler, run in zip(self.samplers, self._runs, strict=True):
            run.state.given[: len(position)] = position
            (position,) = sampler.advance(run, self.rng, self.tune)
        return position, {"sweeps": sum(run.sweeps for run in self._runs)}


register(MixtureStep)
