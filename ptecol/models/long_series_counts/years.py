"""Fold a long series of counts into years."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Counts
from ptecol.data.surveys.schedule import time_labels

# Periods are cut from 52 weeks, and the last takes the day or two that remain.
EVEN_YEAR, LEAP_YEAR = 364, 366


@dataclass(frozen=True)
class FoldedCounts:
    """Counts with a series for each year, and an occasion for each of its days.

    Attributes
    ----------
    lengths : ndarray, shape (years,)
        In days. A shorter year's last occasion takes no time.
    origins : ndarray of dates, shape (years,), optional
        The eve of each year.
    source : ndarray, shape (2, years, days)
        The series and occasion from which each count came, or −1.
    year_of_occasion : ndarray
        For each occasion of the counts that were given.
    """

    counts: Counts
    lengths: np.ndarray
    origins: np.ndarray | None
    source: np.ndarray
    year_of_occasion: np.ndarray

    @property
    def days(self) -> np.ndarray:
        """Whether each year has each day."""
        return np.arange(self.counts.n_occasions) < self.lengths[:, None]


def fold_years(
    counts: Counts, leaves: int, start: str | None, year_length: int | None
) -> FoldedCounts:
    """Each series gives a row for each year in which it was visited."""
    schedule = counts.schedule
    if schedule.robust:
        raise ModelError("long_series_counts takes one count a day, and no robust design.")
    if schedule.dated and year_length is not None:
        raise ModelError("year_length= is for numbered days. These counts have dates.")
    if start is not None and not schedule.dated:
        raise ModelError("year_start= needs counts with dates.")
    if schedule.dated:
        year, day, length, eve = _calendar(schedule.times, start or "01-01")
    else:
        (year, day, length), eve = _numbered(counts, leaves, year_length), None
    row, occasion = np.nonzero(~np.isnan(counts.matrix))
    kinds, first, new_row = np.unique(
        np.stack([row, year[occasion]]), axis=1, return_index=True, return_inverse=True
    )
    lengths, places = length[occasion[first]], (new_row.ravel(), day[occasion])
    source = np.full((2, len(first), lengths.max()), -1)
    source[:, *places] = row, occasion
    if (lost := source[1][places] != occasion).any():
        (when,) = time_labels(schedule.times[occasion[lost][:1]])
        raise DataError(f"There are two counts on the day of {when}. Keep one a day.")
    if counts.series and len(first) == len(counts.series):
        names = list(counts.series)
    else:
        names = [f"{(counts.series or [''])[s]} {y}".strip() for s, y in kinds.T]
    folded = Counts(
        np.where(source[0] < 0, np.nan, counts.matrix[*source]),
        series=names,
        time_unit="day" if schedule.dated else schedule.time_unit,
    )
    origins = None if eve is None else eve[occasion[first]]
    return FoldedCounts(folded, lengths, origins, source, year)


def _calendar(times: np.ndarray, start: object) -> tuple[np.ndarray, ...]:
    """Each date's year, its day in it from 0, that year's length, and its eve."""
    is_day = isinstance(start, str) and re.fullmatch(r"\d\d-\d\d", start)
    if not is_day or pd.isna(pd.to_datetime(f"2001-{start}", format="%Y-%m-%d", errors="coerce")):
        raise ModelError(f"year_start= takes a month and day, such as '07-01', not {start!r}.")

    def opening(years: np.ndarray) -> np.ndarray:
        return np.array([f"{year:04d}-{start}" for year in years], "datetime64[D]")

    dates, year = times.astype("datetime64[D]"), pd.DatetimeIndex(times).year.to_numpy(np.int64)
    year = year - (dates < opening(year))
    first = opening(year)
    day, length = ((x - first).astype(np.int64) for x in (dates, opening(year + 1)))
    return year, day, length, (first - np.timedelta64(1, "D")).astype("datetime64[ns]")


def _numbered(counts: Counts, leaves: int, year_length: int | None) -> tuple[np.ndarray, ...]:
    """Each numbered day's year, its day in it from 0, and that year's length."""
    times = counts.schedule.times
    if times.dtype.kind != "i" or times[0] < 1:
        raise DataError("Without dates, times must number the days of the year: 1, 2, …")
    if year_length is None:
        is_year = leaves == EVEN_YEAR and times[-1] <= LEAP_YEAR
        year_length = max(leaves, int(times[-1])) if is_year else leaves
        is_whole_years = len(counts.matrix) == 1 and len(times) == times[-1]
        if times[-1] > year_length and not (is_whole_years and len(times) % year_length == 0):
            raise ModelError(
                f"The times run to {times[-1]}, but periods= makes a year of {leaves} steps. Give "
                "dates, or the steps in a year, such as year_length=365."
            )
    elif not (isinstance(year_length, int | np.integer) and year_length > 0):
        raise ModelError(f"year_length must be a whole number, not {year_length!r}.")
    year, day = np.divmod(times - 1, year_length)
    return year + 1, day, np.full(len(times), year_length)
