"""One trajectory of all the active components, the intensities, capture and b together."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, borrowing, inner
from custom_steps.core.numerics import copy_into
from custom_steps.likelihoods.stopover.layout import SpanLayout, Workspace
from custom_steps.samplers.hddp.moves.components import add_centre, redraw_empty
from custom_steps.samplers.hddp.moves.field import NEGLIGIBLE, Field, sum_by_site
from custom_steps.samplers.hddp.moves.franchise import normalise, shape_of
from custom_steps.samplers.hddp.moves.kinetics import (
    COEFFICIENTS,
    REST_SPREAD,
    SIZE,
    SLOPE,
    SPREAD,
    coordinate_of,
    draw_momentum,
    flow,
    learn_masses,
)
from custom_steps.samplers.hddp.moves.state import ALPHA, Plan, State, centre_of, evaluate
from custom_steps.samplers.hddp.moves.target import (
    FOLLOWS,
    LAYERS,
    LOG_RATE,
    OFFSET,
    PATTERN,
    ROWS,
    SEEN,
    SHAPE,
    Path,
    chance_of_following,
    log_target,
    reach_of,
)

# A trajectory is given up once its energy has varied by this much, which holds either way along it.
DIVERGED = 50.0


class Masses(NamedTuple):
    """Of the plain coordinates, and as `kinetics` tells them for the components."""

    plain: Floats1
    told: Floats1


@inner
def leap(
    plan: Plan,
    state: State,
    field: Field,
    layout: SpanLayout,
    scratch: Workspace,
    active: Ints1,
    masses: Masses,
    step: float,
    steps: int,
    gain: float,
    rng: np.random.Generator,
) -> float:
    """Returns the chance of acceptance. The active columns must be current."""
    path, plain = _begin(plan, state, field, layout, active, rng), len(masses.plain)
    width, told = COEFFICIENTS + 2 * len(plan.information), masses.told
    q = np.zeros(plain + len(active) * width)
    p, force, before = q.copy(), q.copy(), state.given.copy()
    own_q, own_p = q[plain:].reshape(-1, width), p[plain:].reshape(-1, width)
    for i in range(plain):
        q[i] = state.given[field.carried[i]] if i < len(field.carried) else 0.0
        p[i] = math.sqrt(masses.plain[i]) * rng.standard_normal()
    for i, k in enumerate(active):
        _take(plan, state, k, path.shapes[i, 0], own_q[i])
        draw_momentum(own_q[i], own_p[i], told, plan.information, plan.degrees, rng)
    first_q, first_force, energy = q.copy(), q.copy(), 0.0
    lowest, highest, first = math.inf, -math.inf, 0.0
    for leapt in range(steps + 1):
        if leapt:
            _kick(p, force, step / 2)
            _drift(plan, masses, q, p, own_q, own_p, step)
        energy = -log_target(plan, state, field, layout, scratch, path, q, force)
        _kick(p, force, step / 2 * (leapt > 0))
        energy += _drift(plan, masses, q, p, own_q, own_p, 0.0 * step)
        if not leapt:
            first = energy
            copy_into(first_force, force)
        lowest, highest = min(lowest, energy), max(highest, energy)
        if not (math.isfinite(energy) and highest - lowest < DIVERGED):
            energy = math.inf
            break
    is_valid = energy < math.inf and _stays_active(state, field, path)
    chance = math.exp(min(first - energy, 0)) if is_valid else 0.0
    if rng.random() < chance:
        _keep(plan, state, field, path, own_q)
    else:
        copy_into(state.given, before)
        evaluate(plan.address, state.given, state.result)
    if gain and math.isfinite(first):
        _learn(plan, field, masses, first_q, first_force, gain)
    # b has moved with the other components summed out.
    for k in range(len(state.occupied)):
        state.occupied[k] = 0
    for k in active:
        state.occupied[k] = 1
    redraw_empty(plan, state, rng)
    return chance


@inner
def _begin(
    plan: Plan,
    state: State,
    field: Field,
    layout: SpanLayout,
    active: Ints1,
    rng: np.random.Generator,
) -> Path:
    """Each component's size waits in the first place of its shape."""
    count, sites, following = len(active), len(field.seasons), 0.0
    sited, own = np.zeros((LAYERS, count, sites)), np.zeros((ROWS, count))
    shapes = np.zeros((count + 1, 3))
    for i, k in enumerate(active):
        sum_by_site(layout, field.columns[k], sited[SEEN, i])
        reach = 0.0
        for j in range(sites):
            here = reach_of(field, sited[SEEN, i], j)
            sited[PATTERN, i, j] = math.log(here * state.given[field.intensity[j]])
            sited[PATTERN, i, j] += state.log_weights[j, k]
            reach += here
        shapes[i, 0], own[SHAPE, i] = math.exp(normalise(sited[PATTERN, i])), shape_of(state, k)
        own[FOLLOWS, i] = rng.random() < chance_of_following(own[SHAPE, i])
        own[OFFSET, i] = own[SHAPE, i] * reach / shapes[i, 0]
        following += own[FOLLOWS, i] * own[SHAPE, i]
    means = np.zeros((count + 1, len(plan.basis), 2))
    columns = np.zeros((count + 2, field.columns.shape[1]))
    return Path(active, following, sited, own, means, shapes, columns)


@borrowing
def _take(plan: Plan, state: State, k: int, size: float, q: Floats1) -> None:
    root = state.roots[k]
    q[SIZE], q[SLOPE] = coordinate_of(size), -root[1, 0] / root[1, 1]
    q[SPREAD], q[REST_SPREAD] = -math.log(root[0, 0]), -math.log(root[1, 1])
    for i in range(len(q) - COEFFICIENTS):
        centre = centre_of(plan.centring, state.result, i // 2, i % 2, 2)
        q[COEFFICIENTS + i] = state.coefficients[k, i // 2, i % 2] - centre


@borrowing
def _kick(p: Floats1, force: Floats1, step: float) -> None:
    for i in range(len(p)):
        p[i] += step * force[i]


@borrowing
def _drift(
    plan: Plan, masses: Masses, q: Floats1, p: Floats1, own_q: Floats2, own_p: Floats2, step: float
) -> float:
    """With a step of 0, returns the kinetic energy."""
    energy = 0.0
    for i in range(len(masses.plain)):
        q[i] += step * p[i] / masses.plain[i]
        energy += p[i] ** 2 / (2 * masses.plain[i])
    for i in range(len(own_q)):
        energy += flow(own_q[i], own_p[i], masses.told, plan.information, plan.degrees, step)
    return energy


@borrowing
def _stays_active(state: State, field: Field, path: Path) -> bool:
    """Or else the way back would move other components."""
    for i in range(len(path.active)):
        most = -math.inf
        for j in range(len(field.seasons)):
            most = max(most, path.sited[LOG_RATE, i, j] - math.log(state.given[field.intensity[j]]))
        if not most > NEGLIGIBLE:
            return False
    return True


@borrowing
def _keep(plan: Plan, state: State, field: Field, path: Path, own_q: Floats2) -> None:
    for i, k in enumerate(path.active):
        q, root = own_q[i], state.roots[k]
        root[0, 0], root[1, 1] = math.exp(-q[SPREAD]), math.exp(-q[REST_SPREAD])
        root[1, 0] = -q[SLOPE] * root[1, 1]
        for c in range(len(q) - COEFFICIENTS):
            state.coefficients[k, c // 2, c % 2] = q[COEFFICIENTS + c]
        add_centre(plan, state, k)
        for j in range(len(field.seasons)):
            log_intensity = math.log(state.given[field.intensity[j]])
            state.log_weights[j, k] = path.sited[LOG_RATE, i, j] - log_intensity
        if path.own[FOLLOWS, i]:
            state.log_shares[k] = math.log(path.own[SHAPE, i] / state.result[ALPHA])
        copy_into(field.columns[k], path.columns[i])


@borrowing
def _learn(
    plan: Plan, field: Field, masses: Masses, q: Floats1, force: Floats1, gain: float
) -> None:
    plain, width = len(masses.plain), COEFFICIENTS + 2 * len(plan.information)
    for i in range(plain):
        mass = masses.plain[i] + gain * (min(force[i] ** 2, 30 * masses.plain[i]) - masses.plain[i])
        # A site without captures has no force, until its lift meets the wall of the likelihood.
        masses.plain[i] = max(mass, 1e-12 if i < len(field.carried) else 1.0)
    for first in range(plain, len(q), width):
        own, pull = q[first : first + width], force[first : first + width]
        learn_masses(own, pull, masses.told, plan.information, plan.degrees, gain)
