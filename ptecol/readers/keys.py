"""Find and read the columns by which the files of one survey are matched."""

import numpy as np
import pandas as pd

from ptecol.errors import DataError
from ptecol.readers.column import Column
from ptecol.readers.table import Table


def has_column(table: Table, name: str) -> bool:
    try:
        table.column(name)
    except DataError:
        return False
    return True


def labels_of(column: Column) -> np.ndarray:
    """One file may have 3.0 where the other has 3."""
    return (
        pd.Series(column.complete().labels())
        .str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
        .to_numpy(object)
    )


def optional_column(table: Table, name: str | None, usual: tuple[str, ...]) -> Column | None:
    """One name serves all the files, and need not be in each."""
    return table.find(name, usual) if name is None or has_column(table, name) else None


def needed_column(table: Table, name: str | None, usual: tuple[str, ...], word: str) -> Column:
    if (column := table.find(name, usual)) is None:
        raise table.error(f"No column gives the {word}. Name it with {word}_column=.")
    return column
