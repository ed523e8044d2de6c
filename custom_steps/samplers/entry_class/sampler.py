"""The sampler of the parameters of one `EntryClasses`."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.random import Generator
from pytensor.graph import vectorize_graph
from pytensor.tensor import TensorVariable

from custom_steps.core.tensors import INTERPRETED, evaluated
from custom_steps.mcmc.flat_model import FrozenData, Point
from custom_steps.mcmc.sampler import Arrays, Draws, Sampler, Setup, Variables
from custom_steps.mcmc.tuning import SweepTuner, rank_correlation
from custom_steps.samplers.entry_class.distribution import design_of
from custom_steps.samplers.entry_class.moves.state import Chain
from custom_steps.samplers.entry_class.moves.sweep import run_sweeps
from custom_steps.samplers.entry_class.parts import find_parts, stepped_variables
from custom_steps.samplers.entry_class.planning import CONSTANTS, lay_out
from custom_steps.samplers.entry_class.starts import chain_at, scattered, search

Function = Callable[..., list[np.ndarray]]
ADAPTATION = 0.02
FIRST_SWEEPS, MOST_SWEEPS = 4, 64
# A chain judges itself by at least so many draws of tuning. For each of these correlations from one
# draw to the next that it exceeds, it doubles its sweeps.
MEMORY, TOO_CORRELATED = 80, (0.55, 0.8)


@dataclass
class EntryClassState(SweepTuner):
    """`has_searched` says whether the chain has looked for the highest mode."""

    chain: Chain
    has_searched: bool = False

    @property
    def position(self) -> np.ndarray:
        return self.chain.position


class EntryClassSampler(Sampler[EntryClassState]):
    """Samples `variables`, which must be among those that `stepped_variables` finds.

    A position holds the arguments of the mixture, and not the model's values. So no graph is
    compiled.

    Attributes
    ----------
    parts : dict of Part
        Each argument, by name.
    moved : list of Part
    """

    tag, releases_gil = "mixture_model", True

    def __init__(
        self,
        model: pm.Model,
        observed: TensorVariable,
        variables: Variables,
        sweeps: int | None = None,
    ) -> None:
        design = design_of(observed)
        assert design is not None
        counts = evaluated(model.rvs_to_values[observed])
        if not np.array_equal(counts, [*design.sightings.counts, 0]):
            raise ValueError(f"The data of {observed.name} were replaced after it was built.")
        self.parts = find_parts(model, observed)
        self._moved = {name: part for name, part in self.parts.items() if part.tensor in variables}
        if "evenness" in self._moved and "entry" not in self._moved:
            raise ValueError("EntryClassStep samples an evenness only together with its entry.")
        self.model, self.moved = model, list(self._moved.values())
        self.variables = [part.tensor for part in self.moved]
        self.plan, self._sweeps = lay_out(design, self.parts, self._moved), sweeps
        moves = self.plan.moves
        everyday = moves.dials[: len(moves.dials) - len(moves.columns), 0]
        self._watched = np.concatenate([self.plan.sizing.moved, everyday, moves.entries[:, 1]])
        # Compiled here, and so once for all the chains that are forked or spawned later.
        run_sweeps.compiled  # noqa: B018

    @classmethod
    def claims(cls, model: pm.Model) -> list[Variables]:
        return [own for own in stepped_variables(model).values() if own]

    @classmethod
    def build(cls, setup: Setup) -> list[Self]:
        able, wanted = stepped_variables(setup.model, by_default=False), setup.variables
        if wanted is not None:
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
        return [cls(setup.model, rv, own, setup.sweeps) for rv, own in able.items() if own]

    def init(self, position: np.ndarray) -> EntryClassState:
        return EntryClassState(chain_at(self.plan, position), sweeps=self._sweeps or FIRST_SWEEPS)

    def advance(self, state: EntryClassState, rng: Generator, draws: int, tune: bool) -> Draws:
        if tune and not state.has_searched:
            state.chain = search(self.plan, self._moved, state.position, rng)
            state.has_searched = True
        positions, _ = run_sweeps(
            self.plan, state.chain, draws, state.sweeps, ADAPTATION * tune, rng
        )
        if tune and not self._sweeps:
            state.learn(positions, self._correlation, MEMORY, TOO_CORRELATED, MOST_SWEEPS)
        return Draws(positions, {"sweeps": np.full(draws, state.sweeps)})

    def pack(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """A position, from the value of each part."""
        pairs = zip(self.parts.values(), values, strict=True)
        return np.concatenate([*(np.ravel(part.kind.held(x)) for part, x in pairs), CONSTANTS])

    def unpack(self, positions: np.ndarray) -> list[np.ndarray]:
        """The value of each part that is moved. Leading dimensions are kept."""
        return [part.kind.natural(positions[..., part.slots]) for part in self.moved]

    @property
    def start(self) -> np.ndarray:
        """A placeholder. The first position comes from `starts`, or from PyMC."""
        return np.zeros(sum(part.slots.size for part in self.parts.values()) + len(CONSTANTS))

    def position_of(self, point: Point) -> np.ndarray:
        read, names = self._reader
        return self.pack(read(*(point[name] for name in names)))

    def point_of(self, position: np.ndarray) -> Arrays:
        names = (self.model.rvs_to_values[rv].name for rv in self.variables)
        return dict(zip(names, self._writer(*map(np.asarray, self.unpack(position))), strict=True))

    def values(self, positions: np.ndarray) -> Arrays:
        """The deterministics are worked out by NumPy, for all draws at once."""
        model, free = self.model, dict(zip(self.variables, self.unpack(positions), strict=True))
        found = {rv.name: values for rv, values in free.items()}
        if model.deterministics:
            stacks = {rv: pt.tensor(dtype=rv.dtype, shape=x.shape) for rv, x in free.items()}
            data = {rv: model.rvs_to_values[rv].astype(rv.dtype) for rv in model.observed_RVs}
            outputs = vectorize_graph(model.deterministics, stacks | data)
            function = _interpreted(list(stacks.values()), outputs)
            for variable, x in zip(model.deterministics, function(*free.values()), strict=True):
                shape = (len(positions), *x.shape[x.ndim - variable.ndim :])
                found[variable.name] = np.array(np.broadcast_to(x, shape))
        return found

    def frozen_data(self) -> FrozenData:
        return FrozenData.of(self.model)

    def starts(self, generators: Sequence[Generator], shared: Generator) -> list[np.ndarray]:
        """The parts that are not moved must be constant."""
        values = [
            np.ones(part.slots.shape) if name in self._moved else evaluated(tensor)
            for (name, part), tensor in zip(self.parts.items(), self._tensors(), strict=True)
        ]
        return [scattered(self.plan, self._moved, self.pack(values), shared) for _ in generators]

    def _tensors(self) -> Variables:
        """The parts as graphs in values, where an observed variable stands for its data."""
        return self.model.replace_rvs_by_values([part.tensor for part in self.parts.values()])

    @functools.cached_property
    def _reader(self) -> tuple[Function, list[str]]:
        """From PyMC's values, of these names, to all the parts."""
        values = self.model.value_vars
        return _interpreted(values, self._tensors()), [value.name for value in values]

    @functools.cached_property
    def _writer(self) -> Function:
        """From the parts that are moved to PyMC's values."""
        model, inputs, outputs = self.model, [rv.type() for rv in self.variables], []
        for rv, value in zip(self.variables, inputs, strict=True):
            transform = model.rvs_to_transforms[rv]
            held = value.copy() if transform is None else transform.forward(value, *rv.owner.inputs)
            outputs.append(held.astype(model.rvs_to_values[rv].dtype))
        return _interpreted(inputs, outputs)

    def _correlation(self, positions: np.ndarray) -> float:
        """What a chain judges its mixing by: the everyday slots, and when animals enter."""
        moves = self.plan.moves
        periods = np.arange(moves.weights.shape[1])
        shares = np.exp(positions[:, moves.entries[:, :1] + periods])
        signs = [positions[:, self._watched], shares[..., 0], shares @ periods]
        return rank_correlation(np.hstack(signs), 1)


def _interpreted(inputs: Variables, outputs: Variables) -> Function:
    return pytensor.function(inputs, outputs, mode=INTERPRETED, on_unused_input="ignore")
