"""Find the row that names a table's columns."""

from collections.abc import Collection

import numpy as np

from ptecol.readers.column import key_of
from ptecol.readers.grid import Grid
from ptecol.readers.numerals import all_numbers, is_number
from ptecol.readers.source import Source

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
    filled = [sum(map(bool, row)) for row in rows]
    typical = int(np.median([len(row) for row in rows[len(rows) // 2 :]]))
    ranks = []
    for row, cells in zip(rows, filled, strict=True):
        # R leaves the column of row names without a header.
        fits = cells >= max(typical - 1, min(typical, 2)) or all_numbers(row)
        # Between spaces, the words of a title are fields too.
        fits &= grid.separator != " " or cells <= typical or all_numbers(row)
        ranks.append((fits, len({key_of(cell) for cell in row} & set(known))))
        if all_numbers(row) or (fits and sum(map(is_number, row)) >= 2):
            break
    header = max(range(len(ranks)), key=lambda row: (ranks[row][0] + ranks[row][1], ranks[row][0]))
    if header > 0:
        source.note(
            f"The table was taken to start on line {grid.lines[header]}, below a title; "
            "header_line= says otherwise."
        )
    return header
