"""The PyMC step that runs any `Sampler`, how it is offered to PyMC, and where its chains start."""

import functools
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor
from pytensor.tensor import TensorVariable

import custom_steps
from custom_steps.backend.steps import StepMethod, offer_step, offered_steps
from custom_steps.core.tensors import UNCOMPILED
from custom_steps.mcmc.flat_model import Point
from custom_steps.mcmc.guard import allow_new_values
from custom_steps.mcmc.sampler import Arrays, Sampler, Setup, Variables

Seed = int | np.random.Generator | None
# Each step's name and class. A variable that several claim goes to the first, which is MCMH since
# only that knows of missing constants.
STEPS = {
    "mcmh": "MCMHStep",
    "birth_death": "BirthDeathStep",
    "changepoint": "ChangepointStep",
    "optional_tree": "OptionalTreeStep",
    "entry_class": "EntryClassStep",
    "mixture": "MixtureStep",
    "hddp": "HDDPStep",
    "latent_grid": "LatentGridStep",
    "polya_gamma": "PolyaGammaStep",
}
# How far continuous values move in each try at a start: at first as far as under PyMC's own jitter.
JITTER_WIDTHS = (1, 1, 1, 1, 1 / 2, 1 / 4, 1 / 16, 1 / 64)


class SamplerStep(StepMethod):
    """Runs samplers as a PyMC step. A subclass declares `name`, `sampler_class` and its statistics.

    A chain that PyMC begins, and that tunes, first scatters its start, so that chains that fail to
    mix will disagree. No other draw does, so that `step` keeps the posterior.
    """

    sampler_class: ClassVar[type[Sampler]]

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Mapping[str, object] | None = None,
        blocked: bool = True,
        rng: Seed = None,
    ) -> None:
        setup = Setup(model, vars, sweeps, initial_point, compile_kwargs)
        self.attach(setup.model, self.sampler_class.build(setup), rng)

    def attach(self, model: pm.Model, samplers: Sequence[Sampler], rng: Seed) -> None:
        """What a constructor does once the samplers are built."""
        self.samplers, self._jitter = list(samplers), StartJitter(model)
        self.vars = self._values_of([rv for each in samplers for rv in each.variables])
        self._data = [each.frozen_data() for each in samplers]
        self.set_rng(rng)
        self.is_starting = False

    @classmethod
    def takes(cls, variable: TensorVariable) -> bool:
        return cls.sampler_class.claims_variable(variable)

    def set_rng(self, rng: Seed) -> None:
        """Begin a chain. One step may serve several in turn, and none may see another's tuning."""
        for data in self._data:
            data.check()
        self.rng = np.random.default_rng(rng)
        self.tune = self.is_starting = True
        self.states = [sampler.init(sampler.start) for sampler in self.samplers]

    def step(self, point: Point) -> tuple[Arrays, list[dict[str, float]]]:
        if self.is_starting and self.tune:
            own = self._values_of([rv for each in self.samplers for rv in each.jittered()])
            point = self._jitter(point, own + self._unclaimed(), self._guess, self.rng)
        self.is_starting = False
        return self.draw(point)

    def draw(self, point: Point) -> tuple[Arrays, list[dict[str, float]]]:
        """The point after a draw by each sampler in turn, and the statistics."""
        moved, stats = dict(point), []
        for sampler, state in zip(self.samplers, self.states, strict=True):
            sampler.set_position(state, sampler.position_of(moved))
            draws = (sampler.tune if self.tune else sampler.step)(state, self.rng)
            moved |= sampler.point_of(draws.positions[0])
            stats.append({name: values[0] for name, values in draws.stats.items()})
        return moved, [self.combine(stats)]

    def combine(self, stats: Sequence[Mapping[str, float]]) -> dict[str, float]:
        """The step's statistics from its samplers'. Counts are added, and others averaged."""
        combined = {}
        for name, (dtype, _) in self.stats_dtypes_shapes.items():
            total = sum(each[name] for each in stats)
            combined[name] = total if dtype is np.int64 else total / len(stats)
        return combined

    def _values_of(self, variables: Variables) -> Variables:
        return [self._jitter.model.rvs_to_values[rv] for rv in dict.fromkeys(variables)]

    def _guess(self, point: Point) -> Point:
        return {k: x for each in self.samplers for k, x in each.guess(point, self.rng).items()}

    def _unclaimed(self) -> Variables:
        """The continuous values left to PyMC's steps. The first of ours in `STEPS` jitters them."""
        model, ours, order = self._jitter.model, registered_steps(), list(STEPS)
        others = [rv for rv in model.free_RVs if model.rvs_to_values[rv] not in self.vars]
        with model:
            owners = {rv: next((x.name for x in ours if x.takes(rv)), self.name) for rv in others}
        if any(order.index(name) < order.index(self.name) for name in owners.values()):
            return []
        left = self._values_of([rv for rv, name in owners.items() if name == self.name])
        return [value for value in left if value.dtype.startswith("float")]


class Registration:
    """Offers a step to `pm.sample` when it is made, and again wherever it is unpickled.

    A distribution keeps one on its variable. So the step is known to every process that holds the
    model, and importing changes nothing in PyMC.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        offer_step(getattr(custom_steps, STEPS[name]), list(STEPS))

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Registration, (self.name,)


def register(name: str, variable: TensorVariable) -> None:
    """Offer the step of this name to `pm.sample`, on behalf of a variable that needs it."""
    setattr(variable.tag, f"{name}_registration", Registration(name))


def registered_steps() -> list[type[SamplerStep]]:
    """Those of our steps that some model in this process needs, in the order of `STEPS`."""
    return [step for step in offered_steps() if issubclass(step, SamplerStep)]


class StartJitter:
    """Moves the start of a chain to a random point at which the model's density is positive.

    PyMC jitters its own starts only where NUTS samples every variable.
    """

    def __init__(self, model: pm.Model) -> None:
        self.model = model

    def __call__(
        self,
        point: Point,
        jittered: Collection[TensorVariable],
        guess: Callable[[Point], Point],
        rng: np.random.Generator,
    ) -> Point:
        """Jitter some value variables. A step's own `guess` replaces starts that no user set."""
        for is_guessed, width in itertools.product((True, False), JITTER_WIDTHS):
            moved = dict(point)
            for name in (value.name for value in jittered):
                shift = rng.uniform(-width, width, np.shape(point[name]))
                moved[name] = np.asarray(point[name] + shift, point[name].dtype)
            for name, value in (guess(point) if is_guessed else {}).items():
                if not np.allclose(value, point[name]) and self._is_default(name, point):
                    moved[name] = np.asarray(value, point[name].dtype)
            allow_new_values()  # We ask only whether the density is positive.
            with np.errstate(all="ignore"):
                if np.isfinite(self._logp(moved)):
                    return moved
        return point

    def __getstate__(self) -> dict[str, object]:
        # A spawned process knows no density of a `CustomDist`, so its graphs are built here.
        return vars(self) | {"_defaults": self._defaults, "_logp": self._logp}

    def _is_default(self, name: str, point: Point) -> bool:
        return name in self._defaults and np.allclose(point[name], self._defaults[name])

    @functools.cached_property
    def _defaults(self) -> Point:
        model = self.model
        with pytensor.config.change_flags(mode=UNCOMPILED):
            point = model.initial_point(0)
        unset = (rv for rv in model.free_RVs if model.rvs_to_initial_values[rv] is None)
        return {name: point[name] for name in (model.rvs_to_values[rv].name for rv in unset)}

    @functools.cached_property
    def _logp(self) -> Callable[[Point], np.ndarray]:
        model = self.model
        options = {"mode": UNCOMPILED, "on_unused_input": "ignore"}
        return model.compile_fn(model.logp(), inputs=model.value_vars, **options)
