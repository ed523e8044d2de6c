"""The product of a point's interactions with its neighbours."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Kernel,
    borrowing,
    inlined,
    inner,
)
from custom_steps.backend.simd import Vector, if_less, load, product, zeros
from custom_steps.samplers.points.cells import (
    NOWHERE,
    Cells,
    cells_near,
    clear,
    link,
    new_cells,
    show_at,
)

# Beyond d² = 16γ, softcore pairs add 1e-7 as much to the log-density as the nearer ones.
SOFT_REACH = 16.0


class Forces(NamedTuple):
    """By the species of both points: γ, and the distance from which φ is 1."""

    strength: Floats2
    reach: Floats2
    is_soft: bool


@inner
def new_forces(species: int, strength: Floats1, radius: Floats1, is_soft: bool) -> Forces:
    """From the values of each pair of species."""
    forces, pair = Forces(np.empty((species, species)), np.empty((species, species)), is_soft), 0
    for one in range(species):
        for other in range(one, species):
            reach = math.sqrt(SOFT_REACH * strength[pair]) if is_soft else radius[pair]
            forces.strength[one, other] = forces.strength[other, one] = strength[pair]
            forces.reach[one, other] = forces.reach[other, one] = reach
            pair += 1
    return forces


@Kernel
def forces_of(rates: Floats1, strength: Floats1, radius: Floats1, is_soft: bool) -> Forces:
    return new_forces(len(rates), strength, radius, is_soft)


@inlined
def used_rows(points: Floats2) -> int:
    count = 0
    while count < len(points) and points[count, 2] >= 0:
        count += 1
    return count


@inlined
def softcore(ratio: float) -> float:
    """1 − exp(−ratio), just as `room` has it."""
    return 1 - _exp_32(ratio * (-1 / 32))


@inlined
def _exp_32(z: Vector) -> Vector:
    """exp(32 z) to within 1e-8, from −`SOFT_REACH` / 32 up to 0, for one number or for eight."""
    power = 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120)))))
    for _ in range(5):
        power = power * power
    return power


@inlined
def room(cells: Cells, forces: Forces, x: float, y: float, kind: int) -> float:
    free, mask = zeros() + 1.0, cells.first.shape[1] - 1
    for other in range(len(forces.reach)):
        reach, strength = forces.reach[kind, other], forces.strength[kind, other]
        limit, slope = reach * reach, (-1 / 32) / strength
        left, right = cells_near(cells, x, reach)
        bottom, top = cells_near(cells, y, reach)
        for up in range(bottom, top):
            for across in range(left, right):
                block = cells.first[other, up & mask, across & mask]
                while block >= 0:
                    dx, dy = load(cells.xs, block) - x, load(cells.ys, block) - y
                    squared = dx * dx + dy * dy
                    if forces.is_soft:
                        free -= free * if_less(squared, limit, _exp_32(squared * slope), 0.0)
                    else:
                        free *= if_less(squared, limit, strength, 1.0)
                    block = cells.after[block]
    return product(free)


@inlined
def room_without(
    cells: Cells, forces: Forces, points: Floats2, row: int, x: float, y: float
) -> float:
    """What one of the points would have at some place."""
    show_at(cells, row, NOWHERE)
    found = room(cells, forces, x, y, int(points[row, 2]))
    show_at(cells, row, points[row, 0])
    return found


@Kernel
def log_weights(
    patterns: Floats3,
    rates: Floats1,
    strength: Floats1,
    radius: Floats1,
    is_soft: bool,
    area: float,
) -> Floats1:
    """The unnormalised log-density of each pattern."""
    forces = new_forces(len(rates), strength, radius, is_soft)
    totals, logs = np.zeros(len(patterns)), np.log(rates)
    cells = new_cells(len(rates), patterns.shape[1], used_rows(patterns[0]), area)
    for k in range(len(patterns)):
        totals[k] = _log_weight(patterns[k], logs, cells, forces)
    return totals


@borrowing
def _log_weight(points: Floats2, logs: Floats1, cells: Cells, forces: Forces) -> float:
    total, free = 0.0, 1.0
    clear(cells)
    for row in range(used_rows(points)):
        kind = int(points[row, 2])
        total += logs[kind]
        free *= room(cells, forces, points[row, 0], points[row, 1], kind)
        if free < 1e-30:
            total, free = total + np.log(free), 1.0
        link(cells, points, row)
    return total + np.log(free)
