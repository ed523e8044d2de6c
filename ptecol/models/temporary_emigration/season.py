"""Lay a survey's occasions out on equally spaced days."""

from typing import Any

import numpy as np

from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Histories, Schedule
from ptecol.data.surveys.schedule import numbers_or_dates, time_labels
from ptecol.mixtures.building import sampled_occasions

# The cost of a likelihood grows with the cube of the days.
MOST_DAYS = 400
# Times that are not whole numbers must fit a step of at least the shortest interval over this.
FINEST = 7


def with_days_closed(histories: Histories, closed: Any) -> Histories:
    """The survey with `closed` marked as not sampled, and checked to suit the model."""
    schedule, captures = histories.schedule, histories.captures
    if schedule.robust:
        raise ModelError(
            "temporary_emigration has no primary periods: animals may come and go between any two "
            "occasions. Fit one season, and leave out secondaries=."
        )
    if (lost := np.flatnonzero(histories.lost & (histories.freq > 0))).size:
        raise DataError(
            f"This model has no losses on capture, but {histories.describe_row(lost[0])} was lost."
        )
    is_closed = ~sampled_occasions(histories) | _closed_occasions(closed, schedule)
    if (clashes := np.argwhere((captures == 1) & is_closed & (histories.freq[:, None] > 0))).size:
        row, occasion = clashes[0]
        raise DataError(
            f"Occasion {time_labels(schedule.times)[occasion]} is closed, but "
            f"{histories.describe_row(row)} has a capture on it."
        )
    changes: dict[str, Any] = {"captures": np.where(is_closed, np.nan, captures)}
    return Histories(**histories.arguments() | changes)


def _closed_occasions(closed: Any, schedule: Schedule) -> np.ndarray:
    given = np.atleast_1d([] if closed is None else closed)
    if given.dtype == bool:
        if given.shape != schedule.times.shape:
            raise ModelError(
                f"closed has {given.size} flags, for {schedule.n_occasions} occasions."
            )
        return given
    times = numbers_or_dates(given) if given.size else schedule.times[:0]
    if (times.dtype.kind == "M") != schedule.dated or not np.isin(times, schedule.times).all():
        first, last = time_labels(schedule.times[[0, -1]])
        raise ModelError(
            f"closed must list some of the survey's times, which run from {first} to {last}, or "
            "have True or False for each occasion."
        )
    return np.isin(schedule.times, times)


def day_numbers(schedule: Schedule) -> np.ndarray:
    """Each occasion's day, from 0, on the longest step that fits all the intervals."""
    if schedule.n_occasions > MOST_DAYS:
        raise ModelError(
            f"temporary_emigration takes at most {MOST_DAYS} occasions, and this survey has "
            f"{schedule.n_occasions}. Pool them, as into weeks, or fit one season at a time."
        )
    times = schedule.times - schedule.times[0]
    elapsed = times / np.timedelta64(1, "D") if schedule.dated else times.astype(float)
    steps = np.diff(elapsed).min() / np.arange(1, FINEST + 1)
    if (elapsed == elapsed.round()).all():
        steps = np.array([np.gcd.reduce(elapsed.astype(int))])
    for days in elapsed / steps[:, None]:
        if abs(days - days.round()).max() < 1e-3 and days[-1].round() < MOST_DAYS:
            return days.round().astype(int)
    first, last = time_labels(schedule.times[[0, -1]])
    raise DataError(
        f"This model needs equally spaced occasions. Gaps become closed days, but no common step "
        f"fits the times from {first} to {last} in at most {MOST_DAYS} days. Round them to a "
        "common step, or leave out times= to take the occasions as equally spaced."
    )


def on_every_day(histories: Histories, days: np.ndarray) -> Histories:
    """With an unsampled occasion for each day that the survey skips."""
    schedule = histories.schedule
    if days[-1] + 1 == len(days):
        return histories
    captures = np.full((len(histories.freq), days[-1] + 1), np.nan)
    captures[:, days] = histories.captures
    times = schedule.times[0] + (schedule.times[-1] - schedule.times[0]) / days[-1] * np.arange(
        days[-1] + 1
    )
    changes = {"captures": captures, "times": times, "occasion_covariates": None}
    return Histories(**histories.arguments() | changes)
