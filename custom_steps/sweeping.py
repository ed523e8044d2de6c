"""What every step shares that makes sweeps of its own, and keeps a state for each chain."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator

from custom_steps.frozen_data import FrozenData


@dataclass(kw_only=True)
class SweepingState(StepMethodState):
    tune: bool
    _runs: Any


class SweepingStep(BlockedStep):
    """`_runs` holds all that a chain has learnt, and is what its ``sampling_state`` keeps."""

    default_blocked = True
    _state_class = SweepingState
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


def check_sweeps(sweeps: Any) -> None:
    if sweeps is not None and not (isinstance(sweeps, int | np.integer) and sweeps > 0):
        raise ValueError(f"sweeps must be a whole number, 1 or more, not {sweeps!r}.")
