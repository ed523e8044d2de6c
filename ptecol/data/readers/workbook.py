"""Read a sheet of an .xlsx workbook into a grid of cells."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

from ptecol.core.errors import DataError
from ptecol.data.readers import limits
from ptecol.data.readers.encoding import tidy
from ptecol.data.readers.grid import Grid, make_grid
from ptecol.data.readers.numerals import is_number
from ptecol.data.readers.source import Source, listing, quote

# A spreadsheet keeps 15 digits of a number, and has this many rows.
LARGEST_EXACT = 1e15
SHEET_ROWS = 2**20


def split_workbook(source: Source) -> Grid:
    """Read the chosen sheet, or else the first visible one that holds numbers."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that have no bearing on values.
            warnings.simplefilter("ignore")
            rows = _read_rows(source)
    except DataError:
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything.
        raise source.error(
            f"This is not a sound .xlsx workbook ({error}). Save the data as .xlsx or CSV."
        ) from None
    return make_grid(source, rows.items(), None)


def _read_rows(source: Source) -> dict[int, list[str]]:
    """By their numbers."""
    from openpyxl import load_workbook

    _check_unpacked_size(source)
    book = load_workbook(io.BytesIO(source.content), read_only=True)
    sheet = _choose_sheet(source, book.worksheets)
    rows, formulas = {}, set[Any]()
    for number, row in _rows_of(source, sheet):
        formulas.update((number, cell.column) for cell in row if cell.data_type == "f")
        rows[number] = [_text(cell) for cell in row]
    if formulas:
        book = load_workbook(io.BytesIO(source.content), read_only=True, data_only=True)
        _fill_in_results(source, book[sheet.title], formulas, rows)
    return rows


def _check_unpacked_size(source: Source) -> None:
    """No part yields more than the size that it declares."""
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        size = sum(part.file_size for part in archive.infolist())
    usual = max(limits.MAX_UNPACKING * len(source.content), limits.SMALL_WORKBOOK)
    if size > (most := min(usual, limits.MAX_BYTES)):
        raise source.error(
            f"The workbook unpacks to {size / 1e6:,.0f} MB, but the limit for a file of its size "
            f"is {most / 1e6:,.0f} MB. Save the sheet as CSV."
        )


def _rows_of(source: Source, sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    # Some programs declare a size that would cut the data short.
    sheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        source.check_limit(number, SHEET_ROWS, "rows in a sheet")
        if row:
            cells += len(row)
            source.check_limit(cells, limits.MAX_WORKBOOK_CELLS, "cells in a sheet")
            yield number, row


def _fill_in_results(
    source: Source, sheet: Any, formulas: set[tuple[int, int]], rows: dict[int, list[str]]
) -> None:
    for number, row in _rows_of(source, sheet):
        for column, cell in enumerate(row, 1):
            if (number, column) not in formulas:
                continue
            if cell.value is None and cell.data_type == "n":
                raise source.error(
                    f"The formula in column {column} has no stored result. Open the workbook in "
                    "a spreadsheet program and save it.",
                    number,
                )
            rows[number][column - 1] = _text(cell)


def _choose_sheet(source: Source, sheets: list[Any]) -> Any:
    if (wanted := source.options.sheet) is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == str(wanted).strip().casefold():
                return sheet
        titles = listing(sheet.title for sheet in sheets)
        raise source.error(f"There is no sheet {quote(wanted)}. Choose from {titles}.")

    def holds(sheet: Any, test: Callable[[str], bool]) -> bool:
        cells = (cell for _, row in _rows_of(source, sheet) for cell in row)
        return any(cell.value is not None and test(str(cell.value)) for cell in cells)

    used = [sheet for sheet in sheets if sheet.sheet_state == "visible" and holds(sheet, bool)]
    if len(used) > 1:
        # A sheet of notes often comes first.
        used.sort(key=lambda sheet: not holds(sheet, is_number))
        source.name += f" (sheet {quote(used[0].title)}; sheet= chooses another)"
        source.note(f"Sheets not read: {listing(sheet.title for sheet in used[1:])}.")
    return (used or sheets)[0]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value))
    if abs(value) < LARGEST_EXACT and value == int(value):
        # The format 0000000 is how spreadsheet users keep the leading zeros of a history.
        pattern = cell.number_format
        return str(int(value)).zfill(0 if pattern.strip("0") else len(pattern))
    return f"{value:.15G}"
