"""From the text after a flag to its value."""

from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any


def list_of(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def items(text: str) -> list[Any]:
        return [kind(item.strip()) for item in text.split(",")]

    return items


def selection(text: str) -> dict[str, list[str | slice]]:
    column, equals, values = text.partition("=")
    if not equals:
        raise ArgumentTypeError("write it as COLUMN=VALUE, COLUMN=ONE,OTHER or COLUMN=FIRST..LAST")
    return {column: list_of(_value_or_range)(values)}


def _value_or_range(text: str) -> str | slice:
    first, dots, last = text.partition("..")
    return slice(first or None, last or None) if dots else text


def meanings(text: str) -> dict[str, str]:
    pairs = [item.rpartition("=") for item in text.split(",")]
    if not all(label for label, _, _ in pairs):
        raise ArgumentTypeError("write it as LABEL=young,OTHER=adult")
    return {label.strip(): meaning.strip() for label, _, meaning in pairs}


def parameter(text: str) -> Any:
    """Numbers fix a parameter. Anything else is a word or a formula."""
    try:
        values = list_of(float)(text)
    except ValueError:
        return text
    return values if len(values) > 1 else values[0]


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError("use a whole number, 0 or more")
    return int(text)


def two_numbers(text: str) -> list[float]:
    try:
        low, high = map(float, _ends(text))
    except ValueError:
        raise ArgumentTypeError("write it as two numbers, LOW,HIGH") from None
    return [low, high]


def one_or_two_numbers(text: str) -> Any:
    try:
        values = tuple(list_of(float)(text))
    except ValueError:
        values = ()
    if len(values) not in (1, 2):
        raise ArgumentTypeError("write one number, or two as ENTRY,EXIT")
    return values if len(values) == 2 else values[0]


def two_times(text: str) -> list[Any]:
    """Numbers, or else text that should be dates."""
    ends = _ends(text)
    if len(ends) != 2 or not all(ends):
        raise ArgumentTypeError("write it as START,END: numbers, or dates as 2021-03-25")
    return [parameter(end) for end in ends]


def _ends(text: str) -> list[str]:
    return list_of(str)(text.replace("..", ","))
