"""Cell lists, in which each species' points lie in blocks of eight that are worked on at once."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats2, Ints1, Ints2, Ints3, inlined, inner
from custom_steps.backend.simd import LANES

# Visiting a cell costs more than its points do, unless it has a block or two of them.
POINTS_PER_CELL = 12.0
# The x of a place in a block that holds no point.
NOWHERE = 1e100


class Cells(NamedTuple):
    """The grid wraps around, so that distant pieces of a window cost nothing.

    Attributes
    ----------
    first : ndarray, shape (species, side, side)
        A cell's newest block, or −1. Only that one may have room.
    after, filled : ndarray, shape (blocks,)
        Block 0 holds no points, and the blocks not in use follow it.
    xs, ys, rows : ndarray, shape (blocks, LANES)
    places : ndarray, shape (rows,)
        Of each row, as its block × LANES + its lane.
    """

    first: Ints3
    after: Ints1
    filled: Ints1
    xs: Floats2
    ys: Floats2
    rows: Ints2
    places: Ints1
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
def show_at(cells: Cells, row: int, x: float) -> None:
    """At `NOWHERE`, a point does not meet itself."""
    cells.xs[cells.places[row] // LANES, cells.places[row] % LANES] = x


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
