"""Show users' labels and numbers in messages, spreadsheets and terminals."""

import re
from collections.abc import Iterable
from itertools import islice

# What a spreadsheet takes for a formula, after any apostrophes that guard it already.
_FORMULA = re.compile(r"'*(?![+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?\Z)[=+\-@\t\r]")
# Control characters, and those that turn the direction of writing.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def plural(count: float, noun: str, nouns: str | None = None) -> str:
    """Write '1 animal' or '1,200 animals'."""
    return f"{int(count):,} {noun if count == 1 else nouns or noun + 's'}"


def p_text(p_value: float) -> str:
    """A p-value, with a third decimal near the level of a test."""
    if p_value < 0.001:
        return "p < 0.001"
    return f"p = {p_value:.3f}" if p_value < 0.1 else f"p = {p_value:.2f}"


def quote(text: object) -> str:
    """Show a piece of a file in a message, cut to a length that can be read."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:39] + "…")


def quote_all(items: Iterable[object]) -> str:
    return ", ".join(map(quote, items))


def quote_list(items: Iterable[object], most: int = 12) -> str:
    """Quote the first few items."""
    shown = [quote(item) for item in islice(items, most + 1)]
    return ", ".join(shown[:most] + ["…"] * (len(shown) > most))


def escape_formula(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would otherwise evaluate."""
    return "'" + text if _FORMULA.match(text) else text


def unescape_formula(text: str) -> str:
    """The inverse of `escape_formula`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def printable(text: str) -> str:
    """Spell out control characters, except newlines and tabs, so that a terminal ignores them."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
