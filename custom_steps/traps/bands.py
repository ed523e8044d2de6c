"""Fixed places, arranged so that those near a point are found at once."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, inlined

MOST_BANDS = 100_000


class Bands(NamedTuple):
    """Horizontal bands, in each of which the places run from left to right.

    `table` has x, y and any other columns. `frame` has the first band's bottom, and their height.
    """

    table: Floats2
    starts: Ints1
    frame: Floats1


def in_bands(table: np.ndarray, height: float) -> tuple[Bands, np.ndarray]:
    """Also gives the row of `table` that is in each place."""
    y = table[:, 1]
    bottom, top = (y.min(), y.max()) if len(y) else (0.0, 0.0)
    height = max(height, (top - bottom) / MOST_BANDS)
    band = ((y - bottom) / height).astype(np.int64)
    order = np.lexsort((table[:, 0], band))
    starts = np.append(0, np.bincount(band).cumsum())
    return Bands(np.ascontiguousarray(table[order]), starts, np.array([bottom, height])), order


@inlined
def bands_near(bands: Bands, y: float, reach: float) -> tuple[int, int]:
    count = len(bands.starts) - 1
    low = (y - reach - bands.frame[0]) / bands.frame[1]
    high = (y + reach - bands.frame[0]) / bands.frame[1] + 1
    return int(min(max(low, 0), count)), int(min(max(high, 0), count))


@inlined
def places_near(bands: Bands, band: int, x: float, y: float, reach: float) -> tuple[int, int]:
    """A stretch of one band that has all its places within reach."""
    middle = bands.frame[0] + (band + 0.5) * bands.frame[1]
    gap = max(abs(y - middle) - bands.frame[1] / 2, 0.0)
    half = math.sqrt(max(reach * reach - gap * gap, 0.0))
    end = bands.starts[band + 1]
    first = _first_from(bands.table, bands.starts[band], end, x - half)
    return first, _first_from(bands.table, first, end, x + half)


@inlined
def _first_from(table: Floats2, low: int, high: int, x: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        is_left = table[middle, 0] < x
        low, high = (middle + 1, high) if is_left else (low, middle)
    return low
