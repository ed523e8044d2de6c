"""Read a sheet of an .xlsx workbook into a grid of cells."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from ptecol.errors import DataError
from ptecol.readers.encoding import tidy
from ptecol.readers.grid import Grid, make_grid
from ptecol.readers.numerals import is_number
from ptecol.readers.source import MAX_BYTES, Source, listing, quote

# A spreadsheet keeps 15 digits of a number.
LARGEST_EXACT = 1e15


def split_workbook(source: Source) -> Grid:
    """Read the chosen sheet, or else the first visible one that holds numbers."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that have no bearing on values.
            warnings.simplefilter("ignore")
            cells, widths = _read_cells(source)
    except DataError:
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything.
        raise source.error(
            f"This is not a sound .xlsx workbook ({error}). Save the data as .xlsx or CSV."
        ) from None
    return make_grid(source, cells, widths, list(range(1, len(widths) + 1)), None)


def _read_cells(source: Source) -> tuple[list[str], list[int]]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise source.error(
                f"The workbook unpacks to over {MAX_BYTES / 1e6:g} MB. Save the sheet as CSV."
            )
    book = load_workbook(io.BytesIO(source.content), read_only=True)
    for sheet in book.worksheets:
        # Some programs declare a size that would cut the data short.
        sheet.reset_dimensions()
    sheet = _choose_sheet(source, book.worksheets)
    cells: list[str] = []
    widths, formulas = [], {}
    for row in sheet.iter_rows():
        for cell in row:
            if cell.data_type == "f":
                formulas[cell.row, cell.column] = len(cells)
            cells.append(_text(cell))
        widths.append(len(row))
        source.check_size(len(cells))
    if formulas:
        book = load_workbook(io.BytesIO(source.content), read_only=True, data_only=True)
        _fill_in_results(source, book[sheet.title], formulas, cells)
    return cells, widths


def _fill_in_results(
    source: Source, sheet: Any, formulas: dict[tuple[int, int], int], cells: list[str]
) -> None:
    sheet.reset_dimensions()
    for row_number, row in enumerate(sheet.iter_rows(), 1):
        for column, cell in enumerate(row, 1):
            if (row_number, column) not in formulas:
                continue
            if cell.value is None and cell.data_type == "n":
                raise source.error(
                    f"The formula in column {column} has no stored result. Open the workbook in "
                    "a spreadsheet program and save it.",
                    row_number,
                )
            cells[formulas[row_number, column]] = _text(cell)


def _choose_sheet(source: Source, sheets: list[Any]) -> Any:
    if (wanted := source.options.sheet) is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == str(wanted).strip().casefold():
                return sheet
        titles = listing(sheet.title for sheet in sheets)
        raise source.error(f"There is no sheet {quote(wanted)}. Choose from {titles}.")
    used = [
        sheet
        for sheet in sheets
        if sheet.sheet_state == "visible"
        and any(value is not None for row in sheet.values for value in row)
    ]
    if len(used) > 1:
        # A sheet of notes often comes first.
        used.sort(key=lambda sheet: not _has_numbers(sheet))
        source.name += f" (sheet {quote(used[0].title)}; sheet= chooses another)"
        source.note(f"Sheets not read: {listing(sheet.title for sheet in used[1:])}.")
    return (used or sheets)[0]


def _has_numbers(sheet: Any) -> bool:
    return any(is_number(str(value)) for row in sheet.values for value in row)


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
