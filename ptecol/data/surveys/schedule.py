"""When a survey's occasions took place, and the base of the surveys that have occasions."""

import datetime
import re
from collections.abc import Sequence
from typing import TypeAlias, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptecol.core.errors import DataError
from ptecol.core.text import plural
from ptecol.data.surveys.immutable import Immutable
from ptecol.data.surveys.validation import MAX_OCCASIONS, TableLike, as_floats, as_table, read_only

DAYS_IN_UNIT = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_NOT_INTERVALS = " It takes the times of the occasions, and not the intervals between them."
_NUMERAL = re.compile(r"-?(?:\d+(?:\.\d*)?|\.\d+)")

Times: TypeAlias = ArrayLike | Sequence[datetime.date] | pd.Index


class ScheduleKeywords(TypedDict):
    times: np.ndarray
    secondaries: tuple[int, ...] | None
    time_unit: str | None
    occasion_covariates: pd.DataFrame


class Schedule(Immutable):
    """The occasions of a survey, and the periods between which its population changes.

    Without a robust design every occasion is its own period. In a robust design a period is a
    primary period, and dates from its first occasion.

    Parameters
    ----------
    n_occasions : int
        The number of occasions, in all periods together.
    times : numbers or dates, optional
        One per occasion, or one per primary period. By default 1, 2, … for the periods.
    secondaries : sequence of int, optional
        The number of occasions in each primary period.
    time_unit : {"day", "week", "month", "year"}, optional
        The unit in which dates are counted ("day" by default), or the name of the unit of
        numeric times.
    occasion_covariates : table, optional
        One row per occasion.

    Attributes
    ----------
    period : ndarray, shape (occasions,)
        The period of each occasion, counted from 0.
    starts : ndarray, shape (periods,)
        The first occasion of each period, counted from 0.
    period_times : ndarray, shape (periods,)
    positions : ndarray, shape (periods,)
        `period_times` as numbers. Dates count time units from the first occasion.
    intervals : ndarray, shape (periods − 1,)
        Time units from each period to the next.
    """

    times: np.ndarray
    time_unit: str | None
    secondaries: tuple[int, ...] | None
    period: np.ndarray
    starts: np.ndarray
    period_times: np.ndarray
    positions: np.ndarray
    intervals: np.ndarray
    _covariates: pd.DataFrame

    def __init__(
        self,
        n_occasions: int,
        times: Times | None = None,
        secondaries: ArrayLike | None = None,
        time_unit: str | None = None,
        occasion_covariates: TableLike | None = None,
    ) -> None:
        if not 1 <= n_occasions <= MAX_OCCASIONS:
            raise DataError(
                f"A survey needs from 1 to {MAX_OCCASIONS:,} occasions, not {n_occasions:,}."
            )
        check_time_unit(time_unit)
        sizes = _period_sizes(secondaries, n_occasions)
        starts = np.cumsum(sizes) - sizes
        times = np.arange(1, len(sizes) + 1) if times is None else numbers_or_dates(times)
        period_times = _period_times(times, starts, n_occasions)
        covariates = as_table(occasion_covariates, "occasion_covariates", n_occasions, "occasion")
        self._set(
            times=read_only(times),
            time_unit=time_unit or ("day" if times.dtype.kind == "M" else None),
            secondaries=None if secondaries is None else tuple(sizes.tolist()),
            period=read_only(np.repeat(np.arange(len(sizes)), sizes)),
            starts=read_only(starts),
            period_times=read_only(period_times),
            _covariates=covariates,
        )
        positions = self.position_of(period_times)
        self._set(positions=read_only(positions), intervals=read_only(np.diff(positions)))

    @property
    def n_occasions(self) -> int:
        return len(self.period)

    @property
    def n_periods(self) -> int:
        return len(self.starts)

    @property
    def robust(self) -> bool:
        """Whether any period holds more than one occasion."""
        return self.n_periods < self.n_occasions

    @property
    def dated(self) -> bool:
        return self.times.dtype.kind == "M"

    @property
    def occasion_covariates(self) -> pd.DataFrame:
        return self._covariates.copy()

    @property
    def occasion_labels(self) -> np.ndarray:
        """The time of each occasion, or its number where times do not tell occasions apart."""
        if len(np.unique(self.times)) == self.n_occasions:
            return self.times
        return np.arange(1, self.n_occasions + 1)

    def position_of(self, times: Times) -> np.ndarray:
        """Place times on the scale of `positions`."""
        times = numbers_or_dates(np.atleast_1d(np.asarray(times)))
        if times.dtype.kind != "M":
            return times.astype(float)
        if not self.dated:
            raise DataError("A date was given, but the survey's times are numbers.")
        # A span of over 292 years has too many nanoseconds to count.
        elapsed = times.astype("datetime64[us]") - self.times[0].astype("datetime64[us]")
        return elapsed / np.timedelta64(1, "D") / DAYS_IN_UNIT[str(self.time_unit)]

    def keywords(self) -> ScheduleKeywords:
        """The keywords by which a survey takes this schedule."""
        return {
            "times": self.times,
            "secondaries": self.secondaries,
            "time_unit": self.time_unit,
            "occasion_covariates": self.occasion_covariates,
        }

    def __str__(self) -> str:
        text = plural(self.n_occasions, "occasion")
        if self.robust:
            text += f" in {plural(self.n_periods, 'primary period')}"
        if not np.array_equal(self.positions, np.arange(1, self.n_periods + 1)):
            first, *_, last = time_labels(self.times[[0, -1]])
            text += f" from {first} to {last}"
        return text + (f" (time in {self.time_unit}s)" if self.time_unit else "")


def check_time_unit(time_unit: str | None) -> None:
    if time_unit is not None and time_unit not in DAYS_IN_UNIT:
        raise DataError(f"time_unit must be one of {list(DAYS_IN_UNIT)}, not {time_unit!r}.")


def time_labels(times: np.ndarray) -> list[str]:
    """Write times as short text."""
    if times.dtype.kind == "M":
        return list(pd.DatetimeIndex(times).astype(str))
    return [f"{time:.10g}" for time in times]


def _period_sizes(secondaries: ArrayLike | None, n_occasions: int) -> np.ndarray:
    if secondaries is None:
        return np.ones(n_occasions, dtype=np.int64)
    sizes = as_floats(secondaries, "secondaries")
    if sizes.ndim != 1:
        raise DataError("secondaries must list the occasions in each primary period: [3, 3, 4].")
    if not ((sizes > 0) & (sizes == np.floor(sizes))).all() or sizes.sum() != n_occasions:
        raise DataError(
            f"secondaries must be positive whole numbers that add up to the {n_occasions} "
            f"occasions, but [{', '.join(time_labels(sizes))}] adds up to {sizes.sum():g}."
        )
    return sizes.astype(np.int64)


def numbers_or_dates(times: Times) -> np.ndarray:
    """Copy times into an array of integers, floats or dates."""
    if np.asarray(times).ndim != 1:
        raise DataError("times must be a flat list of numbers or of dates.")
    index = pd.Index(times)
    if index.hasnans:
        raise DataError(f"Time {np.argmax(index.isna()) + 1} is missing. Give every one.")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return _dates(index)
    # Text such as "1981" is a number, although it also parses as a date.
    numerals = all(isinstance(time, str) and _NUMERAL.fullmatch(time) for time in index)
    if not numerals and all(isinstance(t, str | datetime.date | np.datetime64) for t in index):
        return _dates(index)
    values = as_floats(index, "times")
    if not np.isfinite(values).all():
        raise DataError("times must be finite.")
    is_integer = (values == values.round()) & (np.abs(values) < 2**53)
    return values.astype(np.int64) if is_integer.all() else values


def _dates(index: pd.Index) -> np.ndarray:
    try:
        dates = pd.to_datetime(index, format="ISO8601")
        return dates.tz_localize(None).as_unit("ns").to_numpy(copy=True)
    except (TypeError, ValueError):
        raise DataError(
            f"times must be numbers, dates, or text such as '2021-03-25'; got {index[0]!r}, …"
        ) from None


def intervals_hint(times: np.ndarray, needed: int) -> str:
    """Advice to end a message with, if these could be MARK's time intervals."""
    if times.dtype.kind == "M" or len(times) != needed - 1 or (times < 0).any():
        return ""
    if (np.diff(times) > 0).all():  # More likely, one time was left out.
        return _NOT_INTERVALS
    # MARK marks the occasions of one primary period by intervals of 0.
    opens = np.append(True, times > 0)
    labels = time_labels(np.append(0, np.cumsum(times))[opens])
    listed = ", ".join(labels if len(labels) <= 20 else [*labels[:4], "…", labels[-1]])
    sizes = "" if opens.all() else f" and secondaries={np.bincount(opens.cumsum())[1:].tolist()}"
    return f"{_NOT_INTERVALS} For these intervals, give times=[{listed}]{sizes}."


def _period_times(times: np.ndarray, starts: np.ndarray, n_occasions: int) -> np.ndarray:
    if len(times) not in (n_occasions, len(starts)):
        periods = f" or per primary period ({len(starts)})" if len(starts) < n_occasions else ""
        raise DataError(
            f"times has {len(times)} values, but needs one per occasion ({n_occasions}){periods}."
            + (intervals_hint(times, len(starts)) or intervals_hint(times, n_occasions))
        )
    out_of_order = times[1:] <= times[:-1]
    if len(times) > len(starts):
        # The occasions of one primary period may share a time.
        opens_period = np.isin(np.arange(1, n_occasions), starts)
        out_of_order &= opens_period | (times[1:] < times[:-1])
    if out_of_order.any():
        before, after = time_labels(times[np.argmax(out_of_order) :][:2])
        hint = "" if times.dtype.kind == "M" else _NOT_INTERVALS
        raise DataError(f"times must increase, but {before} is followed by {after}.{hint}")
    return times[starts] if len(times) == n_occasions else times


class Survey(Immutable):
    """Data gathered on the occasions of a `Schedule`."""

    schedule: Schedule

    @property
    def n_occasions(self) -> int:
        return self.schedule.n_occasions

    @property
    def times(self) -> np.ndarray:
        return self.schedule.times

    @property
    def time_unit(self) -> str | None:
        return self.schedule.time_unit

    @property
    def secondaries(self) -> tuple[int, ...] | None:
        return self.schedule.secondaries

    @property
    def occasion_covariates(self) -> pd.DataFrame:
        return self.schedule.occasion_covariates
