"""The sweep of a mixture whose outcomes are observed: blocked Gibbs, all of it conjugate."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats2, Ints1, Kernel, inner
from custom_steps.samplers.hddp.moves.components import add_centre, draw_deviations, factorise
from custom_steps.samplers.hddp.moves.franchise import update_franchise
from custom_steps.samplers.hddp.moves.state import Plan, State, centre_of, evaluate, fill_means


class Outcomes(NamedTuple):
    values: Floats2
    group: Ints1
    level: Ints1
    component: Ints1


@Kernel
def sweep_outcomes(
    plan: Plan, state: State, data: Outcomes, sweeps: int, gain: float, rng: np.random.Generator
) -> None:
    evaluate(plan.address, state.given, state.result)
    for _ in range(sweeps):
        _allocate(plan, state, data, rng)
        for k in range(len(state.occupied)):
            _draw_component(plan, state, data, k, rng)
        update_franchise(plan, state, gain, rng)


@inner
def _allocate(plan: Plan, state: State, data: Outcomes, rng: np.random.Generator) -> None:
    components, _, responses = state.coefficients.shape
    means, peaks = np.empty((components, len(plan.basis), responses)), np.zeros(components)
    for k in range(components):
        fill_means(plan.basis, state.coefficients[k], means[k])
        for i in range(responses):
            peaks[k] += math.log(state.roots[k, i, i])
        for j in range(len(state.members)):
            state.members[j, k] = 0
    odds = np.empty(components)
    for n in range(len(data.values)):
        most, total = -math.inf, 0.0
        for k in range(components):
            odds[k] = state.log_weights[data.group[n], k] + peaks[k]
            for i in range(responses * (odds[k] > most - 40)):
                score = 0.0
                for j in range(i + 1):
                    score += state.roots[k, i, j] * (data.values[n, j] - means[k, data.level[n], j])
                odds[k] -= score * score / 2
            most = max(most, odds[k])
        for k in range(components):
            total += math.exp(odds[k] - most) if odds[k] > most - 40 else 0.0
            odds[k] = total
        chosen, threshold = 0, rng.random() * total
        while chosen < components - 1 and odds[chosen] <= threshold:
            chosen += 1
        data.component[n] = chosen
        state.members[data.group[n], chosen] += 1


@inner
def _draw_component(
    plan: Plan, state: State, data: Outcomes, k: int, rng: np.random.Generator
) -> None:
    """One Cholesky factor of all the moments holds the regression, and the scatter about it."""
    members = 0
    for j in range(len(state.members)):
        members += state.members[j, k]
    if members == 0:
        return
    _, rows, responses = state.coefficients.shape
    moments, row = np.zeros((rows + responses, rows + responses)), np.empty(rows + responses)
    centre = np.empty((rows, responses))
    for d in range(rows):
        moments[d, d] = 1
        for i in range(responses):
            centre[d, i] = centre_of(plan.centring, state.result, d, i, responses)
    for n in range(len(data.values)):
        if data.component[n] == k:
            for i in range(responses):
                row[rows + i] = data.values[n, i]
                for d in range(rows):
                    row[d] = plan.basis[data.level[n], d]
                    row[rows + i] -= row[d] * centre[d, i]
            for i in range(len(row)):
                for j in range(i + 1):
                    moments[i, j] += row[i] * row[j]
    for i in range(responses):
        for j in range(i + 1):
            moments[rows + i, rows + j] += plan.scale[i, j]
    factorise(moments)
    drawn, scatter_root = state.coefficients[k], moments[rows:, rows:].copy()
    draw_deviations(scatter_root, plan.degrees + members, state.roots[k], drawn, rng)
    for i in range(responses):
        for d in range(rows - 1, -1, -1):
            value = drawn[d, i] + moments[rows + i, d]
            for later in range(d + 1, rows):
                value -= moments[later, d] * drawn[later, i]
            drawn[d, i] = value / moments[d, d]
    add_centre(plan, state, k)
