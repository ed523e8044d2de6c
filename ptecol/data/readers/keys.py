"""Find and read the columns by which the files of one survey are matched."""

import re

import numpy as np

from ptecol.core.errors import DataError
from ptecol.data.readers.column import Column
from ptecol.data.readers.table import Table
from ptecol.data.surveys.keyed import TableError

WHOLE = re.compile(r"(\d+)[.,]0+")
# With a larger exponent, a spreadsheet has probably cut digits off.
SCIENTIFIC = re.compile(r"\d(?:[.,]\d+)?E\+0[0-4]")


def has_column(table: Table, name: str) -> bool:
    try:
        table.column(name)
    except DataError:
        return False
    return True


def labels_of(column: Column) -> np.ndarray:
    """One file may have 3.0 or 3E+00 where the other has 3."""
    column.complete().labels()
    return column.map(_without_number_format, object)


def _without_number_format(text: str) -> str:
    if found := WHOLE.fullmatch(text):
        return found[1]
    if SCIENTIFIC.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return text


def located(error: TableError, table: Table) -> DataError:
    """A survey's error, with the file and the line that it is about."""
    return table.source.error(str(error), None if error.is_general else table.lines[error.row])


def optional_column(table: Table, name: str | None, usual: tuple[str, ...]) -> Column | None:
    """One name serves all the files, and need not be in each."""
    return table.find(name, usual) if name is None or has_column(table, name) else None


def needed_column(table: Table, name: str | None, usual: tuple[str, ...], word: str) -> Column:
    if (column := table.find(name, usual)) is None:
        raise table.error(f"No column gives the {word}. Name it with {word}_column=.")
    return column
