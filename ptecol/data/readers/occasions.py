"""Find the occasions of a table: in its headers if it is wide, in a column if it is long."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TypeVar

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.core.files import PathLike
from ptecol.core.text import plural, quote, quote_list
from ptecol.data.readers.column import Column
from ptecol.data.readers.parsing import are_dates, comparable, is_number, to_number
from ptecol.data.readers.source import FileOptions, Source, as_list
from ptecol.data.readers.table import Table, covariate_table, read_table
from ptecol.data.readers.time_codes import (
    CYCLES,
    PARTED_CODE,
    doubt_in_column,
    doubt_in_headers,
    period_codes,
)
from ptecol.data.surveys import Schedule
from ptecol.data.surveys.schedule import Survey, intervals_hint, numbers_or_dates, time_labels
from ptecol.data.surveys.validation import MAX_OCCASIONS

NUMBERED_KEYS = ("occasion", "occ", "visit", "session", "sample", "survey", "pass", "secondary")
CALENDAR_KEYS = ("dayofyear", "day", "week", "month", "year")
DATE_KEYS = ("date", "datetime", "capturedate", "visitdate", "surveydate", "datetimeoriginal")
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
    table: Table, names: Sequence[str] | None, given: dict[str, object]
) -> tuple[list[Column], dict[str, np.ndarray]]:
    """The columns that are occasions, in order of time, and the survey's keywords.

    `given` holds the user's keywords, which settle what the headers leave in doubt.
    """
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


def time_and_period(
    table: Table,
    time_name: str | None,
    period_name: str | None,
    subjects: Sequence[Column],
    *taken: Column | None,
) -> tuple[Column | None, Column | None]:
    """The columns of a long table's occasions and primary periods. Periods alone are occasions.

    `subjects` are the columns that tell animals, or series, apart.
    """
    period = table.find(period_name, PERIOD_KEYS)
    if time_name is not None:
        time: Column | None = table.column(time_name)
    else:
        time = _likely_time(table, (*subjects, *taken, period))
    if time is None:
        return period, None
    return in_its_year(table, time, [*subjects, *filter(None, [period])]), period


def _likely_time(table: Table, taken: tuple[Column | None, ...]) -> Column | None:
    rivals = [c for c in table.matching(TIME_KEYS) if c not in taken and any(map(bool, c.texts))]
    parts = [column for column in rivals if column.key in ("year", *CYCLES)]
    # Days are a unit of dates too, so they are dates whichever rows were selected.
    has_days = any(column.key == "day" and np.ptp(column.codes) for column in parts)
    varying = [c.key for c in parts if np.ptp(c.codes) or (has_days and len(c.texts) > 1)]
    if len(varying) > 1 and rivals[0].key not in DATE_KEYS:
        finest = next(key for key in ("dayofyear", "day", "month", "week") if key in varying)
        if finest != "week" and _is_cyclic(table.column(finest)):
            rivals = [*filter(None, [table.joined_date(finest)]), *rivals]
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
    return next(iter(rivals), None)


def _is_cyclic(time: Column) -> bool:
    """Whether it holds a part of a date that starts again, as months do and running days do not."""
    return time.key in CYCLES and not (time.map(to_number, float) > CYCLES[time.key]).any()


def in_its_year(table: Table, time: Column, subjects: list[Column]) -> Column:
    """The time with its month and year, if without them a subject's occasions would be mixed up."""
    if time.key in (*DATE_KEYS, "year"):
        return time
    subject = np.zeros(len(table.lines), np.int64)
    for column in subjects:
        subject = pd.factorize(subject * len(column.texts) + column.codes)[0]
    cyclic = _is_cyclic(time)
    for key in filter(table.has_column, ["month", "year"] if time.key == "day" else ["year"]):
        spans, goes_back = _course_through(table.column(key), time, subject)
        if cyclic and time.key != "week" and spans and (date := table.joined_date(time.key)):
            table.source.note(f"Each {time.name} was read as a date, in its own {key}.")
            return date
        if (cyclic and spans) or (key == "year" and goes_back):
            raise table.error(
                f"Column {quote(time.name)} starts again in each {key}, so it would mix up the "
                f"occasions of several {key}s. Give whole dates, or keep one {key} with select=. "
                f"In a robust design, give period_column={key!r}."
            )
    return time


def _course_through(unit: Column, time: Column, subject: np.ndarray) -> tuple[bool, bool]:
    """Whether any subject has rows in several years or months, and goes back as `time` goes on."""
    ranks = pd.factorize(unit.map(comparable, object), sort=True)[0]
    rows = pd.DataFrame({"subject": subject, "time": time.codes, "unit": ranks})
    rows = rows.assign(number=time.map(to_number, float))[~unit.missing()].drop_duplicates()
    by_subject = rows.sort_values(["number", "unit"]).groupby("subject")
    steps, sizes = by_subject["unit"].diff(), by_subject[["time", "unit"]].nunique()
    # A winter lies in two years, but each new pair of label and year brings a new one of either.
    repeats = (by_subject.size() > sizes.sum(axis=1) - 1).any()
    return bool(steps.any()), bool(repeats or (rows["number"].notna().all() and (steps < 0).any()))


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
        if (doubt := doubt_in_column(time, values, has_year=has_year)) is None:
            return values
    raise time.source.error(
        f"The times {quote_list(pd.unique(time.cells()))} in column {quote(time.name)} {doubt}; "
        "or list them in order in times=.",
        time.lines[0],
    )


def _by_period_codes(time: Column, given: dict[str, object]) -> Occasions | None:
    """The occasions, if they are labelled by period as the user's `secondaries` say."""
    used, rows = np.unique(time.codes, return_inverse=True)
    if given.get("secondaries") is None or time.key in CYCLES:
        return None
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
    keys, occasions = [*map(table.whole_date, table.matching(TIME_KEYS))], schedule.n_occasions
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
