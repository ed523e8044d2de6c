"""`MCMHStep`: the sampler of parameters behind an unknown constant, as a PyMC step method."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from custom_steps.claiming import ClaimingStep
from custom_steps.flat import FlatModel, Point
from custom_steps.samplers.intractable.sampler import (
    IntractableSampler,
    find_intractable,
    methods_of,
)
from custom_steps.sweeping import register


class MCMHStep(ClaimingStep):
    """Monte Carlo Metropolis–Hastings, the exchange algorithm, or double Metropolis–Hastings.

    ``pm.sample()`` assigns it by itself, to every variable behind the parameters of an
    `Intractable` or a `PairwiseProcess`. Between its proposals it moves any latent points too.

    Parameters
    ----------
    vars : list of variables, optional
        All of those variables, which is the default.
    method : {"mcmh", "double", "exchange"}, optional
    samples : int, optional
        In place of the distributions' own.
    sweeps : int, optional
        Rounds of three proposals for each draw. By default tuning sets them, at up to 256.
    model : pymc.Model, optional
    """

    name = "mcmh"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "mcmh_acceptance": (np.float64, []),
        "mcmh_effective_share": (np.float64, []),
        "mcmh_rounds": (np.int64, []),
    }
    tag, find = "mcmh_model", staticmethod(find_intractable)
    refusal = "MCMHStep samples the variables behind intractable densities, all together."

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        method: str | None = None,
        samples: int | None = None,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Any = None,
        blocked: bool = True,
        rng: Any = None,
    ) -> None:
        self._choices = method, samples
        super().__init__(vars, sweeps=sweeps, model=model, initial_point=initial_point, rng=rng)

    def prepare(
        self, model: pm.Model, point: Point, found: Sequence[Any], variables: Any, sweeps: Any
    ) -> None:
        self._flat, (part,) = FlatModel(model, point), found
        methods = methods_of(part, *self._choices)
        self.sampler = IntractableSampler(self._flat, part, methods, sweeps)
        self._intractable = [model.rvs_to_values[rv] for rv in part.intractable]
        self._borrowed = [model.rvs_to_values[rv] for rv in self.sampler.moved]

    def jittered(self) -> list[Any]:
        """All that it moves, but for the latent points."""
        return [value for value in self._borrowed if value not in self._intractable]

    def move(self, position: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        (run,) = self._runs = self._runs or [self.sampler.start()]
        return self.sampler.advance(run, position, self.rng, self.tune), run.stats


register(MCMHStep)
