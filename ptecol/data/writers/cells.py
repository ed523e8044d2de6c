"""Values as the text of cells."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd


def cells_of(values: Any, label: Callable[[str], str] = str, missing: str = "NA") -> np.ndarray:
    """Numbers in full, dates as 2021-03-25, and text as `label` writes it."""
    codes, distinct = pd.factorize(pd.Series(values))
    texts = [label(x) if isinstance(x, str) else _plain(x, label) for x in distinct.tolist()]
    # The code of a missing value is -1.
    return np.array([*texts, missing], dtype=object)[codes]


def history_texts(captures: np.ndarray) -> np.ndarray:
    """Rows of 0, 1 and NaN, as 01.10."""
    characters = np.nan_to_num(captures + ord("0"), nan=ord(".")).astype(np.uint8, order="C")
    return characters.view(f"S{captures.shape[1]}").ravel().astype(str).astype(object)


def _plain(value: Any, label: Callable[[str], str]) -> str:
    if isinstance(value, pd.Timestamp):
        return label(value.isoformat().removesuffix("T00:00:00"))
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return np.format_float_positional(float(value), trim="-")
    return str(value) if isinstance(value, int | np.integer) else label(str(value))
