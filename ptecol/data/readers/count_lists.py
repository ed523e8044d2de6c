"""Counts without a header, and how to tell them from a header of numbers."""

from typing import Any

import numpy as np

from ptecol.data.readers.column import Column
from ptecol.data.readers.dates import YEARS
from ptecol.data.readers.grid import Grid
from ptecol.data.readers.numerals import all_numbers, to_number
from ptecol.data.readers.table import Table


def is_count_row(grid: Grid, row: int) -> bool:
    """Whether a first row is counts: numbers that are not running numbers or years in order."""
    cells = grid.row(row)
    if not all_numbers(cells):
        return False
    if len(cells) == 1 or row == len(grid.lines) - 1:
        return True
    return bool(cells[0]) and not _are_times(cells)


def _are_times(cells: list[str]) -> bool:
    values = np.array([to_number(cell) for cell in cells])
    steps = np.diff(values)
    in_order = (steps > 0).all() or (steps < 0).all()
    years = in_order and all(YEARS.start <= value < YEARS.stop for value in values)
    return years or np.array_equal(values, np.arange(len(values)) + 1)


def read_without_header(table: Table) -> dict[str, Any]:
    """The arguments of `Counts`, from a row, a column or a block of numbers."""
    counts = np.column_stack([column.counts() for column in table.columns])
    if min(counts.shape) > 1:
        if table.source.options.header_line is None:
            raise table.source.error(
                "This row could be a header or counts. Name the columns; or give "
                f"header_line={table.lines[0]} if it holds the times, or header_line=0 if each "
                "row is a series.",
                table.lines[0],
            )
        return {"counts": counts}
    note_gaps(table)
    return {"counts": counts.ravel()}


def note_gaps(table: Table) -> None:
    """Point out a blank line in a single column, where it could be an empty cell."""
    if len(table.columns) == 1 and (gaps := np.diff(table.lines) > 1).any():
        line = table.lines[np.argmax(gaps)] + 1
        table.source.note(f"Line {line} has no count and was skipped; NA marks a missed visit.")


def check_header_is_not_counts(table: Table, columns: list[Column]) -> None:
    """Refuse to take what may be the first series for the times of the others."""
    chosen = set(columns)
    names = [column.name for column in table.columns if column in chosen]
    if table.source.options.header_line is None and all_numbers(names) and not _are_times(names):
        raise table.error(
            "This row could be a header or counts. Add a header, or give "
            f"header_line={table.header_line} if it holds the times."
        )
