"""Histories written as text, and their frequencies: what MARK files and tables share."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptecol.data.readers.column import Column
from ptecol.data.readers.source import listing

SCIENTIFIC = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d+|\d[.,]\d+[eE]\d+")
MULTISTATE = re.compile(r"[\dA-Za-z.,]+")
AS_TEXT = "Export the histories again from the original, with the column formatted as text."


def capture_matrix(column: Column, *, trusted: bool = False) -> np.ndarray:
    """Read histories such as 01.10 into rows of 0, 1 and NaN. If `trusted`, 110.0 is one too."""
    # '0110 and ="0110" are the ways of keeping a spreadsheet off the zeros.
    texts = np.array([text.strip("'=\"") for text in column.texts], dtype=object)
    column = replace(column, texts=texts).complete()
    if (odd := column.map(lambda text: bool(text.strip("01.")))).any():
        column.refuse(
            column.map(SCIENTIFIC.fullmatch),
            f"a history that a spreadsheet has turned into a number, losing digits. {AS_TEXT}",
        )
        cure = "Write 1 for caught, 0 for not caught and . for not sampled."
        column.refuse(
            odd & column.map(MULTISTATE.fullmatch),
            f"which has other codes than 0 and 1. Multistate histories are not supported. {cure}",
        )
        column.refuse(odd, f"which is not a capture history. {cure}")
    if not trusted and column.map(re.compile(r"1[01]+\.0").fullmatch).all():
        raise column.error(0, f"a history that has been turned into a number. {AS_TEXT}")
    lengths = column.map(len, int)
    width = int(lengths.max())
    if (lengths < width).any():
        if not column.map(lambda text: text.startswith("0") and len(text) > 1).any():
            column.refuse(
                lengths < width,
                f"but the longest history has {width} occasions. If a spreadsheet has stripped "
                f"the leading zeros: {AS_TEXT[0].lower()}{AS_TEXT[1:]}",
            )
        usual = pd.Series(lengths).value_counts(sort=False).idxmax()
        column.refuse(
            lengths != usual,
            f"but other histories have {usual} occasions. Give each the same length, with its "
            "leading zeros.",
        )
    column.source.check_size(len(lengths) * width)
    codes = np.frombuffer("".join(column.cells()).encode(), np.uint8).reshape(-1, width)
    matrix = (codes == ord("1")).astype(np.float32)
    matrix[codes == ord(".")] = np.nan
    return matrix


def frequencies(
    columns: list[Column], groups: list[str] | None, width: int
) -> tuple[np.ndarray, dict[str, Any], dict[str, Any]]:
    """Make a row of each record's animals in each group.

    Returns the record behind each row, `freq` and `lost`, and the covariate `group` if any.
    Each row will have `width` cells.
    """
    counts = np.column_stack([column.complete().counts(signed=True) for column in columns])
    rows, places = np.nonzero(counts if len(columns) > 1 else np.ones_like(counts))
    source = columns[0].source
    if not counts.any():
        raise source.error("Every frequency is zero, so there are no animals. Check the columns.")
    source.check_size(len(rows) * width)
    signed, covariates = counts[rows, places], {}
    if groups:
        covariates["group"] = pd.Categorical.from_codes(places, pd.Index(groups))
        if empty := [name for name, n in zip(groups, counts.T, strict=True) if not n.any()]:
            source.note(f"Groups without animals: {listing(empty)}.")
    return rows, {"freq": np.abs(signed), "lost": np.signbit(signed)}, covariates
