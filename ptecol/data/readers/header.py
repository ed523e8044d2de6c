"""Find the row that names a table's columns."""

from collections.abc import Collection

import numpy as np

from ptecol.data.readers.column import key_of
from ptecol.data.readers.grid import Grid
from ptecol.data.readers.numerals import all_numbers, is_number
from ptecol.data.readers.source import Source

ROWS_SEARCHED = 30


def find_header(source: Source, grid: Grid, known: Collection[str]) -> int:
    """The first row of the table proper, below any title. `known` holds the keys expected."""
    if line := source.options.header_line:
        if line not in grid.lines:
            raise source.error("This line is blank or absent. Correct header_line=.", line)
        return int(np.argmax(grid.lines == line))
    if line == 0:
        return 0
    rows = [grid.row(row) for row in range(min(len(grid.lines), ROWS_SEARCHED))]
    width = int(np.median([len(row) for row in rows[len(rows) // 2 :]]))
    ranks, full_row_seen = [], False
    for row in rows:
        filled, numbers = sum(map(bool, row)), sum(map(is_number, row))
        if numbers and full_row_seen:
            break
        # R leaves its row names without a header. Between spaces, a title has many fields.
        fits = filled >= max(width - 1, min(width, 2)) and (
            grid.separator != " " or filled <= width
        )
        fits |= all_numbers(row)
        names = len({key_of(cell) for cell in row}.intersection(known))
        ranks.append((fits + names, fits, filled if names else 0))
        if all_numbers(row) or (fits and numbers >= 2):
            break
        full_row_seen |= fits and filled >= width
    header = ranks.index(max(ranks))
    if header > 0:
        source.note(
            f"The table was taken to start on line {grid.lines[header]}, below a title; "
            "header_line= says otherwise."
        )
    return header
