"""How a fit to years of frequent counts is analysed."""

from dataclasses import dataclass
from math import prod

import numpy as np

from ptecol.grid.seasons_results import SeasonsModel
from ptecol.surveys.arrays import plural


@dataclass(frozen=True, kw_only=True)
class LongSeriesCounts(SeasonsModel):
    """Its `survey` has a series for each year, and an occasion for each day of the year.

    Attributes
    ----------
    origins : ndarray of dates, optional
        The eve of each year.
    leaf : ndarray, shape (days,)
        The finest period in which each day lies.
    """

    family = "long_series_counts"
    title = "Years of frequent counts"
    draws = 500
    tune = 300

    origins: np.ndarray | None
    periods: list[int]
    leaf: np.ndarray

    def time_origins(self) -> np.ndarray | None:
        return self.origins

    def surveyed(self) -> np.ndarray:
        visited = (np.flatnonzero(~np.isnan(row)) for row in self.survey.matrix)
        return np.array([days[[0, -1]] for days in visited])

    def split_periods(self) -> np.ndarray:
        """The level, first day and last day of each period that may be split, counted from 1."""
        found = []
        for level in range(1, len(self.periods)):
            period = self.leaf // prod(self.periods[level:])
            last = np.bincount(period).cumsum()
            found += [(level, a + 1, b) for a, b in zip([0, *last[:-1]], last, strict=True)]
        return np.array(found, np.int64).reshape(-1, 3)

    def describe_data(self) -> str:
        return f"{self.describe_counts()}, in {plural(len(self.survey.matrix), 'year')}"

    def details(self) -> list[str]:
        return [*super().details(), self.prefix + "abundance"]
