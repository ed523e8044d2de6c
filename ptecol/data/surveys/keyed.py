"""Tables whose rows are told apart by labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.data.surveys.arrays import RowError, as_frame, table


class TableError(RowError):
    """A fault in the table that `argument` names: in one row, or else a general one."""

    def __init__(
        self, message: str, argument: str = "", row: int | np.integer | None = None
    ) -> None:
        super().__init__(message, row or 0)
        self.argument, self.is_general = argument, row is None


def keyed(values: Any, name: str, keys: Sequence[str], labels: Sequence[str]) -> pd.DataFrame:
    """A copy that begins with the `keys`, which have no gaps. The `labels` among them are text."""
    given = as_frame(values, name)
    frame = table(given, name, len(given), "row")
    if absent := [key for key in keys if key not in frame]:
        raise DataError(f"{name} needs the columns {list(keys)}, but has no {absent[0]!r}.")
    if frame.empty:
        raise DataError(f"{name} has no rows.")
    for key in keys:
        codes, distinct = pd.factorize(frame[key])
        # The code of a missing value is -1.
        is_blank = np.array(
            [*(isinstance(x, str) and not x.strip() for x in distinct.tolist()), True]
        )
        if (is_missing := is_blank[codes]).any():
            row = np.argmax(is_missing)
            raise TableError(f"Row {row + 1} of {name} has no {key}. Fill it in.", name, row)
        if key in labels:
            frame[key] = as_labels(frame[key])
    return frame[[*keys, *(column for column in frame if column not in keys)]]


def as_labels(values: pd.Series) -> np.ndarray:
    """As text, so that 3, 3.0 and "3" are one site."""
    codes, distinct = pd.factorize(values)
    whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in distinct.tolist())
    return np.array([str(x).strip() for x in whole], object)[codes]


def label_order(labels: pd.Series) -> np.ndarray:
    """Ranks that put site 2 before site 10, and do not depend on the order of the rows."""
    codes, texts = pd.factorize(labels, sort=True)
    values = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)
    return np.argsort(np.argsort(values, kind="stable"))[codes]


def sorted_by(frame: pd.DataFrame, *keys: Any) -> pd.DataFrame:
    return frame.iloc[np.lexsort([np.asarray(key) for key in keys[::-1]])].reset_index(drop=True)
