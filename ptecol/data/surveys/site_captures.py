"""Captures of marked animals at several sites, over several years."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError, DataWarning
from ptecol.core.text import plural
from ptecol.data.surveys.immutable import Immutable
from ptecol.data.surveys.schedule import DAYS_IN_UNIT, check_time_unit, numbers_or_dates
from ptecol.data.surveys.validation import (
    TableError,
    TableLike,
    as_floats,
    as_frame,
    as_table,
    keyed_table,
    label_order,
    read_only,
    refuse_rows,
    sorted_by,
)

VISIT = ["site", "year", "visit"]
ANIMAL = ["site", "year", "individual"]
THE_VISIT = "Visit {visit} to site {site} in {year}"
MAX_SITE_YEARS = 20_000_000


class SiteCaptures(Immutable):
    """Captures of marked animals, on visits that may differ by site and year.

    An individual counts as a new animal in each year, and at each site.

    Parameters
    ----------
    captures : table
        With `site`, `year`, `visit` and `individual`, and a row for each capture.
    visits : table
        With `site`, `year`, `visit` and `time`, and a row for each visit, with a catch or without.
        Times are dates, or numbers on a scale that all seasons share, such as the day of the year.
        They may tie, and need not follow the visits' labels. Other columns are covariates.
    year_covariates : table, optional
        Indexed by year, or with a column `year`.
    time_unit : {"day", "week", "month", "year"}, optional
        The unit in which dates are counted ("day" by default), or the name of the unit of numbers.

    Attributes
    ----------
    sites : tuple of str
    years : ndarray of int
        Those with a visit.

    Examples
    --------
    >>> visits = {"site": "wood", "year": 2021, "visit": [1, 2], "time": [120, 130]}
    >>> captures = {"site": "wood", "year": 2021, "visit": [1, 2, 2], "individual": list("AAB")}
    >>> print(ptecol.SiteCaptures(captures, visits))
    2 animals, 3 captures, 2 visits, 1 site, 1 year
    """

    sites: tuple[str, ...]
    years: np.ndarray
    time_unit: str | None
    _captures: pd.DataFrame
    _visits: pd.DataFrame
    _year_covariates: pd.DataFrame

    def __init__(
        self,
        captures: TableLike,
        visits: TableLike,
        *,
        year_covariates: TableLike | None = None,
        time_unit: str | None = None,
    ) -> None:
        check_time_unit(time_unit)
        visits = checked_visits(visits)
        captures = checked_captures(captures, visits)
        site, visit = label_order(visits["site"]), label_order(visits["visit"])
        visits = sorted_by(visits, site, visits["year"], visits["time"], visit)
        years = np.unique(visits["year"])
        self._set(
            sites=tuple(visits["site"].unique()),
            years=read_only(years),
            time_unit=time_unit or ("day" if visits["time"].dtype.kind == "M" else None),
            _visits=visits,
            _year_covariates=checked_year_covariates(year_covariates, years),
        )
        captures, note = without_repeats(captures)
        if note:
            warnings.warn(note, DataWarning, stacklevel=2)
        rows = visit_index(visits).get_indexer(visit_index(captures))
        self._set(_captures=sorted_by(captures, rows, label_order(captures["individual"])))

    @property
    def captures(self) -> pd.DataFrame:
        """A row for each capture, in the order of `visits`. Labels are text."""
        return self._captures.copy()

    @property
    def visits(self) -> pd.DataFrame:
        """A row for each visit, sorted by site, year and time."""
        return self._visits.copy()

    @property
    def year_covariates(self) -> pd.DataFrame:
        return self._year_covariates.copy()

    @property
    def visited_years(self) -> pd.DataFrame:
        """A row for each of `years`, with the column `year` and the year covariates."""
        return self._year_covariates.loc[self.years].reset_index()

    @property
    def site_numbers(self) -> np.ndarray:
        """The site of each visit, as its place in `sites`."""
        return pd.Index(self.sites).get_indexer(self._visits["site"])

    @property
    def season_times(self) -> np.ndarray:
        """The time of each visit as a number. Dates count from 1 on 1 January of their `year`."""
        times = self._visits["time"].to_numpy()
        if times.dtype.kind != "M":
            return times.astype(float)
        new_year = (self._visits["year"].to_numpy() - 1970).astype("datetime64[Y]")
        return 1 + (times - new_year) / np.timedelta64(1, "D") / DAYS_IN_UNIT[str(self.time_unit)]

    @property
    def caught(self) -> pd.DataFrame:
        """The animals caught, by site and year. NaN where there was no visit."""
        visited = pd.MultiIndex.from_frame(self._visits[["site", "year"]].drop_duplicates())
        animals = self._captures.drop_duplicates(ANIMAL).groupby(["site", "year"]).size()
        counts = animals.reindex(visited, fill_value=0).astype(float)
        return counts.unstack().reindex(index=list(self.sites), columns=self.years)

    @property
    def n_animals(self) -> int:
        return int((~self._captures.duplicated(ANIMAL)).sum())

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"year_covariates": self.year_covariates.reset_index()}

    def __str__(self) -> str:
        sizes = {
            "animal": self.n_animals,
            "capture": len(self._captures),
            "visit": len(self._visits),
            "site": len(self.sites),
            "year": len(self.years),
        }
        return ", ".join(plural(size, noun) for noun, size in sizes.items())


def checked_visits(values: TableLike) -> pd.DataFrame:
    """Copy the visits, which must be distinct, with labels as text and years as integers."""
    visits = _keyed(values, "visits", [*VISIT, "time"])
    sites, years = visits["site"].nunique(), visits["year"].nunique()
    if sites * years > MAX_SITE_YEARS:
        raise TableError(
            f"There are {sites:,} sites × {years:,} years, but the limit is {MAX_SITE_YEARS:,}. "
            "Keep some of the sites.",
            "visits",
        )
    visits["time"] = numbers_or_dates(visits["time"])
    problem = THE_VISIT + " is listed twice. Keep one row for it."
    refuse_rows(visits, "visits", visits.duplicated(VISIT), problem)
    if visits["time"].dtype.kind == "M":
        is_far = (visits["time"].dt.year - visits["year"]).abs() > 1
        problem = THE_VISIT + " has a date that is years away. Correct one of them."
        refuse_rows(visits, "visits", is_far, problem)
    return visits


def checked_captures(values: TableLike, visits: pd.DataFrame) -> pd.DataFrame:
    """Copy the captures, each of which must be on one of the visits."""
    captures = _keyed(values, "captures", [*VISIT, "individual"])
    is_listed = visit_index(captures).isin(visit_index(visits))
    problem = "has a capture, but is not among the visits. Add it there, or correct the capture."
    refuse_rows(captures, "captures", ~is_listed, f"{THE_VISIT} {problem}")
    return captures


def checked_year_covariates(values: TableLike | None, years: np.ndarray) -> pd.DataFrame:
    """Copy the covariates into a table indexed by year, which must have all of `years`."""
    if values is None:
        return pd.DataFrame(index=pd.Index(years, name="year"))
    name = "year_covariates"
    given = as_frame(values, name)
    frame = as_table(given, name, len(given), "year")
    labels = frame.pop("year") if "year" in frame else given.index
    frame.index = pd.Index(_years(labels, name), name="year")
    if frame.index.has_duplicates:
        row = np.argmax(frame.index.duplicated())
        raise TableError(f"{name} lists {frame.index[row]} twice. Keep one row.", name, row)
    if len(absent := np.setdiff1d(years, frame.index)):
        raise TableError(
            f"{name} has no row for {absent[0]}. Index it by year, or give it a column 'year', "
            "with every year that has visits.",
            name,
        )
    return frame.sort_index()


def without_repeats(captures: pd.DataFrame) -> tuple[pd.DataFrame, str | None]:
    """Each animal once on a visit, and what to say if any rows were left out."""
    is_repeat = captures.duplicated([*VISIT, "individual"])
    note = f"Left out {plural(is_repeat.sum(), 'repeated capture')} within a visit."
    return captures[~is_repeat], note if is_repeat.any() else None


def visit_index(frame: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(frame[VISIT])


def _years(values: pd.Series | pd.Index, name: str) -> np.ndarray:
    if values.dtype.kind == "M":
        raise DataError(f"The years of {name} must be whole numbers, not dates.")
    years = as_floats(values, f"The years of {name}")
    if (is_odd := ~(np.abs(years) < 10_000) | (years != np.floor(years))).any():
        row = np.argmax(is_odd)
        message = f"{years[row]:g} in {name} is not a year. Write a whole number, such as 2021."
        raise TableError(message, name, row)
    return years.astype(np.int64)


def _keyed(values: TableLike, name: str, keys: Sequence[str]) -> pd.DataFrame:
    frame = keyed_table(values, name, keys, [key for key in keys if key not in ("year", "time")])
    return frame.assign(year=_years(frame["year"], name))
