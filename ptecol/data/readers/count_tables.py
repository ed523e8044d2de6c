"""Counts in tables: a row per count, a column per occasion or per series, or a plain list."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptecol.data.readers.column import Column
from ptecol.data.readers.count_lists import (
    check_header_is_not_counts,
    note_gaps,
    read_without_header,
)
from ptecol.data.readers.numerals import all_numbers, is_number
from ptecol.data.readers.occasions import (
    DATE_KEYS,
    PERIOD_KEYS,
    TIME_KEYS,
    Occasions,
    long_occasions,
    time_column,
    wide_occasions,
)
from ptecol.data.readers.source import as_list, listing, quote
from ptecol.data.readers.table import Table, covariate_table

COUNT_KEYS = ("count", "counts", "catch", "caught", "removed", "removals", "number", "n")
SERIES_KEYS = ("series", "site", "siteid", "transect", "plot", "location", "colony", "species")
KNOWN_KEYS = (*COUNT_KEYS, *SERIES_KEYS, *TIME_KEYS, *PERIOD_KEYS)
COLUMN_PER_SERIES = "a column for each series"
REPEATS = {"sum": np.add, "max": np.maximum}


@dataclass(frozen=True)
class CountColumns:
    """The columns that the user named: see `read_counts`."""

    count: str | None
    time: str | None
    period: str | None
    series: Any
    occasions: Any
    selected: list[str]


def read_count_table(
    table: Table, names: CountColumns, repeats: str | None, given: dict[str, Any]
) -> dict[str, Any]:
    """The arguments of `Counts`."""
    if table.header_line is None:
        table.source.layout = "counts without a header"
        return read_without_header(table)
    if names.series is None:
        series = table.matching(SERIES_KEYS)
    else:
        series = [table.column(name) for name in as_list(names.series)]
    count = table.find(names.count, () if names.occasions else COUNT_KEYS)
    used = [*series, *map(table.column, names.selected)]
    # With a date on each row, numbers in the header are the names of sites.
    if names.occasions or not (count or names.time or table.matching(["date"])):
        columns, schedule = wide_occasions(table, names.occasions)
        stamps = [column for column in table.matching(TIME_KEYS) if column not in used]
        if columns and (series or not stamps or names.occasions):
            table.source.layout = "wide, a row for each series"
            return _row_per_series(table, columns, series, used) | schedule
    period = table.find(names.period, PERIOD_KEYS)
    time = time_column(table, names.time, period, count, *series)
    if time is None:
        time, period = period, None
    if count is None:
        counts = _unnamed_counts(table, time, table.others(time, period, *used), series)
    else:
        counts = [count]
    if time is None:
        occasions = _in_row_order(table, series, table.others(*counts, *used))
    else:
        occasions = long_occasions(time, period, given)
    labels, row_series = _series_labels(series, len(table.lines))
    table.source.layout = "long, a row for each count" if count else COLUMN_PER_SERIES
    table.source.check_size(len(counts) * (int(row_series.max()) + 1) * occasions.size)
    matrix = np.vstack([_arrange(c, row_series, occasions, repeats) for c in counts])
    # A date is not left out when it lends the time its year or its day.
    lenders = [] if time in table.columns else table.matching(DATE_KEYS)
    others = table.others(*counts, *used, *lenders, *occasions.columns)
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
        f"Read as counts, a series to a column: {listing(column.name for column in numeric)}; "
        "count_column= chooses one, and series_column= makes each row a series."
    )
    return numeric


def _in_row_order(table: Table, series: list[Column], others: list[Column]) -> Occasions:
    if others or any(np.ptp(column.codes) for column in series):
        raise table.error("No column says when each count was made. Name it with time_column=.")
    note_gaps(table)
    return Occasions(np.arange(len(table.lines)), len(table.lines), {}, [])


def _row_per_series(
    table: Table, columns: list[Column], series: list[Column], used: list[Column]
) -> dict[str, Any]:
    others = table.others(*columns, *used)
    if not series and others and others[0] is table.columns[0]:
        check_header_is_not_counts(table, columns)
        series = [others.pop(0)]
    elif not series and table.row_names:
        series = [table.row_names]
    if others:
        table.source.note(f"Columns left out: {listing(column.name for column in others)}.")
    inferred = table.source.options.header_line is None and table.row_names is None
    if inferred and all_numbers([column.name for column in table.columns]):
        table.source.note(
            f"Line {table.header_line} was read as the times; header_line=0 makes it counts."
        )
    counts = np.column_stack([column.counts() for column in columns])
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
    index = np.zeros(rows, dtype=np.int64)
    for column in series:
        index = pd.factorize(index * len(column.texts) + column.complete().codes)[0]
    firsts = np.unique(index, return_index=True)[1]
    parts = [column.labels()[firsts] for column in series if np.ptp(column.codes)]
    return [" / ".join(names) for names in zip(*parts, strict=True)], index


def _series_arguments(counts: np.ndarray, labels: list[str] | None) -> dict[str, Any]:
    return {"counts": counts[0]} if len(counts) == 1 else {"counts": counts, "series": labels}


def _arrange(
    column: Column, series: np.ndarray, occasions: Occasions, repeats: str | None
) -> np.ndarray:
    """Put each count in its series and occasion."""
    shape = (int(series.max()) + 1, occasions.size)
    values = column.counts()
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
        columns[0].source.note(
            f"Columns left out, without one value an occasion: {listing(left)}. {example}"
        )
    return steady
