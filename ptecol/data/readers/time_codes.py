"""Numbers that label occasions without being their times.

Sorted and subtracted, 98, 99, 00 or 1.1, 1.2, 2.1 would give occasions in the wrong order, or
the wrong distance apart. The readers ask what such labels mean.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ptecol.data.readers.column import Column
from ptecol.data.readers.parsing import YEARS

# The highest value of each part of a date, after which it starts again.
CYCLES = {"day": 31, "week": 53, "month": 12, "dayofyear": 366}
CENTURY = 100
DOTTED = re.compile(r"(\d{1,4})[.,](\d\d?)")
PARTED_CODE = re.compile(r"(\d{1,4})(?:[., _-]+[a-z]?|[a-z])(\d\d?)", re.IGNORECASE)
PACKED_CODES = (re.compile(r"([1-9]\d{0,3})(\d)"), re.compile(r"([1-9]\d{0,3})(\d\d)"))
IN_FULL = "Write years in full, and dates as 2021-03-25"


class PeriodCodes(NamedTuple):
    """Labels such as 1.1, 1.2, 2.1 or 11, 12, 21, as the occasions of a robust design.

    `occasion` has the occasion of each label, counted from 0.
    """

    occasion: np.ndarray
    periods: np.ndarray
    secondaries: list[int]

    @property
    def question(self) -> str:
        return (
            "may number the occasions within primary periods. If so, give "
            f"secondaries={self.secondaries}"
        )


def period_codes(texts: Sequence[str] | np.ndarray) -> PeriodCodes | None:
    """Read distinct labels as a period and an occasion, if each period counts up from 1."""
    for pattern in (PARTED_CODE, *PACKED_CODES):
        if len(pairs := _pairs(pattern, texts)) == 0:
            continue
        order = np.lexsort(pairs.T[::-1])
        periods, sizes = np.unique(pairs[:, 0], return_counts=True)
        counted = np.arange(len(pairs)) - np.repeat(sizes.cumsum() - sizes, sizes) + 1
        # Other numbers, such as the days 121, 122 and 131, count up by chance.
        starts_plainly = periods[0] == 1 or periods[0] in YEARS or pattern is PARTED_CODE
        is_robust = 1 < len(periods) < len(pairs) and periods[0] > 0
        if starts_plainly and is_robust and (pairs[order, 1] == counted).all():
            return PeriodCodes(np.argsort(order), periods, sizes.tolist())
    return None


def _pairs(pattern: re.Pattern[str], texts: Sequence[str] | np.ndarray) -> np.ndarray:
    """The two numbers in each text, or nothing unless all have them."""
    pairs = []
    for text in texts:
        if not (found := pattern.fullmatch(text)):
            return np.zeros((0, 2), int)
        pairs.append(found.groups())
    return np.array([[int(part) for part in pair] for pair in pairs])


def doubt_in_headers(labels: Column, values: np.ndarray) -> str | None:
    """Why numbers that head columns may not be times. It continues a sentence about them."""
    if codes := period_codes(labels.texts):
        return codes.question
    drops = (np.diff(values) < 0).sum()
    is_running = len(values) < CYCLES["month"] and set(values) == set(range(1, len(values) + 1))
    starts_again = drops == 1 and values[-1] < values[0] < YEARS.start and not is_running
    if starts_again or (drops and _crosses(values, CENTURY - 1)):
        return f"may start again with a new month, year or century. {IN_FULL}"
    return _doubt_in_decimals(labels)


def doubt_in_column(
    time: Column, values: np.ndarray, *, has_year: bool, is_numbered: bool
) -> str | None:
    """The same for the numbers in a column of times, which `is_numbered` if it counts occasions."""
    distinct = pd.unique(values)
    if time.key == "year" and _crosses(distinct, CENTURY - 1):
        return f"may be years of two centuries. {IN_FULL}"
    if time.key in CYCLES:
        # Rows in rising order are the file's own word that the numbers do not start again.
        is_settled = (has_year and time.key != "day") or (np.diff(distinct) > 0).all()
        if not is_settled and _crosses(distinct, CYCLES[time.key]):
            return f"may start again with a new month or year. {IN_FULL}"
    elif codes := period_codes(time.texts[np.unique(time.codes)]):
        return codes.question
    if doubt := _doubt_in_decimals(time):
        return doubt
    is_parted = is_numbered and all(map(PARTED_CODE.fullmatch, time.texts))
    if is_parted and (values != values.round()).any():
        return "may be codes. Give the periods a column"
    return None


def check_century(column: Column, years: np.ndarray) -> None:
    """Refuse years of two digits that lie on both sides of a century's turn."""
    if _crosses(years[~np.isnan(years)], CENTURY - 1):
        raise column.error(0, "but the years may be of two centuries. Write them in full.")


def _crosses(values: np.ndarray, highest: int) -> bool:
    """Whether the values lie closer together if they start again after `highest`."""
    seen = np.unique(values)
    if len(seen) < 2 or seen[0] < 0 or seen[-1] > highest or (seen != seen.round()).any():
        return False
    return bool(np.diff(seen).max() > highest + 1 - np.ptp(seen))


def _doubt_in_decimals(time: Column) -> str | None:
    texts = time.texts[np.unique(time.codes)]
    if len(pairs := _pairs(DOTTED, texts)) < 2 or pairs.min() < 1:
        return None
    first, second = pairs.max(axis=0)
    is_year = all(each in YEARS for each in pairs[:, 0])
    is_date = (second <= 12 and (first <= 31 or is_year)) or (first <= 12 and second <= 31)
    # A spreadsheet shortens 5.10 to 5.1, but leaves 5.03.
    is_padded = all(text[-2].isdigit() for text in texts) or any(text[-2] == "0" for text in texts)
    if is_date and (is_padded or "date" in time.key):
        return f"may be parts of dates. {IN_FULL}"
    return None
