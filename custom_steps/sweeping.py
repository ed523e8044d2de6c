"""What the steps share: a state for each chain, their variables, and their place among PyMC's."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator

from custom_steps.frozen_data import FrozenData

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
class SweepingState(StepMethodState):
    tune: bool
    _runs: Any


class SweepingStep(BlockedStep):
    """`_runs` holds all that a chain has learnt, and is what its ``sampling_state`` keeps."""

    default_blocked = True
    _state_class: type[StepMethodState] = SweepingState
    _data: FrozenData

    @abstractmethod
    def forget_chain(self) -> None: ...

    def set_rng(self, rng: Any) -> None:
        """Begin a chain. One step may serve several in turn, and none may see another's tuning."""
        self._data.check()
        self.rng = get_random_generator(rng, copy=False)
        self.tune = True
        self.forget_chain()

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """PyMC 6's name for `set_rng`."""
        self.set_rng(rng)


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
