"""When each trap was set: from secr's usage, a column for each occasion, or dates of deployment."""

import re

import numpy as np
import pandas as pd

from ptecol.core.text import quote_list
from ptecol.data.readers.column import Column
from ptecol.data.readers.parsing import are_dates, to_number
from ptecol.data.readers.table import Table
from ptecol.data.surveys.spatial_captures import MAX_TRAP_OCCASIONS
from ptecol.data.surveys.validation import MAX_OCCASIONS

NUMBERED = re.compile(r"(?:usage|effort|u|x|v|o|occ|occasion|day|night|week|visit)?(\d{1,9})")
SETUP_KEYS = ("setupdate", "setup", "dateset", "deploymentstart", "deployed", "startdate", "start")
RETRIEVAL_KEYS = ("retrievaldate", "retrieval", "deploymentend", "retrieved", "enddate", "end")
# camtrapR's columns for the times at which a camera was out of order.
PROBLEM = re.compile(r"(problem\d*)(from|to)")


def secr_usage(columns: list[Column], binary: bool | None, last: int) -> pd.DataFrame:
    """Read fields as one string with 0 or 1 for each occasion, or as an effort for each.

    secr must be told which, by its `binary.usage`. Without `binary`, only one reading may be
    possible, given that there are captures up to occasion `last`.
    """
    first, source = columns[0], columns[0].source
    joined = np.add.reduce([each.cells() for each in columns])
    strings = Column.of(source, first.name, joined, first.lines)
    lengths, is_digits = strings.map(len, int), strings.map(lambda text: not text.strip("01"))
    longest = int(lengths.max())
    if binary is None:
        is_padded = any(each.map(re.compile(r"0\d").match).any() for each in columns)
        may_be_numbers = not is_padded and last <= len(columns)
        if may_be_numbers and is_digits.all() and lengths.min() == longest > len(columns):
            raise strings.error(
                0,
                "which could be a 0 or 1 for each occasion, or an effort. Give binary_usage=True "
                "or binary_usage=False, as for secr's binary.usage.",
            )
        may_be_string = longest > len(columns) and (is_digits.all() or len(columns) == 1)
        binary = may_be_string and not may_be_numbers
    if not binary:
        if len(columns) == 1 and longest > 1:
            source.note(f"Column {first.name!r} was read as the effort on a single occasion.")
        return _efforts(columns, pd.RangeIndex(1, len(columns) + 1))
    strings.refuse(
        ~is_digits,
        f"but the usage of {max(last, 2)} or more occasions is a string of 0 and 1. For other "
        "efforts, give each occasion a column.",
    )
    strings.refuse(
        lengths != longest,
        f"but usage needs {longest} digits here. A spreadsheet may have dropped its leading zeros.",
    )
    source.check_limit(len(lengths) * longest, MAX_TRAP_OCCASIONS, "values of usage")
    digits = np.frombuffer("".join(strings.cells()).encode(), np.uint8).reshape(-1, longest)
    return pd.DataFrame(digits - ord("0"), columns=range(1, longest + 1))


def headed_by_occasion(columns: list[Column]) -> list[Column]:
    """The columns that are headed by the date or the number of an occasion."""
    dated = are_dates([column.name.removeprefix("X") for column in columns])
    return [x for x, is_date in zip(columns, dated, strict=True) if is_date or _number(x) >= 0]


def _number(column: Column) -> int:
    if (number := to_number(column.name)).is_integer():
        return int(number)
    return int(found[1]) if (found := NUMBERED.fullmatch(column.key)) else -1


def usage_by_header(table: Table, columns: list[Column]) -> pd.DataFrame:
    """Usage with a column for each date or number, in order."""
    source, names = table.source, [each.name.removeprefix("X") for each in columns]
    if are_dates(names).all():
        lines = np.full(len(names), table.header_line or 1)
        labels = pd.Index(Column.of(source, "header", names, lines).dates())
        is_sound = labels.is_unique
    else:
        labels = pd.Index([*map(_number, columns)])
        is_sound = set(labels) == set(range(1, len(columns) + 1))
    if not is_sound:
        raise source.error(
            "The columns of usage must be numbered 1, 2, … without a gap, or all be dates, with "
            f"each occasion once. They are {quote_list(each.name for each in columns)}.",
            table.header_line,
        )
    return _efforts(columns, labels).sort_index(axis=1)


def _efforts(columns: list[Column], labels: pd.Index) -> pd.DataFrame:
    values = np.column_stack([each.numbers() for each in columns])
    for column, efforts in zip(columns, values.T, strict=True):
        column.refuse(efforts < 0, "but usage must be 0 or more. Correct it.")
    if np.isnan(values).any():
        columns[0].source.note("A missing usage was taken to mean that the trap was not set.")
    return pd.DataFrame(np.nan_to_num(values), columns=labels)


def deployment_columns(table: Table) -> list[Column]:
    """The dates of setting and of retrieval, and then the two ends of each problem, if any."""
    ends = [*filter(None, (table.find(None, keys) for keys in (SETUP_KEYS, RETRIEVAL_KEYS)))]
    if len(ends) < 2 or not any("date" in x.key or are_dates(x.texts).any() for x in ends):
        return []
    problems = (found[1] for each in table.columns if (found := PROBLEM.fullmatch(each.key)))
    named = (problem + end for problem in dict.fromkeys(problems) for end in ("from", "to"))
    return [*ends, *map(table.column, named)]


def usage_by_deployment(columns: list[Column]) -> pd.DataFrame:
    """Usage by day. A trap is set on both its first day and its last, and idle on a problem's."""
    source, (setup, retrieval, *problems) = columns[0].source, _days(columns)
    columns[0].complete()
    columns[1].complete()
    for place in range(0, len(columns), 2):
        start, end = [setup, retrieval, *problems][place : place + 2]
        columns[place + 1].refuse(
            (np.isnat(start) != np.isnat(end)) | (end < start),
            f"but must be a date on or after that in {columns[place].name!r}. Correct one.",
        )
    days = np.arange(setup.min(), retrieval.max() + np.timedelta64(1, "D"))
    source.check_limit(len(days), MAX_OCCASIONS, "days on which traps were set")
    source.check_limit(len(days) * len(setup), MAX_TRAP_OCCASIONS, "values of usage")
    is_set = (setup[:, None] <= days) & (days <= retrieval[:, None])
    for start, end in zip(problems[::2], problems[1::2], strict=True):
        is_set &= ~((start[:, None] <= days) & (days <= end[:, None]))
    return pd.DataFrame(is_set.astype(float), columns=pd.DatetimeIndex(days))


def _days(columns: list[Column]) -> np.ndarray:
    """Shape (columns, rows), with NaT where missing. One order of day and month serves them all."""
    cells = np.column_stack([each.cells() for each in columns])
    is_given = ~np.column_stack([each.missing() for each in columns])
    lines = np.broadcast_to(columns[0].lines[:, None], cells.shape)[is_given]
    days = np.full(cells.shape, "NaT", "datetime64[D]")
    if is_given.any():
        together = Column.of(columns[0].source, "dates of deployment", cells[is_given], lines)
        times = together.times()
        days[is_given] = times if times.dtype.kind == "M" else together.dates()
    return days.T
