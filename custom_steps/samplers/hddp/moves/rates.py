"""A component's share and intensities, with its uncaught animals summed out.

One that is seldom caught can hold most of the animals, and drawing those would fix its weight.

With u[j] ~ Gamma(α, ω[j]), the intensities λ[j, k] are independent Gamma(a[k], u[j]), for a = α ×
the shares, but for a factor p(ω) ω. Given the animals caught and their tables, a and λ are then
conjugate. That draw is the proposal, and the priors of α and ω accept or refuse it.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats2, Ints1, borrowing, inner
from custom_steps.core.numerics import accepts, copy_into, log_gamma_variate
from custom_steps.likelihoods.stopover.layout import SpanLayout
from custom_steps.samplers.hddp.moves.field import Field, allocate, least_shape, sum_by_site
from custom_steps.samplers.hddp.moves.franchise import draw_tables, normalise, shape_of
from custom_steps.samplers.hddp.moves.state import ALPHA, GAMMA, REST, Plan, State, evaluate


@inner
def update_rates(
    plan: Plan,
    state: State,
    field: Field,
    layout: SpanLayout,
    listed: Ints1,
    repeats: int,
    rng: np.random.Generator,
) -> None:
    """Leaves the animals that were caught in `State.members`."""
    (sites, components), given, result = state.members.shape, state.given, state.result
    # The last row is for the components that are not listed.
    rates, seen = np.zeros((len(listed) + 1, sites)), np.zeros((len(listed), sites))
    shapes, proposed, scales = state.log_shares.copy(), np.empty(sites), np.empty(sites)
    for k in range(components):
        shapes[k], row = shape_of(state, k), len(listed)
        for i in range(len(listed)):
            row = i if listed[i] == k else row
        for j in range(sites):
            state.log_weights[j, k] += math.log(given[field.intensity[j]])
            rates[row, j] += math.exp(state.log_weights[j, k])
    for i, k in enumerate(listed):
        sum_by_site(layout, field.columns[k], seen[i])
    current, before = _set(plan, state, field, rates, result[ALPHA]), proposed.copy()
    log_alpha = math.log(result[ALPHA])
    for _ in range(repeats):
        allocate(state, field, layout, listed, rates, rng)
        for j in range(sites):
            scales[j] = math.exp(log_gamma_variate(result[ALPHA], rng)) / given[field.intensity[j]]
        for i, k in enumerate(listed):
            shape, alpha, tables, exposure = shapes[k], result[ALPHA], 0, 0.0
            if shape > least_shape(field) and field.alpha >= 0:
                for j in range(sites):
                    tables += draw_tables(state.members[j, k], shape, rng)
                    exposure += math.log1p(field.kept * seen[i, j] / scales[j])
                power = result[GAMMA] / components + tables
                shape = math.exp(log_gamma_variate(power, rng)) / exposure
            if not shape > least_shape(field):
                continue
            copy_into(before, rates[i])
            for j in range(sites):
                proposed[j] = log_gamma_variate(shape + state.members[j, k], rng)
                proposed[j] -= math.log(scales[j] + field.kept * seen[i, j])
                rates[i, j] = math.exp(proposed[j])
            others = 0.0
            for other in range(components):
                others += shapes[other] * (other != k)
            density = _set(plan, state, field, rates, others + shape)
            if accepts(density - current, rng):
                current, shapes[k] = density, shape
                for j in range(sites):
                    state.log_weights[j, k] = proposed[j]
            else:
                copy_into(rates[i], before)
                _set(plan, state, field, rates, alpha)
    for k in range(components):
        if shapes[k] > least_shape(field):
            state.log_shares[k] = math.log(shapes[k])
        else:
            state.log_shares[k] += log_alpha
    normalise(state.log_shares)
    for j in range(sites):
        normalise(state.log_weights[j])


@borrowing
def _set(plan: Plan, state: State, field: Field, rates: Floats2, alpha: float) -> float:
    """Put ω and α in the position, and return the part of the density that is not conjugate."""
    density = 0.0
    for j in range(rates.shape[1]):
        intensity = 0.0
        for i in range(len(rates)):
            intensity += rates[i, j]
        state.given[field.intensity[j]], density = intensity, density + math.log(intensity)
    if field.alpha >= 0:
        state.given[field.alpha] = math.log(alpha)
    evaluate(plan.address, state.given, state.result)
    density += state.result[REST] - state.result[GAMMA] * math.log(state.result[ALPHA])
    return density if math.isfinite(density) else -math.inf
