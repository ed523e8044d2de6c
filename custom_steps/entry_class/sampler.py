"""The sampler of one mixture, without PyMC's loop around it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import log_softmax, logit

from custom_steps.entry_class.distribution import design_of
from custom_steps.entry_class.moves.priors import HIGH, LOW
from custom_steps.entry_class.moves.state import Chain
from custom_steps.entry_class.moves.sweep import run_sweeps
from custom_steps.entry_class.parts import find_parts
from custom_steps.entry_class.planning import CONSTANTS, lay_out
from custom_steps.entry_class.recognition import Kind, value_of
from custom_steps.mixing import rank_correlation

ADAPTATION = 0.02
FIRST_SWEEPS, MOST_SWEEPS = 4, 64
# A chain judges itself by so many draws of tuning. For each of these correlations from one draw
# to the next that it exceeds, it doubles its sweeps.
MEMORY, TOO_CORRELATED = 80, (0.55, 0.8)


@dataclass
class Run:
    """A chain, its sweeps in each draw, and its latest draws of tuning."""

    chain: Chain
    sweeps: int
    memory: list[np.ndarray] = field(default_factory=list)
    has_settled: bool = False


class MixtureSampler:
    """Samples `variables`, which must be among those that `stepped_variables` finds.

    Attributes
    ----------
    parts : dict
    moved : list of Part
    """

    def __init__(
        self, model: pm.Model, observed: Any, variables: Collection[Any], sweeps: int | None = None
    ) -> None:
        design = design_of(observed)
        assert design is not None
        counts = value_of(model.rvs_to_values[observed])
        if not np.array_equal(counts, [*design.sightings.counts, 0]):
            raise ValueError(f"The data of {observed.name} were replaced after it was built.")
        self.parts = find_parts(model, observed)
        self._names = [name for name, part in self.parts.items() if part.tensor in variables]
        if "evenness" in self._names and "entry" not in self._names:
            raise ValueError("EntryClassStep samples an evenness only together with its entry.")
        self.moved = [self.parts[name] for name in self._names]
        self.plan, self._sweeps = lay_out(design, self.parts, self._names), sweeps
        moves = self.plan.moves
        everyday = moves.dials[: len(moves.dials) - len(moves.columns), 0]
        self._watched = np.concatenate([self.plan.sizing.moved, everyday, moves.entries[:, 1]])
        # Compiled here, and so once for all the chains that are forked or spawned later.
        run_sweeps.compiled  # noqa: B018

    def position_of(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """From the value of each part."""
        pairs = zip(self.parts.values(), values, strict=True)
        return np.concatenate([*(np.ravel(part.kind.held(x)) for part, x in pairs), CONSTANTS])

    def values_at(self, positions: np.ndarray) -> list[np.ndarray]:
        """Of each part that is moved. Leading dimensions are kept."""
        return [part.kind.natural(positions[..., part.slots]) for part in self.moved]

    def start(self, position: np.ndarray) -> Run:
        scales = np.full(len(position), 0.5)
        scales[self.plan.moves.dials[:, 0]] = 5.0
        chain = Chain(position.copy(), scales, np.full(len(position), 0.5))
        return Run(chain, self._sweeps or FIRST_SWEEPS)

    def advance(self, run: Run, rng: np.random.Generator, tune: bool = False) -> None:
        """Make one draw, in place. Work is counted and never timed, so that seeds reproduce."""
        run_sweeps(self.plan, run.chain, run.sweeps, ADAPTATION * tune, rng)
        if not tune or self._sweeps:
            return
        run.memory.append(run.chain.position[self._watched])
        if len(run.memory) == MEMORY:
            correlation = rank_correlation(np.array(run.memory), 1) if run.has_settled else 0
            doublings = sum(correlation > limit for limit in TOO_CORRELATED)
            run.sweeps = min(run.sweeps * 2**doublings, MOST_SWEEPS)
            run.memory, run.has_settled = [], True

    def scattered(self, rng: np.random.Generator) -> np.ndarray:
        """A start of its own for each chain. The parts that are not moved must be constant."""
        values = [
            np.ones(part.slots.shape) if name in self._names else value_of(part.tensor)
            for name, part in self.parts.items()
        ]
        position, priors = self.position_of(values), self.plan.priors
        for name, part in zip(self._names, self.moved, strict=True):
            held = self._guess(name, part.kind, part.slots.shape, position, rng)
            if part.kind not in (Kind.SHARES, Kind.LOG_SHARES, Kind.EFFECT):
                low, high = priors.rows[part.slots, LOW], priors.rows[part.slots, HIGH]
                margin = np.minimum((high - low) / 4, 0.05)
                held = np.clip(held, low + margin, high - margin)
            position[part.slots] = np.sort(held) if priors.ordered[part.slots].any() else held
        return position

    def _guess(
        self,
        name: str,
        kind: Kind,
        shape: tuple[int, ...],
        position: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        seen, lags = self.plan.sightings.counts.sum(), self.plan.layout.lags
        size = min(seen * rng.uniform(1, 2), (seen + self.plan.sizing.pool) / 2)
        if name == "intensity":
            return np.log(size)
        if name == "inclusion":
            return np.full(shape, min(np.log(size) - position[0], -0.05))
        if name == "survival":
            return logit(rng.uniform(0.2, 0.95, shape) ** (1 / np.median(lags)))
        if kind is Kind.EFFECT:
            return np.zeros(shape)
        noise = rng.uniform(-1, 1, shape)
        return log_softmax(noise, axis=-1) if kind in (Kind.SHARES, Kind.LOG_SHARES) else noise
