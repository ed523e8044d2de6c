"""Numbers, missing values and dates, as people write them."""

import math
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

MISSING = frozenset({"", ".", "na", "n/a", "nan", "#n/a", "<na>", "null"})
# Sums and squares of anything larger could overflow.
LARGEST = 1e100
BOOLEANS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}")
# 1,234 and 1.234 are each a little over one in some countries, and over a thousand in others.
AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
DECIMAL = re.compile(r"[+-]?\d+[.,]\d+")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.'’\u202f\u2009])\d{3}(?:\1\d{3})*(?:[.,]\d*)?")
PADDED_INTEGER = re.compile(r"(\d+)[.,]0+")
# With a larger exponent, a spreadsheet has probably cut digits off.
SCIENTIFIC = re.compile(r"\d(?:[.,]\d+)?E\+0[0-4]")

# pandas is given its formats. Left to guess, it would take "may", "1-2" and "10:30" for dates,
# swap day and month from one row to the next, and choose a century by today's date.
MONTH_NAME_FORMATS = (
    *("%Y %b %d", "%Y %B %d", "%b %Y", "%B %Y"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d%b%Y"),
    *("%d %b %y", "%d %B %y", "%b %d %y", "%B %d %y", "%d%b%y"),
)
FULL_FORMATS = ("%Y %m %d", "%Y%m%d")
# By `date_order`. Six digits in a row are read as three pairs, or as a year and a month.
NUMERIC_FORMATS = {
    "dmy": ("%d %m %Y", "%d %m %y"),
    "mdy": ("%m %d %Y", "%m %d %y"),
    "ymd": ("%y %m %d",),
    "ym": ("%Y %m",),
}
SIX_DIGITS = re.compile(r"^(\d\d)(\d\d)(\d\d)$")
CLOCK_FORMATS = ("%H:%M:%S", "%H:%M", "%I:%M:%S%p", "%I:%M%p")
# Only a text of this shape is worth parsing. Its weekday and its time zone are ignored.
DAY_AND_CLOCK = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    r"(\d{4}[-/. _年]+[a-z\d]+[-/. _月]+\d+|[a-z\d]+[-/. ]+[a-z\d]+[-/., ]+\d+"
    r"|[a-z]+[-/. ]+\d{4}|\d{8}|\d{6}|\d\d?[a-z]{3}\d+)[.日]?"
    r"(?:(?:,? +|t)(\d\d?:\d\d(?::[0-5]\d)?)(?:\.\d+)? ?([ap]m)?"
    r" ?(?:z|utc|[+-]\d\d:?(?:\d\d)?)?)?"
)
# With the th of 4th and the t of Sept, which no format has.
DATE_SEPARATOR = re.compile(r"(?:(?<=\d)(?:st|nd|rd|th)|(?<=sep)t)?[-/., _年月]+")
# NumPy's nanosecond dates reach little further.
YEARS = range(1700, 2200)
LONGEST_DATE = 80


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def to_number(text: str, decimal: str = ".") -> float:
    """Read a finite number with the given decimal mark, or return NaN."""
    if not text.isdigit():
        text = text.replace("−", "-")
        if (grouped := GROUPED.fullmatch(text)) and grouped[1] != decimal:
            text = text.replace(grouped[1], "")
        if "_" in text:
            return math.nan
        text = text.replace(decimal, ".")
    try:
        number = float(text)
    except ValueError:
        return math.nan
    return number if abs(number) < LARGEST else math.nan


def is_number(text: str) -> bool:
    """Whether this is a number with either decimal mark."""
    return not (math.isnan(to_number(text)) and math.isnan(to_number(text, ",")))


def without_padding(text: str) -> str:
    """Write 12.50 as 12.5, and 3.0 as 3. The zeros of 1.200 stay, since they may be hundreds."""
    if DECIMAL.fullmatch(text) and not AMBIGUOUS_NUMBER.fullmatch(text):
        return text.rstrip("0").rstrip(".,")
    return text


def plain_integer(text: str) -> str:
    """Write 3.0 and 3E+00 as 3, and leave any other text as it is."""
    if found := PADDED_INTEGER.fullmatch(text):
        return found[1]
    if SCIENTIFIC.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return text


def comparable(text: str) -> str | float:
    """What makes 3 and 3.0 one value, and Pond and pond."""
    number = to_number(text)
    return text.strip().casefold() if math.isnan(number) else number


def all_numbers(texts: list[str]) -> bool:
    """Whether a row holds nothing but numbers and missing values."""
    return all(is_number(text) or is_missing(text) for text in texts)


def to_dates(texts: Collection[str]) -> dict[str, np.ndarray]:
    """Read texts as dates by the local clock, with NaT for any that is no date.

    Returns an array for each order in `NUMERIC_FORMATS`. They differ only where the month is a
    number, and the text does not start with a full year and end with a day.
    """
    days, clocks = np.full((2, len(texts)), None)
    for row, text in enumerate(texts):
        if len(text) <= LONGEST_DATE and (found := DAY_AND_CLOCK.fullmatch(text.lower())):
            days[row], clocks[row] = found[1], (found[2] or "0:00:00") + (found[3] or "")
    (day, days), (clock, clocks) = pd.factorize(days), pd.factorize(clocks)
    days = np.array([DATE_SEPARATOR.sub(" ", text) for text in days], dtype=object)
    has_name = np.array([text.islower() for text in days], dtype=bool)
    certain = np.fmax(
        _parse(days, MONTH_NAME_FORMATS, has_name),
        _parse(days, FULL_FORMATS, np.array([len(text) > 6 for text in days], bool) & ~has_name),
    )
    since_midnight = _parse(clocks, CLOCK_FORMATS) - np.datetime64("1900-01-01")
    dates, is_open = {}, np.isnat(certain[:-1]) & ~has_name
    for order, formats in NUMERIC_FORMATS.items():
        parts = r"\1\2 \3" if order == "ym" else r"\1 \2 \3"
        spaced = np.array([SIX_DIGITS.sub(parts, text) for text in days], dtype=object)
        found = np.fmax(certain, _parse(spaced, formats, is_open))
        dates[order] = found[day] + since_midnight[clock]
    return dates


def are_dates(texts: Collection[str]) -> np.ndarray:
    """Whether each text is a date, in any order of its parts."""
    return are_read(to_dates(texts))


def are_read(dates: dict[str, np.ndarray]) -> np.ndarray:
    """Whether `to_dates` found a date in any order."""
    return ~np.isnat(np.fmax.reduce(list(dates.values())))


def likely_orders(dates: dict[str, np.ndarray]) -> list[str]:
    """The order in `to_dates` that reads the most dates, and any that ties with it and disagrees.

    Most dates such as 25/03/21 could begin with their year too. That order counts only if it
    makes the column run more smoothly: the wrong one takes days for years.
    """
    unread = {order: np.isnat(values).sum() for order, values in dates.items()}
    for usual in ("dmy", "mdy"):
        both = ~np.isnat(dates[usual]) & ~np.isnat(dates["ymd"])
        is_rival = unread[usual] <= min(unread["dmy"], unread["mdy"], len(both) // 2)
        if is_rival and _distance(dates["ymd"][both]) >= _distance(dates[usual][both]):
            unread.pop("ymd", None)
    best = (order for order, count in unread.items() if count == min(unread.values()))
    readings: dict[bytes, str] = {}
    for order in best:
        readings.setdefault(dates[order].tobytes(), order)
    return list(readings.values())


def _distance(dates: np.ndarray) -> int:
    """The days from each date to the next, added up."""
    return int(np.abs(np.diff(dates.astype("datetime64[D]").astype(np.int64))).sum())


def _parse(
    texts: np.ndarray, formats: Sequence[str], tried: np.ndarray | bool = True
) -> np.ndarray:
    """Read the texts `tried` by the first format that fits. A last NaT serves the code -1."""
    dates = np.full(len(texts) + 1, "NaT", dtype="datetime64[ns]")
    for pattern in formats:
        if len(rows := np.flatnonzero(np.isnat(dates[:-1]) & tried)):
            found = pd.to_datetime(texts[rows], format=pattern, errors="coerce")
            dates[rows] = found.where(found.year.isin(YEARS))
    return dates
