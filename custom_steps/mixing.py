"""How a chain judges its own mixing while it tunes."""

import numpy as np
from scipy.stats import rankdata


def rank_correlation(draws: np.ndarray, lag: int) -> float:
    """The largest autocorrelation of any column. Those that mostly stand still are passed over."""
    ranks = rankdata(draws[:, (np.diff(draws, axis=0) != 0).mean(axis=0) > 0.3], axis=0)
    ranks -= (len(draws) + 1) / 2
    return float(((ranks[lag:] * ranks[:-lag]).sum(axis=0) / (ranks**2).sum(axis=0)).max(initial=0))
