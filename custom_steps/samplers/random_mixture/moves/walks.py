"""Random walks, with every observation's component summed out.

Given the components of n observations, a weight moves by one part in √n. Here two components that
are much alike can pass most of their weight between them at once.
"""

import math

import numpy as np

from custom_steps.backend.kernels import borrowing
from custom_steps.core.numerics import accepts, jittered, nudge
from custom_steps.samplers.random_mixture.moves.state import (
    LOG_COUNT,
    NUMBER,
    SHAPE,
    VALUES,
    Plan,
    State,
    copy_component,
    evaluate,
    log_density,
)

TRADES = 6
# A component that is expected to hold fewer of those seen is soon drawn afresh anyway.
WORTH_MOVING = 0.2


@borrowing
def walk_weights(plan: Plan, state: State, rng: np.random.Generator) -> None:
    rows, number, current = state.rows, state.counters[NUMBER], log_density(plan, state)
    for turn in range(1 + TRADES * (number > 1)):
        one = other = choose_by_count(state, rng) if turn else int(rng.random() * number)
        if turn:
            other = (one + 1 + int(rng.random() * (number - 1))) % number
        first, second = rows[one, LOG_COUNT], rows[other, LOG_COUNT]
        if turn:
            # The pair's sum stays, and so does its chance of being chosen.
            both, logit = np.logaddexp(first, second), first - second + nudge(1.0, rng)
            rows[one, LOG_COUNT] = both - np.logaddexp(0.0, -logit)
            rows[other, LOG_COUNT] = both - np.logaddexp(0.0, logit)
        else:
            rows[one, LOG_COUNT] += nudge(1.5 / math.sqrt(state.head[SHAPE] + 0.1), rng)
        proposed = log_density(plan, state)
        if accepts(proposed - current, rng):
            current = proposed
        else:
            rows[one, LOG_COUNT], rows[other, LOG_COUNT] = first, second


@borrowing
def choose_by_count(state: State, rng: np.random.Generator) -> int:
    """A component, in proportion to the number that it is expected to have of those seen."""
    chosen, best = 0, -math.inf
    for c in range(state.counters[NUMBER]):
        key = state.rows[c, LOG_COUNT] - math.log(rng.standard_exponential())
        if key > best:
            chosen, best = c, key
    return chosen


@borrowing
def walk_values(plan: Plan, state: State, ceiling: float, rng: np.random.Generator) -> None:
    """Of the components whose `LOG_COUNT` is at most `ceiling`."""
    most, current = len(plan.weight_slots), log_density(plan, state)
    for c in range(state.counters[NUMBER]):
        count = math.exp(state.rows[c, LOG_COUNT])
        if count < WORTH_MOVING or state.rows[c, LOG_COUNT] > ceiling:
            continue
        copy_component(state, most + c, c)
        scale = jittered(1 / math.sqrt(1 + count), rng)
        for j in range(len(plan.spread)):
            state.rows[c, VALUES + j] += scale * plan.spread[j] * rng.standard_normal()
        evaluate(plan, state, c)
        proposed = log_density(plan, state)
        if accepts(proposed - current, rng):
            current = proposed
        else:
            copy_component(state, c, most + c)
