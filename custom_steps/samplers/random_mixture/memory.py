"""From what a chain saw in tuning, to the proposals of `recall_block`."""

import numpy as np
from scipy.linalg import eigh

from custom_steps.samplers.random_mixture.moves.state import (
    IS_NORMAL,
    IS_READY,
    LEARNT,
    Memory,
    Plan,
)

# Blocks of more components than this are always moved by scoring.
MOST_COMPONENTS = 4
# A proposal needs so many draws for each of its values.
DRAWS_EACH = 4


def new_memory(plan: Plan) -> Memory:
    size = _size(plan, MOST_COMPONENTS)
    shapes = [(2, size), (2, size, size), (size,), (size, size), (IS_READY + 1,)]
    return Memory(*(np.zeros((MOST_COMPONENTS + 1, *shape)) for shape in shapes))


def fit_proposals(plan: Plan, memory: Memory) -> None:
    """Find the normal whose gradients are nearest to those seen, as nutpie does for its metric.

    Its covariance Σ solves Σ cov(gradient) Σ = cov(point). For a normal posterior that is exact
    from a handful of draws, where cov(point) alone would need thousands.
    """
    for number, tally in enumerate(memory.tallies):
        size = _size(plan, number)
        if not 0 < DRAWS_EACH * size <= tally[LEARNT]:
            continue
        point, gradient = memory.means[number, :, :size]
        try:
            of_points, of_gradients = memory.covariances[number, :, :size, :size]
            # These vectors V have V Vᵀ = cov(point), and Vᵀ cov(gradient) V = diag(values).
            values, vectors = eigh(of_gradients, of_points, type=3)
            half = vectors / np.maximum(values, 1e-12) ** 0.25
            memory.roots[number, :size, :size] = np.linalg.cholesky(half @ half.T)
        except np.linalg.LinAlgError:  # The block has hardly moved yet.
            continue
        memory.centres[number, :size] = point + half @ half.T @ gradient
        tally[IS_READY] = 1


def mostly_recalled(memory: Memory) -> bool:
    """Whether most draws of tuning had blocks that pass for normal."""
    draws = memory.tallies[:, LEARNT]
    return bool(draws[memory.tallies[:, IS_NORMAL] > 0].sum() > draws.sum() / 2)


def _size(plan: Plan, components: int) -> int:
    return components * (1 + len(plan.spread)) + len(plan.shared_slots)
