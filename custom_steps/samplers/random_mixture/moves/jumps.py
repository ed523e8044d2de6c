"""Split a component in two, or merge two, with every observation's component summed out.

Two components that are much alike can share the data for hundreds of sweeps before one empties.
"""

import math

import numpy as np

from custom_steps.backend.kernels import borrowing
from custom_steps.core.numerics import accepts, log_gamma
from custom_steps.samplers.random_mixture.moves.state import (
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
from custom_steps.samplers.random_mixture.moves.walks import choose_by_count

# The typical gap between the two parts of a split, in spreads of the prior. It narrows by this
# power of the smaller part's size, and is drawn from within this factor.
GAP, NARROWING, FACTOR = 1.2, 0.25, 2.5
# The scale of the logit of their shares. It is wide, so that a part is often very small.
UNEVEN = 2.0
# Most jumps are hopeless from the priors alone. Where those put a split's log-ratio outside these
# bounds, the excess is tried first, before any likelihood: Christen and Fox's delayed acceptance.
HOPELESS, SURE = -2.0, 3.0


@borrowing
def split_or_merge(plan: Plan, state: State, rng: np.random.Generator) -> None:
    """The parts keep the whole's expected number seen, and its mean of each parameter.

    With that number and the first part's share on their log and logit scales, there is no Jacobian.
    """
    rows, number, most = state.rows, state.counters[NUMBER], len(plan.weight_slots)
    is_splitting, gaps = rng.random() < 0.5, state.rows[-1, VALUES:]
    if number == (most if is_splitting else 1):
        return
    one, other, fewer = choose_by_count(state, rng), number, number - (not is_splitting)
    if is_splitting:
        whole, logit = rows[one, LOG_COUNT], rng.logistic(0.0, UNEVEN)
    else:
        other = (one + 1 + int(rng.random() * (number - 1))) % number
        whole = np.logaddexp(rows[one, LOG_COUNT], rows[other, LOG_COUNT])
        logit = rows[one, LOG_COUNT] - rows[other, LOG_COUNT]
    log_share, log_rest = -np.logaddexp(0.0, -logit), -np.logaddexp(0.0, logit)
    # Of the split: the new component's prior, and the merge's choice over the split's.
    shape, log_rate = state.head[SHAPE], math.log(state.head[RATE])
    log_ratio = math.log(state.head[EXTRA] / fewer) + shape * log_rate - log_gamma(shape)
    log_ratio += math.log((fewer + 1) / fewer) + log_share - _log_logistic(logit)
    # The guess has the rest of the priors roughly, and is the same whichever way the jump goes.
    guess = shape * (log_share + log_rest + math.log(shape) - log_rate)
    scale = GAP / (1 + math.exp(whole + log_share + log_rest)) ** NARROWING
    scale *= FACTOR ** (2 * rng.random() - 1)
    for j in range(len(plan.spread)):
        width, apart = scale * plan.spread[j], rows[one, VALUES + j] - rows[other, VALUES + j]
        gaps[j] = width * rng.standard_normal() if is_splitting else apart
        log_ratio += (gaps[j] / width) ** 2 / 2 + math.log(width * math.sqrt(2 * math.pi))
        guess -= math.log(plan.spread[j] * math.sqrt(2 * math.pi))
    sign, guess = 2 * is_splitting - 1, guess + log_ratio
    excess = guess - min(max(guess, HOPELESS), SURE)
    if not accepts(sign * excess, rng):
        return

    before = log_density(plan, state)
    copy_component(state, most + one, one)
    copy_component(state, most + other, other)
    for j in range(len(gaps)):
        rows[other, VALUES + j] = rows[one, VALUES + j] - math.exp(log_share) * gaps[j]
        rows[one, VALUES + j] += sign * math.exp(log_rest) * gaps[j]
    if is_splitting:
        rows[one, LOG_COUNT], rows[other, LOG_COUNT] = whole + log_share, whole + log_rest
        evaluate(plan, state, one)
        evaluate(plan, state, other)
    else:
        rows[one, LOG_COUNT] = whole
        evaluate(plan, state, one)
        copy_component(state, other, fewer)
    state.counters[NUMBER] = fewer + is_splitting
    if not accepts(log_density(plan, state) - before + sign * (log_ratio - excess), rng):
        state.counters[NUMBER] = number
        copy_component(state, one, most + one)
        copy_component(state, other, most + other)


@borrowing
def _log_logistic(logit: float) -> float:
    distance = abs(logit) / UNEVEN
    return -distance - 2 * math.log1p(math.exp(-distance)) - math.log(UNEVEN)
