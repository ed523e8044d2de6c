"""Read counts, in whichever layout the file has."""

from collections.abc import Mapping, Sequence
from typing import Any

from ptecol.data.readers.count_lists import is_count_row
from ptecol.data.readers.count_tables import KNOWN_KEYS, REPEATS, CountColumns, read_count_table
from ptecol.data.readers.source import FileOptions, FilePath, Source, as_list
from ptecol.data.readers.table import read_table
from ptecol.data.surveys import Counts


def read_counts(
    path: FilePath,
    *,
    count_column: str | None = None,
    time_column: str | None = None,
    series_column: str | Sequence[str] | None = None,
    period_column: str | None = None,
    occasion_columns: Sequence[str] | None = None,
    select: Mapping[str, Any] | None = None,
    repeats: str | None = None,
    **keywords: Any,
) -> Counts:
    """Read one or several series of counts from a long table, a wide table or a plain list.

    A series that has no count for an occasion missed that visit. A lone series comes back flat.

    Parameters
    ----------
    path : str or path
        A text file or an .xlsx workbook. Its content decides the layout.
    count_column, time_column, period_column : str, optional
        In a long table: the count, the occasion or date, and the primary period of a robust
        design, where they do not have the usual names.
    series_column : str or sequence of str, optional
        The columns that tell the series apart, as in ``["site", "year"]``.
    occasion_columns : sequence of str, optional
        In a wide table, the occasions. By default those headed by a number, year or date.
    select : dict, optional
        Keep the rows with these values, as in ``{"site": 26, "year": [2000, 2001]}``, or in a
        range, as in ``{"date": slice("2000-11-01", "2001-03-31")}``. Here and above, a date
        column lends ``year``, ``month`` and ``day_of_year``.
    repeats : {"sum", "max"}, optional
        How to combine the counts of one series on one occasion. By default equal ones count
        once, with a warning, and unequal ones are refused.
    **keywords
        ``encoding``, ``separator``, ``decimal``, ``date_order``, ``sheet`` and ``header_line``
        say how the file is written. The rest, such as ``time_unit``, go to `Counts`.

    Returns
    -------
    Counts

    Raises
    ------
    DataError
        If the file is unreadable, ambiguous or impossible.

    Warns
    -----
    DataWarning
        Once, with everything that was inferred or left out.
    """
    source = Source(path, FileOptions.pop_from(keywords))
    if repeats not in (None, *REPEATS):
        raise source.error(f"repeats must be one of {list(REPEATS)}, not {repeats!r}.")
    columns = (count_column, time_column, period_column)
    known = (*KNOWN_KEYS, *columns, *as_list(series_column), *as_list(occasion_columns))
    table = read_table(source, known, is_count_row).select(select)
    names = CountColumns(*columns, series_column, occasion_columns, list(select or {}))
    return source.build(Counts, read_count_table(table, names, repeats, keywords), keywords)
