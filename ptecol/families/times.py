"""The dimensions that run along time, which families share, and the words for a survey's times."""

import datetime

import numpy as np

from ptecol.data.surveys import Schedule

# These count the intervals between periods, with one before the first and one after the last.
INTERVALS = ("entry_interval", "exit_interval")
# The factors that run along time, with the best for a horizontal axis first.
TIMES = (*INTERVALS, "occasion", "interval", "period", "stay_length", "year", "age", "cohort")


def period_name(schedule: Schedule) -> str:
    return "primary period" if schedule.robust else "occasion"


def is_numbered(schedule: Schedule) -> bool:
    """Whether times merely count the periods."""
    counted = np.arange(1, schedule.n_periods + 1)
    return schedule.time_unit is None and np.array_equal(schedule.positions, counted)


def survival_unit(schedule: Schedule) -> str:
    """What survival is per."""
    return schedule.time_unit or ("interval" if is_numbered(schedule) else "unit of time")


def time_label(factor: str, schedule: Schedule) -> str:
    """The name of one of `TIMES` on an axis, with its unit."""
    period = period_name(schedule)
    if schedule.dated:
        time = "Date"
    elif is_numbered(schedule):
        time = period.capitalize()
    else:
        time = f"Time ({schedule.time_unit}s)" if schedule.time_unit else "Time"
    timed = np.array_equal(schedule.occasion_labels, schedule.times)
    return {
        "occasion": time if timed else "Occasion",
        "interval": f"{time} at the start of the interval",
        "cohort": f"{time} of the cohort",
        "age": f"Age ({period}s since the cohort began)",
        "stay_length": f"Length of stay ({period}s present)",
        "year": "Year",
    }.get(factor, time)


def day_and_month(date: datetime.date) -> str:
    return f"{date.day} {date:%b}"
