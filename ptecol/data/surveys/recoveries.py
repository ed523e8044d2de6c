"""Marked animals found dead, by year of marking and year of recovery."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptecol.core.errors import DataError
from ptecol.core.text import plural
from ptecol.data.surveys.schedule import Schedule, Survey, Times, numbers_or_dates, time_labels
from ptecol.data.surveys.validation import RowError, TableLike, as_floats, check_counts, read_only

AGES = ("young", "adult")
# The matrices grow as the square of the years.
MAX_YEARS = 1_000
# The calendar's own steps are uneven: a month has from 28 to 31 days.
_CALENDAR_SLACK = 0.11

Cohorts = tuple[np.ndarray, np.ndarray]


class Recoveries(Survey):
    """Marked animals found dead, by year of marking and year of recovery.

    Parameters
    ----------
    young, adult : (released, matrix), optional
        The animals marked in their first year, and those marked later. Give either or both.
        ``released[k]`` were marked in year k, and ``matrix[k, t]`` of them were found dead in
        year t ≥ k. Below the diagonal write NaN, None or 0, or begin each row at the diagonal.
        Where recoveries went on after marking stopped, there are more columns than rows.
    times : numbers or dates, optional
        One per year of recovery, evenly spaced.
    time_unit, occasion_covariates
        The unit of time, which for dates is "year" by default, and a table with a row per year.

    Attributes
    ----------
    young, adult : tuple of two ndarrays of int, or None
        Of shapes (cohorts,) and (cohorts, years), with zeros below the diagonal.
    ages : tuple of str
        Those of ``"young"`` and ``"adult"`` that were given.
    released : ndarray of int, shape (2, years)
        Young first. Zero for an age not given, and after marking stopped.
    recovered : ndarray of int, shape (2, years, years)
        By age at marking, year of marking and year of recovery.

    Examples
    --------
    >>> print(ptecol.Recoveries(young=([400, 350], [[21, 8, 3], [19, 6]])))
    750 young marked, 57 recoveries, 3 occasions
    """

    young: Cohorts | None = None
    adult: Cohorts | None = None
    ages: tuple[str, ...]
    released: np.ndarray
    recovered: np.ndarray

    def __init__(
        self,
        young: Sequence[ArrayLike] | None = None,
        adult: Sequence[ArrayLike] | None = None,
        *,
        times: Times | None = None,
        time_unit: str | None = None,
        occasion_covariates: TableLike | None = None,
    ) -> None:
        pairs = zip(AGES, (young, adult), strict=True)
        given = {age: _arrays(pair, age) for age, pair in pairs if pair is not None}
        cohorts, years = _common_shape(given)
        if years > MAX_YEARS:
            raise DataError(f"There are {years:,} years, but the limit is {MAX_YEARS:,}.")
        if time_unit is None and times is not None and numbers_or_dates(times).dtype.kind == "M":
            time_unit = "year"
        schedule = Schedule(years, times, None, time_unit, occasion_covariates)
        _check_spacing(schedule)
        released = np.zeros((2, years), dtype=np.int64)
        recovered = np.zeros((2, years, years), dtype=np.int64)
        for age, pair in given.items():
            a = AGES.index(age)
            try:
                released[a, :cohorts], recovered[a, :cohorts] = _checked(*pair, age, schedule)
            except RowError as error:
                # A reader sees one list of cohorts, the young first.
                error.row += a * cohorts
                raise
        if not released.any():
            raise DataError("Every number released is zero, so there are no animals.")
        self._set(
            schedule=schedule,
            ages=tuple(given),
            released=read_only(released),
            recovered=read_only(recovered),
        )
        for a, age in enumerate(AGES):
            if age in given:
                self._set(**{age: (released[a, :cohorts], recovered[a, :cohorts])})

    @property
    def n_animals(self) -> int:
        return int(self.released.sum())

    def _content(self) -> dict[str, object]:
        # Last cohorts of nobody say the same as no such cohorts.
        counts = {"ages": self.ages, "released": self.released, "recovered": self.recovered}
        return {**counts, **self.schedule.keywords()}

    def __str__(self) -> str:
        young, adult = self.released.sum(axis=1)
        marked = {"young": f"{young:,} young", "adult": plural(adult, "adult")}
        return (
            f"{' and '.join(marked[age] for age in self.ages)} marked, "
            f"{plural(self.recovered.sum(), 'recovery', 'recoveries')}, {self.schedule}"
        )


def _arrays(pair: object, age: str) -> Cohorts:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise DataError(
            f"{age} must be a pair (released, matrix), as in ([100, 120], [[9, 4], [0, 11]])."
        )
    released = as_floats(pair[0], f"The {age} released")
    if released.ndim != 1 or not len(released):
        raise DataError(f"The {age} released must be a flat list, with one count per cohort.")
    matrix = as_floats(_padded(pair[1], age), f"The {age} recoveries")
    if matrix.ndim != 2 or len(matrix) != len(released):
        raise DataError(
            f"The {age} recoveries have shape {matrix.shape}, but need a row for each number "
            f"released ({len(released)}) and a column for each year."
        )
    if matrix.shape[1] < len(matrix):
        raise DataError(
            f"The {age} recoveries have {len(matrix)} cohorts but only "
            f"{plural(matrix.shape[1], 'year')}. Give a row for each year of marking, and a "
            "column for each year from the first of those on."
        )
    return released, matrix


def _padded(matrix: object, age: str) -> object:
    """Fill out the rows of a triangle, which begin at the diagonal."""
    if isinstance(matrix, pd.DataFrame | Mapping | str) or not np.iterable(matrix):
        return matrix
    rows = list(matrix)
    if not all(np.iterable(row) and hasattr(row, "__len__") for row in rows):
        return matrix
    if len({len(row) for row in rows}) < 2:
        return matrix
    years = len(rows[0])
    for k, row in enumerate(rows):
        if len(row) not in (years, years - k):
            raise DataError(
                f"Row {k + 1} of the {age} recoveries has {plural(len(row), 'count')}, but the "
                f"first has {years}. Give each row every year, or every year from its release on."
            )
    return [[0] * (years - len(row)) + list(row) for row in rows]


def _common_shape(given: dict[str, Cohorts]) -> tuple[int, ...]:
    shapes = [matrix.shape for _, matrix in given.values()]
    if not shapes:
        raise DataError("Give young=(released, matrix), adult=(released, matrix), or both.")
    if shapes[0] != shapes[-1]:
        raise DataError(
            f"The young recoveries have shape {shapes[0]} and the adult {shapes[1]}, but both "
            "need the same cohorts and years. Write zeros for a year in which one age was not "
            "marked."
        )
    return shapes[0]


def _check_spacing(schedule: Schedule) -> None:
    steps = schedule.intervals
    if not len(steps):
        return
    long = steps > steps.min() * (1 + (_CALENDAR_SLACK if schedule.dated else 1e-6))
    if long.any():
        labels = time_labels(schedule.times)
        gap, step = np.argmax(long), np.argmin(steps)
        raise DataError(
            f"The years must be evenly spaced, but {labels[gap]} is followed by "
            f"{labels[gap + 1]}, and {labels[step]} by {labels[step + 1]}. Give every year its "
            "column of recoveries, and a year without marking a cohort with 0 released."
        )


def _checked(released: np.ndarray, matrix: np.ndarray, age: str, schedule: Schedule) -> Cohorts:
    labels = time_labels(schedule.times)

    def cohort(k: int | np.integer) -> str:
        return f"the {age} cohort of year {labels[k]}"

    def cell(k: int, t: int) -> str:
        return f"The number recovered in year {labels[t]} from {cohort(k)}"

    if np.isnan(released).any():
        k = np.argmax(np.isnan(released))
        raise RowError(
            f"The number released in {cohort(k)} is missing. Write 0 if none were marked.", k
        )
    check_counts(released, lambda k: f"The number released in {cohort(k)}", missing=False)
    early = np.tri(len(matrix), matrix.shape[1], k=-1, dtype=bool)
    matrix[np.isnan(matrix) & (early | (released == 0)[:, None])] = 0
    if (early & (matrix != 0)).any():
        k, t = np.argwhere(early & (matrix != 0))[0]
        raise RowError(
            f"{cell(k, t)} is {matrix[k, t]:g}, but they had not yet been released. A row is a "
            "year of marking, and a column a year of recovery, not an age at death.",
            k,
        )
    if np.isnan(matrix).any():
        k, t = np.argwhere(np.isnan(matrix))[0]
        raise RowError(f"{cell(k, t)} is missing. Write 0 if none were found.", k)
    check_counts(matrix, cell, missing=False)
    found = matrix.sum(axis=1)
    if (found > released).any():
        k = np.argmax(found > released)
        raise RowError(
            f"There {'is' if found[k] == 1 else 'are'} {plural(found[k], 'recovery', 'recoveries')}"
            f" from {cohort(k)}, but it had {released[k]:,.0f} released. Correct one of the two.",
            k,
        )
    return released, matrix
