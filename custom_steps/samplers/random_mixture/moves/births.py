"""Add a component from the prior, or drop one.

A large component that is hardly ever seen is never empty, and has nothing in common with another.
So neither the blocked sampler nor a merge would remove it, and the population would stay too large.
"""

import math

import numpy as np

from custom_steps.backend.kernels import borrowing
from custom_steps.core.numerics import accepts, log_gamma_variate
from custom_steps.samplers.random_mixture.moves.state import (
    EXTRA,
    LOG_COUNT,
    LOG_SEEN,
    NUMBER,
    RATE,
    SHAPE,
    Plan,
    State,
    draw_from_prior,
    evaluate,
    log_density,
    log_prior,
    swap_components,
)

BIRTHS = 2


@borrowing
def add_or_drop(plan: Plan, state: State, rng: np.random.Generator) -> None:
    """The component in question is last. Its prior is its proposal, and so cancels."""
    number, most, is_adding = state.counters[NUMBER], len(plan.weight_slots), rng.random() < 0.5
    if number == (most if is_adding else 1):
        return
    before, last = log_density(plan, state), number - (not is_adding)
    if is_adding:
        draw_from_prior(state, last)
        evaluate(plan, state, last)
        log_weight = log_gamma_variate(state.head[SHAPE], rng) - math.log(state.head[RATE])
        state.rows[last, LOG_COUNT] = log_weight + state.rows[last, LOG_SEEN]
    else:
        swap_components(state, int(rng.random() * number), last)
    log_ratio = math.log(state.head[EXTRA] / last) - log_prior(state, last)
    state.counters[NUMBER] = last + is_adding
    if not accepts(log_density(plan, state) - before + (2 * is_adding - 1) * log_ratio, rng):
        state.counters[NUMBER] = number
