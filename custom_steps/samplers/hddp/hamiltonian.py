"""The sweep for captures, whose last move is Hamiltonian Monte Carlo with the animals summed out.

One trajectory moves all the active components, the intensities, capture and b. Let λ be a
component's intensity at a site, and E its chance of being seen there, summed over the seasons. The
data fix λE far better than λ, so that is what the coordinates hold::

    λ[k, j] · (E[k, j] + a little) = size[k] · softmax over j of (pattern[k, j] + shift[j])

The pattern stays as it is. Where sites are alike in a component, its share follows its intensity,
or else the prior would hold both back. Coefficients are held less their prior mean, so that b moves
all the components at once. All of these changes keep volume in the logarithms.

Components come, go and grow, so no fixed mass suits them. Here a block's mass depends on earlier
blocks alone: the size, then the spreads, the slope and the coefficients. Each block's flow is then
exact and explicit, as in Zhang and Sutton's semi-separable Hamiltonian Monte Carlo.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints1, Kernel, borrowing, inner
from custom_steps.core.numerics import copy_into, log_gamma
from custom_steps.likelihoods.stopover.layout import (
    SITE,
    SPAN_SITE,
    SpanLayout,
    Workspace,
    new_workspace,
)
from custom_steps.likelihoods.stopover.likelihood import (
    set_capture,
    span_chances,
    span_gradient,
    within_span_logp,
)
from custom_steps.samplers.hddp.gibbs import (
    ALPHA,
    EFFECT,
    GAMMA,
    REST,
    HDDPChain,
    HDDPConstants,
    add_centre,
    centre_of,
    evaluate,
    normalise,
    redraw_empty,
    shape_of,
    update_franchise,
)
from custom_steps.samplers.hddp.weight_moves import (
    NEGLIGIBLE,
    Captures,
    add_uncaught,
    least_shape,
    refresh_columns,
    sum_by_site,
    transfer_weights,
    update_rates,
)

ROUNDS = 10  # Of Gibbs moves, before each trajectory.
# A trajectory is given up once its energy has varied by this much, which holds either way along it.
DIVERGED = 50.0
# The little that is added to E for each season, so that a component that is never seen has a size.
LEAST_SEEN = 0.01
# The layers of `Trajectory.local`, and the rows of `Trajectory.own`.
PATTERN, SEEN, SHARE, LOG_RATE, RATE, BY_LOG_RATE, LAYERS = range(7)
FOLLOWS, OFFSET, SHAPE, EXPOSURE, BY_FOLLOWING, ROWS = range(6)
# A component's coordinates, and after them its coefficients. The two spreads are logarithms.
SIZE, SPREAD, REST_SPREAD, SLOPE, COEFFICIENTS = range(5)
# What one animal tells of each of those but the size, against what its arrival and stay would.
ARRIVAL, STAY, KINDS = 4, 5, 6
# The size behaves as a logarithm below about this many animals, and as a square root above.
BEND = 6.0
# Sizes are slow to mix, so they are light. The many coefficients that the prior decides are heavy.
SIZE_MASS, PRIOR_MASS = 0.7, 2.0


class Masses(NamedTuple):
    fixed: Floats1  # Constant masses, of the coordinates that come before the components'.
    fisher: Floats1  # (KINDS,): one animal's information, from which a component's masses follow.


class Trajectory(NamedTuple):
    """What a trajectory holds fixed, and its working memory."""

    active: Ints1
    following: float  # The sum of SHAPE, α times the share, over those that follow their intensity.
    local: Floats3  # (LAYERS, active, sites)
    own: Floats2  # (ROWS, active)
    means: Floats3  # (active + 1, years, 2). The last is for a gradient.
    shapes: Floats2  # (active + 1, 3), likewise
    columns: Floats2  # (active + 2, spans + seasons). The last two: the mixture, and a gradient.


@Kernel
def sweep_captures(
    model: HDDPConstants,
    state: HDDPChain,
    data: Captures,
    layout: SpanLayout,
    masses: Masses,
    step: float,
    steps: int,
    gain: float,
    rng: Generator,
) -> float:
    """Rounds in which components come and go, then one trajectory. Returns its acceptance."""
    scratch, logits = new_workspace(layout, len(data.catches)), EFFECT + 2 * model.centring.shape[1]
    evaluate(model.address, state.given, state.result)
    set_capture(layout, scratch, state.result[logits:])
    for k in range(len(data.is_current)):
        data.is_current[k] = 0
    for done in range(ROUNDS + 1):
        least = least_shape(data) if done < ROUNDS else np.inf
        listed = refresh_columns(model, state, data, layout, scratch, least)
        if done < ROUNDS:
            transfer_weights(state, data, layout, listed, rng)
            update_rates(model, state, data, layout, listed, rng)
            add_uncaught(state, data, layout, listed, rng)
            update_franchise(model, state, gain, rng)
            for k in range(len(data.is_current)):
                data.is_current[k] *= state.occupied[k] > 0
    return _hmc_move(model, state, data, layout, scratch, listed, masses, step, steps, gain, rng)


@inner
def _hmc_move(
    model: HDDPConstants,
    state: HDDPChain,
    data: Captures,
    layout: SpanLayout,
    scratch: Workspace,
    active: Ints1,
    masses: Masses,
    step: float,
    steps: int,
    gain: float,
    rng: Generator,
) -> float:
    """Returns the chance of acceptance. The active columns must be current."""
    path, fixed = _new_trajectory(model, state, data, layout, active, rng), len(masses.fixed)
    width, fisher = COEFFICIENTS + 2 * len(model.information), masses.fisher
    q = np.zeros(fixed + len(active) * width)
    p, force, before = q.copy(), q.copy(), state.given.copy()
    own_q, own_p = q[fixed:].reshape(-1, width), p[fixed:].reshape(-1, width)
    for i in range(fixed):
        q[i] = state.given[data.in_hmc[i]] if i < len(data.in_hmc) else 0.0
        p[i] = math.sqrt(masses.fixed[i]) * rng.standard_normal()
    for i, k in enumerate(active):
        _to_coordinates(model, state, k, path.shapes[i, 0], own_q[i])
        _draw_momentum(own_q[i], own_p[i], fisher, model.information, model.degrees, rng)
    first_q, first_force, energy = q.copy(), q.copy(), 0.0
    lowest, highest, first = math.inf, -math.inf, 0.0
    for done in range(steps + 1):
        if done:
            _kick(p, force, step / 2)
            _drift(model, masses, q, p, step)
        energy = -_log_target(model, state, data, layout, scratch, path, q, force)
        _kick(p, force, step / 2 * (done > 0))
        energy += _drift(model, masses, q, p, 0.0 * step)
        if not done:
            first = energy
            copy_into(first_force, force)
        lowest, highest = min(lowest, energy), max(highest, energy)
        if not (math.isfinite(energy) and highest - lowest < DIVERGED):
            energy = math.inf
            break
    is_valid = energy < math.inf and _stays_active(state, data, path)
    chance = math.exp(min(first - energy, 0)) if is_valid else 0.0
    if rng.random() < chance:
        _accept(model, state, data, path, own_q)
    else:
        copy_into(state.given, before)
        evaluate(model.address, state.given, state.result)
    if gain and math.isfinite(first):
        _tune_masses(model, data, masses, first_q, first_force, gain)
    # b has moved with the other components summed out.
    for k in range(len(state.occupied)):
        state.occupied[k] = 0
    for k in active:
        state.occupied[k] = 1
    redraw_empty(model, state, rng)
    return chance


@inner
def _new_trajectory(
    model: HDDPConstants,
    state: HDDPChain,
    data: Captures,
    layout: SpanLayout,
    active: Ints1,
    rng: Generator,
) -> Trajectory:
    """Each component's size waits in the first place of its shape."""
    count, sites, following = len(active), len(data.seasons), 0.0
    local, own = np.zeros((LAYERS, count, sites)), np.zeros((ROWS, count))
    shapes = np.zeros((count + 1, 3))
    for i, k in enumerate(active):
        sum_by_site(layout, data.columns[k], local[SEEN, i])
        exposure = 0.0
        for j in range(sites):
            here = _exposure(data, local[SEEN, i], j)
            local[PATTERN, i, j] = math.log(here * state.given[data.intensity[j]])
            local[PATTERN, i, j] += state.log_weights[j, k]
            exposure += here
        shapes[i, 0], own[SHAPE, i] = math.exp(normalise(local[PATTERN, i])), shape_of(state, k)
        own[FOLLOWS, i] = rng.random() < _follow_chance(own[SHAPE, i])
        own[OFFSET, i] = own[SHAPE, i] * exposure / shapes[i, 0]
        following += own[FOLLOWS, i] * own[SHAPE, i]
    means = np.zeros((count + 1, len(model.basis), 2))
    columns = np.zeros((count + 2, data.columns.shape[1]))
    return Trajectory(active, following, local, own, means, shapes, columns)


@borrowing
def _to_coordinates(
    model: HDDPConstants, state: HDDPChain, k: int, size: float, q: Floats1
) -> None:
    root, soft = state.roots[k], math.sqrt(size / BEND)
    q[SIZE] = 2 * math.sqrt(BEND) * (soft + math.log(-math.expm1(-soft)))  # Inverts `_size_at`.
    q[SLOPE] = -root[1, 0] / root[1, 1]
    q[SPREAD], q[REST_SPREAD] = -math.log(root[0, 0]), -math.log(root[1, 1])
    for i in range(len(q) - COEFFICIENTS):
        centre = centre_of(model.centring, state.result, i // 2, i % 2, 2)
        q[COEFFICIENTS + i] = state.coefficients[k, i // 2, i % 2] - centre


@borrowing
def _kick(p: Floats1, force: Floats1, step: float) -> None:
    for i in range(len(p)):
        p[i] += step * force[i]


@borrowing
def _drift(model: HDDPConstants, masses: Masses, q: Floats1, p: Floats1, step: float) -> float:
    """With a step of 0, returns the kinetic energy."""
    energy, width = 0.0, COEFFICIENTS + 2 * len(model.information)
    for i in range(len(masses.fixed)):
        q[i] += step * p[i] / masses.fixed[i]
        energy += p[i] ** 2 / (2 * masses.fixed[i])
    for first in range(len(masses.fixed), len(q), width):
        own_q, own_p = q[first : first + width], p[first : first + width]
        energy += _flow(own_q, own_p, masses.fisher, model.information, model.degrees, step)
    return energy


@borrowing
def _stays_active(state: HDDPChain, data: Captures, path: Trajectory) -> bool:
    """Or else the way back would move other components."""
    for i in range(len(path.active)):
        most = -math.inf
        for j in range(len(data.seasons)):
            most = max(most, path.local[LOG_RATE, i, j] - math.log(state.given[data.intensity[j]]))
        if not most > NEGLIGIBLE:
            return False
    return True


@borrowing
def _accept(
    model: HDDPConstants, state: HDDPChain, data: Captures, path: Trajectory, own_q: Floats2
) -> None:
    for i, k in enumerate(path.active):
        q, root = own_q[i], state.roots[k]
        root[0, 0], root[1, 1] = math.exp(-q[SPREAD]), math.exp(-q[REST_SPREAD])
        root[1, 0] = -q[SLOPE] * root[1, 1]
        for c in range(len(q) - COEFFICIENTS):
            state.coefficients[k, c // 2, c % 2] = q[COEFFICIENTS + c]
        add_centre(model, state, k)
        for j in range(len(data.seasons)):
            log_intensity = math.log(state.given[data.intensity[j]])
            state.log_weights[j, k] = path.local[LOG_RATE, i, j] - log_intensity
        if path.own[FOLLOWS, i]:
            state.log_shares[k] = math.log(path.own[SHAPE, i] / state.result[ALPHA])
        copy_into(data.columns[k], path.columns[i])


@borrowing
def _tune_masses(
    model: HDDPConstants, data: Captures, masses: Masses, q: Floats1, force: Floats1, gain: float
) -> None:
    fixed, width = len(masses.fixed), COEFFICIENTS + 2 * len(model.information)
    for i in range(fixed):
        mass = masses.fixed[i] + gain * (min(force[i] ** 2, 30 * masses.fixed[i]) - masses.fixed[i])
        # A site without captures has no force, until its shift meets the wall of the likelihood.
        masses.fixed[i] = max(mass, 1e-12 if i < len(data.in_hmc) else 1.0)
    for first in range(fixed, len(q), width):
        own, pull = q[first : first + width], force[first : first + width]
        _tune_component(own, pull, masses.fisher, model.information, model.degrees, gain)


@borrowing
def _log_target(
    model: HDDPConstants,
    state: HDDPChain,
    data: Captures,
    layout: SpanLayout,
    scratch: Workspace,
    path: Trajectory,
    q: Floats1,
    force: Floats1,
) -> float:
    """`q` holds the `in_hmc` values, the shifts and the components. It also sets `state.given`."""
    given, result = state.given, state.result
    in_hmc, sites = len(data.in_hmc), len(data.seasons)
    fixed, width = in_hmc + sites, COEFFICIENTS + 2 * len(model.information)
    effects = 2 * model.centring.shape[1]
    gradient = EFFECT + effects + len(data.catches)
    for i in range(len(force)):
        force[i] = 0
    for i in range(model.size, len(given)):
        given[i] = 0
    for i in range(in_hmc):
        given[data.in_hmc[i]] = q[i]
    evaluate(model.address, given, result)
    set_capture(layout, scratch, result[EFFECT + effects : gradient])
    for i in range(len(path.active)):
        own = q[fixed + i * width : fixed + (i + 1) * width]
        _fill_component(model, result, own, path.means[i], path.shapes[i])
        span_chances(layout, scratch, path.means[i], path.shapes[i], path.columns[i])
        sum_by_site(layout, path.columns[i], path.local[SEEN, i])
        _fill_rates(data, path, i, _size_at(own[SIZE])[0], q[in_hmc:fixed])
    for j in range(sites):
        given[data.intensity[j]] = 0
        for i in range(len(path.active)):
            given[data.intensity[j]] += path.local[RATE, i, j]
    evaluate(model.address, given, result)
    density = result[REST] + _likelihood(data, layout, path)
    density += _weights_prior(state, data, path, result[gradient + in_hmc :])
    for i in range(len(path.active)):
        first, end = fixed + i * width, fixed + (i + 1) * width
        by_size = _component_gradient(data, layout, scratch, path, i, force[in_hmc:fixed])
        density += _component_prior(model, state, path, by_size, q[first:end], force[first:end])
    density += within_span_logp(layout, scratch, data.catches, data.misses)
    for c in range(len(data.catches)):
        given[model.size + effects + c] = scratch.by_logit[c]
    evaluate(model.address, given, result)
    for i in range(in_hmc):
        force[i] = result[gradient + i]
    return density


@borrowing
def _fill_component(
    model: HDDPConstants, result: Floats1, own: Floats1, means: Floats2, shape: Floats1
) -> None:
    shape[0], shape[1], shape[2] = math.exp(own[SPREAD]), own[SLOPE], math.exp(own[REST_SPREAD])
    for y in range(len(means)):
        means[y, 0] = means[y, 1] = 0
    for i in range(len(own) - COEFFICIENTS):
        coefficient = own[COEFFICIENTS + i] + centre_of(model.centring, result, i // 2, i % 2, 2)
        for y in range(len(means)):
            means[y, i % 2] += model.basis[y, i // 2] * coefficient


@borrowing
def _exposure(data: Captures, seen: Floats1, site: int) -> float:
    return data.kept * (seen[site] + LEAST_SEEN * data.seasons[site])


@borrowing
def _fill_rates(data: Captures, path: Trajectory, i: int, size: float, shifts: Floats1) -> None:
    """A component's intensity at each site."""
    local, exposure = path.local, 0.0
    for j in range(len(shifts)):
        local[LOG_RATE, i, j] = local[PATTERN, i, j] + shifts[j]
    normalise(local[LOG_RATE, i])
    for j in range(len(shifts)):
        own = _exposure(data, local[SEEN, i], j)
        local[SHARE, i, j] = math.exp(local[LOG_RATE, i, j])
        local[LOG_RATE, i, j] += math.log(size / own)
        local[RATE, i, j] = local[SHARE, i, j] * size / own
        exposure += own
    path.own[EXPOSURE, i] = exposure
    if path.own[FOLLOWS, i]:
        path.own[SHAPE, i] = path.own[OFFSET, i] * size / exposure


@borrowing
def _likelihood(data: Captures, layout: SpanLayout, path: Trajectory) -> float:
    """Leaves each span's count over its expected value in the row of the mixture."""
    local, active, density = path.local, len(path.active), 0.0
    mixed = path.columns[active]
    for i in range(active):
        for j in range(len(data.seasons)):
            local[BY_LOG_RATE, i, j] = -data.kept * local[RATE, i, j] * local[SEEN, i, j]
            density += local[BY_LOG_RATE, i, j]
    for h in range(len(data.counts)):
        j, expected, mixed[h] = layout.spans[h, SPAN_SITE], 0.0, 0
        if data.counts[h]:
            for i in range(active):
                expected += local[RATE, i, j] * path.columns[i, h]
            density += data.counts[h] * math.log(expected)
            mixed[h] = data.counts[h] / expected
            for i in range(active):
                local[BY_LOG_RATE, i, j] += mixed[h] * local[RATE, i, j] * path.columns[i, h]
    return density


@borrowing
def _weights_prior(
    state: HDDPChain, data: Captures, path: Trajectory, by_intensity: Floats1
) -> float:
    local, own, active, sites = path.local, path.own, len(path.active), len(data.seasons)
    density = following = shapes = by_all = 0.0
    for i in range(active):
        following += own[FOLLOWS, i] * own[SHAPE, i]
    for i in range(active):
        own[SHAPE, i] *= path.following / following if own[FOLLOWS, i] else 1.0
        own[BY_FOLLOWING, i], shapes = 0, shapes + own[SHAPE, i]
    for j in range(sites):
        intensity = state.given[data.intensity[j]]
        log_intensity, by_each = math.log(intensity), by_intensity[j] + (1 - shapes) / intensity
        density += log_intensity
        for i in range(active):
            own[BY_FOLLOWING, i] += own[SHAPE, i] * (local[LOG_RATE, i, j] - log_intensity)
            local[BY_LOG_RATE, i, j] += own[SHAPE, i] + by_each * local[RATE, i, j]
    power = state.result[GAMMA] / len(state.log_shares)
    for i in range(active):
        shape, density = own[SHAPE, i], density + own[BY_FOLLOWING, i]
        if own[FOLLOWS, i]:
            density += power * math.log(shape) - sites * log_gamma(shape)
            density += math.log(_follow_chance(shape))
            slope = (log_gamma(shape * 1.0001) - log_gamma(shape * 0.9999)) / 0.0002
            own[BY_FOLLOWING, i] += power - sites * slope + 2 * (1 - _follow_chance(shape))
            by_all += own[BY_FOLLOWING, i] / path.following
    for i in range(active):
        own[BY_FOLLOWING, i] = own[FOLLOWS, i] * (own[BY_FOLLOWING, i] - own[SHAPE, i] * by_all)
    return density


@borrowing
def _follow_chance(shape: float) -> float:
    return shape**2 / (1 + shape**2)


@borrowing
def _component_gradient(
    data: Captures,
    layout: SpanLayout,
    scratch: Workspace,
    path: Trajectory,
    i: int,
    by_shift: Floats1,
) -> float:
    """Leaves the gradient in its means and shape, and returns that in the logarithm of its size."""
    local, last, spans, by_size = path.local, len(path.active), len(data.counts), 0.0
    by_column, by_following = path.columns[last + 1], path.own[BY_FOLLOWING, i]
    for j in range(len(by_shift)):
        by_size += local[BY_LOG_RATE, i, j]
    for j in range(len(by_shift)):
        by_shift[j] += local[BY_LOG_RATE, i, j] - local[SHARE, i, j] * by_size
    for h in range(spans):
        by_column[h] = path.columns[last, h] * local[RATE, i, layout.spans[h, SPAN_SITE]]
    for s in range(len(layout.seasons) - 1):
        j = layout.seasons[s, SITE]
        by_exposure = local[BY_LOG_RATE, i, j] / _exposure(data, local[SEEN, i], j)
        by_exposure += by_following / path.own[EXPOSURE, i]
        by_column[spans + s] = -data.kept * (local[RATE, i, j] + by_exposure)
    by_means, by_shape = path.means[last], path.shapes[last]
    by_shape[0] = by_shape[1] = by_shape[2] = 0
    for y in range(len(by_means)):
        by_means[y, 0] = by_means[y, 1] = 0
    span_gradient(layout, scratch, path.means[i], path.shapes[i], by_column, by_means, by_shape)
    return by_size + by_following


@borrowing
def _component_prior(
    model: HDDPConstants,
    state: HDDPChain,
    path: Trajectory,
    by_size: float,
    q: Floats1,
    force: Floats1,
) -> float:
    """Also completes the component's force, and adds to the gradient in b."""
    by_means, by_shape, rows = path.means[-1], path.shapes[-1], len(model.information)
    spread, slope, rest = math.exp(q[SPREAD]), q[SLOPE], math.exp(q[REST_SPREAD])
    first, cross = model.scale[0, 0], model.scale[0, 1] - slope * model.scale[0, 0]
    second = model.scale[1, 1] - slope * (model.scale[0, 1] + cross)
    for d in range(rows):
        i = COEFFICIENTS + 2 * d
        one, two = q[i], q[i + 1] - slope * q[i]
        first, cross, second = first + one**2, cross + one * two, second + two**2
        force[i + 1] = -two / rest**2
        force[i] = -one / spread**2 - slope * force[i + 1]
        for response in range(2):
            pull = 0.0
            for y in range(len(by_means)):
                pull += model.basis[y, d] * by_means[y, response]
            force[i + response] += pull
            for term in range(model.centring.shape[1]):
                state.given[model.size + 2 * term + response] += model.centring[d, term] * pull
    _, stretch, by_stretch = _size_at(q[SIZE])
    power = model.degrees + rows
    force[SIZE] = by_size * stretch + by_stretch
    force[SPREAD] = by_shape[0] * spread + first / spread**2 - (power - 1)
    force[REST_SPREAD] = by_shape[2] * rest + second / rest**2 - (power + 1)
    force[SLOPE] = by_shape[1] + cross / rest**2
    density = math.log(stretch) - (power - 1) * q[SPREAD] - (power + 1) * q[REST_SPREAD]
    return density - (first / spread**2 + second / rest**2) / 2


@borrowing
def _size_at(x: float) -> tuple[float, float, float]:
    """The animals s, d log s / dx, and the derivative of the logarithm of that."""
    width = 2 * math.sqrt(BEND)
    soft = max(x / width, 0) + math.log1p(math.exp(-abs(x / width)))
    rising = 1 / (1 + math.exp(-x / width))
    return BEND * soft**2, 2 * rising / (soft * width), (1 - rising - rising / soft) / width


@inner
def _draw_momentum(
    q: Floats1, p: Floats1, fisher: Floats1, information: Floats1, degrees: float, rng: Generator
) -> None:
    """For one component. Without data a slope's mass is `floor`, and a spread's twice that."""
    size, floor = _size_at(q[SIZE])[0], degrees + len(information)
    spread, rest = math.exp(q[SPREAD]), math.exp(q[REST_SPREAD])
    for i in range(len(p)):
        p[i] = rng.standard_normal()
    p[SIZE] *= math.sqrt(SIZE_MASS)
    for i in (SPREAD, REST_SPREAD):
        p[i] *= math.sqrt(2 * (floor + fisher[i] * size))
    p[SLOPE] *= spread / rest * math.sqrt(floor + fisher[SLOPE] * size)
    for d in range(len(information)):
        i = COEFFICIENTS + 2 * d
        p[i + 1] *= math.sqrt(PRIOR_MASS + fisher[STAY] * size * information[d]) / rest
        p[i] *= math.sqrt(PRIOR_MASS + fisher[ARRIVAL] * size * information[d]) / spread
        p[i] -= q[SLOPE] * p[i + 1]


@borrowing
def _flow(
    q: Floats1, p: Floats1, fisher: Floats1, information: Floats1, degrees: float, step: float
) -> float:
    """Move one component without any force. With a step of 0, return its kinetic energy."""
    floor, energy = degrees + len(information), 0.0
    for block in (0, 1, 2, 3, 2, 1, 0):
        if block == 0:
            q[SIZE] += step / 2 * p[SIZE] / SIZE_MASS
            energy += p[SIZE] ** 2 / SIZE_MASS / 4
            continue
        size, stretch, _ = _size_at(q[SIZE])
        spread, rest, growth = math.exp(q[SPREAD]), math.exp(q[REST_SPREAD]), size * stretch
        if block == 1:
            for i in (SPREAD, REST_SPREAD):
                mass = 2 * (floor + fisher[i] * size)
                q[i] += step / 2 * p[i] / mass
                p[SIZE] += step / 2 * (p[i] ** 2 / mass - 1) * fisher[i] * growth / mass
                energy += (p[i] ** 2 / mass + math.log(mass)) / 4
        elif block == 2:
            weight = floor + fisher[SLOPE] * size
            mass = weight * (spread / rest) ** 2
            excess = step / 2 * (p[SLOPE] ** 2 / mass - 1)
            q[SLOPE] += step / 2 * p[SLOPE] / mass
            p[SPREAD] += excess
            p[REST_SPREAD] -= excess
            p[SIZE] += excess / 2 * fisher[SLOPE] * growth / weight
            energy += (p[SLOPE] ** 2 / mass + math.log(mass)) / 4
        else:
            for d in range(len(information)):
                i = COEFFICIENTS + 2 * d
                one, two = spread * (p[i] + q[SLOPE] * p[i + 1]), rest * p[i + 1]
                first, second = fisher[ARRIVAL] * information[d], fisher[STAY] * information[d]
                heavy, light = PRIOR_MASS + first * size, PRIOR_MASS + second * size
                q[i] += step * spread * one / heavy
                q[i + 1] += step * (spread * q[SLOPE] * one / heavy + rest * two / light)
                excess, other = one**2 / heavy - 1, two**2 / light - 1
                p[SPREAD] -= step * excess
                p[REST_SPREAD] -= step * other
                p[SLOPE] -= step * spread * p[i + 1] * one / heavy
                p[SIZE] += step * growth * (excess * first / heavy + other * second / light) / 2
                if step == 0:
                    energy += (excess + other + math.log(heavy * light / (spread * rest) ** 2)) / 2
    return energy


@borrowing
def _tune_component(
    q: Floats1, force: Floats1, fisher: Floats1, information: Floats1, degrees: float, gain: float
) -> None:
    """A mass should be the mean square of its force."""
    size, floor = _size_at(q[SIZE])[0], degrees + len(information)
    spread, rest, i = math.exp(q[SPREAD]), math.exp(q[REST_SPREAD]), len(q) - 2
    most, along = size * information[-1], force[i] + q[SLOPE] * force[i + 1]
    ratios = (
        force[SPREAD] ** 2 / (2 * (floor + fisher[SPREAD] * size)),
        force[REST_SPREAD] ** 2 / (2 * (floor + fisher[REST_SPREAD] * size)),
        (force[SLOPE] * rest / spread) ** 2 / (floor + fisher[SLOPE] * size),
        (spread * along) ** 2 / (PRIOR_MASS + fisher[ARRIVAL] * most),
        (rest * force[i + 1]) ** 2 / (PRIOR_MASS + fisher[STAY] * most),
    )
    for kind in range(1, KINDS):
        change = gain * size / (size + 100) * (min(ratios[kind - 1], 10) - 1)
        fisher[kind] = min(max(fisher[kind] * math.exp(change), 0.01), 2)
