"""Numbers and missing values as people write them."""

import math
import re

MISSING = frozenset({"", ".", "na", "n/a", "nan", "#n/a", "<na>", "null"})
# Sums and squares of anything larger could overflow.
LARGEST = 1e100
TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}")
# 1,234 and 1.234 are each a little over one in some countries, and over a thousand in others.
TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
DECIMAL = re.compile(r"[+-]?\d+[.,]\d+")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.'’\u202f\u2009])\d{3}(?:\1\d{3})*(?:[.,]\d*)?")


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
    """12.50 as 12.5, and 3.0 as 3. The zeros of 1.200 stay, since they may be hundreds."""
    if DECIMAL.fullmatch(text) and not TWO_READINGS.fullmatch(text):
        return text.rstrip("0").rstrip(".,")
    return text


def all_numbers(texts: list[str]) -> bool:
    """Whether a row holds nothing but numbers and missing values."""
    return all(is_number(text) or is_missing(text) for text in texts)
