"""Captures at traps, as the kernels read them."""

from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats2
from custom_steps.backend.simd import LANES
from custom_steps.traps.bands import Bands, in_bands

# The columns of both tables begin with x and y. An animal's are the mean of its captures'.
TIMES, USAGE, RIVALS = 2, 3, 4
SPECIES, FIRST, END, EXPOSURE, COUNT, SCATTER, CEILING = range(2, 9)
FAR = 1e100


class Catches(NamedTuple):
    """Attributes
    ----------
    traps : Bands
        After x and y come the *efforts*: sums of usage over occasions, first over them all.
        Traps that are never set fill each band to a multiple of `LANES`.
    lanes : ndarray, shape (blocks × columns, LANES)
        The same table, with each block of traps transposed.
    captures : ndarray
        A trap, the `TIMES` that one animal was caught there at one `USAGE`, and the effort of the
        traps that were its `RIVALS`, or −1.
    animals : ndarray
        Each one's `SPECIES`, its rows of `captures`, and the effort of its `EXPOSURE`. The `COUNT`
        of its captures, their `SCATTER` as a sum of squares and a `CEILING` bound its likelihood.
    """

    traps: Bands
    lanes: Floats2
    captures: Floats2
    animals: Floats2


def lay_out(
    places: np.ndarray,
    usage: np.ndarray,
    captures: np.ndarray,
    species: np.ndarray,
    last: np.ndarray,
    *,
    compete: bool,
    band: float,
) -> Catches:
    """Parameters
    ----------
    places, usage : ndarray, shapes (traps, 2) and (traps, occasions)
    captures : ndarray of int, shape (captures, 3)
        Animal, occasion and trap, all from 0.
    species, last : ndarray of int, shape (animals,)
        An animal cannot be caught after its last occasion.
    compete : bool
        Whether the traps are multi-catch.
    band : float
        The height of a band: about 2σ is quickest.
    """
    animal, occasion, trap = captures.T
    ends, exposure = np.unique(-np.append(usage.shape[1] - 1, last), return_inverse=True)
    efforts, rivals = usage.cumsum(axis=1)[:, -ends], np.full(len(trap), -1)
    if compete:
        distinct, kind = np.unique(usage, axis=1, return_inverse=True)
        efforts, rivals = np.hstack([efforts, distinct]), len(ends) + kind.ravel()[occasion]
    used = usage[trap, occasion]
    rows, times = np.unique(
        np.column_stack([animal, places[trap], used, rivals]), axis=0, return_counts=True
    )
    bounds = np.searchsorted(rows[:, 0], np.arange(len(species) + 1))

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(animal, values, len(species))

    count = total(np.ones(len(animal)))
    middle = np.column_stack([total(axis) / count for axis in places[trap].T])
    scatter = total(((places[trap] - middle[animal]) ** 2).sum(axis=1))
    ceiling = total(np.log(np.maximum(used, 1)))
    columns = [middle, species, bounds[:-1], bounds[1:], exposure[1:], count, scatter, ceiling]
    return Catches(
        *_in_blocks(np.hstack([places, efforts]).astype(float), band),
        np.ascontiguousarray(np.column_stack([rows[:, 1:3], times, rows[:, 3:]]), float),
        np.ascontiguousarray(np.column_stack(columns), float),
    )


def _in_blocks(table: np.ndarray, height: float) -> tuple[Bands, np.ndarray]:
    bands = in_bands(table, height)[0]
    sizes = np.diff(bands.starts)
    spare, unset = -sizes % LANES, FAR * np.eye(table.shape[1])[0]
    table = np.insert(bands.table, np.repeat(bands.starts[1:], spare), unset, axis=0)
    lanes = table.reshape(-1, LANES, table.shape[1]).transpose(0, 2, 1).reshape(-1, LANES)
    return Bands(table, np.append(0, (sizes + spare).cumsum()), bands.frame), lanes.copy()


def no_catches() -> Catches:
    return Catches(*_in_blocks(np.zeros((0, 3)), 1.0), np.zeros((0, 5)), np.zeros((0, 9)))


def arrays_of(catches: Catches) -> list[np.ndarray]:
    """For a kernel in a graph, which takes no tuples."""
    return [*catches.traps, catches.lanes, catches.captures, catches.animals]
