"""The dimensions of a population's derived results."""

import numpy as np

from ptecol.data.surveys import Schedule


def grid_coordinates(schedule: Schedule, *, with_diagonal: bool) -> dict[str, np.ndarray]:
    """Coordinates by dimension. Without the diagonal, some intervals can hold no animal."""
    intervals = np.arange(schedule.n_periods + 1)
    coordinates = {
        "occasion": schedule.occasion_labels,
        "entry_interval": intervals if with_diagonal else intervals[:-1],
        "exit_interval": intervals if with_diagonal else intervals[1:],
        "stay_length": intervals if with_diagonal else intervals[1:],
    }
    if schedule.robust:
        coordinates["period"] = schedule.period_times
    return coordinates
