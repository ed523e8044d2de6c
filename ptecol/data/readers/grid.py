"""Split delimited text, or a sheet of an .xlsx workbook, into a grid of cells."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, dropwhile
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.core.text import quote, quote_all, unescape_formula
from ptecol.data.readers.parsing import is_number
from ptecol.data.readers.source import (
    MAX_BYTES,
    MAX_COLUMNS,
    MAX_LINE_LENGTH,
    Source,
    as_list,
    normalize_unicode,
    read_metadata,
)

if TYPE_CHECKING:
    from openpyxl.cell import ReadOnlyCell
    from openpyxl.worksheet.worksheet import Worksheet

# A comma comes last because it is also a decimal mark.
SEPARATORS = "\t;|,"
SAMPLE_CHARACTERS = 200_000
CELLS_AT_ONCE = 100_000
# No text that was decoded holds a control character.
END = "\x03"
EXCEL_HINT = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
# A spreadsheet keeps 15 digits of a number, and has this many rows.
LARGEST_EXACT = 1e15
SHEET_ROWS = 2**20
# Empty cells take no room in a workbook, but each takes time to pass over.
MAX_WORKBOOK_CELLS = 10_000_000
# Sheets of real data unpack to some 5 to 30 times their size. Small ones may do as they like.
MAX_UNPACKING, SMALL_WORKBOOK = 100, 10_000_000


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not blank.

    Each distinct text is held once, so that it is parsed once however long the file.

    Attributes
    ----------
    texts : ndarray of str
        The first is the empty text.
    codes : ndarray, shape (rows, columns)
        Each cell's place in `texts`.
    lines, widths : ndarray, shape (rows,)
        The line of each row, and the number of fields written on it.
    separator : str or None
        None for a workbook.
    """

    texts: np.ndarray
    codes: np.ndarray
    lines: np.ndarray
    widths: np.ndarray
    separator: str | None

    def row(self, row: int) -> list[str]:
        """The cells of a row, up to the last that holds anything."""
        return list(self.texts[np.trim_zeros(self.codes[row], "b")])


def make_grid(
    source: Source,
    rows: Iterable[tuple[int, list[str]]],
    separator: str | None,
    unescape: Callable[[str], str] = unescape_formula,
) -> Grid:
    """Arrange rows, each with its line, with the spaces of their cells trimmed."""
    places, parts = {"": 0}, []

    def codes_of(cells: list[str]) -> np.ndarray:
        codes, raw = pd.factorize(np.array(cells, dtype=object))
        known = [places.setdefault(unescape(text.strip()), len(places)) for text in raw]
        return np.array(known, dtype=np.int32)[codes]

    cells: list[str] = []
    widths, lines, width = array("q"), array("q"), 0
    for line, row in rows:
        if len(row) > width:
            width = len(row)
            source.check_limit(width, MAX_COLUMNS, "columns", line)
        cells += row
        widths.append(len(row))
        lines.append(line)
        if len(cells) >= CELLS_AT_ONCE:
            source.check_size(len(lines) * width)
            parts.append(codes_of(cells))
            cells = []
    source.check_size(len(lines) * width)
    sizes, codes = np.array(widths), np.zeros((len(lines), width), dtype=np.int32)
    codes[np.arange(width) < sizes[:, None]] = np.concatenate([*parts, codes_of(cells)])
    filled = codes.any(axis=1)
    if not filled.any():
        raise source.error("The file holds no data. Export it again.")
    texts = np.array(list(places), dtype=object)
    return Grid(texts, codes[filled], np.array(lines)[filled], sizes[filled], separator)


def split_text(source: Source) -> Grid:
    """Split CSV, TSV or columns parted by spaces."""
    text, separator = source.text, source.options.separator
    check_line_lengths(source)
    if hint := EXCEL_HINT.match(text):
        text, separator = text[hint.end() :], separator or hint[1]
    if "```" in text:
        text = CODE_FENCE.sub("", text)
    source.separator = separator = separator or _find_separator(text)
    if "#" in text:
        text = _without_comments(text, separator)
    if separator != " ":
        source.check_size(text.count(separator))
    unescape = unquote if "escaped" in read_metadata(source) else unescape_formula
    return make_grid(source, _text_rows(source, text, separator), separator, unescape)


def check_line_lengths(source: Source) -> None:
    text, start = source.text, 0
    while len(text) - start > MAX_LINE_LENGTH:
        end = text.rfind("\n", start, start + MAX_LINE_LENGTH + 1)
        if end < 0:
            raise source.error(
                f"This line is over the limit of {MAX_LINE_LENGTH:,} characters. Give each "
                "row of the table its own line.",
                1 + text.count("\n", 0, start),
            )
        start = end + 1


def _text_rows(source: Source, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines: Iterable[str] = chain.from_iterable(map(io.StringIO, _blocks(text)))
    if separator == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(chain(lines, [END]), delimiter=separator, skipinitialspace=True)
    unclosed = 'A quote (") is never closed, or a field is far too long. Mend the line.'
    line = 1
    try:
        for row in reader:
            # Only an open quote can join the mark of the end to what comes before it.
            if row and row[-1].endswith(END):
                if row != [END]:
                    raise source.error(unclosed, line)
            elif row:
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise source.error(unclosed, line) from None


def _blocks(text: str) -> Iterator[str]:
    """Cut the text between lines. One `StringIO` of it all would take four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + SAMPLE_CHARACTERS) + 1 or len(text)
        yield text[start:end].removesuffix("\n") + "\n"
        start = end


def _find_separator(text: str) -> str:
    sample = re.sub(r'"[^"]*"', "_", text[:SAMPLE_CHARACTERS])
    lines = [line.strip(" ") for line in sample.split("\n")]
    lines = [line for line in lines if line.strip() and not line.startswith("# ")]
    uses = {separator: sum(separator in line for line in lines) for separator in SEPARATORS}
    best = max(uses, key=uses.__getitem__)
    if best == "\t" and _mixes_tabs_and_spaces(lines[:-1] or lines):
        return " "
    return best if 2 * uses[best] >= len(lines) else " "


def _mixes_tabs_and_spaces(lines: list[str]) -> bool:
    """Whether the rows have as many words as each other, but not as many tabs."""
    rows = list(dropwhile(lambda line: "\t" not in line, lines))
    words, tabs = {len(row.split()) for row in rows}, {row.strip().count("\t") for row in rows}
    return len(words) == 1 and len(tabs) > 1 and not any("\t\t" in row for row in rows)


def _without_comments(text: str, separator: str) -> str:
    # A row that starts with a label such as #12 is data.
    rest = r"(?!\d).*" if separator == " " else rf"(?:[ #].*|[^\n{re.escape(separator)}]*)"
    comment = rf"^ *#(?!N/A|[A-Z/0]+[!?]){rest}$"
    # Within quotes, a line that starts with # is part of a label.
    quoted = rf'(?<![^\n{re.escape(separator)}])"[^"]*+(?:""[^"]*+)*+"'
    return re.sub(rf"(?m)({quoted})|{comment}", r"\1", text)


def split_workbook(source: Source) -> Grid:
    """Read the chosen sheet, or else the likeliest visible one."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that have no bearing on values.
            warnings.simplefilter("ignore")
            rows = _read_sheet(source)
    except DataError:
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything.
        raise source.error(
            f"This is not a sound .xlsx workbook ({error}). Save the data as .xlsx or CSV."
        ) from None
    return make_grid(source, rows.items(), None)


def _read_sheet(source: Source) -> dict[int, list[str]]:
    """The cells of each row as text, by the row's number."""
    from openpyxl import load_workbook

    _check_unpacked_size(source)
    book = load_workbook(io.BytesIO(source.content), read_only=True)
    sheet = _choose_sheet(source, book.worksheets)
    source.sheet = sheet.title
    rows, formulas = {}, set[tuple[int, int]]()
    for number, row in _sheet_rows(source, sheet):
        formulas.update((number, cell.column) for cell in row if cell.data_type == "f")
        rows[number] = [_cell_text(cell) for cell in row]
    if formulas:
        book = load_workbook(io.BytesIO(source.content), read_only=True, data_only=True)
        _fill_in_results(source, book[sheet.title], formulas, rows)
    return rows


def _check_unpacked_size(source: Source) -> None:
    """No part yields more than the size that it declares."""
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        size = sum(part.file_size for part in archive.infolist())
    usual = max(MAX_UNPACKING * len(source.content), SMALL_WORKBOOK)
    if size > (most := min(usual, MAX_BYTES)):
        raise source.error(
            f"The workbook unpacks to {size / 1e6:,.0f} MB, but the limit for a file of its size "
            f"is {most / 1e6:,.0f} MB. Save the sheet as CSV."
        )


def _sheet_rows(
    source: Source, sheet: "Worksheet"
) -> Iterator[tuple[int, tuple["ReadOnlyCell", ...]]]:
    # Some programs declare a size that would cut the data short.
    sheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        source.check_limit(number, SHEET_ROWS, "rows in a sheet")
        if row:
            cells += len(row)
            source.check_limit(cells, MAX_WORKBOOK_CELLS, "cells in a sheet")
            yield number, row


def _fill_in_results(
    source: Source, sheet: "Worksheet", formulas: set[tuple[int, int]], rows: dict[int, list[str]]
) -> None:
    for number, row in _sheet_rows(source, sheet):
        for column, cell in enumerate(row, 1):
            if (number, column) not in formulas:
                continue
            if cell.value is None and cell.data_type == "n":
                raise source.error(
                    f"The formula in column {column} has no stored result. Open the workbook in "
                    "a spreadsheet program and save it.",
                    number,
                )
            rows[number][column - 1] = _cell_text(cell)


def _choose_sheet(source: Source, sheets: list["Worksheet"]) -> "Worksheet":
    def name_of(sheet: "Worksheet") -> str:
        return sheet.title.strip().casefold()

    def holds(sheet: "Worksheet", test: Callable[[str], bool]) -> bool:
        cells = (cell for _, row in _sheet_rows(source, sheet) for cell in row)
        return any(cell.value is not None and test(str(cell.value)) for cell in cells)

    if source.options.sheet is not None:
        wanted = as_list(source.options.sheet)
        for sheet in sheets:
            if [name_of(sheet)] == [str(each).strip().casefold() for each in wanted]:
                source.name += f" (sheet {quote(sheet.title)})" * bool(source.others)
                return sheet
        titles = quote_all(sheet.title for sheet in sheets)
        raise source.error(f"There is no sheet {quote_all(wanted)}. Choose one of {titles}.")
    used = [sheet for sheet in sheets if sheet.sheet_state == "visible" and holds(sheet, bool)]
    if len(used) > 1:
        taken, roles = {x.sheet for x in source.others}, {x.role for x in source.others}
        # A sheet of notes often comes first.
        used.sort(
            key=lambda sheet: (
                sheet.title in taken,
                name_of(sheet) != source.role,
                name_of(sheet) in roles,
                not holds(sheet, is_number),
            )
        )
        source.name += f" (sheet {quote(used[0].title)}; sheet= chooses another)"
        unread = [sheet.title for sheet in used[1:] if sheet.title not in taken]
        if unread and None not in taken:
            source.note(f"Sheets not read: {quote_all(unread)}.")
    return (used or sheets)[0]


def _cell_text(cell: "ReadOnlyCell") -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return normalize_unicode(str(value))
    if abs(value) < LARGEST_EXACT and value == int(value):
        # The format 0000000 is how spreadsheet users keep the leading zeros of a history.
        pattern = cell.number_format
        return str(int(value)).zfill(0 if pattern.strip("0") else len(pattern))
    return f"{value:.15G}"
