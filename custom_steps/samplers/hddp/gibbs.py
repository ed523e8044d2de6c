"""Blocked Gibbs moves: the franchise, and the conjugate sweep of a mixture with observed outcomes.

In the franchise's update, the weights and the empty components are summed out until they are drawn
again at the end. Given the tables of the Chinese restaurant franchise, so are the shares.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    Kernel,
    borrowing,
    inner,
)
from custom_steps.backend.linking import call_address
from custom_steps.core.numerics import accepts, adapt, log_gamma, log_gamma_variate, nudge

# The places in `HDDPChain.result`. After b come the logits of capture, and then the gradient.
REST, ALPHA, GAMMA, EFFECT = range(4)
# Added to each α · share, whose weights would otherwise have logarithms beyond any float.
LEAST_SHAPE = 1e-12


class HDDPConstants(NamedTuple):
    """The constants of a mixture, in a basis rotated so that the data inform each row apart."""

    address: int  # Of the callback.
    size: int  # Of a position.
    walked: Ints1  # Places in a position, as in `HDDPTerms`.
    collapsed: Ints1
    basis: Floats2  # (levels, coefficients), as in `Basis`
    centring: Floats2  # (coefficients, terms)
    information: Floats1  # (coefficients,): how much one observation tells of each.
    scale: Floats2
    degrees: float


class HDDPChain(NamedTuple):
    """The arrays that the moves change. Shares and weights are probabilities that sum to 1."""

    given: Floats1  # To the callback. It begins with the position, unused at the mixture's places.
    result: Floats1  # From the callback.
    log_shares: Floats1  # (K,)
    log_weights: Floats2  # (groups, K)
    roots: Floats3  # (K, responses, responses)
    coefficients: Floats3  # (K, coefficients, responses)
    members: Ints2  # (groups, K)
    tables: Ints1  # (K,), in the Chinese restaurant franchise
    occupied: Ints1  # (K,): the members in all groups.
    steps: Floats1  # Of the random walks, by place in a position.


@borrowing
def evaluate(address: int, given: Floats1, result: Floats1) -> None:
    call_address(address, given, result)  # type: ignore[call-arg]


@borrowing
def centre_of(centring: Floats2, result: Floats1, row: int, response: int, responses: int) -> float:
    """The prior mean of a coefficient."""
    centre = 0.0
    for term in range(centring.shape[1]):
        centre += centring[row, term] * result[EFFECT + term * responses + response]
    return centre


@borrowing
def fill_means(basis: Floats2, coefficients: Floats2, means: Floats2) -> None:
    for level in range(len(basis)):
        for response in range(coefficients.shape[1]):
            mean = 0.0
            for row in range(len(coefficients)):
                mean += basis[level, row] * coefficients[row, response]
            means[level, response] = mean


@borrowing
def factorise(matrix: Floats2) -> None:
    """Put the Cholesky factor in the lower triangle. These matrices are too small for LAPACK."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(value) if i == j else value / matrix[j, j]


@inner
def draw_deviations(
    scatter_root: Floats2, degrees: float, root: Floats2, rows: Floats2, rng: Generator
) -> None:
    """Draw an inverse-Wishart covariance into `root`, and normal `rows` with that covariance."""
    size = len(root)
    for i in range(size):
        for j in range(i, -1, -1):
            shape = (degrees - size + 1 + i) / 2
            value = math.sqrt(2 * rng.standard_gamma(shape)) if j == i else rng.standard_normal()
            for k in range(j + 1, i + 1):
                value -= root[i, k] * scatter_root[k, j]
            root[i, j] = value / scatter_root[j, j]
    for row in range(len(rows)):
        for i in range(size):
            value = rng.standard_normal()
            for j in range(i):
                value -= root[i, j] * rows[row, j]
            rows[row, i] = value / root[i, i]


@borrowing
def add_centre(model: HDDPConstants, state: HDDPChain, k: int) -> None:
    _, rows, size = state.coefficients.shape
    for row in range(rows):
        for i in range(size):
            state.coefficients[k, row, i] += centre_of(model.centring, state.result, row, i, size)


@inner
def redraw_empty(model: HDDPConstants, state: HDDPChain, rng: Generator) -> None:
    """From the prior, wherever `occupied` is 0."""
    scale_root = model.scale.copy()
    factorise(scale_root)
    for k in range(len(state.occupied)):
        if state.occupied[k] == 0:
            draw_deviations(scale_root, model.degrees, state.roots[k], state.coefficients[k], rng)
            add_centre(model, state, k)


@inner
def update_franchise(model: HDDPConstants, state: HDDPChain, gain: float, rng: Generator) -> None:
    """Given the members of each component in each group: α, γ, b, the shares and the weights."""
    groups, components = state.members.shape
    for k in range(components):
        state.occupied[k] = 0
        for j in range(groups):
            state.occupied[k] += state.members[j, k]
    for stage in range(2):  # The second walk is given new tables.
        for k in range(components if stage else 0):
            state.tables[k] = 0
            for j in range(groups * (state.occupied[k] > 0)):
                state.tables[k] += draw_tables(state.members[j, k], shape_of(state, k), rng)
        _random_walk(model, state, stage == 1, gain, rng)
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
    redraw_empty(model, state, rng)


@borrowing
def shape_of(state: HDDPChain, k: int) -> float:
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
def draw_tables(customers: int, shape: float, rng: Generator) -> int:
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
def _random_walk(
    model: HDDPConstants, state: HDDPChain, has_tables: bool, gain: float, rng: Generator
) -> None:
    current = _log_density(model, state, has_tables)
    for slot in model.collapsed if has_tables else model.walked:
        before = state.given[slot]
        state.given[slot] += nudge(state.steps[slot], rng)
        evaluate(model.address, state.given, state.result)
        proposed = _log_density(model, state, has_tables)
        accepted = accepts(proposed - current, rng)
        adapt(state.steps, slot, accepted, gain)
        if accepted:
            current = proposed
        else:
            state.given[slot] = before
    evaluate(model.address, state.given, state.result)


@borrowing
def _log_density(model: HDDPConstants, state: HDDPChain, has_tables: bool) -> float:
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
        if has_tables:
            tables += state.tables[k]
            density += log_gamma(gamma / components + state.tables[k])
        elif state.occupied[k]:
            shape = shape_of(state, k)
            for j in range(groups):
                density += log_gamma(shape + state.members[j, k])
            density -= groups * log_gamma(shape)
        if state.occupied[k]:
            density -= _mahalanobis(model, state, k) / 2
    if has_tables:
        density += tables * math.log(alpha) + log_gamma(gamma) - log_gamma(gamma + tables)
        density -= components * log_gamma(gamma / components)
    return density


@borrowing
def _mahalanobis(model: HDDPConstants, state: HDDPChain, k: int) -> float:
    """The squared distance of a component's coefficients from their prior mean."""
    (_, rows, responses), distance = state.coefficients.shape, 0.0
    for row in range(rows):
        for i in range(responses):
            score = 0.0
            for j in range(i + 1):
                centre = centre_of(model.centring, state.result, row, j, responses)
                score += state.roots[k, i, j] * (state.coefficients[k, row, j] - centre)
            distance += score * score
    return distance


class Outcomes(NamedTuple):
    values: Floats2
    group: Ints1
    level: Ints1
    component: Ints1


@Kernel
def sweep_outcomes(
    model: HDDPConstants, state: HDDPChain, data: Outcomes, sweeps: int, gain: float, rng: Generator
) -> None:
    evaluate(model.address, state.given, state.result)
    for _ in range(sweeps):
        _allocate(model, state, data, rng)
        for k in range(len(state.occupied)):
            _draw_component(model, state, data, k, rng)
        update_franchise(model, state, gain, rng)


@inner
def _allocate(model: HDDPConstants, state: HDDPChain, data: Outcomes, rng: Generator) -> None:
    components, _, responses = state.coefficients.shape
    means, peaks = np.empty((components, len(model.basis), responses)), np.zeros(components)
    for k in range(components):
        fill_means(model.basis, state.coefficients[k], means[k])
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
    model: HDDPConstants, state: HDDPChain, data: Outcomes, k: int, rng: Generator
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
            centre[d, i] = centre_of(model.centring, state.result, d, i, responses)
    for n in range(len(data.values)):
        if data.component[n] == k:
            for i in range(responses):
                row[rows + i] = data.values[n, i]
                for d in range(rows):
                    row[d] = model.basis[data.level[n], d]
                    row[rows + i] -= row[d] * centre[d, i]
            for i in range(len(row)):
                for j in range(i + 1):
                    moments[i, j] += row[i] * row[j]
    for i in range(responses):
        for j in range(i + 1):
            moments[rows + i, rows + j] += model.scale[i, j]
    factorise(moments)
    drawn, scatter_root = state.coefficients[k], moments[rows:, rows:].copy()
    draw_deviations(scatter_root, model.degrees + members, state.roots[k], drawn, rng)
    for i in range(responses):
        for d in range(rows - 1, -1, -1):
            value = drawn[d, i] + moments[rows + i, d]
            for later in range(d + 1, rows):
                value -= moments[later, d] * drawn[later, i]
            drawn[d, i] = value / moments[d, d]
    add_centre(model, state, k)
