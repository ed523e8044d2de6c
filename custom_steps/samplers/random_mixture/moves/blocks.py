"""The larger components and the shared variables, as one vector to move."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, Ints1, borrowing, inner
from custom_steps.samplers.random_mixture.moves.state import (
    LOG_COUNT,
    NUMBER,
    VALUES,
    Plan,
    State,
    copy_component,
    evaluate,
    log_density,
    read_head,
)

# A block has the components that are expected to hold more than some number of those seen. That is
# drawn from between this many and this share of them.
FEWEST, LARGEST_SHARE = 2.0, 0.3
# A component is major if it is expected to hold this share of those seen, and `FEWEST` more.
MAJOR = 0.005


class Block(NamedTuple):
    """The components to move, whose `LOG_COUNT` must stay above `floor`, and shared slots.

    Its vector has the `LOG_COUNT` and the parameters of each component, and then the shared. No
    count may cross `bar` either, since the choice among the moves depends on who is above it.
    """

    components: Ints1
    floor: float
    bar: float
    shared: Ints1


@inner
def major_block(plan: Plan, state: State) -> Block:
    bar = math.log(FEWEST + MAJOR * plan.counts.sum())
    return _above(plan, state, bar, bar)


@inner
def choose_block(plan: Plan, state: State, bar: float, rng: np.random.Generator) -> Block:
    least = math.log(FEWEST)
    floor = least + rng.random() * max(math.log(LARGEST_SHARE * plan.counts.sum()) - least, 0.0)
    return _above(plan, state, floor, bar)


@inner
def _above(plan: Plan, state: State, floor: float, bar: float) -> Block:
    chosen, size = np.empty(state.counters[NUMBER], np.int64), 0
    for c in range(len(chosen)):
        if state.rows[c, LOG_COUNT] > floor:
            chosen[size], size = c, size + 1
    return Block(chosen[:size], floor, bar, plan.shared_slots)


@inner
def read_block(plan: Plan, state: State, block: Block) -> Floats1:
    width = 1 + len(plan.spread)
    vector = np.empty(len(block.components) * width + len(block.shared))
    for k, c in enumerate(block.components):
        for j in range(width):
            vector[k * width + j] = state.rows[c, VALUES + j - 1 if j else LOG_COUNT]
    for k, slot in enumerate(block.shared):
        vector[len(block.components) * width + k] = state.given[slot]
    return vector


@borrowing
def take_step(plan: Plan, state: State, block: Block, step: Floats1, shared: Floats1) -> float:
    """Make a step, and return the log-density. `shared` keeps what `undo_step` needs."""
    most, width, is_allowed = len(plan.weight_slots), 1 + len(plan.spread), True
    for c in range(state.counters[NUMBER]):
        copy_component(state, most + c, c)
    for k, slot in enumerate(block.shared):
        shared[k] = state.given[slot]
    for k, c in enumerate(block.components):
        was_major = state.rows[c, LOG_COUNT] > block.bar
        state.rows[c, LOG_COUNT] += step[k * width]
        is_allowed &= state.rows[c, LOG_COUNT] > block.floor
        is_allowed &= (state.rows[c, LOG_COUNT] > block.bar) == was_major
        for j in range(width - 1):
            state.rows[c, VALUES + j] += step[k * width + 1 + j]
    if not is_allowed:
        return -math.inf
    for k, slot in enumerate(block.shared):
        state.given[slot] += step[len(block.components) * width + k]
    if len(block.shared):
        read_head(plan, state)
        for c in range(state.counters[NUMBER]):
            evaluate(plan, state, c)
    else:
        for c in block.components:
            evaluate(plan, state, c)
    return log_density(plan, state)


@borrowing
def undo_step(plan: Plan, state: State, block: Block, shared: Floats1) -> None:
    for c in range(state.counters[NUMBER]):
        copy_component(state, c, len(plan.weight_slots) + c)
    for k, slot in enumerate(block.shared):
        state.given[slot] = shared[k]
    if len(shared):
        read_head(plan, state)
