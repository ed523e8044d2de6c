"""Recovers the offset and the sparse design of an affine graph from its values."""

from typing import Any

import numpy as np
from scipy import sparse

from custom_steps.samplers.polya_gamma.algebra import is_dense
from custom_steps.samplers.polya_gamma.evaluation import (
    Remembered,
    compiled,
    continuous_places,
    places_read,
)
from custom_steps.samplers.polya_gamma.terms import Terms

# An affine graph has the same slope over any distance, and a long one drowns rounding errors.
STRIDE = 2.0**30


class Affine:
    """A vector graph as ``offset + design @ coefficients``, given the other variables.

    Coefficients that share no row get one colour, and one evaluation gives all their slopes.

    Attributes
    ----------
    offset, design : functions of the position
        A row whose offset is infinite has no slopes. The design is dense if that is faster.
    """

    def __init__(self, terms: Terms, graph: Any, mode: Any) -> None:
        flat, coefficients = terms.reading.flat, terms.coefficients
        self._places = flat.places_of(coefficients)
        self._function = compiled(flat, [graph], mode, but=coefficients)
        self.offset = Remembered(self._offset, places_read(flat, [graph], but=coefficients))
        factors = terms.slope_factors([graph])
        self.design = Remembered(self._design, places_read(flat, factors, but=coefficients))
        rng = np.random.default_rng(0)
        self._probe = rng.uniform(1, 2, len(self._places))
        # A continuous factor that starts at zero would hide its part of the pattern.
        nudged = flat.start.copy()
        continuous = continuous_places(flat)
        nudged[continuous] += rng.uniform(0.01, 0.02, len(continuous))
        with np.errstate(all="ignore"):
            self._first = _coloured(self._pattern_at(nudged))
        self.forget()

    def forget(self) -> None:
        self._pattern, self._colours = self._first
        self.offset.forget()
        self.design.forget()

    def value(self, position: np.ndarray) -> np.ndarray:
        return np.array(self._function(position)[0])

    def _offset(self, position: np.ndarray) -> np.ndarray:
        return self._at(position, 0.0)

    def _at(self, position: np.ndarray, coefficients: Any) -> np.ndarray:
        position = position.copy()
        position[self._places] = coefficients
        return self.value(position)

    def _slopes(self, position: np.ndarray, direction: np.ndarray) -> np.ndarray:
        offset = self.offset(position)
        moved, finite = self._at(position, STRIDE * direction), np.isfinite(offset)
        return np.subtract(moved, offset, out=np.zeros(len(offset)), where=finite) / STRIDE

    def _pattern_at(self, position: np.ndarray) -> Any:
        columns = np.arange(len(self._places))
        rows = [np.flatnonzero(self._slopes(position, columns == j)) for j in columns]
        starts = np.cumsum([0, *map(len, rows)])
        entries = np.ones(starts[-1], bool), np.concatenate(rows), starts
        return sparse.csc_array(entries, (len(self.offset(position)), len(columns))).tocsr()

    def _design(self, position: np.ndarray) -> Any:
        design = self._filled(position)
        # An index or a switch that is itself sampled can move entries out of the pattern.
        error = np.abs(design @ self._probe - self._slopes(position, self._probe))
        size = abs(design) @ self._probe
        rounding = 1e-13 * (
            1e3 * size + size.max(initial=0) + np.abs(self.offset(position)) / STRIDE
        )
        if (error > rounding).any():
            self._pattern, self._colours = _coloured(self._pattern + self._pattern_at(position))
            design = self._filled(position)
        return design.toarray() if is_dense(design) else design

    def _filled(self, position: np.ndarray) -> Any:
        pattern, colours = self._pattern, self._colours
        slopes = np.array([self._slopes(position, colours == c) for c in range(colours.max() + 1)])
        rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        values = slopes[colours[pattern.indices], rows]
        return sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)


def _coloured(pattern: Any) -> tuple[Any, np.ndarray]:
    """The pattern, and for each column the first colour that none of its rows has yet."""
    pattern.sort_indices()
    by_column = pattern.tocsc()
    colours = np.zeros(pattern.shape[1], int)
    taken = np.zeros((1, pattern.shape[0]), bool)
    for j, rows in enumerate(np.split(by_column.indices, by_column.indptr[1:-1])):
        colours[j] = taken[:, rows].any(axis=1).argmin()
        taken[colours[j], rows] = True
        if colours[j] == len(taken) - 1:  # So that some colour is always free.
            taken = np.concatenate([taken, np.zeros_like(taken)])
    return pattern, colours
