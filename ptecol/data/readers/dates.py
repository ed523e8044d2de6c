"""Dates as people write them."""

import datetime
import re
from collections.abc import Iterable

MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    name[:length]: number
    for number, name in enumerate(MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}
CLOCK = re.compile(
    r"(?:,? +|t)(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|[+-]\d\d:?(?:\d\d)?)?$"
)
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
YEAR_FIRST = re.compile(r"(\d{4})[-/. _年]+(\d\d?|[a-z]+)[-/. _月]+(\d\d?)[.日]?")
COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)")
YEAR_LAST = re.compile(
    r"(\d\d?|[a-z]+)(?:st|nd|rd|th)?[-/. ]+(\d\d?|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d{4}|\d\d)"
)
RUN_TOGETHER = re.compile(r"(\d\d?)([a-z]{3})(\d{4}|\d\d)")
MONTH_AND_YEAR = re.compile(r"([a-z]+)[-/. ]+(\d{4})")
# NumPy's nanosecond dates reach little further.
YEARS = range(1700, 2200)
LONGEST_DATE = 80


def to_date(text: str, order: str = "dmy") -> datetime.datetime | None:
    """Read a date, by the local clock. `order` serves where day and month are both numbers."""
    if len(text) > LONGEST_DATE:
        return None
    text = WEEKDAY.sub("", text.lower())
    hour = minute = second = 0
    if clock := CLOCK.search(text):
        text = text[: clock.start()]
        hour, minute, second = int(clock[1]), int(clock[2]), int(clock[3] or 0)
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4] == "pm")
    if (parts := _year_month_day(text, order)) is None:
        return None
    try:
        year, day = int(parts[0]), int(parts[2])
        if len(parts[0]) == 2:
            year += 2000 if year < 69 else 1900
        month = MONTHS.get(parts[1]) or int(parts[1])
        date = datetime.datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None
    return date if year in YEARS else None


def is_date(text: str) -> bool:
    return bool(to_date(text) or to_date(text, "mdy"))


def likely_orders(texts: Iterable[str]) -> list[str]:
    """The order of day and month that reads the most dates; both if they tie and disagree."""
    pairs = [(to_date(text, "dmy"), to_date(text, "mdy")) for text in texts]
    lead = sum((dmy is not None) - (mdy is not None) for dmy, mdy in pairs)
    if lead == 0 and any(dmy != mdy for dmy, mdy in pairs):
        return ["dmy", "mdy"]
    return ["dmy" if lead >= 0 else "mdy"]


def _year_month_day(text: str, order: str) -> tuple[str, str, str] | None:
    if found := YEAR_FIRST.fullmatch(text) or COMPACT.fullmatch(text):
        return found[1], found[2], found[3]
    if found := YEAR_LAST.fullmatch(text) or RUN_TOGETHER.fullmatch(text):
        month_first = found[1].isalpha() or (order == "mdy" and found[2].isdigit())
        return (found[3], found[1], found[2]) if month_first else (found[3], found[2], found[1])
    if found := MONTH_AND_YEAR.fullmatch(text):
        return found[2], found[1], "1"
    return None
