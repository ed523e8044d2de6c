"""A random walk that learns its shape and stride while a chain tunes."""

import numpy as np
from scipy.linalg import lapack

from custom_steps.backend.kernels import Floats1, Floats2, Kernel

FIRST_SPREAD = 0.3


class Walk:
    """Both change smoothly, and forget the early draws, so that tuning may end at any time."""

    def __init__(self, size: int) -> None:
        self.stride = 1 / np.sqrt(max(size, 1))
        self._covariance = FIRST_SPREAD**2 * np.eye(size)
        self._precision: np.ndarray = np.eye(size) / FIRST_SPREAD**2
        self._mean, self._count = np.zeros(size), 0

    def root(self, information: np.ndarray | float = 0.0) -> np.ndarray:
        """The Cholesky factor of the precision of a step of stride 1."""
        # NumPy's own wrappers cost ten times as much as such small factors do.
        return lapack.dpotrf(self._precision + information, lower=True)[0]

    def step(self, root: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.stride * lapack.dtrtrs(root, rng.standard_normal(len(root)), True, 1)[0]

    def log_density(self, root: np.ndarray, step: np.ndarray) -> float:
        return _log_normal(root, step, self.stride)

    def learn(self, values: np.ndarray, ease: float) -> None:
        """`ease` is positive where the last step could have been longer."""
        self._count += 1
        self.stride = min(self.stride * np.exp(2 * ease / (self._count + 10) ** 0.6), 5.0)
        weight = 3 / (self._count + 30 * len(values))
        gap = values - self._mean if self._count > 1 else 0 * values
        self._mean = values - (1 - weight) * gap
        self._covariance += weight * (np.outer(gap, gap) - self._covariance)
        if self._count % 10 == 0:
            ridge = np.diag(0.01 * self._covariance.diagonal() + 1e-14)
            self._precision = np.linalg.inv(self._covariance + ridge)


@Kernel
def _log_normal(root: Floats2, step: Floats1, stride: float) -> float:
    """Less the terms that do not depend on `root`."""
    total = 0.0
    for j in range(len(step)):
        score = 0.0
        for i in range(j, len(step)):
            score += step[i] * root[i, j]
        total += np.log(root[j, j]) - (score / stride) ** 2 / 2
    return total
