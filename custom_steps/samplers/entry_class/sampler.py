"""The sampler of one mixture, without PyMC's loop around it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from custom_steps.mixing import Pace, rank_correlation
from custom_steps.samplers.entry_class.distribution import design_of
from custom_steps.samplers.entry_class.moves.state import Chain
from custom_steps.samplers.entry_class.moves.sweep import run_sweeps
from custom_steps.samplers.entry_class.parts import find_parts
from custom_steps.samplers.entry_class.planning import CONSTANTS, lay_out
from custom_steps.samplers.entry_class.starts import chain_at, scattered, search
from custom_steps.tensors import evaluated

ADAPTATION = 0.02
FIRST_SWEEPS, MOST_SWEEPS = 4, 64
# A chain judges itself by at least so many draws of tuning. For each of these correlations from one
# draw to the next that it exceeds, it doubles its sweeps.
MEMORY, TOO_CORRELATED = 80, (0.55, 0.8)


@dataclass
class Run(Pace):
    chain: Chain
    has_searched: bool = False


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
        counts = evaluated(model.rvs_to_values[observed])
        if not np.array_equal(counts, [*design.sightings.counts, 0]):
            raise ValueError(f"The data of {observed.name} were replaced after it was built.")
        self.parts = find_parts(model, observed)
        self._moved = {name: part for name, part in self.parts.items() if part.tensor in variables}
        if "evenness" in self._moved and "entry" not in self._moved:
            raise ValueError("EntryClassStep samples an evenness only together with its entry.")
        self.moved = list(self._moved.values())
        self.plan, self._sweeps = lay_out(design, self.parts, self._moved), sweeps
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
        return Run(chain_at(self.plan, position), sweeps=self._sweeps or FIRST_SWEEPS)

    def advance(
        self, run: Run, rng: np.random.Generator, tune: bool = False, draws: int = 1
    ) -> np.ndarray:
        """Move a chain, and return its positions. Work is counted, so that seeds reproduce."""
        if tune and not run.has_searched:
            run.chain = search(self.plan, self._moved, run.chain.position, rng)
            run.has_searched = True
        positions, _ = run_sweeps(self.plan, run.chain, draws, run.sweeps, ADAPTATION * tune, rng)
        if tune and not self._sweeps:
            run.learn(positions, self._correlation, MEMORY, TOO_CORRELATED, MOST_SWEEPS)
        return positions

    def scattered(self, model: pm.Model, rng: np.random.Generator) -> np.ndarray:
        """A position of its own for each chain. The parts that are not moved must be constant."""
        # An observed variable stands for its data, and not for a draw from its prior.
        tensors = model.replace_rvs_by_values([part.tensor for part in self.parts.values()])
        values = [
            np.ones(part.slots.shape) if name in self._moved else evaluated(tensor)
            for (name, part), tensor in zip(self.parts.items(), tensors, strict=True)
        ]
        return scattered(self.plan, self._moved, self.position_of(values), rng)

    def _correlation(self, positions: np.ndarray) -> float:
        """What a chain judges its mixing by: the everyday slots, and when animals enter."""
        moves = self.plan.moves
        periods = np.arange(moves.weights.shape[1])
        shares = np.exp(positions[:, moves.entries[:, :1] + periods])
        signs = [positions[:, self._watched], shares[..., 0], shares @ periods]
        return rank_correlation(np.hstack(signs), 1)
