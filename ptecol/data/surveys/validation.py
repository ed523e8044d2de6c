"""Turn what users pass to a survey into checked arrays and tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptecol.core.errors import DataError

MAX_OCCASIONS = 5_000
MAX_ANIMALS = 1_000_000_000

TableLike: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]


class RowError(DataError):
    """A fault in one row of an argument, counted from 0, so that a reader can name the line."""

    def __init__(self, message: str, row: int | np.integer = 0) -> None:
        super().__init__(message)
        self.row = int(row)


class TableError(RowError):
    """A fault in the table that `argument` names: in one row, or else a general one."""

    def __init__(
        self, message: str, argument: str = "", row: int | np.integer | None = None
    ) -> None:
        super().__init__(message, row or 0)
        self.argument, self.is_general = argument, row is None


def read_only(array: np.ndarray) -> np.ndarray:
    """Lock an array against writing. Nobody else may hold it."""
    array.setflags(write=False)
    return array


def as_floats(values: object, name: str, dtype: type = np.float64) -> np.ndarray:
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


def as_frame(values: object, name: str) -> pd.DataFrame:
    """A DataFrame that may share its data with `values`."""
    try:
        return pd.DataFrame(values)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a table, or a dict of equal columns: {error}") from None


def as_table(values: object, name: str, rows: int, row_name: str) -> pd.DataFrame:
    """Copy into a table of the given height, with text headers and a plain index."""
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


def keyed_table(
    values: object, name: str, keys: Sequence[str], labels: Sequence[str]
) -> pd.DataFrame:
    """Copy a table, with the columns `keys` first. These must be there, and have no gaps.

    The keys that are among `labels` become text.
    """
    given = as_frame(values, name)
    frame = as_table(given, name, len(given), "row")
    if absent := [key for key in keys if key not in frame]:
        raise DataError(f"{name} needs the columns {list(keys)}, but has no {absent[0]!r}.")
    if frame.empty:
        raise DataError(f"{name} has no rows.")
    for key in keys:
        codes, distinct = pd.factorize(frame[key])
        # The code of a missing value is -1.
        is_blank = [isinstance(x, str) and not x.strip() for x in distinct.tolist()]
        if (is_missing := np.array([*is_blank, True])[codes]).any():
            row = np.argmax(is_missing)
            raise TableError(f"Row {row + 1} of {name} has no {key}. Fill it in.", name, row)
        if key in labels:
            frame[key] = as_labels(frame[key])
    return frame[[*keys, *(column for column in frame if column not in keys)]]


def as_labels(values: pd.Series) -> np.ndarray:
    """Turn labels into text, so that 3, 3.0 and "3" are one site."""
    codes, distinct = pd.factorize(values)
    plain = (int(x) if isinstance(x, float) and x.is_integer() else x for x in distinct.tolist())
    return np.array([str(x).strip() for x in plain], object)[codes]


def label_order(labels: pd.Series) -> np.ndarray:
    """Ranks that put site 2 before site 10, and do not depend on the order of the rows."""
    codes, texts = pd.factorize(labels, sort=True)
    values = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)
    return np.argsort(np.argsort(values, kind="stable"))[codes]


def sorted_by(frame: pd.DataFrame, *keys: ArrayLike) -> pd.DataFrame:
    """Sort the rows by the first key, then by the second, and so on."""
    return frame.iloc[np.lexsort([np.asarray(key) for key in keys[::-1]])].reset_index(drop=True)


def refuse_rows(frame: pd.DataFrame, argument: str, flagged: ArrayLike, problem: str) -> None:
    """Raise for the first flagged row, whose cells fill in `problem`."""
    if np.any(flagged):
        row = np.argmax(flagged)
        cells = frame.astype(object).iloc[row].items()
        shown = {key: f"{x:.15g}" if isinstance(x, float) else x for key, x in cells}
        raise TableError(problem.format_map(shown), argument, row)
