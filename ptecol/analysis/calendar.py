"""From the times of a season to dates."""

import datetime

import numpy as np
import pandas as pd

from ptecol.families.survey_model import Seasons

LAST_DAY = 365


def is_brief(seasons: Seasons) -> bool:
    """A dated survey of under a week is told to the minute."""
    return bool(np.ptp(seasons.visits) * seasons.days < 7 and not seasons.yearly)


def as_dates(seasons: Seasons, times: np.ndarray) -> np.ndarray:
    """Times with the series along their last axis, each as the nearest day in its own year."""
    assert seasons.origins is not None
    minutes = np.round(times * seasons.days * 24 * 60).astype("timedelta64[m]")
    exact = seasons.origins + minutes
    if is_brief(seasons):
        return exact
    # A date without an hour stands for the middle of its day.
    has_hours = (seasons.origins != seasons.origins.astype("datetime64[D]")).any()
    noon = np.timedelta64(0 if has_hours else 12, "h")
    return (exact + noon).astype("datetime64[D]").astype("datetime64[ns]")


def common_origin(seasons: Seasons) -> pd.Timestamp | None:
    """The date at time 0 for all series at once. Years share one that has no 29 February."""
    if seasons.origins is None:
        return None
    origin, day = pd.Timestamp(seasons.origins[0]), pd.Timedelta(days=1)
    return (origin + day).replace(year=2001) - day if seasons.yearly else origin


def day_and_month(date: datetime.date) -> str:
    return f"{date.day} {date:%b}"
