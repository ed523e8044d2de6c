"""PyMC's machinery for step methods, none of which is in its public interface."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_fns_per_chain
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, CompoundStep, StepMethodState
from pytensor.tensor import TensorVariable

Step: TypeAlias = BlockedStep | CompoundStep
Arrays = dict[str, np.ndarray]
# The names that `pm.sample` gives to some statistics in ``sample_stats``.
ARVIZ_NAMES = {
    "model_logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "depth": "tree_depth",
    "tree_size": "n_steps",
}


@dataclass(kw_only=True)
class _SamplingState(StepMethodState):
    tune: bool
    is_starting: bool
    states: list[object]


class StepMethod(BlockedStep):
    """A step whose ``sampling_state`` holds its attributes `tune`, `is_starting` and `states`."""

    _state_class = _SamplingState

    @classmethod
    @abstractmethod
    def takes(cls, variable: TensorVariable) -> bool:
        """Whether `pm.sample` should give it this random variable."""

    @classmethod
    def competence(cls, var: TensorVariable, has_grad: bool = False) -> Competence:
        return Competence.IDEAL if cls.takes(var) else Competence.INCOMPATIBLE

    @abstractmethod
    def set_rng(self, rng: np.random.Generator) -> None:
        """PyMC 5 calls this as each chain begins."""

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        """PyMC 6's name for `set_rng`."""
        self.set_rng(rng)


def scalar_stats(**dtypes: type) -> dict[str, tuple[type, list[int]]]:
    """A step's ``stats_dtypes_shapes``, for statistics that are single numbers."""
    return {name: (dtype, []) for name, dtype in dtypes.items()}


def offered_steps() -> list[type[BlockedStep]]:
    """The steps among which `pm.sample` chooses. Of those that suit best, it takes the first."""
    return list(STEP_METHODS)


def offer_step(step: type[BlockedStep], order: Sequence[str]) -> None:
    """Add a step to them. Those whose names are in `order` come first, in that order."""
    if step not in STEP_METHODS:
        rank = {name: place for place, name in enumerate(order)}
        STEP_METHODS[:] = sorted(
            [*STEP_METHODS, step], key=lambda each: rank.get(getattr(each, "name", ""), len(order))
        )


def assign_steps(
    model: pm.Model, given: Step | Sequence[Step] | None = None
) -> tuple[list[Step], dict[type[BlockedStep], list[TensorVariable]]]:
    """The given steps as a list, and the value variables that `pm.sample` gives to each other."""
    with model:  # A step can tell what it may take from a copied model only if that is open.
        return assign_step_methods(model, given)


def compound(steps: Sequence[Step]) -> Step:
    """One step that makes several in turn. Each gets a generator spawned from the chain's."""
    return CompoundStep(steps)


def chain_starts(
    model: pm.Model, seed: int, chains: int, initvals: object = None
) -> list[tuple[np.random.Generator, Arrays]]:
    """Each chain's generator and first point, as in ``pm.sample(step=…, random_seed=seed)``."""
    generators = np.random.default_rng(seed).spawn(chains)
    makers = make_initial_point_fns_per_chain(
        model=model, overrides=initvals, jitter_rvs=set(), chains=chains
    )
    return [(rng, make(rng.integers(2**30))) for rng, make in zip(generators, makers, strict=True)]


def begin_chain(step: Step, rng: np.random.Generator, tune: int, draws: int) -> None:
    """Prepare a step for a chain of so many draws of tuning and after it, as `pm.sample` does."""
    if hasattr(BlockedStep, "setup_chain"):
        step.setup_chain(rng, tune, draws)
    else:
        step.set_rng(rng)
    step.tune = bool(tune)
    if hasattr(step, "reset_tuning"):
        step.reset_tuning()


def sample_stats(step: Step, draws: Sequence[Sequence[Mapping[str, object]]]) -> Arrays:
    """The statistics that a step gave in some draws, named and shaped as by `pm.sample`.

    Each has the shape (draws,), or (draws, steps) if several steps of a compound report it.
    """
    columns: dict[str, list[np.ndarray]] = {}
    for k, dtypes in enumerate(step.stats_dtypes):
        for name, dtype in dtypes.items():
            if name != "tune" and np.dtype(dtype) != object:
                column = np.array([stats[k].get(name, 0) for stats in draws], dtype)
                columns.setdefault(ARVIZ_NAMES.get(name, name), []).append(column)
    return {name: np.stack(x, axis=-1) if len(x) > 1 else x[0] for name, x in columns.items()}
