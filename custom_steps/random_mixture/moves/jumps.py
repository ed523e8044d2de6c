"""Split a component in two, or merge two, with every observation's component summed out.

Two components that are much alike can share the data for hundreds of sweeps before one empties.
"""

import math

import numpy as np

from custom_steps.kernels import borrowing
from custom_steps.numerics import accepts, jittered, log_gamma
from custom_steps.random_mixture.moves.state import (
    EXTRA,
    LOG_COUNT,
    NUMBER,
    RATE,
    SHAPE,
    VALUES,
    Plan,
    State,
    copy_component,
    evaluate,
    log_density,
)
from custom_steps.random_mixture.moves.walks import choose_by_count

# The typical gap between the two parts of a split, in spreads of the prior.
GAP = 0.3


@borrowing
def split_or_merge(plan: Plan, state: State, rng: np.random.Generator) -> None:
    """The parts keep the whole's expected number seen, and its mean of each parameter.

    With that number and the first part's share on their log and logit scales, there is no Jacobian.
    """
    rows, number, most = state.rows, state.counters[NUMBER], len(plan.weight_slots)
    is_splitting, scale = rng.random() < 0.5, jittered(GAP, rng)
    if number == (most if is_splitting else 1):
        return
    one, other, before = choose_by_count(state, rng), number, log_density(plan, state)
    if is_splitting:
        whole, logit = rows[one, LOG_COUNT], rng.logistic()
    else:
        other = (one + 1 + int(rng.random() * (number - 1))) % number
        whole = np.logaddexp(rows[one, LOG_COUNT], rows[other, LOG_COUNT])
        logit = rows[one, LOG_COUNT] - rows[other, LOG_COUNT]
    log_share, log_rest = -np.logaddexp(0.0, -logit), -np.logaddexp(0.0, logit)
    copy_component(state, most + one, one)
    copy_component(state, most + other, other)
    # Of the split: the new component's prior, and the merge's choice over the split's.
    fewer, shape = number - (not is_splitting), state.head[SHAPE]
    log_ratio = math.log(state.head[EXTRA] / fewer) + shape * math.log(state.head[RATE])
    log_ratio += math.log((fewer + 1) / fewer) - log_gamma(shape) - log_rest
    for j in range(len(plan.spread)):
        first, second, width = (
            rows[one, VALUES + j],
            rows[other, VALUES + j],
            scale * plan.spread[j],
        )
        gap = width * rng.standard_normal() if is_splitting else first - second
        log_ratio += (gap / width) ** 2 / 2 + math.log(width * math.sqrt(2 * math.pi))
        rows[one, VALUES + j] += math.exp(log_rest) * (gap if is_splitting else -gap)
        rows[other, VALUES + j] = first - math.exp(log_share) * gap
    if is_splitting:
        rows[one, LOG_COUNT], rows[other, LOG_COUNT] = whole + log_share, whole + log_rest
        evaluate(plan, state, one)
        evaluate(plan, state, other)
    else:
        rows[one, LOG_COUNT] = whole
        evaluate(plan, state, one)
        copy_component(state, other, fewer)
    state.counters[NUMBER] = fewer + is_splitting
    if not accepts(log_density(plan, state) - before + (2 * is_splitting - 1) * log_ratio, rng):
        state.counters[NUMBER] = number
        copy_component(state, one, most + one)
        copy_component(state, other, most + other)
