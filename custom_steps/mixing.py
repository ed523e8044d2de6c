"""How a chain judges its own mixing while it tunes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import rankdata


@dataclass(kw_only=True)
class Pace:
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
