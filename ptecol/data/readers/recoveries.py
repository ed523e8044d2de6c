"""Read dead recoveries, in whichever layout the file has."""

from collections.abc import Mapping, Sequence
from typing import Any

from ptecol.data.readers import mark
from ptecol.data.readers.ages import Ages
from ptecol.data.readers.cohorts import Found
from ptecol.data.readers.grid import Grid
from ptecol.data.readers.history_tables import is_history_row
from ptecol.data.readers.live_dead import read_live_dead
from ptecol.data.readers.recovery_blocks import read_blocks
from ptecol.data.readers.recovery_tables import KNOWN_KEYS, RecoveryColumns, read_recovery_table
from ptecol.data.readers.remarks import read_remarks
from ptecol.data.readers.source import FileOptions, FilePath, Source, as_list, listing
from ptecol.data.readers.table import read_table
from ptecol.data.surveys import Recoveries


def read_recoveries(
    path: FilePath,
    groups: Sequence[str] | None = None,
    *,
    age: str | None = None,
    age_labels: Mapping[Any, str] | None = None,
    covariates: Sequence[str] | None = None,
    age_column: str | None = None,
    year_column: str | None = None,
    released_column: str | None = None,
    found_column: str | None = None,
    history_column: str | None = None,
    freq_column: str | None = None,
    occasion_columns: Sequence[str] | None = None,
    select: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Recoveries:
    """Read recovery matrices, live/dead (LDLD) histories, or a row per animal.

    Parameters
    ----------
    path : str or path
        A MARK file, a text table or an .xlsx workbook. Its content decides the layout.
    groups : sequence of str, optional
        The ages at marking of a MARK file's frequency columns or matrices, in order, as in
        ``["adult", "young"]``. In a table of histories, a frequency column per age.
    age : {"young", "adult"}, optional
        The age at which all were marked, if the file does not say.
    age_labels : dict, optional
        The age that each unusual label or group means, as in ``{"3": "young", "4": "adult"}``.
    covariates : sequence of str, optional
        Names for the numbers that follow the frequencies in a MARK file, which are left out.
    age_column, year_column : str, optional
        The columns of the age and the year at marking, where they do not have the usual names.
    released_column, occasion_columns : str and sequence of str, optional
        In a matrix: the numbers marked, and the recoveries of each year.
    found_column : str, optional
        In a long table: the year of recovery, which is empty for animals never found.
    history_column, freq_column : str, optional
        The live/dead histories, and the number of animals that a row stands for.
    select : dict, optional
        Keep the rows of a table with these values, as in ``{"species": "mallard"}``.
    **keywords
        ``encoding``, ``separator``, ``decimal``, ``date_order``, ``sheet`` and ``header_line``
        say how the file is written. The rest, such as ``times``, go to `Recoveries`.

    Returns
    -------
    Recoveries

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
    ages = Ages(source, age, age_column, age_labels)
    group_names = None if groups is None else [str(name) for name in as_list(groups)] or None
    columns = (year_column, released_column, found_column, history_column, freq_column)
    if mark.is_mark(source):
        if select or occasion_columns or age_column or any(columns):
            raise source.error(
                "This is a MARK file, which has no named columns. Leave out select= and the "
                "keywords for columns, and use groups= or age=."
            )
        found, lines = _read_mark(source, group_names, covariates, ages)
    else:
        if covariates:
            raise source.error("covariates= is for MARK files, and this is a table. Leave it out.")
        known = (*KNOWN_KEYS, age_column, *columns, *as_list(occasion_columns))
        table = read_table(source, known, _is_bare_history).select(select)
        names = RecoveryColumns(group_names, *columns, occasion_columns, list(select or {}))
        found, lines = read_recovery_table(table, names, ages, keywords)
    return source.build(Recoveries, found, keywords, lines)


def _is_bare_history(grid: Grid, row: int) -> bool:
    return len(grid.row(row)) == 1 and is_history_row(grid, row)


def _read_mark(source: Source, groups: list[str] | None, covariates: Any, ages: Ages) -> Found:
    code, _ = mark.without_comments(source)
    groups = groups or read_remarks(source).get("groups") or None
    if mark.RECOVERY_MATRIX.search(code):
        return read_blocks(source, code, groups, ages)
    source.layout = "live/dead histories"
    history, *columns = mark.split_records(source, code)
    names = read_remarks(source).get("covariates") if covariates is None else as_list(covariates)
    size = mark.count_groups(source, columns, groups, names)
    if names:
        source.note(f"Covariates left out: {listing(names)}.")
    return read_live_dead(history, columns[:size], ages.of_groups(groups, size))
