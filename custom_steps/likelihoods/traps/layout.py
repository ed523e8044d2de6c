"""Traps and captures as the tables that the kernels read, with a spatial index of places."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, inlined
from custom_steps.backend.simd import LANES

MOST_STRIPS = 100_000


class StripIndex(NamedTuple):
    """Places sorted into horizontal strips, and from left to right within each.

    `table` has x, y and any other columns, and `starts` the first row of each strip and then the
    end. `frame` has the first strip's bottom, and the height of a strip.
    """

    table: Floats2
    starts: Ints1
    frame: Floats1


def strip_index(table: np.ndarray, height: float) -> tuple[StripIndex, np.ndarray]:
    """Index the places in `table`. Also return the order in which its rows were put."""
    y = table[:, 1]
    bottom, top = (y.min(), y.max()) if len(y) else (0.0, 0.0)
    height = max(height, (top - bottom) / MOST_STRIPS)
    strip = ((y - bottom) / height).astype(np.int64)
    order = np.lexsort((table[:, 0], strip))
    starts = np.append(0, np.bincount(strip).cumsum())
    return StripIndex(np.ascontiguousarray(table[order]), starts, np.array([bottom, height])), order


@inlined
def strips_near(strips: StripIndex, y: float, reach: float) -> tuple[int, int]:
    count = len(strips.starts) - 1
    low = (y - reach - strips.frame[0]) / strips.frame[1]
    high = (y + reach - strips.frame[0]) / strips.frame[1] + 1
    return int(min(max(low, 0), count)), int(min(max(high, 0), count))


@inlined
def places_near(
    strips: StripIndex, strip: int, x: float, y: float, reach: float
) -> tuple[int, int]:
    """A range of one strip's rows that includes all its places within reach of (x, y)."""
    middle = strips.frame[0] + (strip + 0.5) * strips.frame[1]
    gap = max(abs(y - middle) - strips.frame[1] / 2, 0.0)
    half = math.sqrt(max(reach * reach - gap * gap, 0.0))
    end = strips.starts[strip + 1]
    first = _first_from(strips.table, strips.starts[strip], end, x - half)
    return first, _first_from(strips.table, first, end, x + half)


@inlined
def _first_from(table: Floats2, low: int, high: int, x: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        is_left = table[middle, 0] < x
        low, high = (middle + 1, high) if is_left else (low, middle)
    return low


# The columns of both tables begin with x and y. An animal's are the mean of its captures'.
TIMES, USAGE, RIVALS = 2, 3, 4
SPECIES, FIRST, END, EXPOSURE, COUNT, SCATTER, CEILING = range(2, 9)
FAR = 1e100


class TrapData(NamedTuple):
    """The traps and captures of a survey.

    Attributes
    ----------
    traps : StripIndex
        After x and y come the *efforts*: sums of usage over occasions, first over them all.
        Traps that are never set fill each strip to a multiple of `LANES`.
    blocks : ndarray, shape (blocks × columns, LANES)
        The same table, with each block of traps transposed.
    captures : ndarray, shape (rows, 5)
        A trap, the `TIMES` that one animal was caught there at one `USAGE`, and the effort of the
        traps that were its `RIVALS`, or −1.
    animals : ndarray, shape (animals, 9)
        Each one's `SPECIES`, its rows of `captures`, and the effort of its `EXPOSURE`. The `COUNT`
        of its captures, their `SCATTER` as a sum of squares and a `CEILING` bound its likelihood.
    """

    traps: StripIndex
    blocks: Floats2
    captures: Floats2
    animals: Floats2


def trap_data(
    places: np.ndarray,
    usage: np.ndarray,
    captures: np.ndarray,
    species: np.ndarray,
    last: np.ndarray,
    *,
    compete: bool,
    band: float,
) -> TrapData:
    """Arrange a survey for the kernels.

    Parameters
    ----------
    places, usage : ndarray, shapes (traps, 2) and (traps, occasions)
    captures : ndarray of int, shape (captures, 3)
        Animal, occasion and trap, all from 0.
    species, last : ndarray of int, shape (animals,)
        An animal cannot be caught after its last occasion.
    compete : bool
        Whether the traps are multi-catch.
    band : float
        The height of a strip: about 2σ is quickest.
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
    return TrapData(
        *_in_blocks(np.hstack([places, efforts]).astype(float), band),
        np.ascontiguousarray(np.column_stack([rows[:, 1:3], times, rows[:, 3:]]), float),
        np.ascontiguousarray(np.column_stack(columns), float),
    )


def _in_blocks(table: np.ndarray, height: float) -> tuple[StripIndex, np.ndarray]:
    strips = strip_index(table, height)[0]
    sizes = np.diff(strips.starts)
    spare, unset = -sizes % LANES, FAR * np.eye(table.shape[1])[0]
    table = np.insert(strips.table, np.repeat(strips.starts[1:], spare), unset, axis=0)
    blocks = table.reshape(-1, LANES, table.shape[1]).transpose(0, 2, 1).reshape(-1, LANES)
    return StripIndex(table, np.append(0, (sizes + spare).cumsum()), strips.frame), blocks.copy()


def no_traps() -> TrapData:
    return TrapData(*_in_blocks(np.zeros((0, 3)), 1.0), np.zeros((0, 5)), np.zeros((0, 9)))


def to_arrays(catches: TrapData) -> list[np.ndarray]:
    """The fields as plain arrays, since a kernel in a graph takes no tuples."""
    return [*catches.traps, catches.blocks, catches.captures, catches.animals]
