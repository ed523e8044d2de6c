"""A regression and a Gaussian process about it, as one linear map from independent coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

# The process keeps all of its variance but this share, at every level.
LOST = 1e-6


@dataclass(frozen=True, eq=False)
class Basis:
    """How a component's mean varies over the levels of a covariate, such as years.

    Spreads are in the component's own standard deviations.

    Attributes
    ----------
    design : ndarray, shape (levels, terms)
        X.
    spreads : ndarray, shape (terms,)
        Of a component's coefficients about the overall effect: the roots of B's diagonal.
    positions : ndarray, shape (levels, axes)
        The correlation of the process is exp(−d² / `length_scale`²) at a distance d.
    length_scale : float
    drift : float
        The spread of the process.
    """

    design: np.ndarray
    spreads: np.ndarray
    positions: np.ndarray
    length_scale: float = 0.3
    drift: float = 0.5

    def __post_init__(self) -> None:
        for name in ("design", "spreads", "positions"):
            object.__setattr__(self, name, np.array(getattr(self, name), float))
        design, positions = self.design, self.positions
        if design.ndim != 2 or positions.ndim != 2 or len(design) != len(positions):
            raise ValueError("design and positions must be tables with a row for each level.")
        if not (np.isfinite(design).all() and np.isfinite(positions).all() and design.size):
            raise ValueError("design and positions must hold finite numbers.")
        if self.spreads.shape != design.shape[1:] or not (self.spreads > 0).all():
            raise ValueError("spreads must be a positive number for each column of the design.")
        if not (self.length_scale > 0 and 0 <= self.drift < np.inf):
            raise ValueError("length_scale must be above 0, and drift at least 0.")

    @cached_property
    def matrix(self) -> np.ndarray:
        """F, of shape (levels, coefficients). A component's means are F times its coefficients."""
        return self.at(self.design, self.positions)[0]

    @cached_property
    def centring(self) -> np.ndarray:
        """From the overall effect to the prior mean of the coefficients."""
        return np.eye(self.matrix.shape[1], len(self.spreads)) / self.spreads

    def at(
        self, design: np.ndarray, positions: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows of F for any levels, and the spread of the process that they leave unexplained.

        Levels without `positions` are taken to be far from all others.
        """
        anchors, root = self._anchors
        process = np.zeros((len(design), len(anchors)))
        if positions is not None and len(anchors):
            process = solve_triangular(root, self._correlation(anchors, positions), lower=True).T
        left = np.sqrt(np.maximum(1 - (process**2).sum(axis=1), 0))
        return np.hstack([design * self.spreads, self.drift * process]), self.drift * left

    @cached_property
    def _anchors(self) -> tuple[np.ndarray, np.ndarray]:
        """Pivoted Cholesky: the levels that determine the process, and their correlation's root."""
        left, chosen = np.ones(len(self.positions)), []
        columns = np.empty((len(left), 0))
        while self.drift and left.max() > LOST:
            # Rounding must not choose between equals: a saved fit relies on the same choice.
            chosen.append(k := int(np.argmax(left > left.max() * (1 - 1e-6))))
            column = self._correlation(self.positions, self.positions[[k]])[:, 0]
            column = (column - columns @ columns[k]) / np.sqrt(left[k])
            columns, left = np.column_stack([columns, column]), left - column**2
        return self.positions[chosen], columns[chosen]

    def _correlation(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.exp(-cdist(one, other, "sqeuclidean") / self.length_scale**2)
