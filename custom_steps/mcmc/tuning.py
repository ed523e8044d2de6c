"""What a chain learns while it tunes: its sweeps in each draw, and the shape of a random walk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack
from scipy.stats import rankdata

from custom_steps.backend.kernels import Floats1, Floats2, Kernel


@dataclass(kw_only=True)
class SweepTuner:
    """A chain's sweeps in each draw, and the latest draws of tuning, by which it sets them."""

    sweeps: int
    latest: list[np.ndarray] = field(default_factory=list)
    has_settled: bool = False

    def learn(
        self,
        positions: np.ndarray,
        correlation_of: Callable[[np.ndarray], float],
        window: int,
        limits: Sequence[float],
        most: int,
    ) -> None:
        """Double the sweeps for each limit that a window's correlation exceeds, but the first's."""
        self.latest.extend(positions)
        if len(self.latest) >= window:
            correlation = correlation_of(np.array(self.latest)) if self.has_settled else 0
            self.sweeps = min(self.sweeps * 2 ** sum(correlation > x for x in limits), most)
            self.latest, self.has_settled = [], True


def rank_correlation(draws: np.ndarray, lag: int) -> float:
    """The largest autocorrelation of any column. Those that mostly stand still are passed over."""
    ranks = rankdata(draws[:, (np.diff(draws, axis=0) != 0).mean(axis=0) > 0.3], axis=0)
    ranks -= (len(draws) + 1) / 2
    return float(((ranks[lag:] * ranks[:-lag]).sum(axis=0) / (ranks**2).sum(axis=0)).max(initial=0))


FIRST_SPREAD = 0.3


class RandomWalk:
    """A normal proposal that learns its covariance and its stride.

    Both change smoothly, and forget the early draws, so that tuning may end at any time.
    """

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
        """A random step of shape (size,), given a factor from `root`."""
        return self.stride * lapack.dtrtrs(root, rng.standard_normal(len(root)), True, 1)[0]

    def log_density(self, root: np.ndarray, step: np.ndarray) -> float:
        return _log_normal(root, step, self.stride)

    def learn(self, values: np.ndarray, ease: float) -> None:
        """Take in a draw. `ease` is positive if the last step could have been longer."""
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
    """The log-density of a step, less the terms that do not depend on `root`."""
    total = 0.0
    for j in range(len(step)):
        score = 0.0
        for i in range(j, len(step)):
            score += step[i] * root[i, j]
        total += np.log(root[j, j]) - (score / stride) ** 2 / 2
    return total
