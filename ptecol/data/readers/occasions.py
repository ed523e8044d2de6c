"""Put a table on its occasions: by its headers if it is wide, by a column if it is long."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.core.text import quote, quote_list
from ptecol.data.readers.column import Column
from ptecol.data.readers.parsing import are_dates, comparable, is_number, to_number
from ptecol.data.readers.source import as_list
from ptecol.data.readers.table import Table
from ptecol.data.readers.time_codes import (
    CYCLES,
    PARTED_CODE,
    doubt_in_column,
    doubt_in_headers,
    period_codes,
)
from ptecol.data.readers.time_columns import NUMBERED_KEYS
from ptecol.data.surveys.schedule import intervals_hint, numbers_or_dates, time_labels
from ptecol.data.surveys.validation import MAX_OCCASIONS

# R puts an X before a header that starts with a digit; people write y1 or "visit 2".
PREFIXED = re.compile(r"([^\W\d_]+)[ ._-]*(\d.*)")
# Numbers beyond this are years or days, and do not count occasions from 1.
LARGEST_RUNNING_NUMBER = 1_000


@dataclass(frozen=True)
class Occasions:
    """The occasion of each row of a long table, counted from 0, and the survey's keywords."""

    index: np.ndarray
    size: int
    schedule: dict[str, np.ndarray]
    columns: list[Column]


def wide_occasions(
    table: Table,
    names: Sequence[str] | None,
    given: dict[str, object],
    *,
    measurements: bool = False,
) -> tuple[list[Column], dict[str, np.ndarray]]:
    """The columns that are occasions, in order of time, and the survey's keywords.

    `given` holds the user's keywords, which settle what the headers leave in doubt. With
    `measurements`, occasions hold only 0 and 1, and other series of columns may lie among them.
    """
    if names is None:
        headers = _occasion_columns(table, measurements)
    else:
        named = _split_headers([table.column(name) for name in as_list(names)])
        headers = {column: text for column, (_, text) in named.items()}
    columns = list(headers)
    if not columns or not all(headers.values()):
        return columns, {}
    table.source.check_limit(len(columns), MAX_OCCASIONS, "occasions", table.header_line)
    lines = np.full(len(columns), table.header_line or 1)
    labels = Column.of(table.source, "times or dates", list(headers.values()), lines)
    if len(labels.texts) == len(columns) and (coded := _by_period_codes(labels, given)):
        return [columns[place] for place in np.argsort(coded.index)], coded.schedule
    times = labels.times() if _are_times(labels.texts).all() else np.arange(len(columns)) + 1.0
    if times.dtype.kind != "M" and (doubt := doubt_in_headers(labels, times)):
        if given.get("times") is not None:
            return columns, {}
        raise table.source.error(
            f"The headers {quote_list(each.name for each in columns)} {doubt}; or give times=, "
            "with the time of each of these columns from left to right.",
            table.header_line,
        )
    if (repeated := pd.Index(times).duplicated()).any():
        raise table.error(
            f"Two columns stand for occasion {quote(columns[np.argmax(repeated)].name)}. Head "
            "each with its own number, year or date."
        )
    order = np.argsort(times)
    return [columns[place] for place in order], times_keyword(times[order])


def long_occasions(
    table: Table,
    time: Column,
    period: Column | None,
    given: dict[str, object],
    *,
    by_day: bool = False,
) -> Occasions:
    """Put the rows of a long table on their occasions. `given` holds the user's keywords."""
    values = _times_or_labels(table, time, {} if period else given)
    if isinstance(values, Occasions):
        return values
    if by_day and values.dtype.kind == "M":
        days = values.astype("datetime64[D]").astype(values.dtype)
        if (days != values).any():
            time.source.note("Each day is one occasion: times of day were ignored.")
        values = days
    if period is not None:
        return _robust_occasions(table, time, period, values)
    times = _all_times(time, values, given)
    if len(times) > MAX_OCCASIONS:
        raise time.source.error(
            f"Column {quote(time.name)} makes {len(times):,} occasions, but the limit is "
            f"{MAX_OCCASIONS:,}. Pool them, or read a part with select=."
        )
    index = pd.Index(times).get_indexer(pd.Index(values))
    time.refuse(index < 0, "which is not among the occasions in times= or secondaries=. Add it.")
    return Occasions(index, len(times), times_keyword(times), [time])


def row_occasions(table: Table, time: Column, given: dict[str, object]) -> Occasions:
    """The same for a table with a row for every occasion, so that there are no others."""
    values = _times_or_labels(table, time, given)
    if isinstance(values, Occasions):
        return values
    seen, index = np.unique(values, return_inverse=True)
    return Occasions(index, len(seen), times_keyword(seen), [time])


def _times_or_labels(
    table: Table, time: Column, given: dict[str, object]
) -> np.ndarray | Occasions:
    """Each row's time; or the occasions, if the column holds labels that the user explains."""
    if coded := _by_period_codes(time, given):
        return coded
    try:
        return plain_times(table, time)
    except DataError:
        if listed := _by_listed_labels(time, given):
            return listed
        raise


def plain_times(table: Table, time: Column) -> np.ndarray:
    """A column's dates, or its numbers unless they may be codes for something else."""
    if (codes := period_codes(time.texts)) and not _are_times(time.texts).any():
        doubt: str | None = codes.question
    else:
        if (values := time.times()).dtype.kind == "M":
            return values
        has_year = time.key in CYCLES and table.has_column("year")
        is_numbered = time.key in NUMBERED_KEYS
        doubt = doubt_in_column(time, values, has_year=has_year, is_numbered=is_numbered)
        if doubt is None:
            return values
    raise time.source.error(
        f"The times {quote_list(pd.unique(time.cells()))} in column {quote(time.name)} {doubt}; "
        "or list them in order in times=.",
        time.lines[0],
    )


def _by_period_codes(time: Column, given: dict[str, object]) -> Occasions | None:
    """The occasions, if they are labelled by period as the user's `secondaries` say."""
    if given.get("secondaries") is None or time.key in CYCLES:
        return None
    used, rows = np.unique(time.codes, return_inverse=True)
    codes = period_codes(time.texts[used])
    if codes is None or not np.array_equal(codes.secondaries, np.asarray(given["secondaries"])):
        return None
    if given.get("times") is None:
        time.source.note(
            f"Labels such as {quote(time.texts[used[0]])} were read as a primary period and an "
            f"occasion in it, at the times {quote_list(codes.periods)}; times= gives others."
        )
    return Occasions(codes.occasion[rows], len(used), times_keyword(codes.periods), [time])


def _by_listed_labels(time: Column, given: dict[str, object]) -> Occasions | None:
    """The occasions, if the user's `times` lists their labels.

    Unless those are rising numbers, the occasions are evenly spaced, and `times` leaves `given`.
    """
    if given.get("times") is None:
        return None
    listed = [str(each) for each in as_list(given["times"])]
    labels = pd.Index([comparable(each) for each in listed], dtype=object)
    index = time.complete().map(lambda text: listed.index(text) if text in listed else -1, int)
    if (index < 0).any() and labels.is_unique:
        index = labels.get_indexer(pd.Index(time.map(comparable, object), dtype=object))
    if (index < 0).all():
        return None
    time.refuse(index < 0, "which is not among the occasions in times=. Add it.")
    if not (np.diff([to_number(each) for each in listed]) > 0).all():
        given["times"] = None
        time.source.note("The occasions in times= were numbered in that order, one unit apart.")
    return Occasions(index, len(listed), {}, [time])


def _all_times(time: Column, values: np.ndarray, given: dict[str, object]) -> np.ndarray:
    """Every occasion, since a long table has no row for one on which nothing was seen."""
    seen = np.unique(values)
    is_integer = seen.dtype.kind == "f" and (seen == seen.round()).all()
    numbered = is_integer and time.key in NUMBERED_KEYS and 0 <= seen[0] <= LARGEST_RUNNING_NUMBER
    sizes = given.get("secondaries")
    size = None if sizes is None else np.asarray(sizes).sum()
    if given.get("times") is not None:
        with time.source.naming_errors():
            times = numbers_or_dates(given["times"])
        size = size or len(times)
        is_comparable = (times.dtype.kind == "M") == (seen.dtype.kind == "M")
        if len(times) == size and is_comparable and np.isin(seen, times).all():
            return np.unique(times)
        rises = (times[1:] > times[:-1]).all()
        if sizes is None and not rises and (hint := intervals_hint(times, len(seen))):
            raise time.source.error(
                f"times has {len(times)} values, but the file has {len(seen)} occasions.{hint}"
            )
        if not numbered:
            return np.unique(times) if is_comparable and len(times) == size else seen
    if not numbered or seen[-1] > MAX_OCCASIONS:
        if is_integer and time.key == "year" and len(seen) <= np.ptp(seen):
            time.source.note(
                "Years without a row were taken as not surveyed; times= lists every occasion."
            )
        return seen
    time.source.check_limit(int(size or 0), MAX_OCCASIONS, "occasions")
    first = min(seen[0], 1)
    times = np.arange(first, seen[-1] + 1 if size is None else first + size)
    if size is None and len(times) > len(seen):
        absent = quote_list(time_labels(np.setdiff1d(times, seen)))
        time.source.note(
            f"Occasions without a row were kept, and are empty: {absent}; times= lists every "
            "occasion."
        )
    return times


def _robust_occasions(table: Table, time: Column, period: Column, values: np.ndarray) -> Occasions:
    dated = values.dtype.kind == "M"
    if _are_times(period.texts)[period.complete().codes].all():
        primary = plain_times(table, period)
        starts, ranks = np.unique(primary, return_inverse=True)
        schedule = times_keyword(starts)
    else:
        # Periods with names run in the order of their first occasions, or else of the rows.
        order = pd.unique(period.codes[np.argsort(values, kind="stable")])
        ranks, schedule = pd.Index(order).get_indexer(pd.Index(period.codes)), {}
    seen, within = np.unique(values, return_inverse=True)
    pairs, index = np.unique(ranks * len(seen) + within, return_inverse=True)
    if dated:
        schedule = {"times": seen[pairs % len(seen)]}
    elif not schedule and time.key not in NUMBERED_KEYS and len(pairs) == len(seen):
        schedule = times_keyword(seen[pairs % len(seen)])
    schedule["secondaries"] = np.bincount(pairs // len(seen))
    return Occasions(index, len(pairs), schedule, [time, period])


def states_occasions(given: dict[str, object], size: int) -> bool:
    """Whether the user's keywords say that there are this many occasions."""
    return given.get("secondaries") is not None or np.asarray(given.get("times")).shape == (size,)


def times_keyword(times: np.ndarray) -> dict[str, np.ndarray]:
    """The keyword `times`, unless they are 1, 2, …, which would stretch a robust design."""
    running = times.dtype.kind != "M" and np.array_equal(times, np.arange(1, len(times) + 1))
    return {} if running else {"times": times}


def _are_times(texts: Collection[str]) -> np.ndarray:
    return are_dates(texts) | np.fromiter(map(is_number, texts), bool)


def _split_headers(columns: list[Column]) -> dict[Column, tuple[str, str]]:
    """Split each header into a prefix and a number or date. Both are empty if it has neither."""
    matches = {column: PREFIXED.fullmatch(column.name) for column in columns}
    texts = [column.name for column in columns] + [found[2] for found in matches.values() if found]
    times = set(compress(texts, _are_times(texts)))
    if period_codes(coded := [text for text in texts if PARTED_CODE.fullmatch(text)]):
        times.update(coded)
    parts = dict.fromkeys(columns, ("", ""))
    for column, found in matches.items():
        if column.name in times:
            parts[column] = "", column.name
        elif found and found[2] in times:
            parts[column] = found[1].casefold(), found[2]
    return parts


def _occasion_columns(table: Table, measurements: bool) -> dict[Column, str]:
    """The one run of columns headed by numbers or dates, each with that part of its header."""
    families: dict[str, dict[Column, str]] = defaultdict(dict)
    for column, (prefix, text) in _split_headers(table.columns).items():
        if text:
            families[prefix][column] = text
    if "" in families:
        headers = families[""]
    else:
        sets = [family for family in families.values() if len(family) > 1]
        if measurements and len(sets) > 1:
            sets = [family for family in sets if all(map(_is_binary, family))] or sets
        if len(sets) > 1:
            starts = quote_list(next(iter(family)).name for family in sets)
            raise table.error(
                f"The series of columns from any of {starts} could be the occasions. List them "
                "in occasion_columns=."
            )
        headers = sets[0] if sets else {}
    places = [place for place, column in enumerate(table.columns) if column in headers]
    series = (
        x for x in families.values() if measurements and len(x) > 1 and not all(map(_is_binary, x))
    )
    allowed = {*headers, *(column for family in series for column in family)}
    for column in table.columns[places[0] : places[-1]] if places else []:
        if column not in allowed:
            raise table.error(
                f"Column {quote(column.name)} lies among the occasions, but is not headed like "
                "them. Mend its header, or list the occasions in occasion_columns=."
            )
    return headers


def _is_binary(column: Column) -> bool:
    return bool((column.missing() | column.map(lambda text: to_number(text) in (0, 1))).all())
