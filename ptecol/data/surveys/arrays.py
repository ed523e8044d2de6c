"""Turn what users pass into checked, read-only arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError

MAX_OCCASIONS = 5_000
MAX_ANIMALS = 1_000_000_000


class RowError(DataError):
    """A fault in one row of an argument, counted from 0, so that a reader can name the line."""

    def __init__(self, message: str, row: int | np.integer = 0) -> None:
        super().__init__(message)
        self.row = int(row)


def frozen(array: np.ndarray) -> np.ndarray:
    """Lock an array that nobody else holds."""
    array.setflags(write=False)
    return array


def numbers(values: Any, name: str, dtype: type = np.float64) -> np.ndarray:
    """Copy into a float array, in which every kind of missing value is NaN."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        return np.array(array, dtype=dtype, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers, in rows of equal length: {error}") from None


def check_counts(counts: np.ndarray, describe: Callable[..., str], *, missing: bool) -> None:
    """Refuse all but whole numbers from zero up. `describe` names a cell from its indices."""
    valid = (counts >= 0) & (counts <= MAX_ANIMALS) & (counts == np.floor(counts))
    if missing:
        valid |= np.isnan(counts)
    if not valid.all():
        where = tuple(np.argwhere(~valid)[0])
        raise RowError(
            f"{describe(*where)} is {counts[where]:g}, but a count must be a whole number "
            f"from 0 to {MAX_ANIMALS:,}.",
            where[0],
        )


def as_frame(values: Any, name: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(values)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a table, or a dict of equal columns: {error}") from None


def table(values: Any, name: str, rows: int, row_name: str) -> pd.DataFrame:
    """Copy into a table of the given height, with text headers and a plain index."""
    if values is None:
        return pd.DataFrame(index=pd.RangeIndex(rows))
    frame = as_frame(values, name).copy()
    if frame.columns.empty:
        return pd.DataFrame(index=pd.RangeIndex(rows))
    if len(frame) != rows:
        raise DataError(f"{name} has {len(frame)} rows, but needs one per {row_name} ({rows}).")
    frame.columns = [str(column) for column in frame.columns]
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"{name} has two columns named {repeated!r}. Rename one.")
    return frame.reset_index(drop=True)


def plural(count: float, noun: str, nouns: str | None = None) -> str:
    """Write '1 animal' or '1,200 animals'."""
    return f"{int(count):,} {noun if count == 1 else nouns or noun + 's'}"
