"""The table that every tabular format is read into: its header, its columns and its rows."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.core.text import plural, quote, quote_list
from ptecol.data.readers.column import Column, key_of
from ptecol.data.readers.grid import Grid, split_text, split_workbook
from ptecol.data.readers.parsing import (
    all_numbers,
    comparable,
    is_number,
    likely_orders,
    plain_integer,
    to_dates,
    to_number,
)
from ptecol.data.readers.source import Source, as_list
from ptecol.data.surveys.schedule import time_labels
from ptecol.data.surveys.validation import TableError

DATE_PARTS = {"year": "year", "month": "month", "day": "day", "dayofyear": "day_of_year"}
TOTALS = ("total", "totals", "grandtotal", "sum")
ROWS_SEARCHED = 30
# secr and oSCR put this column before the covariates.
SLASH = "/"
JOLLY_HEADING = re.compile(r"(?im)^ *FORMAT *= *\(.*\dI1")


@dataclass(frozen=True)
class Table:
    """Named columns of text, whose rows know their lines.

    Attributes
    ----------
    header_line : int or None
        None without a header, when the columns are named 1, 2, …
    row_names : Column or None
        A first column without a header, as R and pandas write.
    """

    source: Source
    columns: list[Column]
    header_line: int | None
    row_names: Column | None = None

    @property
    def lines(self) -> np.ndarray:
        return self.columns[0].lines

    @cached_property
    def _by_key(self) -> dict[str, list[Column]]:
        columns: dict[str, list[Column]] = {}
        for column in self.columns:
            columns.setdefault(column.key, []).append(column)
        return columns

    def error(self, problem: str) -> DataError:
        """An error in the header, which lists the columns found."""
        names = quote_list(column.name for column in self.columns)
        return self.source.error(f"{problem} The columns are {names}.", self.header_line)

    def locate(self, error: TableError) -> DataError:
        """Add the file and the line to a survey's error about this table."""
        return self.source.error(str(error), None if error.is_general else self.lines[error.row])

    def matching(self, keys: Iterable[str]) -> list[Column]:
        """The columns with any of these keys, in the order of the keys."""
        found = []
        for key in keys:
            same = self._by_key.get(key, [])
            if len(same) > 1:
                raise self.error(f"Two columns are named {quote(same[0].name)}. Rename one.")
            found += same
        return found

    def column(self, name: object) -> Column:
        """The column that the user names. A date may come from its parts, and they from it."""
        name = str(name)
        exact = [column for column in self._by_key.get(key_of(name), []) if column.name == name]
        if found := (exact if len(exact) == 1 else self.matching([key_of(name)])):
            return found[0]
        dates = [column for column in self.columns if "date" in column.key]
        if not dates and key_of(name) in ("date", "dayofyear"):
            dates = [*filter(None, [self.joined_date("day")])]
            if dates and key_of(name) == "date":
                return dates[0]
        if key_of(name) in DATE_PARTS and len(dates) == 1:
            times = dates[0].times()
            if times.dtype.kind == "M":
                part = getattr(pd.DatetimeIndex(times), DATE_PARTS[key_of(name)])
                codes, parts = pd.factorize(part)
                texts = np.array([str(part) for part in parts], dtype=object)
                return Column(self.source, name, texts, codes, self.lines)
        raise self.error(f"There is no column {quote(name)}.")

    def joined_date(self, finest: str) -> Column | None:
        """The date from the year and the "month", "day" or "dayofyear", if all are there."""
        keys = ["year", "month", "day"] if finest == "day" else ["year", finest]
        if not all(map(self.has_column, keys)):
            return None
        parts = tuple(self.column(key).complete() for key in keys)
        cells = pd.MultiIndex.from_arrays([part.map(plain_integer, object) for part in parts])
        codes, distinct = cells.factorize()
        texts = np.array([_date_text(finest, *each) for each in distinct], dtype=object)
        return Column(self.source, "date", texts, codes, self.lines, parts=parts)

    def whole_date(self, time: Column) -> Column:
        """A column of times, or the date if they are only the days of a month."""
        is_part = time.key == "day" and (time.map(to_number, float) <= 31).all()
        if not (is_part and self.matching(["month"])):
            return time
        if (date := self.joined_date("day")) is None and np.ptp(self.column("month").codes):
            raise self.error("Days of several months are no occasions. Add a column 'year'.")
        return date or time

    def find(self, name: str | None, usual: Iterable[str]) -> Column | None:
        """The column that the user names, or else the first with one of the usual keys."""
        return self.column(name) if name is not None else next(iter(self.matching(usual)), None)

    def has_column(self, name: str) -> bool:
        try:
            self.column(name)
        except DataError:
            return False
        return True

    def find_if_present(self, name: str | None, usual: Iterable[str]) -> Column | None:
        """Like `find`, for a name that serves several files and need not be in each."""
        return self.find(name, usual) if name is None or self.has_column(name) else None

    def require(self, name: str | None, usual: Iterable[str], word: str) -> Column:
        """Like `find`, but raise if there is none, naming the keyword `word`_column."""
        if (column := self.find(name, usual)) is None:
            raise self.error(f"No column gives the {word}. Name it with {word}_column=.")
        return column

    def others(self, *used: Column | None) -> list[Column]:
        """The columns not yet used, but for those that are wholly empty."""
        taken = {*used, *(part for column in used if column for part in column.parts)}
        rest = [column for column in self.columns if column not in taken]
        empty = (column.name for column in rest if not any(map(bool, column.texts)))
        self.source.leave_out(empty, "as they are empty")
        return [column for column in rest if any(map(bool, column.texts))]

    def take(self, rows: np.ndarray) -> "Table":
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            row_names=self.row_names and self.row_names.take(rows),
        )

    def select(self, selection: Mapping[str, object] | None) -> "Table":
        """Keep the rows that have, in each column named, one of the values or ranges given."""
        if not isinstance(selection, Mapping | None):
            raise self.source.error("select= takes columns and values, as in {'site': 'A'}.")
        table = self
        for name, values in (selection or {}).items():
            column = table.column(name)
            plain = column.map(comparable, object)
            keep = np.zeros(len(plain), dtype=bool)
            for value in as_list(values):
                if isinstance(value, slice):
                    rows = _rows_between(column, value)
                elif not (rows := plain == comparable(str(value))).any():
                    raise self.source.error(
                        f"No row has {quote(value)} for {quote(name)}. Select from "
                        f"{quote_list(pd.unique(column.cells()))}."
                    )
                keep |= rows
            if not keep.any():
                raise self.source.error(f"select needs at least one value for {quote(name)}.")
            table = table.take(keep)
        return table


def read_table(
    source: Source,
    known: Iterable[object],
    is_data: Callable[[Grid, int], bool] = lambda grid, row: False,
) -> Table:
    """Read a text file or a workbook as a table.

    Parameters
    ----------
    source : Source
    known : iterable of str or None
        Column names that tell the header from a title above it.
    is_data : callable, optional
        Whether the given row of the grid, which begins the table, is data and not a header.
    """
    grid = split_workbook(source) if source.is_workbook else split_text(source)
    source.cells = grid.texts
    if not source.is_workbook and (found := JOLLY_HEADING.search(source.text, 0, 10_000)):
        raise source.error(
            "This is input for program JOLLY: capture histories and their frequencies, with 2 for "
            "lost on capture. Write them as for MARK, so that 1120 1 becomes 1110 -1;",
            1 + source.text.count("\n", 0, found.start()),
        )
    keys = {key_of(str(name)) for name in known if name is not None}
    first, names = _find_header(source, grid, keys)
    stated = source.options.header_line
    if stated == 0 or (stated is None and names == grid.row(first) and is_data(grid, first)):
        width = np.flatnonzero(grid.codes[first:].any(axis=0))[-1] + 1
        names = [str(number) for number in range(1, width + 1)]
        return Table(source, _columns(source, grid, names, first), None)
    line = int(grid.lines[first])
    if first + 1 == len(grid.lines):
        raise source.error("There is a header, but no data below it. Export the rows too.", line)
    if key_of(next(filter(None, grid.row(-1)))) in TOTALS:
        raise source.error("This is a row of totals, not of data. Delete it.", grid.lines[-1])
    if _lacks_corner(grid, first, names):
        names = ["", *names]
    columns = _columns(source, grid, names, first + 1)
    # A table may start some way from the left edge of a sheet.
    columns = [column for column in columns if column.name or any(map(bool, column.texts))]
    row_names = None
    if len(columns) > 1 and columns[0].name in ("", "Unnamed: 0"):
        row_names = replace(columns.pop(0), name="row names")
    columns = [replace(x, name=SLASH) if set(x.texts) == {SLASH} else x for x in columns]
    for column in columns:
        if not column.name:
            column.refuse(column.map(bool), f"but has no name on line {line}. Give it one.")
    return Table(source, columns, line, row_names)


def covariate_table(columns: Iterable[Column]) -> dict[str, np.ndarray]:
    """Read columns as covariates, under the names in their headers."""
    covariates = {}
    for column in columns:
        name = "group" if column.key == "group" else column.name
        if name in covariates:
            raise column.source.error(f"Two columns are named {quote(name)}. Rename one.")
        covariates[name] = column.labels() if name == "group" else column.covariate()
    return covariates


def _date_text(finest: str, year: str, *rest: str) -> str:
    if year.isdecimal() and len(year) <= 2:
        year = f"{19 if int(year) >= 69 else 20}{year:0>2}"
    text = "-".join([year, *rest])
    if finest == "dayofyear":
        date = pd.to_datetime(text, format="%Y-%j", errors="coerce")
        return text if pd.isna(date) else f"{date:%Y-%m-%d}"
    return text if finest == "day" else f"{text}-1"


def _lacks_corner(grid: Grid, header: int, names: list[str]) -> bool:
    """Whether each row starts with a name that has no header, as from R's write.table."""
    body, width = grid.codes[header + 1 :], max(grid.widths[header], len(names))
    return bool(
        grid.separator
        and (grid.widths[header + 1 :] == width + 1).all()
        and body[:, width].any()
        and len(np.unique(body[:, 0])) == len(body)
    )


def _columns(source: Source, grid: Grid, names: list[str], start: int) -> list[Column]:
    codes, lines, widths = grid.codes[start:], grid.lines[start:], grid.widths[start:]
    ragged = codes[:, len(names) :].any(axis=1)
    if grid.separator:
        ragged |= widths < len(names)
    if ragged.any():
        row = int(np.argmax(ragged))
        raise source.error(
            f"This row has {plural(widths[row], 'field')}, but the table has "
            f"{plural(len(names), 'column')}. Name every column, write NA for a missing value, "
            "quote text that holds the separator, and delete notes.",
            lines[row],
        )
    columns = []
    for place, name in enumerate(names):
        own_codes, used = pd.factorize(codes[:, place])
        own_codes = own_codes.astype(np.min_scalar_type(len(used)))
        name = " ".join(name.split())
        columns.append(Column(source, name, grid.texts[used], own_codes, lines, grid.separator))
    return columns


def _find_header(source: Source, grid: Grid, known: Collection[str]) -> tuple[int, list[str]]:
    """The first row of the table proper, below any title, and its cells.

    `known` holds the keys expected.
    """
    rows = [grid.row(row) for row in range(min(len(grid.lines), ROWS_SEARCHED))]
    width = int(np.median([len(row) for row in rows[len(rows) // 2 :]]))
    if line := source.options.header_line:
        if line not in grid.lines:
            raise source.error("This line is blank or absent. Correct header_line=.", line)
        header = int(np.argmax(grid.lines == line))
        return header, _split_otherwise(grid.row(header), width) or grid.row(header)
    if line == 0:
        return 0, rows[0]

    def count_known(cells: list[str]) -> int:
        return len({key_of(cell) for cell in cells}.intersection(known))

    ranks, full_row_seen = [], False
    for row in rows:
        # R and pandas leave their row names with an empty header, or with none.
        filled, numbers = sum(map(bool, row)) + (not row[0]), sum(map(is_number, row))
        if numbers and full_row_seen:
            break
        # Between spaces, a title has many fields.
        fits = filled >= max(width - 1, min(width, 2)) and (
            grid.separator != " " or filled <= width
        )
        fits |= all_numbers(row)
        names = count_known(row)
        ranks.append((fits + names, fits, filled if names else 0))
        if all_numbers(row) or (fits and numbers >= 2):
            break
        full_row_seen |= fits and filled >= width
    header = ranks.index(max(ranks))
    cells = rows[header]
    above = _split_otherwise(rows[header - 1], width) if header else []
    is_numbered = 2 * sum(cell[-1:].isdigit() for cell in above) > len(above)
    if (count_known(above) or is_numbered) and not count_known(cells):
        header, cells = header - 1, above
    if header > 0:
        source.note(
            f"The table was taken to start on line {grid.lines[header]}, below a title; "
            "header_line= says otherwise."
        )
    return header, cells


def _split_otherwise(cells: list[str], width: int) -> list[str]:
    """A header's names if another separator parts them than the table's, and else nothing."""
    names = re.split(r"[\s,;|]+", cells[0])
    return names if len(cells) == 1 < width == len(names) else []


def _rows_between(column: Column, span: slice) -> np.ndarray:
    """Flag the rows in a range. It includes both ends, and all hours of its last day."""
    if span.step is not None:
        raise column.source.error("A range in select= is slice(first, last), without a step.")
    values = column.times()
    dated = values.dtype.kind == "M"
    if dated:
        values = values.astype("datetime64[D]")
    rows = np.ones(len(values), bool)
    if span.start is not None:
        rows &= values >= _range_end(column, span.start, dated)
    if span.stop is not None:
        rows &= values <= _range_end(column, span.stop, dated)
    if not rows.any():
        first, last = time_labels(np.sort(values)[[0, -1]])
        raise column.source.error(
            f"No row has {quote(column.name)} in that range. It runs from {first} to {last}."
        )
    return rows


def _range_end(column: Column, value: object, dated: bool) -> float | np.datetime64:
    text = str(value).strip()
    if not dated and not np.isnan(number := to_number(text)):
        return number
    order, *others = likely_orders(dates := to_dates([text]))
    if dated and not others and not np.isnat(dates[order][0]):
        return dates[order][0].astype("datetime64[D]")
    kind = "dates, written as 2021-03-25" if dated else "numbers"
    raise column.source.error(
        f"The ends of a range for {quote(column.name)} must be {kind}, not {quote(text)}."
    )
