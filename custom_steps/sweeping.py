"""What the steps share: each chain's start and state, and their place among PyMC's steps."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator

from custom_steps.mcmc.flat_model import FrozenData, Point
from custom_steps.scattering import Scatter

# Of the steps that claim a variable, PyMC takes the first. Only MCMH knows of missing constants.
ORDER = (
    "mcmh",
    "birth_death",
    "changepoint",
    "optional_tree",
    "entry_class",
    "mixture",
    "hddp",
    "latent_grid",
    "polya_gamma",
)


@dataclass(kw_only=True)
class ChainState(StepMethodState):
    tune: bool
    _is_starting: bool = False


@dataclass(kw_only=True)
class SweepingState(ChainState):
    _runs: Any


class SweepingStep(BlockedStep):
    """`_runs` holds all that a chain has learnt, and is what its ``sampling_state`` keeps.

    A chain that PyMC begins, and that tunes, first scatters its start. No other draw does, so
    that `step` keeps the posterior.
    """

    default_blocked = True
    _state_class: type[StepMethodState] = SweepingState

    @abstractmethod
    def forget_chain(self) -> None: ...

    @abstractmethod
    def draw(self, point: Point) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        """The next point and its statistics."""

    def jittered(self) -> list[Any]:
        """The step's value variables whose starts are to be jittered."""
        return [value for value in self.vars if value.dtype.startswith("float")]

    def guess(self, point: Point) -> Point:
        """Random starts for those of its variables that jitter would not spread well."""
        return {}

    def attach(self, model: pm.Model, data: FrozenData, rng: Any) -> None:
        """The last of what a constructor does."""
        self._scatter, self._data = Scatter(model), data
        self.set_rng(rng)
        self._is_starting = False

    def set_rng(self, rng: Any) -> None:
        """Begin a chain. One step may serve several in turn, and none may see another's tuning."""
        self._data.check()
        self.rng = get_random_generator(rng, copy=False)
        self.tune = self._is_starting = True
        self.forget_chain()

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """PyMC 6's name for `set_rng`."""
        self.set_rng(rng)

    def step(self, point: Point) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        if self._is_starting and self.tune:
            point = self._scatter(point, self.jittered() + self._unclaimed(), self.guess, self.rng)
        self._is_starting = False
        return self.draw(point)

    def _unclaimed(self) -> list[Any]:
        """The continuous values left to PyMC's steps. The first of ours in `ORDER` jitters them."""
        model = self._scatter.model
        others = [rv for rv in model.free_RVs if model.rvs_to_values[rv] not in self.vars]
        ours = {x.name: x for x in STEP_METHODS if issubclass(x, SweepingStep)}
        with model:
            claims = {
                rv: next((name for name, x in ours.items() if x.competence(rv, False)), self.name)
                for rv in others
            }
        if any(ORDER.index(name) < ORDER.index(self.name) for name in claims.values()):
            return []
        left = (model.rvs_to_values[rv] for rv, name in claims.items() if name == self.name)
        return [value for value in left if value.dtype.startswith("float")]


def register(step: type[BlockedStep]) -> None:
    """Offer a step to `pm.sample`, ahead of PyMC's own, whatever the order of imports."""
    rank = {name: place for place, name in enumerate(ORDER)}
    STEP_METHODS.append(step)
    STEP_METHODS.sort(key=lambda each: rank.get(getattr(each, "name", ""), len(ORDER)))


def model_of(variable: Any, tag: str) -> pm.Model | None:
    """The model of a variable with this tag. Only that knows what else the variable enters."""
    if not hasattr(variable.tag, tag):
        return None
    models = (pm.Model.get_context(error_if_none=False), getattr(variable.tag, tag))
    return next((each for each in models if each is not None and variable in each.free_RVs), None)


def listed_variables(model: pm.Model, given: Any) -> list[Any]:
    """Random variables, from one or a list of them or of their values."""
    listed = given if isinstance(given, list | tuple) else [given]
    return [model.values_to_rvs.get(variable, variable) for variable in listed]


def check_sweeps(sweeps: Any) -> None:
    if sweeps is not None and not (isinstance(sweeps, int | np.integer) and sweeps > 0):
        raise ValueError(f"sweeps must be a whole number, 1 or more, not {sweeps!r}.")
