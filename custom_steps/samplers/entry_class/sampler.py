"""The sampler of the parameters of an `EntryClasses`, its starts, and its PyMC step."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.random import Generator
from pytensor.compile import Function
from pytensor.graph import vectorize_graph
from pytensor.tensor import TensorVariable
from scipy.special import log_softmax, logit

from custom_steps.backend.steps import scalar_stats
from custom_steps.core.tensors import INTERPRETED, evaluated
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.mcmc.flat_model import FrozenData, Point
from custom_steps.mcmc.sampler import Arrays, Draws, Sampler, Setup, Variables
from custom_steps.mcmc.tuning import SweepTuner, rank_correlation
from custom_steps.samplers.entry_class.distribution import design_of
from custom_steps.samplers.entry_class.moves import run_sweeps
from custom_steps.samplers.entry_class.state import HIGH, INTENSITY, LOW, Chain, EntryConstants
from custom_steps.samplers.entry_class.terms import (
    NEUTRAL_SLOTS,
    Kind,
    Part,
    build_constants,
    find_parts,
    stepped_variables,
)

# The rounds of the search: how many starts take part, and the sweeps that each is given twice,
# once to climb and once to be measured.
ROUNDS = ((16, 12), (4, 60))
GAIN = 0.05
# Modes whose densities are closer than this may both matter. Chains then choose at random, so
# that they can be seen to disagree.
MARGIN = 6.0


def chain_at(const: EntryConstants, position: np.ndarray) -> Chain:
    scales = np.full(len(position), 0.5)
    scales[const.moves.walks[:, 0]] = 5.0
    return Chain(position.copy(), scales, np.full(len(position), 0.5))


def search_modes(
    const: EntryConstants, moved: Mapping[str, Part], position: np.ndarray, rng: Generator
) -> Chain:
    """Run short chains from `position` and from scattered starts, and return one of the best.

    A mixture has a mode for each way of splitting the animals: by capture, by survival, by entry.
    One may be hundreds of log units below another, and still hold every chain that begins near it.
    """
    others = [scattered(const, moved, position, rng) for _ in range(ROUNDS[0][0] - 1)]
    chains = [chain_at(const, each) for each in (position, *others)]
    for size, sweeps in ROUNDS:
        heights = np.empty(size)
        for k, chain in enumerate(chains[:size]):
            run_sweeps(const, chain, 1, sweeps, GAIN, rng)
            _, height = run_sweeps(const, chain, 1, sweeps, GAIN, rng)
            heights[k] = height if np.isfinite(height) else -np.inf
        chains = [chains[k] for k in np.argsort(-heights)]
    return chains[rng.integers((heights >= heights.max() - MARGIN).sum())]


def scattered(
    const: EntryConstants, moved: Mapping[str, Part], position: np.ndarray, rng: Generator
) -> np.ndarray:
    """`position`, with a guess for each part that is moved."""
    position, priors = position.copy(), const.priors
    for name, part in moved.items():
        held = _guess(const, name, part, position, rng)
        if part.kind is Kind.PROBABILITY and held.ndim and rng.random() < 0.5:
            # Components that begin alike in this rate must be split by another.
            held = held.flat[0] + rng.uniform(-0.05, 0.05, held.shape)
        if part.kind not in (Kind.SHARES, Kind.LOG_SHARES, Kind.EFFECT):
            low, high = priors.rows[part.slots, LOW], priors.rows[part.slots, HIGH]
            margin = np.minimum((high - low) / 4, 0.05)
            held = np.clip(held, low + margin, high - margin)
        position[part.slots] = np.sort(held) if priors.ordered[part.slots].any() else held
    return position


def _guess(
    const: EntryConstants, name: str, part: Part, position: np.ndarray, rng: Generator
) -> np.ndarray:
    seen, lags, shape = const.sightings.counts.sum(), const.layout.lags, part.slots.shape
    size = min(seen * rng.uniform(1, 2), (seen + const.sizing.pool) / 2)
    if name == "intensity":
        return np.log(size)
    if name == "inclusion":
        return np.full(shape, min(np.log(size) - position[INTENSITY], -0.05))
    if name == "survival":
        log_stay = rng.uniform(np.log(np.median(lags)), np.log(10 * lags.sum()), shape)
        return logit(np.exp(-np.minimum(np.exp(-log_stay), 600)))
    if part.kind is Kind.EFFECT:
        return np.zeros(shape)
    if part.kind in (Kind.SHARES, Kind.LOG_SHARES):
        return log_softmax(rng.uniform(-1, 1, shape), axis=-1)
    return rng.uniform(-2.5 if name == "capture" else -1, 1, shape)


ADAPTATION = 0.02
FIRST_SWEEPS, MOST_SWEEPS = 4, 64
# A chain judges itself by at least so many draws of tuning. For each of these correlations from one
# draw to the next that it exceeds, it doubles its sweeps.
WINDOW, TOO_CORRELATED = 80, (0.55, 0.8)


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
    compiled. `parts` has each argument by name, and `moved` lists those that are sampled.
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
        self.parts = find_parts(model, observed, design)
        self._moved = {name: part for name, part in self.parts.items() if part.tensor in variables}
        if "evenness" in self._moved and "entry" not in self._moved:
            raise ValueError("EntryClassStep samples an evenness only together with its entry.")
        self.model, self.moved = model, list(self._moved.values())
        self.variables = [part.tensor for part in self.moved]
        self.constants, self._sweeps = build_constants(design, self.parts, self._moved), sweeps
        moves = self.constants.moves
        untimed = moves.walks[: len(moves.walks) - len(moves.times), 0]
        self._watched = np.concatenate([self.constants.sizing.moved, untimed, moves.entries[:, 1]])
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
        chain = chain_at(self.constants, position)
        return EntryClassState(chain, sweeps=self._sweeps or FIRST_SWEEPS)

    def advance(self, state: EntryClassState, rng: Generator, draws: int, tune: bool) -> Draws:
        if tune and not state.has_searched:
            state.chain = search_modes(self.constants, self._moved, state.position, rng)
            state.has_searched = True
        gain = ADAPTATION * tune
        positions, _ = run_sweeps(self.constants, state.chain, draws, state.sweeps, gain, rng)
        if tune and not self._sweeps:
            state.learn(positions, self._correlation, WINDOW, TOO_CORRELATED, MOST_SWEEPS)
        return Draws(positions, {"sweeps": np.full(draws, state.sweeps)})

    def pack(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """A position, from the value of each part."""
        pairs = zip(self.parts.values(), values, strict=True)
        return np.concatenate([*(np.ravel(part.kind.link(x)) for part, x in pairs), NEUTRAL_SLOTS])

    def unpack(self, positions: np.ndarray) -> list[np.ndarray]:
        """The value of each part that is moved. Leading dimensions are kept."""
        return [part.kind.inverse_link(positions[..., part.slots]) for part in self.moved]

    @property
    def start(self) -> np.ndarray:
        """A placeholder. The first position comes from `starts`, or from PyMC."""
        return np.zeros(sum(part.slots.size for part in self.parts.values()) + len(NEUTRAL_SLOTS))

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
        return [
            scattered(self.constants, self._moved, self.pack(values), shared) for _ in generators
        ]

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
        """What a chain judges its mixing by: the slots of every sweep, and when animals enter."""
        moves = self.constants.moves
        periods = np.arange(moves.weights.shape[1])
        shares = np.exp(positions[:, moves.entries[:, :1] + periods])
        signs = [positions[:, self._watched], shares[..., 0], shares @ periods]
        return rank_correlation(np.hstack(signs), 1)


def _interpreted(inputs: Variables, outputs: Variables) -> Function:
    return pytensor.function(inputs, outputs, mode=INTERPRETED, on_unused_input="ignore")


class EntryClassStep(SamplerStep):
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
    samplers : list of EntryClassSampler
        One for each mixture.

    Notes
    -----
    Partially collapsed Gibbs sampling. Given the component of each animal seen, Metropolis moves
    change the sizes, levels and spreads with entries and exits summed out. Given those too, others
    change the rates of single times, and entry is drawn from its Dirichlet conditional. A chain
    that tunes first tries 16 starts, and goes on from one of the highest.

    References
    ----------
    Caruso, Alaimo Di Loro, Mingione and others (2023). Finite mixtures in capture-recapture surveys
    for modelling residency patterns in marine wildlife populations. This has the model.

    van Dyk and Park (2008). Partially collapsed Gibbs samplers: theory and methods.

    Examples
    --------
    >>> with pm.Model():
    ...     _ = custom_steps.EntryClasses(
    ...         "captures", [[1, 1, 0], [0, 1, 1]], counts=[12, 30], shares=[1.0],
    ...         intensity=pm.Gamma("intensity", 4, 0.03),
    ...         entry=custom_steps.LogDirichlet("log_entry", np.ones(3)),
    ...         survival=custom_steps.Rate(pm.Beta("survival", 1, 1), 0),
    ...         capture=custom_steps.Rate(pm.Beta("capture", 1, 1), 0),
    ...     )
    ...     step = custom_steps.EntryClassStep(sweeps=8)
    """

    name, sampler_class = "entry_class", EntryClassSampler
    stats_dtypes_shapes = scalar_stats(sweeps=np.int64)
