"""The table reader that every tabular format shares."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.data.readers.column import Column, key_of
from ptecol.data.readers.grid import Grid, split_text
from ptecol.data.readers.header import find_header
from ptecol.data.readers.numerals import to_number
from ptecol.data.readers.ranges import rows_between
from ptecol.data.readers.source import Source, as_list, listing, quote
from ptecol.data.readers.workbook import split_workbook
from ptecol.data.surveys.arrays import plural

DATE_PARTS = {"year": "year", "month": "month", "dayofyear": "day_of_year"}
TOTALS = ("total", "totals", "grandtotal", "sum")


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
        names = listing(column.name for column in self.columns)
        return self.source.error(f"{problem} The columns are {names}.", self.header_line)

    def matching(self, keys: Iterable[str]) -> list[Column]:
        """The columns with any of these keys, in the order of the keys."""
        found = []
        for key in keys:
            same = self._by_key.get(key, [])
            if len(same) > 1:
                raise self.error(f"Two columns are named {quote(same[0].name)}. Rename one.")
            found += same
        return found

    def column(self, name: Any) -> Column:
        """The column that the user names. A date column lends year, month and day_of_year."""
        name = str(name)
        exact = [column for column in self._by_key.get(key_of(name), []) if column.name == name]
        if found := (exact if len(exact) == 1 else self.matching([key_of(name)])):
            return found[0]
        dates = [column for column in self.columns if "date" in column.key]
        if key_of(name) in DATE_PARTS and len(dates) == 1:
            times = dates[0].times()
            if times.dtype.kind == "M":
                part = getattr(pd.DatetimeIndex(times), DATE_PARTS[key_of(name)])
                codes, parts = pd.factorize(part)
                texts = np.array([str(part) for part in parts], dtype=object)
                return Column(self.source, name, texts, codes, self.lines)
        raise self.error(f"There is no column {quote(name)}.")

    def find(self, name: str | None, usual: Iterable[str]) -> Column | None:
        """The column that the user names, or else the first with one of the usual keys."""
        return self.column(name) if name is not None else next(iter(self.matching(usual)), None)

    def others(self, *used: Column | None) -> list[Column]:
        """The columns not yet used, but for those that are wholly empty."""
        taken = set(used)
        rest = [column for column in self.columns if column not in taken]
        if empty := [column.name for column in rest if not any(map(bool, column.texts))]:
            self.source.note(f"Columns left out, as they are empty: {listing(empty)}.")
        return [column for column in rest if any(map(bool, column.texts))]

    def take(self, rows: np.ndarray) -> "Table":
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            row_names=self.row_names and self.row_names.take(rows),
        )

    def select(self, selection: Mapping[str, Any] | None) -> "Table":
        """Keep the rows that have, in each column named, one of the values or ranges given."""
        if not isinstance(selection, Mapping | None):
            raise self.source.error("select= takes columns and values, as in {'site': 'A'}.")
        table = self
        for name, values in (selection or {}).items():
            column = table.column(name)
            plain = column.map(_comparable, object)
            keep = np.zeros(len(plain), dtype=bool)
            for value in as_list(values):
                if isinstance(value, slice):
                    rows = rows_between(column, value)
                elif not (rows := plain == _comparable(str(value))).any():
                    raise self.source.error(
                        f"No row has {quote(value)} for {quote(name)}. Select from "
                        f"{listing(pd.unique(column.cells()))}."
                    )
                keep |= rows
            if not keep.any():
                raise self.source.error(f"select needs at least one value for {quote(name)}.")
            table = table.take(keep)
        return table


def read_table(
    source: Source,
    known: Iterable[Any],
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
    first = find_header(source, grid, {key_of(str(name)) for name in known if name is not None})
    stated = source.options.header_line
    if stated == 0 or (stated is None and is_data(grid, first)):
        width = np.flatnonzero(grid.codes[first:].any(axis=0))[-1] + 1
        names = [str(number) for number in range(1, width + 1)]
        return Table(source, _columns(source, grid, names, first), None)
    line, names = int(grid.lines[first]), grid.row(first)
    if first + 1 == len(grid.lines):
        raise source.error("There is a header, but no data below it. Export the rows too.", line)
    if key_of(next(filter(None, grid.row(-1)))) in TOTALS:
        raise source.error("This is a row of totals, not of data. Delete it.", grid.lines[-1])
    if _lacks_corner(grid, first):
        names = ["", *names]
    columns = _columns(source, grid, names, first + 1)
    # A table may start some way from the left edge of a sheet.
    columns = [column for column in columns if column.name or any(map(bool, column.texts))]
    row_names = None
    if len(columns) > 1 and columns[0].name in ("", "Unnamed: 0"):
        row_names = replace(columns.pop(0), name="row names")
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


def _comparable(text: str) -> str | float:
    number = to_number(text)
    return text.strip().casefold() if np.isnan(number) else number


def _lacks_corner(grid: Grid, header: int) -> bool:
    """Whether each row starts with a name that has no header, as from R's write.table."""
    body, width = grid.codes[header + 1 :], grid.widths[header]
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
