"""Split delimited text into a grid of cells."""

import csv
import io
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ptecol.core.labels import from_cell
from ptecol.data.readers import limits
from ptecol.data.readers.remarks import read_remarks
from ptecol.data.readers.source import Source

# A comma comes last because it is also a decimal mark.
SEPARATORS = "\t;|,"
SAMPLE_CHARACTERS = 200_000
CELLS_AT_ONCE = 100_000
# No text that was decoded holds a control character.
END = "\x03"
EXCEL_HINT = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)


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
    unescape: Callable[[str], str] = from_cell,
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
            source.check_limit(width, limits.MAX_COLUMNS, "columns", line)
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
    unescape = unquote if "escaped" in read_remarks(source) else from_cell
    return make_grid(source, _rows(source, text, separator), separator, unescape)


def check_line_lengths(source: Source) -> None:
    text, start = source.text, 0
    while len(text) - start > limits.MAX_LINE_LENGTH:
        end = text.rfind("\n", start, start + limits.MAX_LINE_LENGTH + 1)
        if end < 0:
            raise source.error(
                f"This line is over the limit of {limits.MAX_LINE_LENGTH:,} characters. Give each "
                "row of the table its own line.",
                1 + text.count("\n", 0, start),
            )
        start = end + 1


def _rows(source: Source, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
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
    """Whole lines. All at once they would take four bytes a character."""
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
    return best if 2 * uses[best] >= len(lines) else " "


def _without_comments(text: str, separator: str) -> str:
    # A row that starts with a label such as #12 is data.
    rest = r"(?!\d).*" if separator == " " else rf"(?:[ #].*|[^\n{re.escape(separator)}]*)"
    comment = rf"^ *#(?!N/A|[A-Z/0]+[!?]){rest}$"
    # Within quotes, a line that starts with # is part of a label.
    quoted = rf'(?<![^\n{re.escape(separator)}])"[^"]*+(?:""[^"]*+)*+"'
    return re.sub(rf"(?m)({quoted})|{comment}", r"\1", text)
