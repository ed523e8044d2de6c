"""A schedule as the headers of a wide table, or as the columns of a long one."""

import numpy as np

from ptecol.data.surveys import Schedule
from ptecol.data.writers.cells import cells_of
from ptecol.data.writers.tables import Columns


def occasion_headers(schedule: Schedule) -> list[str]:
    """Times where they tell the occasions apart, and otherwise running numbers."""
    if _tells_occasions_apart(schedule, "s"):
        return list(cells_of(schedule.times))
    return [str(number + 1) for number in range(schedule.n_occasions)]


def occasion_columns(schedule: Schedule, resolution: str = "s") -> Columns:
    """With a value for each occasion. The last names it. A reader keeps dates to `resolution`."""
    periods = schedule.period + 1
    if _tells_occasions_apart(schedule, resolution) and not _counts_periods(schedule):
        last = ("date" if schedule.dated else "time", schedule.times)
    else:
        last = ("occasion", np.arange(schedule.n_occasions) + 1)
        if len(schedule.times) == schedule.n_periods and _is_kept(schedule.times, "s"):
            periods = schedule.times[schedule.period]
    return [last] if schedule.secondaries is None else [("period", periods), last]


def at_rows(columns: Columns, rows: np.ndarray) -> Columns:
    return [(name, values.take(rows)) for name, values in columns]


def _tells_occasions_apart(schedule: Schedule, resolution: str) -> bool:
    times = schedule.times
    return len(np.unique(times)) == schedule.n_occasions and _is_kept(times, resolution)


def _is_kept(times: np.ndarray, resolution: str) -> bool:
    return times.dtype.kind != "M" or bool((times.astype(f"M8[{resolution}]") == times).all())


def _counts_periods(schedule: Schedule) -> bool:
    return not schedule.dated and np.array_equal(schedule.times, np.arange(schedule.n_periods) + 1)
