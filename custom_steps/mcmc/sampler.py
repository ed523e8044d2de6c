"""The protocol that every sampler follows.

A sampler holds the constants of a model and compiled code, and can serve many chains. All that
belongs to one chain is in a *state*: a record of arrays, numbers, lists and other such records,
which a checkpoint can hold. The state includes a *position*, which is the model's values as one
vector. All randomness comes from the generator that is passed in::

    (sampler,) = SomeSampler.build(Setup(model))
    state = sampler.init(sampler.start)
    sampler.tune(state, rng, 500)
    positions, stats = sampler.step(state, rng, 1000)
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pymc as pm
from numpy.random import Generator
from pytensor.tensor import TensorVariable

from custom_steps.mcmc.flat_model import FlatModel, FrozenData, Point

Arrays = dict[str, np.ndarray]
Variables = list[TensorVariable]


class HasPosition(Protocol):
    @property
    def position(self) -> np.ndarray: ...


class HasVariables(Protocol):
    """A part of a model. Its `own` variables must be sampled together, and the rest may be."""

    @property
    def own(self) -> Variables: ...
    @property
    def variables(self) -> Variables: ...


StateT = TypeVar("StateT", bound=HasPosition)
TermsT = TypeVar("TermsT", bound=HasVariables)


@dataclass
class ChainState:
    """The least that a state holds."""

    position: np.ndarray


class Draws(NamedTuple):
    """Positions of shape (draws, size), and statistics of shape (draws,) by name."""

    positions: np.ndarray
    stats: Arrays


@dataclass
class Setup:
    """What a sampler is built from. `variables` is None for all that it can sample."""

    model: pm.Model
    variables: Variables | None = None
    sweeps: int | None = None
    initial_point: Point | None = None
    compile_kwargs: Mapping[str, object] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        self.model, sweeps = pm.modelcontext(self.model), self.sweeps
        if sweeps is not None and not (isinstance(sweeps, int | np.integer) and sweeps > 0):
            raise ValueError(f"sweeps must be a whole number, 1 or more, not {sweeps!r}.")
        if self.variables is not None:
            self.variables = random_variables(self.model, self.variables)

    @functools.cached_property
    def point(self) -> Point:
        return self.initial_point or self.model.initial_point(self.seed)

    def choose(self, found: Sequence[TermsT], refusal: str) -> tuple[list[TermsT], Variables]:
        """The parts of the model to sample, and their variables. Raises if some fit no part."""
        every = list(dict.fromkeys(rv for each in found for rv in each.variables))
        wanted = every if self.variables is None else self.variables
        chosen = [each for each in found if set(each.own) <= set(wanted)]
        if not chosen or not set(wanted) <= {rv for each in chosen for rv in each.variables}:
            raise ValueError(refusal)
        return chosen, wanted


class Sampler(ABC, Generic[StateT]):
    """A Markov kernel for some variables of a model, which leaves their conditional invariant.

    Attributes
    ----------
    tag : str
        Under which the variables that it may claim carry their model.
    releases_gil : bool
        Whether its draws are made in compiled code, so that chains can run in threads.
    yields_to_nuts : bool
        Whether NUTS is the better choice for its variables, in a model that NUTS can sample.
    prefers_hmc : bool
        Whether the rest of a model mixes better by Hamiltonian paths of random length than by NUTS.
    batch : int
        How many draws to ask for at a time. A few seconds should be enough for them.
    variables : list of variables
        Those that no other step need sample. It may move others too.
    flat : FlatModel
        The layout of a position.
    latent : variable, optional
        A variable that can be so large that a trace should leave it out.
    """

    tag: ClassVar[str]
    releases_gil = yields_to_nuts = prefers_hmc = False
    batch = 50
    variables: Variables
    flat: FlatModel
    latent: TensorVariable | None = None

    @classmethod
    @abstractmethod
    def claims(cls, model: pm.Model) -> list[Variables]:
        """The variables that it would sample by default: a list for each sampler of `build`."""

    @classmethod
    def claims_variable(cls, variable: TensorVariable) -> bool:
        """The same for a variable alone, which is all that PyMC shows to a step."""
        if not hasattr(variable.tag, cls.tag):
            return False
        # Only the model knows what else the variable enters.
        for model in (pm.Model.get_context(error_if_none=False), getattr(variable.tag, cls.tag)):
            if model is not None and variable in model.free_RVs:
                return any(variable in group for group in cls.claims(model))
        return False

    @classmethod
    @abstractmethod
    def build(cls, setup: Setup) -> Sequence[Self]:
        """A sampler for each part of the model. Raises `ValueError` if it cannot be right."""

    @abstractmethod
    def init(self, position: np.ndarray) -> StateT:
        """The state of a new chain, with its own copy of the position."""

    def tune(self, state: StateT, rng: Generator, draws: int = 1) -> Draws:
        """Move a chain in place, and adapt its moves. The draws are not from the posterior."""
        return self.advance(state, rng, draws, tune=True)

    def step(self, state: StateT, rng: Generator, draws: int = 1) -> Draws:
        """Move a chain in place, with its tuning frozen."""
        return self.advance(state, rng, draws, tune=False)

    @abstractmethod
    def advance(self, state: StateT, rng: Generator, draws: int, tune: bool) -> Draws:
        """`tune` or `step`. It must read no clock, so that a seed gives the same draws."""

    def set_position(self, state: StateT, position: np.ndarray) -> None:
        """Take up a position to which another step has moved the chain, and keep the tuning."""
        state.position[:] = position

    @property
    def start(self) -> np.ndarray:
        return self.flat.start

    def position_of(self, point: Point) -> np.ndarray:
        return self.flat.position_of(point)

    def point_of(self, position: np.ndarray) -> Arrays:
        """PyMC's values, for at least the variables that it moves."""
        return self.flat.point_of(position)

    def values(self, positions: np.ndarray) -> Arrays:
        """Each variable and deterministic, of shape (draws, …), if it samples the whole model."""
        return self.flat.constrain(positions)

    def frozen_data(self) -> FrozenData:
        """The `pm.Data` that it compiled in as constants."""
        return FrozenData.of(self.flat.model)

    def scattered(self, position: np.ndarray, rng: Generator) -> np.ndarray:
        """A random start, where it knows a better one than jitter gives. Otherwise `position`."""
        return position

    def starts(self, generators: Sequence[Generator], shared: Generator) -> list[np.ndarray]:
        """A start for each chain's generator, if it samples the whole model."""
        return [self.scattered(self.start, rng) for rng in generators]

    def jittered(self) -> Variables:
        """The variables whose starts are to be jittered, in a chain that PyMC begins."""
        return [rv for rv in self.variables if rv.dtype.startswith("float")]

    def guess(self, point: Point, rng: Generator) -> Point:
        """Random values that replace the jittered ones there, unless the user set the start."""
        position = self.position_of(point)
        if (scattered := self.scattered(position, rng)) is position:
            return {}
        guessed, values = self.point_of(scattered), self.flat.model.rvs_to_values
        return {values[rv].name: guessed[values[rv].name] for rv in self.variables}


class SingleDrawSampler(Sampler[StateT]):
    """A sampler that returns to Python after each draw."""

    @abstractmethod
    def transition(self, state: StateT, rng: Generator, tune: bool) -> Mapping[str, float]:
        """Make one draw in place, and return its statistics."""

    def advance(self, state: StateT, rng: Generator, draws: int, tune: bool) -> Draws:
        positions, rows = np.empty((draws, len(state.position))), []
        for k in range(draws):
            rows.append(self.transition(state, rng, tune))
            positions[k] = state.position
        return Draws(positions, {name: np.array([row[name] for row in rows]) for name in rows[0]})


def random_variables(model: pm.Model, given: TensorVariable | Variables) -> Variables:
    """Random variables, from one or a list of them or of their values."""
    listed = given if isinstance(given, list | tuple) else [given]
    return [model.values_to_rvs.get(variable, variable) for variable in listed]


def is_unnormalised(variable: TensorVariable) -> bool:
    """Whether a random variable's density lacks a constant that depends on its parameters."""
    return hasattr(variable.owner.op, "intractable_method")
