"""How a fit to years of frequent counts is analysed."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from ptecol.core.text import plural
from ptecol.grid.counts import Seasons, SeasonsModel


@dataclass(frozen=True)
class Splits:
    """Nested periods of a year, each of which is either flat or split among its parts.

    Attributes
    ----------
    variables : dict
        For "entry" and "exit", the variable that is 1 where a period is split.
    periods : ndarray, shape (periods, 3)
        The level, first day and last day of each, all counted from 1.
    stop : float
        The prior probability that a period is flat, if the one around it is split.
    """

    variables: dict[str, str]
    periods: np.ndarray
    stop: float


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
    # The priors on the splits weigh most, and their influence is not measured.
    prior_threshold = 0.05
    prior_advice = (
        "Counts alone cannot tell few animals that stay long from many that do not, and where "
        "a season is long and capture is low the median leans to too few."
    )
    default_draws = 500
    default_tune = 160

    origins: np.ndarray | None
    periods: list[int]
    leaf: np.ndarray
    stop: float

    @property
    def target_accept(self) -> float:
        # Tuning errs on the safe side, and about 0.8 of the paths are then accepted.
        return 0.7

    def derived_names(self) -> list[str]:
        return [*super().derived_names(), self.prefix + "entry"]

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
        return [*super().details(), *self.indicators()]

    def indicators(self) -> list[str]:
        return list(splits.variables.values()) if (splits := self.splits()) else []

    def seasons(self) -> Seasons:
        return replace(super().seasons(), yearly=True)

    def splits(self) -> Splits | None:
        if len(self.periods) == 1:
            return None
        variables = {role: f"{self.prefix}{role}_split" for role in ("entry", "exit")}
        return Splits(variables, self.split_periods(), self.stop)

    def wording(self) -> dict[str, tuple[str, str]]:
        size = "The animals present between a year's first and last count, whether seen or not."
        return super().wording() | {"superpopulation": ("Population size", size)}

    def axis_labels(self) -> dict[str, str]:
        days = dict.fromkeys(("occasion", "interval"), "Day of the year")
        return super().axis_labels() | days
