"""Find the occasions of a table: in its headers if it is wide, in a column if it is long."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TypeVar

import numpy as np
import pandas as pd

from ptecol.core.files import PathLike
from ptecol.core.text import plural, quote, quote_list
from ptecol.data.readers.column import Column
from ptecol.data.readers.parsing import are_dates, is_number
from ptecol.data.readers.source import FileOptions, Source, as_list
from ptecol.data.readers.table import Table, covariate_table, read_table
from ptecol.data.surveys import Schedule
from ptecol.data.surveys.schedule import Survey, intervals_hint, numbers_or_dates, time_labels
from ptecol.data.surveys.validation import MAX_OCCASIONS

NUMBERED_KEYS = ("occasion", "occ", "visit", "session", "sample", "survey", "pass", "secondary")
CALENDAR_KEYS = ("dayofyear", "day", "week", "month", "year")
DATE_KEYS = ("date", "datetime", "capturedate", "visitdate", "surveydate")
TIME_KEYS = (*DATE_KEYS, "time", *NUMBERED_KEYS, *CALENDAR_KEYS)
PERIOD_KEYS = ("period", "primary", "primaryperiod")
# R puts an X before a header that starts with a digit; people write y1 or "visit 2".
PREFIXED = re.compile(r"([^\W\d_]+)[ ._-]*(\d.*)")
# Numbers beyond this are years or days, and do not count occasions from 1.
LARGEST_RUNNING_NUMBER = 1_000

Kind = TypeVar("Kind", bound=Survey)


@dataclass(frozen=True)
class Occasions:
    """The occasion of each row of a long table, counted from 0, and the survey's keywords."""

    index: np.ndarray
    size: int
    schedule: dict[str, np.ndarray]
    columns: list[Column]


def wide_occasions(
    table: Table, names: Sequence[str] | None
) -> tuple[list[Column], dict[str, np.ndarray]]:
    """The columns that are occasions, in order of time, and the survey's keywords."""
    if names is None:
        headers = _occasion_columns(table)
    else:
        named = _split_headers([table.column(name) for name in as_list(names)])
        headers = {column: text for column, (_, text) in named.items()}
    columns = list(headers)
    if not columns or not all(headers.values()):
        return columns, {}
    table.source.check_limit(len(columns), MAX_OCCASIONS, "occasions", table.header_line)
    lines = np.full(len(columns), table.header_line or 1)
    times = Column.of(table.source, "times or dates", list(headers.values()), lines).times()
    if (repeated := pd.Index(times).duplicated()).any():
        raise table.error(
            f"Two columns stand for occasion {quote(columns[np.argmax(repeated)].name)}. Head "
            "each with its own number, year or date."
        )
    order = np.argsort(times)
    return [columns[place] for place in order], times_keyword(times[order])


def time_and_period(
    table: Table, time_name: str | None, period_name: str | None, *taken: Column | None
) -> tuple[Column | None, Column | None]:
    """The columns of a long table's occasions and primary periods. Periods alone are occasions."""
    period = table.find(period_name, PERIOD_KEYS)
    if time_name is not None:
        return table.column(time_name), period
    taken = (*taken, period)
    rivals = [c for c in table.matching(TIME_KEYS) if c not in taken and any(map(bool, c.texts))]
    if rivals and rivals[0].key in DATE_KEYS:
        rivals = [column for column in rivals if column.key not in ("time", *CALENDAR_KEYS)]
    if len(rivals) > 1:
        rivals = [column for column in rivals if np.ptp(column.codes)] or rivals[:1]
    if len(rivals) > 1:
        cells = pd.DataFrame({column.name: column.codes for column in rivals}).drop_duplicates()
        if (cells.nunique() < len(cells)).any():
            raise table.error(
                f"Any of {quote_list(cells)} could be the occasion. Choose with time_column=, and "
                "name the primary period of a robust design with period_column=."
            )
        table.source.note(f"The occasions were taken from column {quote(rivals[0].name)}.")
    return (rivals[0], period) if rivals else (period, None)


def long_occasions(
    time: Column, period: Column | None, given: dict[str, object], *, by_day: bool = False
) -> Occasions:
    """Put the rows of a long table on their occasions. `given` holds the user's keywords."""
    values = time.times()
    if by_day and values.dtype.kind == "M":
        days = values.astype("datetime64[D]").astype(values.dtype)
        if (days != values).any():
            time.source.note("Each day is one occasion: times of day were ignored.")
        values = days
    if period is not None:
        return _robust_occasions(time, period, values)
    times = _all_times(time, values, given)
    if len(times) > MAX_OCCASIONS:
        raise time.source.error(
            f"Column {quote(time.name)} makes {len(times):,} occasions, but the limit is "
            f"{MAX_OCCASIONS:,}. Pool them, or read a part with select=."
        )
    index = pd.Index(times).get_indexer(pd.Index(values))
    time.refuse(index < 0, "which is not among the occasions in times= or secondaries=. Add it.")
    return Occasions(index, len(times), times_keyword(times), [time])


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
        comparable = (times.dtype.kind == "M") == (seen.dtype.kind == "M")
        if len(times) == size and comparable and np.isin(seen, times).all():
            return np.unique(times)
        rises = (times[1:] > times[:-1]).all()
        if sizes is None and not rises and (hint := intervals_hint(times, len(seen))):
            raise time.source.error(
                f"times has {len(times)} values, but the file has {len(seen)} occasions.{hint}"
            )
        if not numbered:
            return np.unique(times) if comparable and len(times) == size else seen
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


def _robust_occasions(time: Column, period: Column, values: np.ndarray) -> Occasions:
    dated = values.dtype.kind == "M"
    if _are_times(period.texts)[period.complete().codes].all():
        primary = period.times()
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
    parts = dict.fromkeys(columns, ("", ""))
    for column, found in matches.items():
        if column.name in times:
            parts[column] = "", column.name
        elif found and found[2] in times:
            parts[column] = found[1].casefold(), found[2]
    return parts


def _occasion_columns(table: Table) -> dict[Column, str]:
    """The one run of columns headed by numbers or dates, each with that part of its header."""
    families: dict[str, dict[Column, str]] = defaultdict(dict)
    for column, (prefix, text) in _split_headers(table.columns).items():
        if text:
            families[prefix][column] = text
    if "" in families:
        headers = families[""]
    else:
        sets = [family for family in families.values() if len(family) > 1]
        if len(sets) > 1:
            starts = quote_list(next(iter(family)).name for family in sets)
            raise table.error(
                f"The series of columns from any of {starts} could be the occasions. List them "
                "in occasion_columns=."
            )
        headers = sets[0] if sets else {}
    places = [place for place, column in enumerate(table.columns) if column in headers]
    for column in table.columns[places[0] : places[-1]] if places else []:
        if column not in headers:
            raise table.error(
                f"Column {quote(column.name)} lies among the occasions, but is not headed like "
                "them. Mend its header, or list the occasions in occasion_columns=."
            )
    return headers


def with_occasion_table(survey: Kind, path: PathLike, options: FileOptions) -> Kind:
    """The survey, with the file's columns added to its occasion covariates."""
    source = Source(path, options)
    table = read_table(source, TIME_KEYS)
    table = table.take(_covariate_rows(table, survey.schedule))
    # A year or a day may serve as a covariate too. Formulas know `time` already.
    covariates = covariate_table(table.others(*table.matching([*DATE_KEYS, "time"])))
    known = survey.schedule.occasion_covariates
    for name in (name for name in covariates if name in known):
        if not known[name].equals(pd.Series(covariates[name])):
            raise source.error(f"The survey has other values for {quote(name)}. Rename one.")
    changes = {"occasion_covariates": known.assign(**covariates)}
    return source.build(type(survey), survey.arguments() | changes, {})


def _covariate_rows(table: Table, schedule: Schedule) -> np.ndarray:
    """Each occasion's row: by its time or number if the file has those, or else in order."""
    keys, occasions = table.matching(TIME_KEYS), schedule.n_occasions
    for key in keys:
        if (rows := _rows_by_time(key, schedule)) is not None:
            return rows
    if len(table.lines) != occasions:
        raise table.error(
            f"The file has {plural(len(table.lines), 'row')}, and the survey "
            f"{plural(occasions, 'occasion')}. Give a row for each, or a column `time` or `date` "
            "that has each of the survey's times once."
        )
    is_timed = not np.array_equal(schedule.times, np.arange(1, len(schedule.times) + 1))
    for key in keys[:1]:
        times = key.times()
        is_comparable = schedule.dated == (times.dtype.kind == "M") and not schedule.robust
        if is_timed and is_comparable and key.key in (*DATE_KEYS, "time", "year"):
            key.refuse(times != schedule.times, "which is not that occasion's time. Correct it.")
        if not schedule.robust:
            key.refuse(np.append(False, times[1:] < times[:-1]), "which is out of order. Sort it.")
    return np.arange(occasions)


def _rows_by_time(key: Column, schedule: Schedule) -> np.ndarray | None:
    found, numbers = pd.Index(key.times()), np.arange(1, schedule.n_occasions + 1)
    for wanted in (numbers, schedule.times) if key.key in NUMBERED_KEYS else (schedule.times,):
        rows = found.get_indexer(pd.Index(wanted)) if found.is_unique else np.array([-1])
        if len(rows) == len(numbers) and rows.min() >= 0:
            return rows
    return None
