"""One sweep: the blocked Gibbs sampler, and then moves with the allocations summed out."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Kernel, borrowing, inner
from custom_steps.core.numerics import copy_into, log_gamma_variate
from custom_steps.samplers.random_mixture.moves.births import BIRTHS, add_or_drop
from custom_steps.samplers.random_mixture.moves.blocked import draw_block
from custom_steps.samplers.random_mixture.moves.blocks import choose_block, major_block
from custom_steps.samplers.random_mixture.moves.jumps import split_or_merge
from custom_steps.samplers.random_mixture.moves.recall import recall_block
from custom_steps.samplers.random_mixture.moves.scoring import score_block
from custom_steps.samplers.random_mixture.moves.state import (
    LOG_COUNT,
    LOG_SEEN,
    NUMBER,
    RATE,
    SHAPE,
    USED,
    VALUES,
    Plan,
    State,
    draw_from_prior,
    evaluate,
    log_density,
    read_head,
    rescale,
    swap_components,
)
from custom_steps.samplers.random_mixture.moves.walks import walk_values, walk_weights

JUMPS = 12


@Kernel
def run_sweeps(
    plan: Plan, state: State, draws: int, sweeps: int, gain: float, rng: np.random.Generator
) -> tuple[Floats2, float]:
    """From the position in `state.given`. Returns the draws, and the log-density at the start.

    It stops early if the draws from the prior might run out, and at once if that density is not
    finite. Each draw lists its components by size, or if their number is fixed, by first parameter.
    `gain` is the rate of tuning, and 0 after it.
    """
    most, positions, done = len(plan.weight_slots), np.empty((draws, plan.size)), 0
    _load(plan, state)
    density = log_density(plan, state)
    while done < draws and math.isfinite(density):
        if state.counters[USED] + (most + BIRTHS) * (sweeps + 1) > len(state.fresh):
            break
        for _ in range(sweeps):
            draw_block(plan, state, rng)
            rescale(state)
            walk_weights(plan, state, rng)
            for _ in range(BIRTHS * (plan.number_slot >= 0)):
                add_or_drop(plan, state, rng)
            for _ in range(JUMPS * (plan.number_slot >= 0)):
                split_or_merge(plan, state, rng)
            # The next move takes components in turn, so their order must not follow their values.
            for c in range(1, state.counters[NUMBER]):
                swap_components(state, c, int(rng.random() * (c + 1)))
            _move_values(plan, state, gain, rng)
        _store(plan, state, positions[done], rng)
        done += 1
    if done:
        copy_into(state.given, positions[done - 1])
    return positions[:done], density


@inner
def _move_values(plan: Plan, state: State, gain: float, rng: np.random.Generator) -> None:
    block = major_block(plan, state)
    is_recalled = recall_block(plan, state, block, gain, rng)
    if not is_recalled:
        block = choose_block(plan, state, block.bar, rng)
        if len(block.components) or len(block.shared):
            score_block(plan, state, block, gain, rng)
    walk_values(plan, state, block.floor, rng)


@borrowing
def _load(plan: Plan, state: State) -> None:
    given, rows, most = state.given, state.rows, len(plan.weight_slots)
    state.counters[NUMBER] = most if plan.number_slot < 0 else int(given[plan.number_slot])
    read_head(plan, state)
    for c in range(state.counters[NUMBER]):
        for j in range(len(plan.spread)):
            rows[c, VALUES + j] = given[plan.value_slots[c, j]]
        evaluate(plan, state, c)
        rows[c, LOG_COUNT] = given[plan.weight_slots[c]] + rows[c, LOG_SEEN]
    rescale(state)


@borrowing
def _store(plan: Plan, state: State, position: Floats1, rng: np.random.Generator) -> None:
    """Sort the components, and fill the places beyond their number from the priors."""
    rows, number = state.rows, state.counters[NUMBER]
    key, sign = (VALUES, 1) if plan.number_slot < 0 else (LOG_COUNT, -1)
    for c in range(1, number):
        for k in range(c, 0, -1):
            if sign * rows[k, key] < sign * rows[k - 1, key]:
                swap_components(state, k, k - 1)
    copy_into(position, state.given[: plan.size])
    if plan.number_slot >= 0:
        position[plan.number_slot] = number
    for c in range(len(plan.weight_slots)):
        if c < number:
            log_weight = rows[c, LOG_COUNT] - rows[c, LOG_SEEN]
        else:
            draw_from_prior(state, c)
            log_weight = log_gamma_variate(state.head[SHAPE], rng) - math.log(state.head[RATE])
        position[plan.weight_slots[c]] = log_weight
        for j in range(len(plan.spread)):
            position[plan.value_slots[c, j]] = rows[c, VALUES + j]
