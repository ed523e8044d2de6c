"""Check the tables behind `SiteCaptures`, and put their keys in one form."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.data.surveys.arrays import as_frame, numbers, plural, table
from ptecol.data.surveys.keyed import TableError, keyed
from ptecol.data.surveys.schedule import numbers_or_dates

VISIT = ["site", "year", "visit"]
ANIMAL = ["site", "year", "individual"]
MAX_SITE_YEARS = 20_000_000


def checked_visits(values: Any) -> pd.DataFrame:
    visits = _keyed(values, "visits", [*VISIT, "time"])
    sites, years = visits["site"].nunique(), visits["year"].nunique()
    if sites * years > MAX_SITE_YEARS:
        raise TableError(
            f"There are {sites:,} sites × {years:,} years, but the limit is {MAX_SITE_YEARS:,}. "
            "Keep some of the sites.",
            "visits",
        )
    visits["time"] = numbers_or_dates(visits["time"])
    refuse(visits, "visits", visits.duplicated(VISIT), "is listed twice. Keep one row for it.")
    if visits["time"].dtype.kind == "M":
        is_far = (visits["time"].dt.year - visits["year"]).abs() > 1
        refuse(visits, "visits", is_far, "has a date that is years away. Correct one of them.")
    return visits


def checked_captures(values: Any, visits: pd.DataFrame) -> pd.DataFrame:
    captures = _keyed(values, "captures", [*VISIT, "individual"])
    is_listed = visit_index(captures).isin(visit_index(visits))
    problem = "has a capture, but is not among the visits. Add it there, or correct the capture."
    refuse(captures, "captures", ~is_listed, problem)
    return captures


def checked_year_covariates(values: Any, years: np.ndarray) -> pd.DataFrame:
    if values is None:
        return pd.DataFrame(index=pd.Index(years, name="year"))
    name = "year_covariates"
    given = as_frame(values, name)
    frame = table(given, name, len(given), "year")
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


def refuse(frame: pd.DataFrame, argument: str, flagged: Any, problem: str) -> None:
    """Raise for the visit of the first flagged row. `problem` continues the sentence."""
    if np.any(flagged):
        site, year, visit = frame[VISIT].iloc[row := np.argmax(flagged)]
        raise TableError(f"Visit {visit} to site {site} in {year} {problem}", argument, row)


def _years(values: Any, name: str) -> np.ndarray:
    if values.dtype.kind == "M":
        raise DataError(f"The years of {name} must be whole numbers, not dates.")
    years = numbers(values, f"The years of {name}")
    if (is_odd := ~(np.abs(years) < 10_000) | (years != np.floor(years))).any():
        row = np.argmax(is_odd)
        message = f"{years[row]:g} in {name} is not a year. Write a whole number, such as 2021."
        raise TableError(message, name, row)
    return years.astype(np.int64)


def _keyed(values: Any, name: str, keys: Sequence[str]) -> pd.DataFrame:
    frame = keyed(values, name, keys, [key for key in keys if key not in ("year", "time")])
    return frame.assign(year=_years(frame["year"], name))
