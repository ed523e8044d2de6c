"""Counts of unmarked animals."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptecol.core.errors import DataError
from ptecol.core.text import plural
from ptecol.data.surveys.schedule import Schedule, Survey, Times
from ptecol.data.surveys.validation import TableLike, as_floats, check_counts, read_only


class Counts(Survey):
    """Counts of unmarked animals, in one series or several.

    Parameters
    ----------
    counts : array (occasions,) or (series, occasions)
        NaN is a missed visit.
    series : sequence of str, optional
        A name for each series. By default a DataFrame's index, or 1, 2, …
    times, secondaries, time_unit, occasion_covariates
        The number or date of each occasion, the number of occasions in each primary period, the
        unit of time, and a table with a row for each occasion. See `Schedule`.

    Attributes
    ----------
    counts : ndarray of float
        In the shape that was given.
    series : tuple of str or None
        None for a single flat series.

    Examples
    --------
    >>> print(ptecol.Counts([[4, 9, 3], [1, np.nan, 2]], series=["pond", "wood"]))
    19 animals counted, 2 series, 3 occasions, 1 missed visit
    """

    counts: np.ndarray
    series: tuple[str, ...] | None

    def __init__(
        self,
        counts: ArrayLike | pd.DataFrame,
        *,
        times: Times | None = None,
        series: Iterable[Hashable] | None = None,
        secondaries: ArrayLike | None = None,
        time_unit: str | None = None,
        occasion_covariates: TableLike | None = None,
    ) -> None:
        if series is None and isinstance(counts, pd.DataFrame):
            series = counts.index
        values = as_floats(counts, "counts")
        if values.ndim not in (1, 2) or values.size == 0:
            raise DataError("counts must be a list of counts, or a table of series by occasions.")
        if series is not None:
            values = np.atleast_2d(values)
        self._set(
            counts=read_only(values),
            series=_series_names(series, len(values)) if values.ndim == 2 else None,
            schedule=Schedule(values.shape[-1], times, secondaries, time_unit, occasion_covariates),
        )
        check_counts(self.matrix, self._describe_cell, missing=True)
        if np.isnan(values).all():
            raise DataError("Every count is missing, so no visit was made.")

    @property
    def matrix(self) -> np.ndarray:
        """The counts as (series, occasions), also where there is one series."""
        return np.atleast_2d(self.counts)

    def arguments(self) -> dict[str, Any]:
        return {"counts": self.counts, "series": self.series, **self.schedule.keywords()}

    def __str__(self) -> str:
        parts = [f"{plural(np.nansum(self.counts), 'animal')} counted", str(self.schedule)]
        if self.series:
            parts.insert(1, plural(len(self.series), "series", "series"))
        if missed := np.isnan(self.counts).sum():
            parts.append(plural(missed, "missed visit"))
        return ", ".join(parts)

    def _describe_cell(self, row: int, occasion: int) -> str:
        series = f" of series {self.series[row]}" if self.series else ""
        return f"The count{series} on occasion {occasion + 1}"


def _series_names(series: Iterable[Hashable] | None, rows: int) -> tuple[str, ...]:
    if series is None:
        series = range(1, rows + 1)
    names = (series,) if isinstance(series, str) else tuple(str(name) for name in series)
    if len(names) != rows or len(set(names)) != rows:
        raise DataError(f"series needs {rows} different names, one per row of counts: got {names}.")
    return names
