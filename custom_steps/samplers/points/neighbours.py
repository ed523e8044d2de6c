"""The product of a point's interactions with its neighbours, which are found by cell lists.

In those, each species' points lie in blocks of eight that are worked on at once.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    Ints3,
    Kernel,
    borrowing,
    inlined,
    inner,
)
from custom_steps.backend.simd import LANES, Vector, if_less, load, product, zeros

# Visiting a cell costs more than its points do, unless it has a block or two of them.
POINTS_PER_CELL = 12.0
# The x of a place in a block that holds no point.
NOWHERE = 1e100
# Beyond d² = 16γ, softcore pairs add 1e-7 as much to the log-density as the nearer ones.
SOFT_REACH = 16.0


class Cells(NamedTuple):
    """Cell lists. The grid wraps around, so that distant pieces of a window cost nothing."""

    first: Ints3  # (species, side, side): a cell's newest block, or −1. Only that may have room.
    after: Ints1  # (blocks,). Block 0 holds no points, and the blocks not in use follow it.
    filled: Ints1
    xs: Floats2  # (blocks, LANES), as are the next two
    ys: Floats2
    rows: Ints2
    places: Ints1  # Of each row, as its block × LANES + its lane.
    per_length: float


@inner
def new_cells(species: int, rows: int, expected: float, area: float) -> Cells:
    """Empty, for about so many points in all."""
    needed, side = max(expected / species / POINTS_PER_CELL, 1.0), 1
    while side * side < needed:
        side *= 2
    blocks = min(rows, species * side * side) + rows // LANES + 2
    cells = Cells(
        np.empty((species, side, side), np.int64),
        np.empty(blocks, np.int64),
        np.empty(blocks, np.int64),
        np.empty((blocks, LANES)),
        np.empty((blocks, LANES)),
        np.empty((blocks, LANES), np.int64),
        np.empty(rows, np.int64),
        math.sqrt(needed / area),
    )
    clear(cells)
    return cells


@inlined
def clear(cells: Cells) -> None:
    for block in range(len(cells.after)):
        cells.after[block] = block + 1
    for kind in range(len(cells.first)):
        for up in range(cells.first.shape[1]):
            for across in range(cells.first.shape[1]):
                cells.first[kind, up, across] = -1


@inlined
def cells_near(cells: Cells, at: float, reach: float) -> tuple[int, int]:
    """Along one axis, before wrapping. None comes twice."""
    side, scale = cells.first.shape[1], cells.per_length
    if reach * scale >= side:
        return 0, side
    low = math.floor((at - reach) * scale)
    return low, min(math.floor((at + reach) * scale) + 1, low + side)


@inlined
def link(cells: Cells, points: Floats2, row: int) -> None:
    cell = _cell_of(cells, points, row)
    block = cells.first[cell]
    if block < 0 or cells.filled[block] == LANES:
        older, block = block, cells.after[0]
        cells.after[0] = cells.after[block]
        cells.first[cell], cells.after[block], cells.filled[block] = block, older, 0
        for lane in range(LANES):
            cells.xs[block, lane], cells.ys[block, lane] = NOWHERE, 0.0
    _put(cells, points, row, block * LANES + cells.filled[block])
    cells.filled[block] += 1


@inlined
def unlink(cells: Cells, points: Floats2, row: int) -> None:
    cell = _cell_of(cells, points, row)
    block = cells.first[cell]
    cells.filled[block] -= 1
    _put(cells, points, cells.rows[block, cells.filled[block]], cells.places[row])
    cells.xs[block, cells.filled[block]] = NOWHERE
    if cells.filled[block] == 0:
        cells.first[cell] = cells.after[block]
        cells.after[block] = cells.after[0]
        cells.after[0] = block


@inlined
def _put(cells: Cells, points: Floats2, row: int, place: int) -> None:
    block, lane = place // LANES, place % LANES
    cells.xs[block, lane], cells.ys[block, lane] = points[row, 0], points[row, 1]
    cells.rows[block, lane], cells.places[row] = row, place


@inlined
def _cell_of(cells: Cells, points: Floats2, row: int) -> tuple[int, int, int]:
    mask, scale = cells.first.shape[1] - 1, cells.per_length
    across, up = math.floor(points[row, 0] * scale), math.floor(points[row, 1] * scale)
    return int(points[row, 2]), up & mask, across & mask


class Repulsion(NamedTuple):
    """By the species of both points: γ, and the distance from which φ is 1."""

    strength: Floats2
    reach: Floats2
    is_soft: bool


@inner
def new_repulsion(species: int, strength: Floats1, radius: Floats1, is_soft: bool) -> Repulsion:
    """From the values of each pair of species."""
    shape, pair = (species, species), 0
    repulsion = Repulsion(np.empty(shape), np.empty(shape), is_soft)
    for one in range(species):
        for other in range(one, species):
            reach = math.sqrt(SOFT_REACH * strength[pair]) if is_soft else radius[pair]
            repulsion.strength[one, other] = repulsion.strength[other, one] = strength[pair]
            repulsion.reach[one, other] = repulsion.reach[other, one] = reach
            pair += 1
    return repulsion


@Kernel
def repulsion_of(rates: Floats1, strength: Floats1, radius: Floats1, is_soft: bool) -> Repulsion:
    return new_repulsion(len(rates), strength, radius, is_soft)


@inlined
def used_rows(points: Floats2) -> int:
    count = 0
    while count < len(points) and points[count, 2] >= 0:
        count += 1
    return count


@inlined
def softcore(ratio: float) -> float:
    """1 − exp(−ratio), just as `pair_product` has it."""
    return 1 - _exp_32(ratio * (-1 / 32))


@inlined
def _exp_32(z: Vector) -> Vector:
    """exp(32 z) to within 1e-8, from −`SOFT_REACH` / 32 up to 0, for one number or for eight."""
    power = 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120)))))
    for _ in range(5):
        power = power * power
    return power


@inlined
def pair_product(cells: Cells, repulsion: Repulsion, x: float, y: float, kind: int) -> float:
    """∏ φ between a place and the points: the conditional intensity there, over β."""
    free, mask = zeros() + 1.0, cells.first.shape[1] - 1
    for other in range(len(repulsion.reach)):
        reach, strength = repulsion.reach[kind, other], repulsion.strength[kind, other]
        limit, slope = reach * reach, (-1 / 32) / strength
        left, right = cells_near(cells, x, reach)
        bottom, top = cells_near(cells, y, reach)
        for up in range(bottom, top):
            for across in range(left, right):
                block = cells.first[other, up & mask, across & mask]
                while block >= 0:
                    dx, dy = load(cells.xs, block) - x, load(cells.ys, block) - y
                    squared = dx * dx + dy * dy
                    if repulsion.is_soft:
                        free -= free * if_less(squared, limit, _exp_32(squared * slope), 0.0)
                    else:
                        free *= if_less(squared, limit, strength, 1.0)
                    block = cells.after[block]
    return product(free)


@inlined
def pair_product_without(
    cells: Cells, repulsion: Repulsion, points: Floats2, row: int, x: float, y: float
) -> float:
    """For one of the points, were it at some place. At `NOWHERE`, it does not meet itself."""
    block, lane = cells.places[row] // LANES, cells.places[row] % LANES
    cells.xs[block, lane] = NOWHERE
    found = pair_product(cells, repulsion, x, y, int(points[row, 2]))
    cells.xs[block, lane] = points[row, 0]
    return found


@Kernel
def log_weights(
    patterns: Floats3, rates: Floats1, gamma: Floats1, radius: Floats1, is_soft: bool, area: float
) -> Floats1:
    """The unnormalised log-density of each pattern."""
    repulsion = new_repulsion(len(rates), gamma, radius, is_soft)
    totals, logs = np.zeros(len(patterns)), np.log(rates)
    cells = new_cells(len(rates), patterns.shape[1], used_rows(patterns[0]), area)
    for k in range(len(patterns)):
        totals[k] = _log_weight(patterns[k], logs, cells, repulsion)
    return totals


@borrowing
def _log_weight(points: Floats2, logs: Floats1, cells: Cells, repulsion: Repulsion) -> float:
    total, free = 0.0, 1.0
    clear(cells)
    for row in range(used_rows(points)):
        kind = int(points[row, 2])
        total += logs[kind]
        free *= pair_product(cells, repulsion, points[row, 0], points[row, 1], kind)
        if free < 1e-30:
            total, free = total + np.log(free), 1.0
        link(cells, points, row)
    return total + np.log(free)
