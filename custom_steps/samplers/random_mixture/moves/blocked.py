"""The blocked Gibbs sampler of Argiento and De Iorio, for a Poisson number of observations.

Given how many each occupied component holds, seen or not, the weights and the empty components
integrate out. The hyperparameters move there, and then all of those are drawn again.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, borrowing, inner
from custom_steps.core.numerics import (
    LARGEST_MEAN,
    accepts,
    binomial,
    log_gamma,
    log_gamma_variate,
    poisson,
)
from custom_steps.samplers.random_mixture.moves.state import (
    EXTRA,
    LOG_COUNT,
    LOG_SEEN,
    NUMBER,
    RATE,
    REST,
    SHAPE,
    Plan,
    State,
    copy_component,
    draw_from_prior,
    evaluate,
    read_head,
)

# Steps for each hyperparameter, and their least and greatest sizes.
HYPER_STEPS, SHORTEST, LONGEST = 20, 0.1, 5.0


@inner
def draw_block(plan: Plan, state: State, rng: np.random.Generator) -> None:
    sizes, occupied = _draw_sizes(plan, state, rng), 0
    for c in range(len(sizes)):
        if sizes[c]:
            copy_component(state, occupied, c)
            sizes[occupied] = sizes[c]
            occupied += 1
    chances = np.zeros(len(plan.weight_slots) + 1)
    _move_hyperparameters(plan, state, sizes[:occupied], chances, rng)
    _partition_density(plan, state, sizes[:occupied], chances)
    number, point = len(chances) - 1, rng.random() * chances.sum()
    while point >= chances[number] and number > max(occupied, 1):
        point -= chances[number]
        number -= 1
    state.counters[NUMBER] = number
    for c in range(number):
        if c >= occupied:
            draw_from_prior(state, c)
            evaluate(plan, state, c)
        log_weight = log_gamma_variate(state.head[SHAPE] + (sizes[c] if c < occupied else 0), rng)
        state.rows[c, LOG_COUNT] = (
            log_weight - math.log1p(state.head[RATE]) + state.rows[c, LOG_SEEN]
        )


@inner
def _draw_sizes(plan: Plan, state: State, rng: np.random.Generator) -> Floats1:
    """How many each component has: of those seen, and of those never seen."""
    number = state.counters[NUMBER]
    sizes, counts, running = np.empty(number), np.empty(number), np.empty(number)
    for c in range(number):
        log_count, log_seen = state.rows[c, LOG_COUNT], state.rows[c, LOG_SEEN]
        counts[c], mean = (
            math.exp(log_count),
            math.exp(log_count - log_seen) * -math.expm1(log_seen),
        )
        sizes[c] = poisson(mean, rng) if mean < LARGEST_MEAN else mean
    for h in range(len(plan.counts)):
        total, left = 0.0, int(plan.counts[h])
        for c in range(number):
            running[c] = total = total + counts[c] * state.densities[c, h]
        point = rng.random() * total
        for c in range(number - 1, -1, -1):
            if c == 0 or plan.counts[h] == 1:
                taken = left if c == 0 or point >= running[c - 1] else 0
            else:
                taken = binomial(left, counts[c] * state.densities[c, h] / running[c], rng)
            sizes[c], left = sizes[c] + taken, left - taken
            if left == 0:
                break
    return sizes


@borrowing
def _move_hyperparameters(
    plan: Plan, state: State, sizes: Floats1, chances: Floats1, rng: np.random.Generator
) -> None:
    """One, or two by the same step, since large clusters fix η/ζ far more closely than either."""
    current, given = _partition_density(plan, state, sizes, chances), state.given
    for _ in range(HYPER_STEPS):
        for one in plan.hyper_slots:
            other = plan.hyper_slots[int(rng.random() * len(plan.hyper_slots))]
            step = math.copysign(
                SHORTEST * (LONGEST / SHORTEST) ** rng.random(), rng.random() - 0.5
            )
            first, second = given[one], given[other]
            given[one], given[other] = first + step, second + step
            read_head(plan, state)
            proposed = _partition_density(plan, state, sizes, chances)
            if proposed < math.inf and accepts(proposed - current, rng):
                current = proposed
            else:
                given[one], given[other] = first, second
    read_head(plan, state)


@borrowing
def _partition_density(plan: Plan, state: State, sizes: Floats1, chances: Floats1) -> float:
    """The paper's N-eppf times the priors. Sets the relative `chances` of each number M.

    Each of the M components is empty with probability ψ = (ζ / (1 + ζ))^η, and the C occupied ones
    can be any of M! / (M − C)!. The sum over M ends where the model's arrays do.
    """
    extra, shape, rate = state.head[EXTRA], state.head[SHAPE], state.head[RATE]
    if not (shape > 0 and rate > 0 and extra > 0):
        return -math.inf
    most, occupied, log_empty = len(chances) - 1, len(sizes), -shape * math.log1p(1 / rate)
    density = state.head[REST]
    for size in sizes:
        density += log_gamma(size + shape) - log_gamma(shape) - size * math.log1p(rate)
    chances.fill(0.0)
    if plan.number_slot < 0:
        chances[most] = 1.0
        return density + most * log_empty
    least, factor = max(occupied, 1), extra * math.exp(log_empty)
    chances[least] = total = 1.0
    for number in range(least, most):
        chances[number + 1] = chances[number] * factor * (1 + 1 / number) / (number + 1 - occupied)
        total += chances[number + 1]
        if chances[number + 1] < 1e-17:  # They rise from 1 to a peak, and then only fall.
            break
    return density + (least - 1) * math.log(extra) - extra + least * log_empty + math.log(total)
