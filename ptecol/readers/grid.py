"""Split delimited text into a grid of cells."""

import csv
import io
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptecol.readers.source import Source

# A comma comes last because it is also a decimal mark.
SEPARATORS = "\t;|,"
SAMPLE_CHARACTERS = 200_000
EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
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
    source: Source, cells: list[str], widths: list[int], lines: list[int], separator: str | None
) -> Grid:
    """Arrange cells, listed row after row, with their spaces trimmed."""
    sizes = np.array(widths, dtype=np.int64)
    width = int(sizes.max(initial=0))
    source.check_size(len(sizes) * width)
    raw_codes, raw = pd.factorize(np.array(cells, dtype=object))
    trimmed, texts = pd.factorize(np.array(["", *map(str.strip, raw)], dtype=object))
    codes = np.zeros((len(sizes), width), dtype=np.int32)
    codes[np.arange(width) < sizes[:, None]] = trimmed[1:].astype(np.int32)[raw_codes]
    filled = codes.any(axis=1)
    if not filled.any():
        raise source.error("The file holds no data. Export it again.")
    return Grid(texts, codes[filled], np.array(lines)[filled], sizes[filled], separator)


def split_text(source: Source) -> Grid:
    """Split CSV, TSV or columns parted by spaces."""
    text, separator = source.text, source.options.separator
    if hint := EXCEL_HINT.match(text):
        text, separator = text[hint.end() :], separator or hint[1]
    if "```" in text:
        text = CODE_FENCE.sub("", text)
    separator = separator or _find_separator(text)
    if "#" in text:
        text = _without_comments(text, separator)
    if separator == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    source.check_size(text.count(separator))
    reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=separator, skipinitialspace=True)
    cells: list[str] = []
    widths, lines, line = [], [], 1
    unclosed = 'A quote (") is never closed, or a field is far too long. Mend the line.'
    try:
        for row in reader:
            if row:
                cells += row
                widths.append(len(row))
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise source.error(unclosed, line) from None
    # Only an open quote can swallow the two newlines added above.
    if cells and cells[-1].endswith("\n\n"):
        raise source.error(unclosed, lines[-1])
    return make_grid(source, cells, widths, lines, separator)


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
    return re.sub(rf"(?m)^ *#(?!N/A|[A-Z/0]+[!?]){rest}$", "", text)
