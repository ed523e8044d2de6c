"""`MixtureStep`: the sampler of a `RandomMixture` as a PyMC step method."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence
from pymc.util import get_random_generator

from custom_steps.flat import FlatModel, Point
from custom_steps.frozen_data import FrozenData
from custom_steps.random_mixture.sampler import RandomMixtureSampler, Run
from custom_steps.random_mixture.terms import Terms, find_mixtures


class MixtureStep(BlockedStep):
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
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"sweeps": (np.int64, [])}

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Any = None,
        blocked: bool = True,
        rng: Any = None,
    ) -> None:
        model = pm.modelcontext(model)
        if sweeps is not None and not (isinstance(sweeps, int | np.integer) and sweeps > 0):
            raise ValueError(f"sweeps must be a whole number, 1 or more, not {sweeps!r}.")
        mixtures, variables = _chosen(model, vars)
        self._flat = FlatModel(model, initial_point or model.initial_point(0))
        self.samplers = [RandomMixtureSampler(self._flat, x, variables, sweeps) for x in mixtures]
        self.vars = [model.rvs_to_values[rv] for rv in variables]
        self._data = FrozenData.of(model)
        self.set_rng(rng)

    @staticmethod
    def competence(var: Any, has_grad: bool = False) -> Competence:
        if not hasattr(var.tag, "random_mixture_model"):
            return Competence.INCOMPATIBLE
        # What else a variable enters is known only now, and only to its model.
        models = (pm.Model.get_context(error_if_none=False), var.tag.random_mixture_model)
        model = next((each for each in models if each is not None and var in each.free_RVs), None)
        able = model is not None and any(var in each.variables for each in find_mixtures(model))
        return Competence.IDEAL if able else Competence.INCOMPATIBLE

    def set_rng(self, rng: Any) -> None:
        """Begin a chain. One step may serve several in turn, and none may see another's tuning."""
        self._data.check()
        self.rng = get_random_generator(rng, copy=False)
        self.tune = True
        self._runs: list[Run] = []

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """PyMC 6's name for `set_rng`."""
        self.set_rng(rng)

    def step(self, point: Point) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        position = self._flat.position_of(point)
        self._runs = self._runs or [sampler.start(position) for sampler in self.samplers]
        for sampler, run in zip(self.samplers, self._runs, strict=True):
            run.state.given[: len(position)] = position
            (position,) = sampler.advance(run, self.rng, self.tune)
        moved = self._flat.point_of(position)
        changes = {value.name: moved[value.name] for value in self.vars}
        return {**point, **changes}, [{"sweeps": sum(run.sweeps for run in self._runs)}]


def _chosen(model: pm.Model, given: Any) -> tuple[list[Terms], list[Any]]:
    """The mixtures to sample, and their variables."""
    mixtures = find_mixtures(model)
    wanted = list(dict.fromkeys(rv for each in mixtures for rv in each.variables))
    if given is not None:
        listed = given if isinstance(given, list | tuple) else [given]
        wanted = [model.values_to_rvs.get(variable, variable) for variable in listed]
    mixtures = [each for each in mixtures if set(each.own) <= set(wanted)]
    if not mixtures or not set(wanted) <= {rv for each in mixtures for rv in each.variables}:
        raise ValueError(
            "MixtureStep samples the number, weights and parameters of a RandomMixture, all "
            "together, and the variables behind it. Its components must have one fixed prior, and "
            "enter nothing else."
        )
    return mixtures, wanted


# NUTS is as sure of itself, and the first on the list wins a tie.
STEP_METHODS.insert(0, MixtureStep)
