"""`EntryClassStep`: the mixture's sampler as a PyMC step method."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.compound import Competence

from custom_steps.flat import Point
from custom_steps.frozen_data import FrozenData
from custom_steps.samplers.entry_class.parts import stepped_variables
from custom_steps.samplers.entry_class.sampler import MixtureSampler, Run
from custom_steps.sweeping import SweepingStep, check_sweeps, listed_variables, model_of, register
from custom_steps.tensors import INTERPRETED


class EntryClassStep(SweepingStep):
    """A compiled, collapsed sampler of the parameters of each `EntryClasses` in a model.

    ``pm.sample()`` assigns it by itself, to the variables whose priors it knows and that enter
    nothing else. It draws each animal's component, entry and exit, moves the parameters, and
    forgets the animals again. So other steps see the likelihood with the animals summed out.

    Parameters
    ----------
    vars : list of variables, optional
        By default, all that it can sample.
    sweeps : int, optional
        Sweeps for each draw. By default each chain finds, as it tunes, how many it needs.
    model : pymc.Model, optional

    Attributes
    ----------
    samplers : list of MixtureSampler
        One for each mixture.
    """

    name = "entry_class"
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
        check_sweeps(sweeps)
        chosen = _chosen(model, vars)
        self.samplers = [MixtureSampler(model, rv, own, sweeps) for rv, own in chosen.items()]
        self.vars = [model.rvs_to_values[rv] for own in chosen.values() for rv in own]
        self._names = [value.name for value in model.value_vars]
        self._crossings = [_crossing(model, sampler) for sampler in self.samplers]
        self.attach(model, FrozenData.of(model), rng)

    @staticmethod
    def competence(var: Any, has_grad: bool = False) -> Competence:
        model = model_of(var, "mixture_model")
        able = model is not None and any(var in own for own in stepped_variables(model).values())
        return Competence.IDEAL if able else Competence.INCOMPATIBLE

    def forget_chain(self) -> None:
        self._runs: dict[int, Run] = {}

    def draw(self, point: Point) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        moved = dict(point)
        for k, (sampler, (read, write)) in enumerate(
            zip(self.samplers, self._crossings, strict=True)
        ):
            position = sampler.position_of(read(*(moved[name] for name in self._names)))
            if k not in self._runs:
                self._runs[k] = sampler.start(position)
            run = self._runs[k]
            run.chain.position[:] = position
            sampler.advance(run, self.rng, self.tune)
            moved |= write(*map(np.asarray, sampler.values_at(run.chain.position)))
        return moved, [{"sweeps": sum(run.sweeps for run in self._runs.values())}]


def _chosen(model: pm.Model, given: Any) -> dict[Any, list[Any]]:
    """The variables to sample, for each mixture that has any."""
    able = stepped_variables(model, by_default=False)
    if given is not None:
        wanted = listed_variables(model, given)
        for rv in wanted:
            if not any(rv in own for own in able.values()):
                raise ValueError(
                    f"EntryClassStep cannot sample {rv}. It takes the parameters of an "
                    "EntryClasses, if it knows their priors and they enter nothing else."
                )
        able = {observed: [rv for rv in own if rv in wanted] for observed, own in able.items()}
    if not any(able.values()):
        raise ValueError(
            "EntryClassStep needs an EntryClasses with a parameter that it can sample."
        )
    return {observed: own for observed, own in able.items() if own}


def _crossing(model: pm.Model, sampler: MixtureSampler) -> tuple[Any, Any]:
    """Functions from PyMC's values to all the parts, and from the moved parts back."""
    options = {"mode": INTERPRETED, "on_unused_input": "ignore"}
    parts = model.replace_rvs_by_values([part.tensor for part in sampler.parts.values()])
    inputs, outputs = [], {}
    for rv in (part.tensor for part in sampler.moved):
        inputs.append(value := rv.type())
        transform, variable = model.rvs_to_transforms[rv], model.rvs_to_values[rv]
        held = value.copy() if transform is None else transform.forward(value, *rv.owner.inputs)
        outputs[variable.name] = held.astype(variable.dtype)
    write = pytensor.function(inputs, list(outputs.values()), **options)
    return pytensor.function(model.value_vars, parts, **options), _Named(write, list(outputs))


class _Named:
    """A compiled function whose results come by name. Unlike a closure, it can be pickled."""

    def __init__(self, function: Any, names: list[str]) -> None:
        self.function, self.names = function, names

    def __call__(self, *values: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.names, self.function(*values), strict=True))


register(EntryClassStep)
