"""Whether rates of exactly 0 or 1 rule a history out."""

import numpy as np

from ptecol.data.surveys import Schedule
from ptecol.grid.histories import DistinctHistories


def could_be_seen(
    distinct: DistinctHistories,
    schedule: Schedule,
    survival: np.ndarray,
    capture: np.ndarray,
    entry: np.ndarray,
) -> np.ndarray:
    """For each history, whether some component allows it. Rates are components × times."""
    shape = (len(distinct.freq), len(entry))
    coming, present, gone = np.ones(shape, bool), np.zeros(shape, bool), np.zeros(shape, bool)
    for t, k in enumerate(schedule.period):
        if t == schedule.starts[k]:
            if k > 0:
                gone |= present & (survival[:, k - 1] < 1)
                present &= survival[:, k - 1] > 0
            present |= coming & (entry[:, k] > 0)
        caught = distinct.caught[:, t, None] == 1
        present &= np.where(caught, capture[:, t] > 0, capture[:, t] < 1)
        coming &= ~caught
        removed = ((distinct.lost == 1) & (distinct.last == t))[:, None]
        gone = (gone & ~caught) | (present & removed)
    return np.any(present | gone, axis=1)
