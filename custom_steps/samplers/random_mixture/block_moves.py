"""Moves of the larger components and the shared variables, as one vector.

Fisher scoring follows ridges within and between components. A Student's t, fitted to what as many
components were like in tuning, is cheaper where the posterior is close to normal.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import eigh

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, borrowing, inner, summing
from custom_steps.core.numerics import accepts, copy_into
from custom_steps.samplers.random_mixture.state import (
    ACCEPTED,
    IS_NORMAL,
    IS_READY,
    LEARNT,
    LOG_COUNT,
    LOG_PRIOR,
    LOG_SEEN,
    NUMBER,
    RATE,
    REST,
    SHAPE,
    VALUES,
    ChainArrays,
    MixtureConstants,
    Proposals,
    copy_component,
    evaluate,
    log_density,
    read_hyper,
)


class Block(NamedTuple):
    """The components to move, whose `LOG_COUNT` must stay above `floor`, and shared slots.

    Its vector has the `LOG_COUNT` and the parameters of each component, and then the shared. No
    count may cross `major` either, since the choice among the moves depends on who is above it.
    """

    components: Ints1
    floor: float
    major: float
    shared: Ints1


@inner
def block_above(const: MixtureConstants, state: ChainArrays, floor: float, major: float) -> Block:
    chosen, size = np.empty(state.counters[NUMBER], np.int64), 0
    for c in range(len(chosen)):
        if state.rows[c, LOG_COUNT] > floor:
            chosen[size], size = c, size + 1
    return Block(chosen[:size], floor, major, const.shared_slots)


@borrowing
def take_step(
    const: MixtureConstants, state: ChainArrays, block: Block, step: Floats1, shared: Floats1
) -> float:
    """Make a step, and return the log-density. `shared` keeps what `undo_step` needs."""
    most, width, is_allowed = len(const.weight_slots), 1 + len(const.spread), True
    for c in range(state.counters[NUMBER]):
        copy_component(state, most + c, c)
    for k, slot in enumerate(block.shared):
        shared[k] = state.given[slot]
    for k, c in enumerate(block.components):
        was_major = state.rows[c, LOG_COUNT] > block.major
        state.rows[c, LOG_COUNT] += step[k * width]
        is_allowed &= state.rows[c, LOG_COUNT] > block.floor
        is_allowed &= (state.rows[c, LOG_COUNT] > block.major) == was_major
        for j in range(width - 1):
            state.rows[c, VALUES + j] += step[k * width + 1 + j]
    if not is_allowed:
        return -math.inf
    for k, slot in enumerate(block.shared):
        state.given[slot] += step[len(block.components) * width + k]
    if len(block.shared):
        read_hyper(const, state)
        for c in range(state.counters[NUMBER]):
            evaluate(const, state, c)
    else:
        for c in block.components:
            evaluate(const, state, c)
    return log_density(const, state)


@borrowing
def undo_step(const: MixtureConstants, state: ChainArrays, block: Block, shared: Floats1) -> None:
    for c in range(state.counters[NUMBER]):
        copy_component(state, c, len(const.weight_slots) + c)
    for k, slot in enumerate(block.shared):
        state.given[slot] = shared[k]
    if len(shared):
        read_hyper(const, state)


STEPS, DIFFERENCE = 3, 1e-5
# A drift of 1 is a fresh draw from the normal approximation. Each step takes between this share of
# the tuned drift and all of it.
LEAST_SHARE, TARGET_ACCEPTANCE = 0.25, 0.55


@inner
def scoring_move(
    const: MixtureConstants, state: ChainArrays, block: Block, gain: float, rng: Generator
) -> None:
    """With gradient g and information L Lᵀ, step by L⁻ᵀ((1 − ρ) L⁻¹g + √(1 − ρ²) noise).

    Where components come and go, no shape learnt in tuning stays true of them. So each proposal is
    shaped by the observations' own scores at the point that it starts from. Those are found by
    differences, whose error costs only acceptance.
    """
    number = len(block.components)
    size = number * (1 + len(const.spread)) + len(block.shared)
    scores = np.empty((size, len(const.counts)))
    roots, slopes = np.empty((2, size, size)), np.empty((2, size))
    step, shared, here = np.empty(size), np.empty(len(block.shared)), 0
    current = log_density(const, state)
    current -= _information(const, state, block, scores, roots[here], slopes[here])
    for _ in range(STEPS if math.isfinite(current) else 0):
        drift = min(state.drifts[number] * LEAST_SHARE ** rng.random(), 1.0)
        noise_scale, there, log_ratio = math.sqrt(drift * (2 - drift)), 1 - here, 0.0
        for i in range(size - 1, -1, -1):
            noise = rng.standard_normal()
            step[i] = drift * slopes[here, i] + noise_scale * noise
            for k in range(i + 1, size):
                step[i] -= roots[here, k, i] * step[k]
            step[i] /= roots[here, i, i]
            log_ratio += noise**2 / 2
        proposed = take_step(const, state, block, step, shared)
        if proposed > -math.inf:
            proposed -= _information(const, state, block, scores, roots[there], slopes[there])
            for i in range(size):
                back = drift * slopes[there, i]
                for k in range(i, size):
                    back += roots[there, k, i] * step[k]
                log_ratio -= (back / noise_scale) ** 2 / 2
        is_accepted = accepts(log_ratio + proposed - current, rng)
        tuned = state.drifts[number] * math.exp(gain * (is_accepted - TARGET_ACCEPTANCE))
        state.drifts[number] = min(max(tuned, 1e-3), 1 / LEAST_SHARE)
        if is_accepted:
            here, current = there, proposed
        else:
            undo_step(const, state, block, shared)


@borrowing
def _information(
    const: MixtureConstants,
    state: ChainArrays,
    block: Block,
    scores: Floats2,
    root: Floats2,
    slope: Floats1,
) -> float:
    """Set L and L⁻¹g, straight after `log_density`. Return −log det L."""
    i = 0
    scores.fill(0.0)
    root.fill(0.0)
    for c in block.components:
        count = math.exp(state.rows[c, LOG_COUNT])
        for h in range(scores.shape[1]):
            scores[i, h] = count * state.densities[c, h]
        slope[i], root[i, i] = _slope_of_weight(state, c) - count, 1.0
        for j in range(len(const.spread)):
            slope[i + 1 + j] = _add_slopes(const, state, c, j, scores[i + 1 + j])
            root[i + 1 + j, i + 1 + j] = 2 / const.spread[j] ** 2
        i += 1 + len(const.spread)
    for slot in block.shared:
        before = state.given[slot]
        state.given[slot], slope[i], root[i, i] = before + DIFFERENCE, 0.0, 1.0
        for c in range(state.counters[NUMBER]):
            slope[i] += _add_slopes(const, state, c, -1, scores[i])
        slope[i] += (state.result[REST] - state.hyper[REST]) / DIFFERENCE
        state.given[slot], i = before, i + 1
    return _factorise(const.counts, state.totals, scores, root, slope)


@borrowing
def _slope_of_weight(state: ChainArrays, c: int) -> float:
    weight = math.exp(state.rows[c, LOG_COUNT] - state.rows[c, LOG_SEEN])
    return state.hyper[SHAPE] - state.hyper[RATE] * weight


@borrowing
def _add_slopes(
    const: MixtureConstants, state: ChainArrays, c: int, j: int, slopes: Floats1
) -> float:
    """Of a component's intensities in its parameter j, or else in a shared slot that has shifted.

    Returns the slope of its priors.
    """
    trial = len(state.rows) - 1
    row, shifted = state.rows[c], state.rows[trial]
    copy_into(shifted, row)
    if j >= 0:
        shifted[VALUES + j] += DIFFERENCE
    evaluate(const, state, trial)
    factor = math.exp(row[LOG_COUNT]) / DIFFERENCE
    for h in range(len(slopes)):
        slopes[h] += factor * (state.densities[trial, h] - state.densities[c, h])
    change = _slope_of_weight(state, c) * (row[LOG_SEEN] - shifted[LOG_SEEN])
    return (change + shifted[LOG_PRIOR] - row[LOG_PRIOR]) / DIFFERENCE


@summing
def _factorise(
    counts: Floats1, totals: Floats1, scores: Floats2, root: Floats2, slope: Floats1
) -> float:
    """Add the observations to the priors' gradient and information, and take Cholesky's root."""
    log_determinant = 0.0
    for i in range(len(slope)):
        for h in range(len(counts)):
            scores[i, h] = scores[i, h] / totals[h] if counts[h] else 0.0
            slope[i] += counts[h] * scores[i, h]
        for j in range(i + 1):
            total = root[i, j]
            for h in range(len(counts)):
                total += counts[h] * scores[i, h] * scores[j, h]
            for k in range(j):
                total -= root[i, k] * root[j, k]
            root[i, j] = total / root[j, j] if j < i else math.sqrt(total)
        for k in range(i):
            slope[i] -= root[i, k] * slope[k]
        slope[i] /= root[i, i]
        log_determinant += math.log(root[i, i])
    return -log_determinant


# A proposal tends to cross to the far side of the centre, which makes means more precise.
FREEDOM, CORRELATION = 14, -0.7
# After tuning, proposals go on if this share of them is accepted.
USEFUL = 0.15
# The posterior passes for normal if this share is, and if scoring's drift has grown to this.
NORMAL_ACCEPTANCE, NORMAL_DRIFT = 0.55, 2.0
# Even then scoring keeps this share of the turns, and more in tuning.
SCORED, SCORED_IN_TUNING = 0.03, 0.3


@inner
def fitted_t_move(
    const: MixtureConstants, state: ChainArrays, block: Block, gain: float, rng: Generator
) -> bool:
    """Returns whether scoring can be left out. That depends on the block's size, which stays.

    Where the larger components last, and the data fix them well, this needs no slopes, and so does
    the work of scoring for a fraction of its cost. On a curved ridge it would stick in the tails.
    So it takes scoring's place only where tuning found both moves to act as on a normal posterior.
    """
    number, width, proposals = len(block.components), 1 + len(const.spread), state.proposals
    if number >= len(proposals.means) or number + len(block.shared) == 0:
        return False
    # Sort by first parameter. A proposal that breaks this order is refused.
    order = block.components
    for last in range(1, number):
        for k in range(last, 0, -1):
            if state.rows[order[k], VALUES] < state.rows[order[k - 1], VALUES]:
                order[k], order[k - 1] = order[k - 1], order[k]
    here = np.empty(number * width + len(block.shared))
    for k, c in enumerate(order):
        for j in range(width):
            here[k * width + j] = state.rows[c, VALUES + j - 1 if j else LOG_COUNT]
    for k, slot in enumerate(block.shared):
        here[number * width + k] = state.given[slot]
    size, mean, root = len(here), proposals.centres[number], proposals.roots[number]
    tally = proposals.tallies[number]
    if gain:
        _learn(const, state, block, here)
        has_long_drift = state.drifts[number] > NORMAL_DRIFT
        tally[IS_NORMAL] = tally[ACCEPTED] > NORMAL_ACCEPTANCE and has_long_drift
    if not (tally[IS_READY] and (gain > 0 or tally[ACCEPTED] > USEFUL)):
        return False
    steps = 1 if tally[IS_NORMAL] else 3
    there, step, shared = np.empty(size), np.empty(size), np.empty(len(block.shared))
    current = log_density(const, state)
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
            proposed = take_step(const, state, block, step, shared)
            is_accepted = accepts(proposed - current + (FREEDOM + size) / 2 * math.log(growth), rng)
            if is_accepted:
                here, there, current = there, here, proposed
            else:
                undo_step(const, state, block, shared)
        tally[ACCEPTED] += gain / 4 * (is_accepted - tally[ACCEPTED])
    return tally[IS_NORMAL] > 0 and rng.random() >= (SCORED_IN_TUNING if gain else SCORED)


@inner
def _learn(const: MixtureConstants, state: ChainArrays, block: Block, point: Floats1) -> None:
    """Add to the moments of points and gradients. Draw n weighs n³, so the start is forgotten."""
    number, proposals = len(block.components), state.proposals
    size = len(point)
    root, slope, gradient = np.empty((size, size)), np.empty(size), np.zeros(size)
    log_density(const, state)
    _information(const, state, block, np.empty((size, len(const.counts))), root, slope)
    for i in range(size):
        for k in range(i + 1):
            gradient[i] += root[i, k] * slope[k]
    if not math.isfinite(gradient.sum()):
        return
    proposals.tallies[number, LEARNT] += 1
    rate = 4 / (proposals.tallies[number, LEARNT] + 3)
    for which, vector in enumerate((point, gradient)):
        mean, covariance = proposals.means[number, which], proposals.covariances[number, which]
        for i in range(size):
            for j in range(size):
                product = (vector[i] - mean[i]) * (vector[j] - mean[j])
                covariance[i, j] = (1 - rate) * (covariance[i, j] + rate * product)
        for i in range(size):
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


# Blocks of more components than this are always moved by scoring.
MOST_COMPONENTS = 4
# A proposal needs so many draws for each of its values.
DRAWS_EACH = 4


def new_proposals(const: MixtureConstants) -> Proposals:
    size = MOST_COMPONENTS * (1 + len(const.spread)) + len(const.shared_slots)
    shapes = [(2, size), (2, size, size), (size,), (size, size), (IS_READY + 1,)]
    return Proposals(*(np.zeros((MOST_COMPONENTS + 1, *shape)) for shape in shapes))


def fit_proposals(const: MixtureConstants, proposals: Proposals) -> None:
    """Find the normal whose gradients are nearest to those seen, as nutpie does for its metric.

    Its covariance Σ solves Σ cov(gradient) Σ = cov(point). For a normal posterior that is exact
    from a handful of draws, where cov(point) alone would need thousands.
    """
    for number, tally in enumerate(proposals.tallies):
        size = number * (1 + len(const.spread)) + len(const.shared_slots)
        if not 0 < DRAWS_EACH * size <= tally[LEARNT]:
            continue
        point, gradient = proposals.means[number, :, :size]
        try:
            of_points, of_gradients = proposals.covariances[number, :, :size, :size]
            # These vectors V have V Vᵀ = cov(point), and Vᵀ cov(gradient) V = diag(values).
            values, vectors = eigh(of_gradients, of_points, type=3)
            half = vectors / np.maximum(values, 1e-12) ** 0.25
            proposals.roots[number, :size, :size] = np.linalg.cholesky(half @ half.T)
        except np.linalg.LinAlgError:  # The block has hardly moved yet.
            continue
        proposals.centres[number, :size] = point + half @ half.T @ gradient
        tally[IS_READY] = 1
