"""Metropolis proposals by Fisher scoring, which follow ridges within and between components.

Where components come and go, no shape learnt in tuning stays true of them. So each proposal is
shaped by the observations' own scores at the point that it starts from. Those are found by
differences, whose error costs only acceptance.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, borrowing, inner, summing
from custom_steps.core.numerics import accepts, copy_into
from custom_steps.samplers.random_mixture.moves.blocks import Block, take_step, undo_step
from custom_steps.samplers.random_mixture.moves.state import (
    LOG_COUNT,
    LOG_PRIOR,
    LOG_SEEN,
    NUMBER,
    RATE,
    REST,
    SHAPE,
    VALUES,
    Plan,
    State,
    evaluate,
    log_density,
)

STEPS, DIFFERENCE = 3, 1e-5
# A drift of 1 is a fresh draw from the normal approximation. Each step takes between this share of
# the tuned drift and all of it.
LEAST_SHARE, TARGET_ACCEPTANCE = 0.25, 0.55


@inner
def score_block(
    plan: Plan, state: State, block: Block, gain: float, rng: np.random.Generator
) -> None:
    """With gradient g and information L Lᵀ, step by L⁻ᵀ((1 − ρ) L⁻¹g + √(1 − ρ²) noise)."""
    size = len(block.components) * (1 + len(plan.spread)) + len(block.shared)
    scores, roots, pulls = (
        np.empty((size, len(plan.counts))),
        np.empty((2, size, size)),
        np.empty((2, size)),
    )
    step, shared, here = np.empty(size), np.empty(len(block.shared)), 0
    current = log_density(plan, state)
    current -= _measure(plan, state, block, scores, roots[here], pulls[here])
    for _ in range(STEPS if math.isfinite(current) else 0):
        drift = min(state.drifts[len(block.components)] * LEAST_SHARE ** rng.random(), 1.0)
        boldness, there, log_ratio = math.sqrt(drift * (2 - drift)), 1 - here, 0.0
        for i in range(size - 1, -1, -1):
            noise = rng.standard_normal()
            step[i] = drift * pulls[here, i] + boldness * noise
            for k in range(i + 1, size):
                step[i] -= roots[here, k, i] * step[k]
            step[i] /= roots[here, i, i]
            log_ratio += noise**2 / 2
        proposed = take_step(plan, state, block, step, shared)
        if proposed > -math.inf:
            proposed -= _measure(plan, state, block, scores, roots[there], pulls[there])
            for i in range(size):
                back = drift * pulls[there, i]
                for k in range(i, size):
                    back += roots[there, k, i] * step[k]
                log_ratio -= (back / boldness) ** 2 / 2
        is_accepted = accepts(log_ratio + proposed - current, rng)
        tuned = state.drifts[len(block.components)] * math.exp(
            gain * (is_accepted - TARGET_ACCEPTANCE)
        )
        state.drifts[len(block.components)] = min(max(tuned, 1e-3), 1 / LEAST_SHARE)
        if is_accepted:
            here, current = there, proposed
        else:
            undo_step(plan, state, block, shared)


@inner
def find_gradient(plan: Plan, state: State, block: Block) -> Floats1:
    size = len(block.components) * (1 + len(plan.spread)) + len(block.shared)
    root, pull, gradient = np.empty((size, size)), np.empty(size), np.zeros(size)
    log_density(plan, state)
    _measure(plan, state, block, np.empty((size, len(plan.counts))), root, pull)
    for i in range(size):
        for k in range(i + 1):
            gradient[i] += root[i, k] * pull[k]
    return gradient


@borrowing
def _measure(
    plan: Plan, state: State, block: Block, scores: Floats2, root: Floats2, pull: Floats1
) -> float:
    """Set L and L⁻¹g, straight after `log_density`. Return −log det L."""
    i = 0
    scores.fill(0.0)
    root.fill(0.0)
    for c in block.components:
        count = math.exp(state.rows[c, LOG_COUNT])
        for h in range(scores.shape[1]):
            scores[i, h] = count * state.densities[c, h]
        pull[i], root[i, i] = _slope_of_weight(state, c) - count, 1.0
        for j in range(len(plan.spread)):
            pull[i + 1 + j] = _add_slopes(plan, state, c, j, scores[i + 1 + j])
            root[i + 1 + j, i + 1 + j] = 2 / plan.spread[j] ** 2
        i += 1 + len(plan.spread)
    for slot in block.shared:
        before = state.given[slot]
        state.given[slot], pull[i], root[i, i] = before + DIFFERENCE, 0.0, 1.0
        for c in range(state.counters[NUMBER]):
            pull[i] += _add_slopes(plan, state, c, -1, scores[i])
        pull[i] += (state.result[REST] - state.head[REST]) / DIFFERENCE
        state.given[slot], i = before, i + 1
    return _factorise(plan.counts, state.totals, scores, root, pull)


@borrowing
def _slope_of_weight(state: State, c: int) -> float:
    weight = math.exp(state.rows[c, LOG_COUNT] - state.rows[c, LOG_SEEN])
    return state.head[SHAPE] - state.head[RATE] * weight


@borrowing
def _add_slopes(plan: Plan, state: State, c: int, j: int, slopes: Floats1) -> float:
    """Of a component's intensities in its parameter j, or else in a shared slot that has shifted.

    Returns the slope of its priors.
    """
    trial = len(state.rows) - 1
    row, shifted = state.rows[c], state.rows[trial]
    copy_into(shifted, row)
    if j >= 0:
        shifted[VALUES + j] += DIFFERENCE
    evaluate(plan, state, trial)
    factor = math.exp(row[LOG_COUNT]) / DIFFERENCE
    for h in range(len(slopes)):
        slopes[h] += factor * (state.densities[trial, h] - state.densities[c, h])
    change = _slope_of_weight(state, c) * (row[LOG_SEEN] - shifted[LOG_SEEN])
    return (change + shifted[LOG_PRIOR] - row[LOG_PRIOR]) / DIFFERENCE


@summing
def _factorise(
    counts: Floats1, totals: Floats1, scores: Floats2, root: Floats2, pull: Floats1
) -> float:
    """Add the observations to the priors' gradient and information, and take Cholesky's root."""
    log_determinant = 0.0
    for i in range(len(pull)):
        for h in range(len(counts)):
            scores[i, h] = scores[i, h] / totals[h] if counts[h] else 0.0
            pull[i] += counts[h] * scores[i, h]
        for j in range(i + 1):
            total = root[i, j]
            for h in range(len(counts)):
                total += counts[h] * scores[i, h] * scores[j, h]
            for k in range(j):
                total -= root[i, k] * root[j, k]
            root[i, j] = total / root[j, j] if j < i else math.sqrt(total)
        for k in range(i):
            pull[i] -= root[i, k] * pull[k]
        pull[i] /= root[i, i]
        log_determinant += math.log(root[i, i])
    return -log_determinant
