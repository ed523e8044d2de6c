"""Keep users' labels as text, where a spreadsheet or a terminal would act on them."""

import re

# What a spreadsheet takes for a formula, after any apostrophes that guard it already.
_FORMULA = re.compile(r"'*(?![+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?\Z)[=+\-@\t\r]")
# Control characters, and those that turn the direction of writing.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def as_cell(text: str) -> str:
    """With an apostrophe before what a spreadsheet would otherwise evaluate."""
    return "'" + text if _FORMULA.match(text) else text


def from_cell(text: str) -> str:
    """The inverse of `as_cell`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def printable(text: str) -> str:
    """With control characters spelt out, but for newlines and tabs."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
