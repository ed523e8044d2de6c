"""Given the members of each component in each group: α, γ, b, the shares and the weights.

The weights and the empty components are summed out until they are drawn again at the end. Given
the tables of the Chinese restaurant franchise, so are the shares.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Ints1, borrowing, inner
from custom_steps.core.numerics import accepts, adapt, log_gamma, log_gamma_variate, nudge
from custom_steps.samplers.hddp.moves.components import redraw_empty
from custom_steps.samplers.hddp.moves.state import (
    ALPHA,
    GAMMA,
    LEAST_SHAPE,
    REST,
    Plan,
    State,
    centre_of,
    evaluate,
)


@inner
def update_franchise(plan: Plan, state: State, gain: float, rng: np.random.Generator) -> None:
    groups, components = state.members.shape
    for k in range(components):
        state.occupied[k] = 0
        for j in range(groups):
            state.occupied[k] += state.members[j, k]
    for stage in range(2):
        if stage:
            _seat(state, rng)
        _walk(plan, state, plan.top if stage else plan.walked, stage == 1, gain, rng)
    for k in range(components):
        shape = state.result[GAMMA] / components + state.tables[k]
        state.log_shares[k] = log_gamma_variate(shape, rng)
    normalise(state.log_shares)
    for k in range(components):
        shape = shape_of(state, k)
        for j in range(groups):
            state.log_weights[j, k] = log_gamma_variate(shape + state.members[j, k], rng)
    for j in range(groups):
        normalise(state.log_weights[j])
    redraw_empty(plan, state, rng)


@borrowing
def shape_of(state: State, k: int) -> float:
    """Of a component's weight in each group."""
    return state.result[ALPHA] * math.exp(state.log_shares[k]) + LEAST_SHAPE


@borrowing
def normalise(logs: Floats1) -> float:
    """Make the logarithms those of probabilities, and return what was taken from each."""
    most, total = -math.inf, 0.0
    for value in logs:
        most = max(most, value)
    for value in logs:
        total += math.exp(value - most) if value > most - 40 else 0.0
    for k in range(len(logs)):
        logs[k] = logs[k] - most - math.log(total)
    return most + math.log(total)


@inner
def _seat(state: State, rng: np.random.Generator) -> None:
    for k in range(len(state.tables)):
        state.tables[k] = 0
        for j in range(len(state.members) * (state.occupied[k] > 0)):
            state.tables[k] += draw_tables(state.members[j, k], shape_of(state, k), rng)


@inner
def draw_tables(customers: int, shape: float, rng: np.random.Generator) -> int:
    """Customer i opens a table with chance a / (a + i). Thinning skips those who seldom do."""
    tables, seated = min(customers, 1), 1.0
    while seated < customers:
        bound = shape / (shape + seated)
        if bound > 0.2:
            tables += rng.random() < bound
        else:
            seated += np.floor(rng.standard_exponential() / -math.log1p(-bound))
            tables += seated < customers and rng.random() * bound < shape / (shape + seated)
        seated += 1
    return tables


@inner
def _walk(
    plan: Plan, state: State, slots: Ints1, is_seated: bool, gain: float, rng: np.random.Generator
) -> None:
    current = _log_density(plan, state, is_seated)
    for slot in slots:
        before = state.given[slot]
        state.given[slot] += nudge(state.steps[slot], rng)
        evaluate(plan.address, state.given, state.result)
        proposed = _log_density(plan, state, is_seated)
        accepted = accepts(proposed - current, rng)
        adapt(state.steps, slot, accepted, gain)
        if accepted:
            current = proposed
        else:
            state.given[slot] = before
    evaluate(plan.address, state.given, state.result)


@borrowing
def _log_density(plan: Plan, state: State, is_seated: bool) -> float:
    alpha, gamma, density = state.result[ALPHA], state.result[GAMMA], state.result[REST]
    if not (alpha > 0 and gamma > 0 and density > -math.inf):
        return -math.inf
    (groups, components), tables = state.members.shape, 0
    for j in range(groups):
        members = 0
        for k in range(components):
            members += state.members[j, k]
        density += log_gamma(alpha) - log_gamma(alpha + members)
    for k in range(components):
        if is_seated:
            tables += state.tables[k]
            density += log_gamma(gamma / components + state.tables[k])
        elif state.occupied[k]:
            shape = shape_of(state, k)
            for j in range(groups):
                density += log_gamma(shape + state.members[j, k])
            density -= groups * log_gamma(shape)
        if state.occupied[k]:
            density -= _misfit(plan, state, k) / 2
    if is_seated:
        density += tables * math.log(alpha) + log_gamma(gamma) - log_gamma(gamma + tables)
        density -= components * log_gamma(gamma / components)
    return density


@borrowing
def _misfit(plan: Plan, state: State, k: int) -> float:
    """The squared distance of a component's coefficients from their prior mean."""
    (_, rows, responses), distance = state.coefficients.shape, 0.0
    for row in range(rows):
        for i in range(responses):
            score = 0.0
            for j in range(i + 1):
                centre = centre_of(plan.centring, state.result, row, j, responses)
                score += state.roots[k, i, j] * (state.coefficients[k, row, j] - centre)
            distance += score * score
    return distance
