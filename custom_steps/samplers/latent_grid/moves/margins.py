"""Between the animals and the lattice's coordinates.

Where exit does not depend on entry, those who leave are a random sample of those present. The
grid's interior is then summed out, and the coordinates are its margins, laid out by grid, kind
and interval. The lattice's last terms are the animals present, by grid and interval.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Ints1, borrowing, inner
from custom_steps.core.numerics import hypergeometric
from custom_steps.samplers.latent_grid.moves.state import (
    ENTERING,
    LEAVING,
    PASSING,
    RELIABLE,
    STAYING,
    Lattice,
)


@borrowing
def _place(lattice: Lattice, grid: int, kind: int) -> int:
    return (4 * grid + kind) * lattice.grids.shape[1]


@borrowing
def find_coordinates(lattice: Lattice, animals: Ints1, terms: Floats1) -> None:
    if not lattice.markov:
        for k in range(len(lattice.plus)):
            terms[k] = animals[lattice.plus[k]]
        return
    grids, size, _ = lattice.grids.shape
    for k in range(len(lattice.plus)):
        terms[k] = 0
    for g in range(grids):
        entering, leaving = _place(lattice, g, ENTERING), _place(lattice, g, LEAVING)
        present = 0.0
        for i in range(size):
            if lattice.grids[g, i, i] >= 0:
                terms[_place(lattice, g, PASSING) + i] = animals[lattice.grids[g, i, i]]
            for j in range(i + 1, size):
                terms[entering + i] += animals[lattice.grids[g, i, j]]
                terms[leaving + j] += animals[lattice.grids[g, i, j]]
            terms[len(terms) - (grids - g) * size + i] = present
            terms[_place(lattice, g, STAYING) + i] = present - terms[leaving + i]
            present += terms[entering + i] - terms[leaving + i]


@inner
def draw_animals(
    lattice: Lattice, terms: Floats1, animals: Ints1, rng: np.random.Generator
) -> None:
    """The classes' counts, given the coordinates."""
    if not lattice.markov:
        for k in range(len(lattice.plus)):
            animals[lattice.plus[k]] = int(terms[k])
        return
    grids, size, _ = lattice.grids.shape
    cohorts = np.empty(size, np.int64)
    for g in range(grids):
        for j in range(size):
            leaving = int(terms[_place(lattice, g, LEAVING) + j])
            others = leaving + int(terms[_place(lattice, g, STAYING) + j])
            for i in range(j):
                others -= cohorts[i]
                left = 0
                if leaving and cohorts[i]:
                    left = hypergeometric(cohorts[i], others, leaving, rng)
                animals[lattice.grids[g, i, j]] = left
                cohorts[i] -= left
                leaving -= left
            cohorts[j] = int(terms[_place(lattice, g, ENTERING) + j])
            if lattice.grids[g, j, j] >= 0:
                animals[lattice.grids[g, j, j]] = int(terms[_place(lattice, g, PASSING) + j])


@borrowing
def slopes_hold(lattice: Lattice, cell: Ints1, model: Floats1) -> bool:
    """Whether the margins' slopes can be read off: none of the cells that give them underflows."""
    if lattice.markov:
        for k in range(len(lattice.minus)):
            c = lattice.minus[k]
            if c >= 0 and not min(model[cell[c]], model[cell[lattice.plus[k]]]) > RELIABLE:
                return False
    return True


@borrowing
def shift_turnover(
    lattice: Lattice, cell: Ints1, terms: Floats1, before: Floats1, after: Floats1, shift: float
) -> None:
    """Split or join stays in every interval, and keep the numbers present as they are.

    The share that leaves changes by `shift`, and by as much as it differs between two sets of
    log-rates. Swapping those and negating the shift undoes the move.
    """
    grids, size, _ = lattice.grids.shape
    for g in range(grids):
        for i in range(1, size - 1):
            present = terms[len(terms) - (grids - g) * size + i]
            change = shift + (
                _share_leaving(lattice, cell, after, g, i)
                - _share_leaving(lattice, cell, before, g, i)
            )
            split, direction = np.rint(change * present), lattice.splitting[g, i]
            for n in range(lattice.starts[direction], lattice.starts[direction + 1]):
                terms[lattice.term[n]] += split * lattice.change[n]


@borrowing
def _share_leaving(
    lattice: Lattice, cell: Ints1, model: Floats1, grid: int, interval: int
) -> float:
    first, total = model[cell[lattice.grids[grid, interval - 1, interval]]], 0.0
    for j in range(interval, lattice.grids.shape[1]):
        total += math.exp(model[cell[lattice.grids[grid, interval - 1, j]]] - first)
    return 1 / total
