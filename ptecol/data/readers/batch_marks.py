"""Read batch marks: a row per occasion, with the later recaptures of its batch."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ptecol.core.files import PathLike
from ptecol.core.text import quote
from ptecol.data.readers.column import Column, key_of
from ptecol.data.readers.occasions import long_occasions, plain_times, row_occasions
from ptecol.data.readers.source import FileOptions, Source
from ptecol.data.readers.table import Table, covariate_table, read_table
from ptecol.data.readers.time_columns import DATE_KEYS, NUMBERED_KEYS, PERIOD_KEYS
from ptecol.data.surveys import BatchMarks, Schedule
from ptecol.data.surveys.validation import MAX_OCCASIONS, as_floats

# Only `occasion` and its kin order the rows: a column such as `month` may be a covariate.
TIME_KEYS = (*DATE_KEYS, "time", "year")
KNOWN_KEYS = ("unmarked", "marked", *TIME_KEYS, *NUMBERED_KEYS, *PERIOD_KEYS)


def read_batch_marks(
    path: PathLike,
    *,
    unmarked_column: str = "unmarked",
    marked_column: str | None = None,
    time_column: str | None = None,
    period_column: str | None = None,
    recapture_prefix: str = "r",
    select: Mapping[str, object] | None = None,
    **keywords: object,
) -> BatchMarks:
    """Read a table ``occasion, unmarked, marked, r1, …, rK`` with a row per occasion.

    Column ``r<t>`` holds the animals of the row's batch that were recaptured on occasion t. In
    a robust design the rows of a primary period are added up to make its batch. Further columns
    become occasion covariates.

    It refuses and warns as `read_histories` does.

    Parameters
    ----------
    path : str or path
        A text file or an .xlsx workbook.
    unmarked_column, marked_column : str, optional
        The animals caught without a mark, and how many of them were marked and released.
        Without the second column, all were.
    time_column : str, optional
        The time or date of each occasion. By default ``date``, ``time`` or ``year``.
    period_column : str, optional
        The primary period of a robust design. By default ``period``; or give ``secondaries``.
    recapture_prefix : str
        What comes before the occasion's number in the headers of the recaptures.
    select : dict, optional
        Keep the rows with these values, as in ``{"site": "A"}``.
    **keywords
        ``encoding``, ``separator``, ``decimal``, ``date_order``, ``sheet`` and ``header_line``
        say how the file is written. The rest, such as ``times``, go to `BatchMarks`.

    Returns
    -------
    BatchMarks
        With its occasions in order of time.

    Examples
    --------
    >>> table = pd.DataFrame({"unmarked": [30, 20, 10], "r2": [5, 0, 0], "r3": [2, 4, 0]})
    >>> table.to_csv("fish.csv", index=False)
    >>> print(ptecol.read_batch_marks("fish.csv"))
    60 animals marked, 11 recaptures, 3 occasions
    """
    source = Source(path, FileOptions.pop_from(keywords))
    known = (*KNOWN_KEYS, unmarked_column, marked_column, time_column, period_column)
    table = read_table(source, known).select(select)
    if not table.matching([key_of(unmarked_column)]):
        raise table.error(
            f"There is no column {quote(unmarked_column)}. Batch marks are laid out as occasion, "
            "unmarked, marked, r1, r2, …; unmarked_column= gives another name."
        )
    source.layout = "a row for each occasion"
    source.check_limit(len(table.lines), MAX_OCCASIONS, "occasions")
    table, schedule = _in_order(table, time_column, period_column, keywords)
    unmarked, marked = table.column(unmarked_column), table.find(marked_column, ["marked"])
    recaptures = _recapture_columns(table, recapture_prefix)
    chosen = [table.column(name) for name in select or {}]
    others = table.others(unmarked, marked, *recaptures.values(), *chosen)
    if marked is None and others:
        source.note("There is no column 'marked', so every unmarked animal was taken as marked.")
    caught = unmarked.counts()
    if np.isnan(caught).any():
        line = table.lines[np.argmax(np.isnan(caught))]
        source.note(f"An occasion with no unmarked count, as on line {line}, was not sampled.")
    stated = keywords.get("secondaries")
    with source.naming_errors():
        sizes = schedule.get("secondaries") if stated is None else as_floats(stated, "secondaries")
        starts = Schedule(len(table.lines), secondaries=sizes).starts
    found = {
        "unmarked": caught,
        "marked": None if marked is None else _marked(marked, caught),
        "recaptures": _by_batch(table, recaptures, starts),
        "occasion_covariates": covariate_table(others),
    }
    return source.build(BatchMarks, {**found, **schedule}, keywords, table.lines[starts])


def _in_order(
    table: Table, time_name: str | None, period_name: str | None, given: dict[str, object]
) -> tuple[Table, dict[str, np.ndarray]]:
    """Sort the rows by occasion, and turn the columns that place them into keywords."""
    number = table.find(None, NUMBERED_KEYS)
    period = table.find(period_name, PERIOD_KEYS)
    time = table.find(time_name, TIME_KEYS)
    if time_name is None and (time is None or time.key == "year"):
        time = table.joined_date("day") or time
    time = time and table.whole_date(time)
    if time_name is None and time is not None and time.key == "year":
        # A year that holds several occasions is a covariate, or their primary period.
        time = time if len(np.unique(time.codes)) == len(time.codes) else None
    rows = np.arange(len(table.lines))
    first = (
        number or time or Column.of(table.source, "occasion", (rows + 1).astype(str), table.lines)
    )
    if period is None:
        placed = row_occasions(table, first, given)
    else:
        placed = long_occasions(table, first, period, {})
    index, schedule = placed.index, placed.schedule
    first.refuse(
        pd.Index(index).duplicated(),
        "as does an earlier row. Give each occasion one row, or choose one study with select=.",
    )
    order = np.argsort(index)
    if time is not None and time is not first and given.get("times") is None:
        schedule["times"] = times = plain_times(table, time)[order]
        time.take(order[1:]).refuse(
            times[1:] < times[:-1], "which is before the previous occasion. Correct it."
        )
    used = (number, period, time, *(time.parts if time else ()))
    columns = [column for column in table.columns if column not in used]
    return Table(table.source, columns, table.header_line).take(order), schedule


def _recapture_columns(table: Table, prefix: str) -> dict[int, Column]:
    pattern = re.compile(re.escape(key_of(prefix)) + r"(\d{1,9})")
    size, columns = len(table.lines), {}
    for column in table.columns:
        if found := pattern.fullmatch(column.key):
            if int(found[1]) in columns or not 1 <= int(found[1]) <= size:
                raise table.error(
                    f"Column {quote(column.name)} is repeated, or is for none of the {size} "
                    "occasions. Give each occasion one row and one column of recaptures."
                )
            columns[int(found[1])] = column
    # Nothing can be recaptured on the first occasion, so its column may be left out.
    if absent := next((t for t in range(2, size + 1) if t not in columns), None):
        raise table.error(
            f"There is no column '{prefix}{absent}' for the recaptures on occasion "
            f"{absent} of {size}. Add it, delete any row of totals, or give recapture_prefix=."
        )
    return columns


def _marked(column: Column, caught: np.ndarray) -> np.ndarray:
    marked = column.counts()
    column.refuse(np.isnan(marked) & (caught > 0), "but animals were caught. Fill it in.")
    column.refuse(marked > np.nan_to_num(caught), "more than were caught unmarked. Correct it.")
    return marked


def _by_batch(table: Table, columns: dict[int, Column], starts: np.ndarray) -> np.ndarray:
    size = len(table.lines)
    counts = np.full((size, size), np.nan)
    for occasion, column in columns.items():
        counts[:, occasion - 1] = column.counts()
    if (np.add.reduceat((counts > 0).astype(int), starts) > 1).any():
        table.source.note("The recaptures on the rows of each primary period were added up.")
    unknown = np.logical_and.reduceat(np.isnan(counts), starts)
    return np.where(unknown, np.nan, np.add.reduceat(np.nan_to_num(counts), starts))
