"""Captures of marked animals at several sites, over several years."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import DataWarning
from ptecol.data.surveys.arrays import frozen, plural
from ptecol.data.surveys.keyed import label_order, sorted_by
from ptecol.data.surveys.schedule import DAYS_IN_UNIT, check_time_unit
from ptecol.data.surveys.site_tables import (
    ANIMAL,
    checked_captures,
    checked_visits,
    checked_year_covariates,
    visit_index,
    without_repeats,
)
from ptecol.data.surveys.value import Value


class SiteCaptures(Value):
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
    """

    sites: tuple[str, ...]
    years: np.ndarray
    time_unit: str | None
    _captures: pd.DataFrame
    _visits: pd.DataFrame
    _year_covariates: pd.DataFrame

    def __init__(
        self,
        captures: Any,
        visits: Any,
        *,
        year_covariates: Any = None,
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
            years=frozen(years),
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
        """In the order of `visits`. Labels are text."""
        return self._captures.copy()

    @property
    def visits(self) -> pd.DataFrame:
        """By site, year and time."""
        return self._visits.copy()

    @property
    def year_covariates(self) -> pd.DataFrame:
        return self._year_covariates.copy()

    @property
    def season_times(self) -> np.ndarray:
        """Of `visits`, as numbers. Dates count time units, from 1 on 1 January of their `year`."""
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
        return {
            "captures": self.captures,
            "visits": self.visits,
            "year_covariates": self.year_covariates.reset_index(),
            "time_unit": self.time_unit,
        }

    def __str__(self) -> str:
        sizes = {
            "animal": self.n_animals,
            "capture": len(self._captures),
            "visit": len(self._visits),
            "site": len(self.sites),
            "year": len(self.years),
        }
        return ", ".join(plural(size, noun) for noun, size in sizes.items())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"
