"""Read capture histories, in whichever layout the file has."""

from collections.abc import Mapping, Sequence
from typing import Any

from ptecol.data.readers.history_tables import (
    KNOWN_KEYS,
    HistoryColumns,
    is_history_row,
    read_history_table,
)
from ptecol.data.readers.live_dead import check_not_live_dead
from ptecol.data.readers.mark import is_mark, read_mark
from ptecol.data.readers.source import FileOptions, FilePath, Source, as_list
from ptecol.data.readers.table import read_table
from ptecol.data.surveys import Histories


def read_histories(
    path: FilePath,
    groups: Sequence[str] | None = None,
    *,
    covariates: Sequence[str] | None = None,
    history_column: str | None = None,
    freq_column: str | None = None,
    id_column: str | None = None,
    time_column: str | None = None,
    period_column: str | None = None,
    capture_column: str | None = None,
    method_column: str | None = None,
    occasion_columns: Sequence[str] | None = None,
    select: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Histories:
    """Read capture histories from a MARK file, or from a `ch`, wide or long table.

    Parameters
    ----------
    path : str or path
        A text file or an .xlsx workbook. Its content decides the layout.
    groups : sequence of str, optional
        Names for the frequency columns of a MARK file, which become the covariate ``group``.
        In a table: the levels of its column ``group``, or else a frequency column per group.
    covariates : sequence of str, optional
        Names for the covariate columns of a MARK file. In a table, the columns to keep; by
        default all that are left over.
    history_column, freq_column, id_column : str, optional
        The columns of histories as text, of frequencies (negative if lost on capture) and of
        animals' labels, where they do not have the usual names.
    time_column, period_column, capture_column : str, optional
        In a long table: the occasion or date, the primary period of a robust design, and
        whether the animal was caught (by default every row is a capture).
    method_column : str, optional
        In a long table, the method of each sighting. Every method gets its own captures.
    occasion_columns : sequence of str, optional
        In a wide table, the occasions. By default those headed by a number, year or date.
    select : dict, optional
        Keep the rows of a table with these values, as in ``{"species": "robin"}``.
    **keywords
        ``encoding``, ``separator``, ``decimal``, ``date_order``, ``sheet`` and ``header_line``
        say how the file is written. The rest, such as ``times``, go to `Histories`.

    Returns
    -------
    Histories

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
    group_names = _names(source, groups, "groups") or None
    covariate_names = _names(source, covariates, "covariates")
    if group_names and "group" in (covariate_names or []):
        raise source.error("groups= makes the covariate 'group'. Take it out of covariates=.")
    long_columns = (time_column, period_column, capture_column, method_column)
    columns = (history_column, freq_column, id_column, *long_columns)
    if is_mark(source):
        if select or occasion_columns or any(columns):
            raise source.error(
                "This is a MARK file, which has no named columns. Leave out select= and the "
                "keywords for columns, and use groups= and covariates=."
            )
        found, lines = read_mark(source, group_names, covariate_names)
        check_not_live_dead(source, found["captures"], keywords)
    else:
        known = (*KNOWN_KEYS, *columns, *as_list(occasion_columns))
        table = read_table(source, known, is_history_row).select(select)
        names = HistoryColumns(group_names, covariate_names, *columns, occasion_columns)
        found, lines = read_history_table(table, names, keywords)
    return source.build(Histories, found, keywords, lines)


def _names(source: Source, given: Any, keyword: str) -> list[str] | None:
    if given is None:
        return None
    names = [str(name) for name in as_list(given)]
    if len(set(names)) < len(names) or isinstance(given, int | Mapping):
        raise source.error(f"{keyword}= must list names, all different, but is {given!r}.")
    return names
