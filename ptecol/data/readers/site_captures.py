"""Read the captures and visits of a scheme with many sites."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.data.readers.keys import has_column, located
from ptecol.data.readers.site_tables import KNOWN_KEYS, SiteColumns, read_site_tables, read_years
from ptecol.data.readers.source import FileOptions, FilePath, Source
from ptecol.data.readers.table import Table, read_table
from ptecol.data.surveys import SiteCaptures
from ptecol.data.surveys.keyed import TableError
from ptecol.data.surveys.site_tables import (
    checked_captures,
    checked_visits,
    visit_index,
    without_repeats,
)

ROWS = {"captures": "capture", "visits": "visit", "year_covariates": "year"}


def read_site_captures(
    captures: FilePath,
    visits: FilePath,
    *,
    year_covariates: Any = None,
    site_column: str | None = None,
    year_column: str | None = None,
    visit_column: str | None = None,
    time_column: str | None = None,
    id_column: str | None = None,
    select: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> SiteCaptures:
    """Read a table with a row for each capture, and one with a row for each visit.

    Parameters
    ----------
    captures, visits : str or path
        Text files or .xlsx workbooks. A capture finds its visit by site, year and the visit's
        label, or by its time where either file has no labels. The visits' other columns are
        covariates.
    year_covariates : table, str or path, optional
        With a row for each year.
    site_column, year_column, visit_column, time_column, id_column : str, optional
        Where they do not have the usual names. A date column lends the year.
    select : dict, optional
        Keep the rows with these values, as in ``{"species": "robin", "site": [1, 2]}``. A column
        of the visits selects visits, with their captures. Any other selects captures alone.
    **keywords
        ``encoding``, ``separator``, ``decimal``, ``date_order``, ``sheet`` and ``header_line``
        say how all the files are written. ``time_unit`` goes to `SiteCaptures`.

    Returns
    -------
    SiteCaptures

    Raises
    ------
    DataError
        If a file is unreadable, ambiguous or impossible.

    Warns
    -----
    DataWarning
        Once for each file, with everything that was inferred or left out.
    """
    options = FileOptions.pop_from(keywords)
    names = SiteColumns(site_column, year_column, visit_column, time_column, id_column)
    paths = {"captures": captures, "visits": visits}
    if isinstance(year_covariates, str | os.PathLike):
        paths["year_covariates"] = year_covariates
    known = (*KNOWN_KEYS, *vars(names).values())
    tables = {name: read_table(Source(path, options), known) for name, path in paths.items()}
    if not isinstance(select, Mapping | None):
        raise DataError("select= takes columns and values, as in {'species': 'robin'}.")
    for name, table in tables.items():
        table.source.layout = f"a row for each {ROWS[name]}"
    of_visits = {k: x for k, x in (select or {}).items() if has_column(tables["visits"], k)}
    of_captures = {k: x for k, x in (select or {}).items() if k not in of_visits}
    tables["captures"] = tables["captures"].select(of_captures)
    caught, made, unit = read_site_tables(
        tables["captures"], tables["visits"], names, [*of_captures]
    )
    if "year_covariates" in tables:
        year_covariates = read_years(tables["year_covariates"], names)
    try:
        caught, made = _selected(caught, made, tables["visits"], of_visits)
        caught, note = without_repeats(caught)
        if note:
            tables["captures"].source.note(note)
        keywords["time_unit"] = keywords.get("time_unit") or unit
        survey = SiteCaptures(caught, made, year_covariates=year_covariates, **keywords)
    except TableError as error:
        if error.argument not in tables:
            raise
        raise located(error, tables[error.argument]) from None
    for table in tables.values():
        table.source.warn(stacklevel=3)
    return survey


def _selected(
    caught: pd.DataFrame, made: pd.DataFrame, visits: Table, selection: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both are checked first, so that a capture with a mistyped visit is not lost."""
    made = checked_visits(made)
    caught = checked_captures(caught, made)
    made = made[np.isin(visits.lines, visits.select(selection).lines)]
    caught = caught[visit_index(caught).isin(visit_index(made))]
    if caught.empty:
        raise visits.source.error("Nothing was caught on the visits selected.")
    return caught, made
