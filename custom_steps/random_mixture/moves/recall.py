"""Independent proposals for the major components, from what as many of them were like in tuning.

Where the larger components last, and the data fix them well, this needs no slopes, and so does the
work of scoring for a fraction of its cost. Tuning also finds where it fails, and it is then unused.
"""

import math

import numpy as np

from custom_steps.kernels import Floats1, Floats2, borrowing, inner
from custom_steps.numerics import accepts
from custom_steps.random_mixture.moves.blocks import Block, read_block, take_step, undo_step
from custom_steps.random_mixture.moves.state import (
    ACCEPTED,
    LEARNT,
    VALUES,
    Plan,
    State,
    log_density,
)

STEPS, FREEDOM = 3, 12
# Proposals begin after so many draws for each value, and go on if this share is accepted.
DRAWS_EACH, USEFUL = 6, 0.2
# Scoring keeps a share of the turns, in case the tails are heavier than those of Student's t.
SHARE = 0.95


@inner
def recall_block(
    plan: Plan, state: State, block: Block, gain: float, rng: np.random.Generator
) -> bool:
    """Returns whether it took this turn. That depends on the block's size, which stays."""
    number, width, memory = len(block.components), 1 + len(plan.spread), state.memory
    if number >= len(memory.means) or number + len(block.shared) == 0:
        return False
    _sort(state, block)
    here = read_block(plan, state, block)
    size, mean, root = len(here), memory.means[number], memory.roots[number]
    tally = memory.tallies[number]
    if gain:
        tally[LEARNT] += 1
        _learn(here, tally[LEARNT], mean, memory.covariances[number], root)
    share = SHARE if tally[ACCEPTED] > USEFUL else SHARE / 2 * (gain > 0)
    if tally[LEARNT] < DRAWS_EACH * size or rng.random() >= share:
        return False
    there, step, shared = np.empty(size), np.empty(size), np.empty(len(block.shared))
    current = log_density(plan, state) - _log_proposal(here, mean, root, step)
    for _ in range(STEPS if math.isfinite(current) else 0):
        scale = math.sqrt(FREEDOM / rng.chisquare(FREEDOM))
        for i in range(size):
            step[i], there[i] = scale * rng.standard_normal(), mean[i]
            for k in range(i + 1):
                there[i] += root[i, k] * step[k]
        proposed, is_accepted = -_log_proposal(there, mean, root, step), True
        for k in range(1, number):
            is_accepted &= there[(k - 1) * width + 1] < there[k * width + 1]
        if is_accepted:
            for i in range(size):
                step[i] = there[i] - here[i]
            proposed += take_step(plan, state, block, step, shared)
            is_accepted = accepts(proposed - current, rng)
            if is_accepted:
                here, there, current = there, here, proposed
            else:
                undo_step(plan, state, block, shared)
        tally[ACCEPTED] += gain / 4 * (is_accepted - tally[ACCEPTED])
    return math.isfinite(current)


@borrowing
def _sort(state: State, block: Block) -> None:
    """By first parameter. A proposal that breaks this order is refused."""
    order = block.components
    for last in range(1, len(order)):
        for k in range(last, 0, -1):
            if state.rows[order[k], VALUES] < state.rows[order[k - 1], VALUES]:
                order[k], order[k - 1] = order[k - 1], order[k]


@borrowing
def _learn(point: Floats1, draws: float, mean: Floats1, covariance: Floats2, root: Floats2) -> None:
    """Draw n weighs n³, so that the start of the chain is forgotten. `root` is Cholesky's."""
    rate = 4 / (draws + 3)
    for i in range(len(point)):
        for j in range(i + 1):
            product = (point[i] - mean[i]) * (point[j] - mean[j])
            covariance[i, j] = total = (1 - rate) * (covariance[i, j] + rate * product)
            for k in range(j):
                total -= root[i, k] * root[j, k]
            root[i, j] = total / root[j, j] if j < i else math.sqrt(max(total, 1e-12))
    for i in range(len(point)):
        mean[i] += rate * (point[i] - mean[i])


@borrowing
def _log_proposal(point: Floats1, mean: Floats1, root: Floats2, standard: Floats1) -> float:
    distance = 0.0
    for i in range(len(point)):
        standard[i] = point[i] - mean[i]
        for k in range(i):
            standard[i] -= root[i, k] * standard[k]
        standard[i] /= root[i, i]
        distance += standard[i] ** 2
    return -(FREEDOM + len(point)) / 2 * math.log1p(distance / FREEDOM)
