"""Proposals for the major components, from what as many of them were like in tuning.

Where the larger components last, and the data fix them well, this needs no slopes, and so does the
work of scoring for a fraction of its cost. On a curved ridge it would stick in the tails. So it
takes scoring's place only where tuning has found both moves to act as on a normal posterior.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, borrowing, inner
from custom_steps.core.numerics import accepts
from custom_steps.samplers.random_mixture.moves.blocks import (
    Block,
    read_block,
    take_step,
    undo_step,
)
from custom_steps.samplers.random_mixture.moves.scoring import find_gradient
from custom_steps.samplers.random_mixture.moves.state import (
    ACCEPTED,
    IS_NORMAL,
    IS_READY,
    LEARNT,
    VALUES,
    Plan,
    State,
    log_density,
)

# A proposal tends to cross to the far side of the centre, which makes means more precise.
FREEDOM, CORRELATION = 14, -0.7
# After tuning, proposals go on if this share of them is accepted.
USEFUL = 0.15
# The posterior passes for normal if this share is, and if scoring's drift has grown to this.
NORMAL_ACCEPTANCE, NORMAL_DRIFT = 0.55, 2.0
# Even then scoring keeps this share of the turns, and more in tuning.
SCORED, SCORED_IN_TUNING = 0.03, 0.3


@inner
def recall_block(
    plan: Plan, state: State, block: Block, gain: float, rng: np.random.Generator
) -> bool:
    """Returns whether scoring can be left out. That depends on the block's size, which stays."""
    number, width, memory = len(block.components), 1 + len(plan.spread), state.memory
    if number >= len(memory.means) or number + len(block.shared) == 0:
        return False
    _sort(state, block)
    here = read_block(plan, state, block)
    size, mean, root = len(here), memory.centres[number], memory.roots[number]
    tally = memory.tallies[number]
    if gain:
        _learn(plan, state, block, here)
        tally[IS_NORMAL] = (
            tally[ACCEPTED] > NORMAL_ACCEPTANCE and state.drifts[number] > NORMAL_DRIFT
        )
    if not (tally[IS_READY] and (gain > 0 or tally[ACCEPTED] > USEFUL)):
        return False
    steps = 1 if tally[IS_NORMAL] else 3
    there, step, shared = np.empty(size), np.empty(size), np.empty(len(block.shared))
    current = log_density(plan, state)
    for _ in range(steps if math.isfinite(current) else 0):
        # Student's t is a normal of random scale. Draw that, and step so as to keep the normal.
        spread = FREEDOM + _distance(here, mean, root, step)
        scale = math.sqrt((1 - CORRELATION**2) * spread / rng.chisquare(FREEDOM + size))
        for i in range(size):
            step[i], there[i] = CORRELATION * step[i] + scale * rng.standard_normal(), mean[i]
            for k in range(i + 1):
                there[i] += root[i, k] * step[k]
        growth, is_accepted = (FREEDOM + _distance(there, mean, root, step)) / spread, True
        for k in range(1, number):
            is_accepted &= there[(k - 1) * width + 1] < there[k * width + 1]
        if is_accepted:
            for i in range(size):
                step[i] = there[i] - here[i]
            proposed = take_step(plan, state, block, step, shared)
            is_accepted = accepts(proposed - current + (FREEDOM + size) / 2 * math.log(growth), rng)
            if is_accepted:
                here, there, current = there, here, proposed
            else:
                undo_step(plan, state, block, shared)
        tally[ACCEPTED] += gain / 4 * (is_accepted - tally[ACCEPTED])
    return tally[IS_NORMAL] > 0 and rng.random() >= (SCORED_IN_TUNING if gain else SCORED)


@borrowing
def _sort(state: State, block: Block) -> None:
    """By first parameter. A proposal that breaks this order is refused."""
    order = block.components
    for last in range(1, len(order)):
        for k in range(last, 0, -1):
            if state.rows[order[k], VALUES] < state.rows[order[k - 1], VALUES]:
                order[k], order[k - 1] = order[k - 1], order[k]


@inner
def _learn(plan: Plan, state: State, block: Block, point: Floats1) -> None:
    """Add to the moments of points and gradients. Draw n weighs n³, so the start is forgotten."""
    number, memory, gradient = (
        len(block.components),
        state.memory,
        find_gradient(plan, state, block),
    )
    if not math.isfinite(gradient.sum()):
        return
    memory.tallies[number, LEARNT] += 1
    rate = 4 / (memory.tallies[number, LEARNT] + 3)
    for which, vector in enumerate((point, gradient)):
        mean, covariance = memory.means[number, which], memory.covariances[number, which]
        for i in range(len(vector)):
            for j in range(len(vector)):
                product = (vector[i] - mean[i]) * (vector[j] - mean[j])
                covariance[i, j] = (1 - rate) * (covariance[i, j] + rate * product)
        for i in range(len(vector)):
            mean[i] += rate * (vector[i] - mean[i])


@borrowing
def _distance(point: Floats1, mean: Floats1, root: Floats2, standard: Floats1) -> float:
    """Mahalanobis's, squared. Sets the point in `standard` units."""
    distance = 0.0
    for i in range(len(point)):
        standard[i] = point[i] - mean[i]
        for k in range(i):
            standard[i] -= root[i, k] * standard[k]
        standard[i] /= root[i, i]
        distance += standard[i] ** 2
    return distance
