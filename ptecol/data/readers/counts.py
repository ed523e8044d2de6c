"""Read counts: a row per count, a column per occasion or per series, or a plain list."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptecol.core.files import PathLike
from ptecol.core.text import quote, quote_list
from ptecol.data.readers.column import Column, combinations
from ptecol.data.readers.grid import Grid
from ptecol.data.readers.occasions import (
    Occasions,
    long_occasions,
    states_occasions,
    wide_occasions,
)
from ptecol.data.readers.parsing import YEARS, all_numbers, is_number, to_number
from ptecol.data.readers.source import FileOptions, Source, as_list
from ptecol.data.readers.table import Table, covariate_table, read_table
from ptecol.data.readers.time_columns import DATE_KEYS, PERIOD_KEYS, TIME_KEYS, time_and_period
from ptecol.data.surveys import Counts

COUNT_KEYS = ("count", "counts", "catch", "caught", "removed", "removals", "number", "n")
SERIES_KEYS = ("series", "site", "siteid", "transect", "plot", "location", "colony", "species")
KNOWN_KEYS = (*COUNT_KEYS, *SERIES_KEYS, *TIME_KEYS, *PERIOD_KEYS)
COLUMN_PER_SERIES = "a column for each series"
MANY_ROWS = 4
REPEATS = {"sum": np.add, "max": np.maximum}


def read_counts(
    path: PathLike,
    *,
    count_column: str | None = None,
    time_column: str | None = None,
    series_column: str | Sequence[str] | None = None,
    period_column: str | None = None,
    occasion_columns: Sequence[str] | None = None,
    select: Mapping[str, object] | None = None,
    repeats: str | None = None,
    **keywords: object,
) -> Counts:
    """Read one or several series of counts from a long table, a wide table or a plain list.

    A series that has no count for an occasion missed that visit. A lone series comes back flat.

    It refuses and warns as `read_histories` does.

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
        column also gives ``year``, ``month`` and ``day_of_year``.
    repeats : {"sum", "max"}, optional
        How to combine the counts of one series on one occasion. By default equal ones count
        once, with a warning, and unequal ones are refused.
    **keywords
        ``encoding``, ``separator``, ``decimal``, ``date_order``, ``sheet`` and ``header_line``
        say how the file is written. The rest, such as ``time_unit``, go to `Counts`.

    Returns
    -------
    Counts
        Of shape (series, occasions), or (occasions,) for a lone series.

    Examples
    --------
    >>> table = pd.DataFrame({"site": ["pond", "pond", "wood"], "visit": [1, 2, 1], "n": [4, 9, 3]})
    >>> table.to_csv("moths.csv", index=False)
    >>> print(ptecol.read_counts("moths.csv"))
    16 animals counted, 2 series, 2 occasions, 1 missed visit
    """
    source = Source(path, FileOptions.pop_from(keywords))
    if repeats not in (None, *REPEATS):
        raise source.error(f"repeats must be one of {list(REPEATS)}, not {repeats!r}.")
    columns = (count_column, time_column, period_column)
    known = (*KNOWN_KEYS, *columns, *as_list(series_column), *as_list(occasion_columns))
    table = read_table(source, known, _is_count_row).select(select)
    names = CountColumns(*columns, series_column, occasion_columns, list(select or {}))
    return source.build(Counts, _read_count_table(table, names, repeats, keywords), keywords)


@dataclass(frozen=True)
class CountColumns:
    """The columns that the user named: see `read_counts`."""

    count: str | None
    time: str | None
    period: str | None
    series: str | Sequence[str] | None
    occasions: Sequence[str] | None
    selected: list[str]


def _read_count_table(
    table: Table, names: CountColumns, repeats: str | None, given: dict[str, object]
) -> dict[str, object]:
    """The arguments of `Counts`."""
    if table.header_line is None:
        table.source.layout = "counts without a header"
        return _read_without_header(table)
    if names.series is None:
        series = table.matching(SERIES_KEYS)
    else:
        series = [table.column(name) for name in as_list(names.series)]
    count = table.find(names.count, () if names.occasions else COUNT_KEYS)
    used = [*series, *map(table.column, names.selected)]
    # With a date on each row, numbers in the header are the names of sites.
    if names.occasions or not (count or names.time or table.matching(["date"])):
        columns, schedule = wide_occasions(table, names.occasions, given)
        times = [column for column in table.matching(TIME_KEYS) if column not in used]
        if columns and (series or not times or names.occasions):
            table.source.layout = "wide, a row for each series"
            return _row_per_series(table, columns, series, used) | schedule
    time, period = time_and_period(table, names.time, names.period, series, count)
    if count is None:
        counts = _unnamed_counts(table, time, table.others(time, period, *used), series)
    else:
        counts = [count]
    labels, row_series = _series_labels(series, len(table.lines))
    if time is None:
        occasions = _in_row_order(table, row_series, table.others(*counts, *used), given)
    else:
        occasions = long_occasions(table, time, period, given)
    table.source.layout = "long, a row for each count" if count else COLUMN_PER_SERIES
    table.source.check_size(len(counts) * (int(row_series.max()) + 1) * occasions.size)
    matrix = np.vstack([_arrange(c, row_series, occasions, repeats) for c in counts])
    # A date is not left out when the time is its year or its day.
    dates = [] if time in table.columns else table.matching(DATE_KEYS)
    others = table.others(*counts, *used, *dates, *occasions.columns)
    return {
        **_series_arguments(matrix, labels if len(counts) == 1 else [c.name for c in counts]),
        "occasion_covariates": covariate_table(_by_occasion(others, occasions)),
        **occasions.schedule,
    }


def _unnamed_counts(
    table: Table, time: Column | None, others: list[Column], series: list[Column]
) -> list[Column]:
    numeric = [column for column in others if column.map(is_number).any()]
    if len(table.columns) == 1 and time is None:
        if table.columns[0].name[:1].isdigit():
            raise table.error("This is neither a count nor a header. Correct it.")
        return table.columns
    if time is None or not numeric or (series and len(numeric) > 1):
        raise table.error(
            "No counts were found. A table needs a column 'count' (count_column=) beside an "
            "occasion or date (time_column=), or a column for each occasion (occasion_columns=)."
        )
    table.source.note(
        f"Read as counts, a series to a column: {quote_list(column.name for column in numeric)}; "
        "count_column= chooses one, and series_column= makes each row a series."
    )
    return numeric


def _in_row_order(
    table: Table, series: np.ndarray, others: list[Column], given: dict[str, object]
) -> Occasions:
    """Where other columns could hold the order, the user must say that the rows do."""
    sizes = np.bincount(series)
    is_stated = not np.ptp(sizes) and states_occasions(given, sizes[0])
    if (others or len(sizes) > 1) and not is_stated:
        raise table.error(
            "No column says when each count was made. Name it with time_column=; or if the rows "
            "are in order, give times=, with a time for each row of a series."
        )
    _note_gaps(table)
    return Occasions(pd.Series(series).groupby(series).cumcount().to_numpy(), sizes[0], {}, [])


def _row_per_series(
    table: Table, columns: list[Column], series: list[Column], used: list[Column]
) -> dict[str, object]:
    others = table.others(*columns, *used)
    if not series and others and others[0] is table.columns[0]:
        _check_header_is_not_counts(table, columns)
        series = [others.pop(0)]
    elif not series and table.row_names:
        series = [table.row_names]
    table.source.leave_out(column.name for column in others)
    inferred = table.source.options.header_line is None and table.row_names is None
    if inferred and all_numbers([column.name for column in table.columns]):
        table.source.note(
            f"Line {table.header_line} was read as the times; header_line=0 makes it counts."
        )
    counts = np.column_stack([_counts(column) for column in columns])
    if not table.matching(SERIES_KEYS):
        _note_possible_states(table, counts)
    if not series:
        return _series_arguments(counts, None)
    labels, rows = _series_labels(series, len(counts))
    series[0].refuse(
        pd.Index(rows).duplicated(),
        "as does an earlier row. Give each series one row, or list the columns that tell them "
        "apart in series_column=.",
    )
    return _series_arguments(counts, labels)


def _series_labels(series: list[Column], rows: int) -> tuple[list[str], np.ndarray]:
    """The name of each series in order of appearance, and the series of each row."""
    index = combinations((column.complete() for column in series), rows)
    firsts = np.unique(index, return_index=True)[1]
    parts = [column.labels()[firsts] for column in series if np.ptp(column.codes)]
    return [" / ".join(names) for names in zip(*parts, strict=True)], index


def _series_arguments(counts: np.ndarray, labels: list[str] | None) -> dict[str, object]:
    return {"counts": counts[0]} if len(counts) == 1 else {"counts": counts, "series": labels}


def _arrange(
    column: Column, series: np.ndarray, occasions: Occasions, repeats: str | None
) -> np.ndarray:
    """Put each count in its series and occasion."""
    shape = (int(series.max()) + 1, occasions.size)
    values = _counts(column)
    present = np.flatnonzero(~np.isnan(values))
    values, cells = values[present], (series * occasions.size + occasions.index)[present]
    counts = np.full(shape[0] * shape[1], np.nan)
    counts[cells] = 0
    REPEATS[repeats or "max"].at(counts, cells, values)
    if repeats is None and (repeated := pd.Index(cells).duplicated()).any():
        if (unequal := counts[cells] != values).any():
            same = np.flatnonzero(cells == cells[np.argmax(unequal)])
            other = same[np.argmax(values[same] != values[same[0]])]
            raise column.error(
                present[other],
                f"but {column.source.place(column.lines[present[same[0]]])} has "
                f"{values[same[0]]:.0f} for the same series and occasion. Delete one, tell them "
                "apart with series_column= or select=, or give repeats='sum' or repeats='max'.",
            )
        column.source.note(
            f"Rows that repeat a count in {quote(column.name)} were read once ({repeated.sum():,}, "
            f"from line {column.lines[present[np.argmax(repeated)]]}); repeats='sum' adds them."
        )
    return counts.reshape(shape)


def _by_occasion(columns: list[Column], occasions: Occasions) -> list[Column]:
    """The columns that have one value for each occasion, cut down to a row for each."""
    firsts = np.unique(occasions.index, return_index=True)[1]
    steady, left, example = [], [], ""
    for column in columns:
        if len(firsts) < occasions.size:
            left.append(column.name)
            example = "Some occasions have no row."
        elif (differs := column.differs_from(firsts[occasions.index])).any():
            left.append(column.name)
            row = np.argmax(differs)
            example = example or column.contrast(firsts[occasions.index[row]], row)
        else:
            steady.append(column.take(firsts))
    if left:
        columns[0].source.leave_out(left, "without one value an occasion", example)
    return steady


def _is_count_row(grid: Grid, row: int) -> bool:
    """Whether a first row is counts: numbers that are not running numbers or years in order."""
    cells = grid.row(row)
    if not all_numbers(cells):
        return False
    if len(cells) == 1 or row == len(grid.lines) - 1:
        return True
    return bool(cells[0]) and not _are_times(cells)


def _are_times(cells: list[str]) -> bool:
    values = np.array([to_number(cell) for cell in cells])
    steps = np.diff(values)
    in_order = (steps > 0).all() or (steps < 0).all()
    years = in_order and all(YEARS.start <= value < YEARS.stop for value in values)
    return years or np.array_equal(values, np.arange(len(values)) + 1)


def _counts(column: Column) -> np.ndarray:
    texts = column.texts
    is_coded = all(len(text) == len(texts[0]) > 2 and not text.strip("012") for text in texts)
    if is_coded and len(texts) > 1:
        column.refuse(
            column.map(lambda text: text.startswith("0")),
            "which is a capture history and no count. For read_histories, head the columns 'ch' "
            "and 'freq'. If these are counts, write them without leading zeros.",
        )
    return column.counts()


def _note_possible_states(table: Table, counts: np.ndarray) -> None:
    """Animals are never a row of zeros, and their states have one digit."""
    highest = np.nan_to_num(counts).max(axis=1)
    if len(counts) >= MANY_ROWS and highest.min() > 0 and highest.max() <= 9:
        table.source.note(
            "Each row was read as a series of counts, but such small codes may be multistate "
            "capture histories, with a row for each animal. No model of counts suits those."
        )


def _read_without_header(table: Table) -> dict[str, object]:
    """The arguments of `Counts`, from a row, a column or a block of numbers."""
    counts = np.column_stack([_counts(column) for column in table.columns])
    if min(counts.shape) > 1:
        if table.source.options.header_line is None:
            raise table.source.error(
                "This row could be a header or counts. Name the columns; or give "
                f"header_line={table.lines[0]} if it holds the times, or header_line=0 if each "
                "row is a series.",
                table.lines[0],
            )
        _note_possible_states(table, counts)
        return {"counts": counts}
    _note_gaps(table)
    return {"counts": counts.ravel()}


def _note_gaps(table: Table) -> None:
    """Point out a blank line in a single column, where it could be an empty cell."""
    if len(table.columns) == 1 and (gaps := np.diff(table.lines) > 1).any():
        line = table.lines[np.argmax(gaps)] + 1
        table.source.note(f"Line {line} has no count and was skipped; NA marks a missed visit.")


def _check_header_is_not_counts(table: Table, columns: list[Column]) -> None:
    """Refuse to take what may be the first series for the times of the others."""
    chosen = set(columns)
    names = [column.name for column in table.columns if column in chosen]
    if table.source.options.header_line is None and all_numbers(names) and not _are_times(names):
        raise table.error(
            "This row could be a header or counts. Add a header, or give "
            f"header_line={table.header_line} if it holds the times."
        )
