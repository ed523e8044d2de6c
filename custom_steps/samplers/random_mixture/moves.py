"""One sweep: the blocked Gibbs sampler, then walks and jumps with the allocations summed out."""

import math

import numpy as np
from numpy.random import Generator

from custom_steps.backend.kernels import Floats1, Floats2, Kernel, borrowing, inner
from custom_steps.core.numerics import (
    LARGEST_MEAN,
    accepts,
    binomial,
    copy_into,
    jittered,
    log_gamma,
    log_gamma_variate,
    nudge,
    poisson,
)
from custom_steps.samplers.random_mixture.block_moves import (
    block_above,
    fitted_t_move,
    scoring_move,
)
from custom_steps.samplers.random_mixture.state import (
    EXTRA,
    LOG_COUNT,
    LOG_SEEN,
    NUMBER,
    RATE,
    REST,
    SHAPE,
    USED,
    VALUES,
    ChainArrays,
    MixtureConstants,
    copy_component,
    draw_from_prior,
    evaluate,
    log_density,
    log_prior,
    read_hyper,
    rescale,
    swap_components,
)

# Steps for each hyperparameter, and their least and greatest sizes.
HYPER_STEPS, SHORTEST, LONGEST = 20, 0.1, 5.0


@inner
def blocked_gibbs(const: MixtureConstants, state: ChainArrays, rng: Generator) -> None:
    """The blocked Gibbs sampler of Argiento and De Iorio, for a Poisson number of observations.

    Given how many each occupied component holds, seen or not, the weights and the empty components
    integrate out. The hyperparameters move there, and then all of those are drawn again.
    """
    sizes, occupied = _draw_sizes(const, state, rng), 0
    for c in range(len(sizes)):
        if sizes[c]:
            copy_component(state, occupied, c)
            sizes[occupied] = sizes[c]
            occupied += 1
    chances = np.zeros(len(const.weight_slots) + 1)
    _move_hyperparameters(const, state, sizes[:occupied], chances, rng)
    _partition_density(const, state, sizes[:occupied], chances)
    number, point = len(chances) - 1, rng.random() * chances.sum()
    while point >= chances[number] and number > max(occupied, 1):
        point -= chances[number]
        number -= 1
    state.counters[NUMBER] = number
    for c in range(number):
        if c >= occupied:
            draw_from_prior(state, c)
            evaluate(const, state, c)
        log_weight = log_gamma_variate(state.hyper[SHAPE] + (sizes[c] if c < occupied else 0), rng)
        log_weight -= math.log1p(state.hyper[RATE])
        state.rows[c, LOG_COUNT] = log_weight + state.rows[c, LOG_SEEN]


@inner
def _draw_sizes(const: MixtureConstants, state: ChainArrays, rng: Generator) -> Floats1:
    """How many each component has: of those seen, and of those never seen."""
    number = state.counters[NUMBER]
    sizes, counts, running = np.empty(number), np.empty(number), np.empty(number)
    for c in range(number):
        log_count, log_seen = state.rows[c, LOG_COUNT], state.rows[c, LOG_SEEN]
        counts[c] = math.exp(log_count)
        mean = math.exp(log_count - log_seen) * -math.expm1(log_seen)
        sizes[c] = poisson(mean, rng) if mean < LARGEST_MEAN else mean
    for h in range(len(const.counts)):
        total, left = 0.0, int(const.counts[h])
        for c in range(number):
            running[c] = total = total + counts[c] * state.densities[c, h]
        point = rng.random() * total
        for c in range(number - 1, -1, -1):
            if c == 0 or const.counts[h] == 1:
                taken = left if c == 0 or point >= running[c - 1] else 0
            else:
                taken = binomial(left, counts[c] * state.densities[c, h] / running[c], rng)
            sizes[c], left = sizes[c] + taken, left - taken
            if left == 0:
                break
    return sizes


@borrowing
def _move_hyperparameters(
    const: MixtureConstants, state: ChainArrays, sizes: Floats1, chances: Floats1, rng: Generator
) -> None:
    """One, or two by the same step, since large clusters fix η/ζ far more closely than either."""
    current, given = _partition_density(const, state, sizes, chances), state.given
    for _ in range(HYPER_STEPS):
        for one in const.hyper_slots:
            other = const.hyper_slots[int(rng.random() * len(const.hyper_slots))]
            length = SHORTEST * (LONGEST / SHORTEST) ** rng.random()
            step = math.copysign(length, rng.random() - 0.5)
            first, second = given[one], given[other]
            given[one], given[other] = first + step, second + step
            read_hyper(const, state)
            proposed = _partition_density(const, state, sizes, chances)
            if proposed < math.inf and accepts(proposed - current, rng):
                current = proposed
            else:
                given[one], given[other] = first, second
    read_hyper(const, state)


@borrowing
def _partition_density(
    const: MixtureConstants, state: ChainArrays, sizes: Floats1, chances: Floats1
) -> float:
    """The paper's N-eppf times the priors. Sets the relative `chances` of each number M.

    Each of the M components is empty with probability ψ = (ζ / (1 + ζ))^η, and the C occupied ones
    can be any of M! / (M − C)!. The sum over M ends where the model's arrays do.
    """
    extra, shape, rate = state.hyper[EXTRA], state.hyper[SHAPE], state.hyper[RATE]
    if not (shape > 0 and rate > 0 and extra > 0):
        return -math.inf
    most, occupied, log_empty = len(chances) - 1, len(sizes), -shape * math.log1p(1 / rate)
    density = state.hyper[REST]
    for size in sizes:
        density += log_gamma(size + shape) - log_gamma(shape) - size * math.log1p(rate)
    chances.fill(0.0)
    if const.number_slot < 0:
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


TRANSFERS = 6
# A component that is expected to hold fewer of those seen is soon drawn afresh anyway.
WORTH_MOVING = 0.2


@borrowing
def walk_weights(const: MixtureConstants, state: ChainArrays, rng: Generator) -> None:
    """Two components that are much alike can pass most of their weight between them at once.

    Given the components of n observations, a weight would move by one part in √n.
    """
    rows, number, current = state.rows, state.counters[NUMBER], log_density(const, state)
    for turn in range(1 + TRANSFERS * (number > 1)):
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
            rows[one, LOG_COUNT] += nudge(1.5 / math.sqrt(state.hyper[SHAPE] + 0.1), rng)
        proposed = log_density(const, state)
        if accepts(proposed - current, rng):
            current = proposed
        else:
            rows[one, LOG_COUNT], rows[other, LOG_COUNT] = first, second


@borrowing
def choose_by_count(state: ChainArrays, rng: Generator) -> int:
    """A component, in proportion to the number that it is expected to have of those seen."""
    chosen, best = 0, -math.inf
    for c in range(state.counters[NUMBER]):
        key = state.rows[c, LOG_COUNT] - math.log(rng.standard_exponential())
        if key > best:
            chosen, best = c, key
    return chosen


@borrowing
def walk_values(
    const: MixtureConstants, state: ChainArrays, ceiling: float, rng: Generator
) -> None:
    """Of the components whose `LOG_COUNT` is at most `ceiling`."""
    most, current = len(const.weight_slots), log_density(const, state)
    for c in range(state.counters[NUMBER]):
        count = math.exp(state.rows[c, LOG_COUNT])
        if count < WORTH_MOVING or state.rows[c, LOG_COUNT] > ceiling:
            continue
        copy_component(state, most + c, c)
        scale = jittered(1 / math.sqrt(1 + count), rng)
        for j in range(len(const.spread)):
            state.rows[c, VALUES + j] += scale * const.spread[j] * rng.standard_normal()
        evaluate(const, state, c)
        proposed = log_density(const, state)
        if accepts(proposed - current, rng):
            current = proposed
        else:
            copy_component(state, c, most + c)


BIRTHS = 2


@borrowing
def birth_or_death(const: MixtureConstants, state: ChainArrays, rng: Generator) -> None:
    """Add a last component from the prior, which so cancels, or drop one.

    A large component that is hardly ever seen is never empty, and is like no other. So neither the
    blocked sampler nor a merge would remove it, and the population would stay too large.
    """
    number, most, is_adding = state.counters[NUMBER], len(const.weight_slots), rng.random() < 0.5
    if number == (most if is_adding else 1):
        return
    before, last = log_density(const, state), number - (not is_adding)
    if is_adding:
        draw_from_prior(state, last)
        evaluate(const, state, last)
        log_weight = log_gamma_variate(state.hyper[SHAPE], rng) - math.log(state.hyper[RATE])
        state.rows[last, LOG_COUNT] = log_weight + state.rows[last, LOG_SEEN]
    else:
        swap_components(state, int(rng.random() * number), last)
    log_ratio = math.log(state.hyper[EXTRA] / last) - log_prior(state, last)
    state.counters[NUMBER] = last + is_adding
    if not accepts(log_density(const, state) - before + (2 * is_adding - 1) * log_ratio, rng):
        state.counters[NUMBER] = number


# The typical gap between the two parts of a split, in spreads of the prior. It narrows by this
# power of the smaller part's size, and is drawn from within this factor.
GAP, NARROWING, FACTOR = 1.2, 0.25, 2.5
# The scale of the logit of their shares. It is wide, so that a part is often very small.
UNEVEN = 2.0
# Most jumps are hopeless from the priors alone. Where those put a split's log-ratio outside these
# bounds, the excess is tried first, before any likelihood: Christen and Fox's delayed acceptance.
HOPELESS, SURE = -2.0, 3.0


@borrowing
def split_or_merge(const: MixtureConstants, state: ChainArrays, rng: Generator) -> None:
    """The parts keep the expected number seen, and the mean of each parameter.

    With that number and the first part's share on their log and logit scales, there is no Jacobian.
    Without merges, two like components can share the data for hundreds of sweeps.
    """
    rows, number, most = state.rows, state.counters[NUMBER], len(const.weight_slots)
    is_splitting, gaps = rng.random() < 0.5, state.rows[-1, VALUES:]
    if number == (most if is_splitting else 1):
        return
    one, other, fewer = choose_by_count(state, rng), number, number - (not is_splitting)
    if is_splitting:
        log_total, logit = rows[one, LOG_COUNT], rng.logistic(0.0, UNEVEN)
    else:
        other = (one + 1 + int(rng.random() * (number - 1))) % number
        log_total = np.logaddexp(rows[one, LOG_COUNT], rows[other, LOG_COUNT])
        logit = rows[one, LOG_COUNT] - rows[other, LOG_COUNT]
    log_share, log_rest = -np.logaddexp(0.0, -logit), -np.logaddexp(0.0, logit)
    distance = abs(logit) / UNEVEN
    log_logistic = -distance - 2 * math.log1p(math.exp(-distance)) - math.log(UNEVEN)
    # Of the split: the new component's prior, and the merge's choice over the split's.
    shape, log_rate = state.hyper[SHAPE], math.log(state.hyper[RATE])
    log_ratio = math.log(state.hyper[EXTRA] / fewer) + shape * log_rate - log_gamma(shape)
    log_ratio += math.log((fewer + 1) / fewer) + log_share - log_logistic
    # The guess has the rest of the priors roughly, and is the same whichever way the jump goes.
    guess = shape * (log_share + log_rest + math.log(shape) - log_rate)
    scale = GAP / (1 + math.exp(log_total + log_share + log_rest)) ** NARROWING
    scale *= FACTOR ** (2 * rng.random() - 1)
    for j in range(len(const.spread)):
        width, apart = scale * const.spread[j], rows[one, VALUES + j] - rows[other, VALUES + j]
        gaps[j] = width * rng.standard_normal() if is_splitting else apart
        log_ratio += (gaps[j] / width) ** 2 / 2 + math.log(width * math.sqrt(2 * math.pi))
        guess -= math.log(const.spread[j] * math.sqrt(2 * math.pi))
    sign, guess = 2 * is_splitting - 1, guess + log_ratio
    excess = guess - min(max(guess, HOPELESS), SURE)
    if not accepts(sign * excess, rng):
        return

    before = log_density(const, state)
    copy_component(state, most + one, one)
    copy_component(state, most + other, other)
    for j in range(len(gaps)):
        rows[other, VALUES + j] = rows[one, VALUES + j] - math.exp(log_share) * gaps[j]
        rows[one, VALUES + j] += sign * math.exp(log_rest) * gaps[j]
    if is_splitting:
        rows[one, LOG_COUNT], rows[other, LOG_COUNT] = log_total + log_share, log_total + log_rest
        evaluate(const, state, one)
        evaluate(const, state, other)
    else:
        rows[one, LOG_COUNT] = log_total
        evaluate(const, state, one)
        copy_component(state, other, fewer)
    state.counters[NUMBER] = fewer + is_splitting
    if not accepts(log_density(const, state) - before + sign * (log_ratio - excess), rng):
        state.counters[NUMBER] = number
        copy_component(state, one, most + one)
        copy_component(state, other, most + other)


JUMPS = 12
# A block has the components that are expected to hold more than some number of those seen. That is
# drawn from between this many and this share of them.
FEWEST, LARGEST_SHARE = 2.0, 0.3
# A component is major if it is expected to hold this share of those seen, and `FEWEST` more.
MAJOR = 0.005


@Kernel
def run_sweeps(
    const: MixtureConstants,
    state: ChainArrays,
    draws: int,
    sweeps: int,
    gain: float,
    rng: Generator,
) -> tuple[Floats2, float]:
    """From the position in `state.given`. Returns the draws, and the log-density at the start.

    It stops early if the draws from the prior might run out, and at once if that density is not
    finite. Each draw lists its components by size, or if their number is fixed, by first parameter.
    `gain` is the rate of tuning, and 0 after it.
    """
    most, positions, done = len(const.weight_slots), np.empty((draws, const.size)), 0
    _load(const, state)
    density = log_density(const, state)
    while done < draws and math.isfinite(density):
        if state.counters[USED] + (most + BIRTHS) * (sweeps + 1) > len(state.prior_draws):
            break
        for _ in range(sweeps):
            blocked_gibbs(const, state, rng)
            rescale(state)
            walk_weights(const, state, rng)
            for _ in range(BIRTHS * (const.number_slot >= 0)):
                birth_or_death(const, state, rng)
            for _ in range(JUMPS * (const.number_slot >= 0)):
                split_or_merge(const, state, rng)
            # The next move takes components in turn, so their order must not follow their values.
            for c in range(1, state.counters[NUMBER]):
                swap_components(state, c, int(rng.random() * (c + 1)))
            _move_values(const, state, gain, rng)
        _store(const, state, positions[done], rng)
        done += 1
    if done:
        copy_into(state.given, positions[done - 1])
    return positions[:done], density


@inner
def _move_values(const: MixtureConstants, state: ChainArrays, gain: float, rng: Generator) -> None:
    major = math.log(FEWEST + MAJOR * const.counts.sum())
    block = block_above(const, state, major, major)
    if not fitted_t_move(const, state, block, gain, rng):
        least = math.log(FEWEST)
        span = max(math.log(LARGEST_SHARE * const.counts.sum()) - least, 0.0)
        block = block_above(const, state, least + rng.random() * span, major)
        if len(block.components) or len(block.shared):
            scoring_move(const, state, block, gain, rng)
    walk_values(const, state, block.floor, rng)


@borrowing
def _load(const: MixtureConstants, state: ChainArrays) -> None:
    given, rows, most = state.given, state.rows, len(const.weight_slots)
    state.counters[NUMBER] = most if const.number_slot < 0 else int(given[const.number_slot])
    read_hyper(const, state)
    for c in range(state.counters[NUMBER]):
        for j in range(len(const.spread)):
            rows[c, VALUES + j] = given[const.value_slots[c, j]]
        evaluate(const, state, c)
        rows[c, LOG_COUNT] = given[const.weight_slots[c]] + rows[c, LOG_SEEN]
    rescale(state)


@borrowing
def _store(const: MixtureConstants, state: ChainArrays, position: Floats1, rng: Generator) -> None:
    """Sort the components, and fill the places beyond their number from the priors."""
    rows, number = state.rows, state.counters[NUMBER]
    key, sign = (VALUES, 1) if const.number_slot < 0 else (LOG_COUNT, -1)
    for c in range(1, number):
        for k in range(c, 0, -1):
            if sign * rows[k, key] < sign * rows[k - 1, key]:
                swap_components(state, k, k - 1)
    copy_into(position, state.given[: const.size])
    if const.number_slot >= 0:
        position[const.number_slot] = number
    for c in range(len(const.weight_slots)):
        if c < number:
            log_weight = rows[c, LOG_COUNT] - rows[c, LOG_SEEN]
        else:
            draw_from_prior(state, c)
            log_weight = log_gamma_variate(state.hyper[SHAPE], rng) - math.log(state.hyper[RATE])
        position[const.weight_slots[c]] = log_weight
        for j in range(len(const.spread)):
            position[const.value_slots[c, j]] = rows[c, VALUES + j]
