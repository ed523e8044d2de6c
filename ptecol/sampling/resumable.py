"""Checkpoints for chains that `pm.sample` runs, which has no way to begin in the middle of one.

So a resumed chain hands PyMC its saved draws again, and then takes up its steps' saved state.
"""

from collections import deque
from typing import Any

import pymc as pm
from pymc.step_methods.compound import CompoundStep

from ptecol.sampling.checkpoints import Checkpoint, Journal


class Resumable(CompoundStep):
    """`length` counts a chain's draws, with those of tuning."""

    def __init__(self, methods: list[Any], checkpoint: Checkpoint, length: int) -> None:
        super().__init__(methods)
        self._checkpoint, self._length = checkpoint, length

    def set_rng(self, rng: Any) -> None:
        self._open(rng)
        super().set_rng(rng)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """PyMC 6's name for `set_rng`."""
        self._open(rng)
        super().setup_chain(rng, tune, draws)

    def step(self, point: Any) -> tuple[Any, Any]:
        self._made += 1
        if self._saved:
            if len(self._saved) == 1:
                self.sampling_state = self._state
            return self._saved.popleft()
        point, stats = super().step(point)
        # A warning holds an exception, and ArviZ drops it anyway.
        plain = [{key: None if key == "warning" else x for key, x in own.items()} for own in stats]
        self._journal.add((point, plain))
        if self._journal.is_due or self._made == self._length:
            self._journal.save(self.sampling_state)
        return point, stats

    def _open(self, rng: Any) -> None:
        # PyMC does not tell a step its chain, but spawns the chains' generators in order.
        self._journal = Journal(self._checkpoint, rng.bit_generator.seed_seq.spawn_key[-1])
        draws, self._state = self._journal.read()
        self._saved, self._made = deque(draws), 0


def all_steps(model: pm.Model, given: Any, point: Any, target_accept: float | None) -> list[Any]:
    """Those given, and those that `pm.sample` would add."""
    steps, selected = pm.sampling.mcmc.assign_step_methods(model, given)
    for kind, variables in selected.items():
        options = {"target_accept": target_accept} if kind is pm.NUTS and target_accept else {}
        steps.append(kind(vars=variables, model=model, initial_point=point, **options))
    return steps
