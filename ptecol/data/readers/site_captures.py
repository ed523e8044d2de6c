"""Read the captures, visits and years of a scheme with many sites."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.core.files import PathLike
from ptecol.core.text import quote
from ptecol.data.readers.column import Column
from ptecol.data.readers.histories import ID_KEYS
from ptecol.data.readers.occasions import plain_times
from ptecol.data.readers.source import FileOptions, open_sources
from ptecol.data.readers.table import Table, covariate_table, read_table
from ptecol.data.readers.time_codes import check_century
from ptecol.data.readers.time_columns import DATE_KEYS, NUMBERED_KEYS
from ptecol.data.surveys import SiteCaptures
from ptecol.data.surveys.schedule import time_labels
from ptecol.data.surveys.site_captures import (
    VISIT,
    checked_captures,
    checked_visits,
    visit_index,
    without_repeats,
)
from ptecol.data.surveys.validation import TableError, TableLike

ROWS = {"captures": "capture", "visits": "visit", "year_covariates": "year"}
SITE_KEYS = ("site", "siteid", "sitecode", "sitename", "station", "location", "plot")
YEAR_KEYS = ("year", "season")
VISIT_KEYS = ("visit", "visitnumber", "visitid", *NUMBERED_KEYS)
UNITS = {"dayofyear": "day", "doy": "day", "julianday": "day", "day": "day", "week": "week"}
SEASON_TIME_KEYS = (*DATE_KEYS, *UNITS, "time")
KNOWN_KEYS = (*SITE_KEYS, *YEAR_KEYS, *VISIT_KEYS, *SEASON_TIME_KEYS, *ID_KEYS)
YEAR_ADVICE = "Write the year as a whole number, and give a winter one year."


def read_site_captures(
    captures: PathLike,
    visits: PathLike,
    *,
    year_covariates: TableLike | PathLike | None = None,
    site_column: str | None = None,
    year_column: str | None = None,
    visit_column: str | None = None,
    time_column: str | None = None,
    id_column: str | None = None,
    select: Mapping[str, object] | None = None,
    **keywords: object,
) -> SiteCaptures:
    """Read a table with a row for each capture, and one with a row for each visit.

    It refuses and warns as `read_histories` does, with one warning for each file.

    Parameters
    ----------
    captures, visits : str or path
        Text files or .xlsx workbooks. A capture finds its visit by site, year and the visit's
        label, or by its time where either file has no labels. The visits' other columns are
        covariates.
    year_covariates : table, str or path, optional
        With a row for each year.
    site_column, year_column, visit_column, time_column, id_column : str, optional
        Where they do not have the usual names. The year may come from a date column.
    select : dict, optional
        Keep the rows with these values, as in ``{"species": "robin", "site": [1, 2]}``. A column
        of the visits selects visits, with their captures. Any other selects captures alone.
    **keywords
        ``encoding``, ``separator``, ``decimal``, ``date_order``, ``sheet`` and ``header_line``
        say how all the files are written, and ``sheet`` may list a sheet for each. ``time_unit``
        goes to `SiteCaptures`.

    Returns
    -------
    SiteCaptures
        With every visit selected, whether or not anything was caught on it.

    Examples
    --------
    >>> visits = pd.DataFrame({"site": "wood", "date": ["2021-05-04", "2021-05-14"]})
    >>> visits.to_csv("visits.csv", index=False)
    >>> visits.assign(ring="A1").to_csv("captures.csv", index=False)
    >>> print(ptecol.read_site_captures("captures.csv", "visits.csv"))
    1 animal, 2 captures, 2 visits, 1 site, 1 year
    """
    options, stated_unit = FileOptions.pop_from(keywords), keywords.pop("time_unit", None)
    if keywords:
        raise TypeError(f"read_site_captures has no keyword {next(iter(keywords))!r}.")
    names = SiteColumns(site_column, year_column, visit_column, time_column, id_column)
    paths = {"captures": captures, "visits": visits, "year_covariates": year_covariates}
    known = (*KNOWN_KEYS, *vars(names).values())
    tables = {role: read_table(x, known) for role, x in open_sources(paths, options).items()}
    if not isinstance(select, Mapping | None):
        raise DataError("select= takes columns and values, as in {'species': 'robin'}.")
    for name, table in tables.items():
        table.source.layout = f"a row for each {ROWS[name]}"
    of_visits = {k: x for k, x in (select or {}).items() if tables["visits"].has_column(k)}
    of_captures = {k: x for k, x in (select or {}).items() if k not in of_visits}
    tables["captures"] = tables["captures"].select(of_captures)
    caught, made, unit = _read_site_tables(
        tables["captures"], tables["visits"], names, [*of_captures]
    )
    if "year_covariates" in tables:
        year_covariates = _read_years(tables["year_covariates"], names)
    time_unit = str(stated_unit) if stated_unit else unit
    try:
        caught, made = _selected(caught, made, tables["visits"], of_visits)
        caught, note = without_repeats(caught)
        if note:
            tables["captures"].source.note(note)
        survey = SiteCaptures(caught, made, year_covariates=year_covariates, time_unit=time_unit)
    except TableError as error:
        if error.argument not in tables:
            raise
        raise tables[error.argument].locate(error) from None
    for table in tables.values():
        table.source.warn(stacklevel=3)
    return survey


def _selected(
    caught: pd.DataFrame, made: pd.DataFrame, visits: Table, selection: Mapping[str, object]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Keep the selected visits. All are checked first, so that a mistyped visit is not lost."""
    made = checked_visits(made)
    caught = checked_captures(caught, made)
    made = made[np.isin(visits.lines, visits.select(selection).lines)]
    caught = caught[visit_index(caught).isin(visit_index(made))]
    if caught.empty:
        raise visits.source.error("Nothing was caught on the visits selected.")
    return caught, made


@dataclass(frozen=True)
class SiteColumns:
    """The headers that the user names."""

    site: str | None
    year: str | None
    visit: str | None
    time: str | None
    individual: str | None


@dataclass(frozen=True)
class VisitColumns:
    """The columns that tell a row's visit."""

    site: Column
    year: Column
    visit: Column | None
    time: Column | None

    @classmethod
    def of(cls, table: Table, names: SiteColumns) -> "VisitColumns":
        site = table.require(names.site, SITE_KEYS, "site")
        year = table.find(names.year, YEAR_KEYS) or _year_from_date(table)
        visit = table.find(names.visit, VISIT_KEYS)
        time = table.find_if_present(names.time, SEASON_TIME_KEYS)
        return cls(site, year, visit, time and table.whole_date(time))

    def frame(self, by_time: bool) -> pd.DataFrame:
        column = self.time if by_time else self.visit
        assert column is not None
        visit = time_labels(column.times()) if by_time else column.identifiers()
        site, year = self.site.identifiers(), self.year.complete().numbers(YEAR_ADVICE)
        check_century(self.year, year)
        return pd.DataFrame({"site": site, "year": year, "visit": visit})


def _read_site_tables(
    captures: Table, visits: Table, names: SiteColumns, selected: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, str | None]:
    """The captures, the visits and their unit of time. Without labels, times name the visits."""
    of_captures, of_visits = VisitColumns.of(captures, names), VisitColumns.of(visits, names)
    time = of_visits.time or visits.require(names.time, (), "time")
    by_time = of_captures.visit is None or of_visits.visit is None
    if by_time and of_captures.time is None:
        raise captures.error(
            "A capture needs its date, or a visit that both files name. Give time_column= or "
            "visit_column=."
        )
    individual = captures.require(names.individual, ID_KEYS, "id")
    caught = of_captures.frame(by_time).assign(individual=individual.identifiers())
    made = of_visits.frame(by_time).assign(time=plain_times(visits, time))
    covariates = covariate_table(visits.others(*vars(of_visits).values()))
    if clash := sorted(set(covariates) & set(made)):
        raise visits.error(f"Column {quote(clash[0])} is not the one in use. Rename it.")
    if not by_time and of_captures.time is not None:
        _note_other_times(of_captures.time, caught, made)
    unused = captures.others(*vars(of_captures).values(), individual)
    known = {column.key for column in [*visits.columns, *map(captures.column, selected)]}
    pooled = (column.name for column in unused if column.key not in known)
    captures.source.leave_out(pooled, "so all animals are counted together", "select= keeps some.")
    unit = UNITS.get(time.key) if made["time"].dtype.kind != "M" else None
    return caught, made.assign(**covariates), unit


def _read_years(table: Table, names: SiteColumns) -> pd.DataFrame:
    year = table.find_if_present(names.year, YEAR_KEYS) or table.require(None, YEAR_KEYS, "year")
    return pd.DataFrame(covariate_table(table.others(year)), year.complete().numbers(YEAR_ADVICE))


def _year_from_date(table: Table) -> Column:
    if not any("date" in column.key for column in table.columns):
        raise table.error("No column gives the year. Name it with year_column=.")
    return table.column("year")


def _note_other_times(time: Column, caught: pd.DataFrame, made: pd.DataFrame) -> None:
    """A capture on another day than its visit may have the wrong visit."""
    is_given = ~time.missing()
    expected = caught[VISIT].merge(made.drop_duplicates(VISIT), "left", VISIT)["time"].to_numpy()
    try:
        found = time.take(is_given).times()
    except DataError:  # A time of day, say.
        found = None
    if found is None or (found.dtype.kind == "M") != (expected.dtype.kind == "M"):
        time.source.note(f"Left out {quote(time.name)}: the visits give the times.")
    elif (differs := (found != expected[is_given]) & pd.notna(expected[is_given])).any():
        line = time.lines[is_given][np.argmax(differs)]
        time.source.note(
            f"Column {quote(time.name)} differs from the visit's own time on {differs.sum():,} of "
            f"the rows, first on line {line}. The visit's was used."
        )
