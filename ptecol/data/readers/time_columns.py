"""Find the column of a long table that gives its occasions, with the year that it belongs to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ptecol.core.text import quote, quote_list
from ptecol.data.readers.column import Column, combinations
from ptecol.data.readers.parsing import comparable, to_number
from ptecol.data.readers.table import Table
from ptecol.data.readers.time_codes import CYCLES

NUMBERED_KEYS = ("occasion", "occ", "visit", "session", "sample", "survey", "pass", "secondary")
CALENDAR_KEYS = ("dayofyear", "day", "week", "month", "year")
DATE_KEYS = ("date", "datetime", "capturedate", "visitdate", "surveydate", "datetimeoriginal")
TIME_KEYS = (*DATE_KEYS, "time", *NUMBERED_KEYS, *CALENDAR_KEYS)
PERIOD_KEYS = ("period", "primary", "primaryperiod")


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
        if (cells.nunique() < len(cells)).any() or _is_cyclic(rivals[0]):
            raise table.error(
                f"Any of {quote_list(cells)} could be the occasion. Choose with time_column=, and "
                "name the primary period of a robust design with period_column=."
            )
        table.source.note(f"The occasions were taken from column {quote(rivals[0].name)}.")
    return next(iter(rivals), None)


def _is_cyclic(time: Column) -> bool:
    """Whether it holds a part of a date that starts again, as months do and running days do not."""
    return time.key in CYCLES and not (time.map(to_number, float) > CYCLES[time.key]).any()


def _differs_from_dates(table: Table, time: Column) -> bool:
    """Whether the dates show that it counts days or months from the start of the study."""
    dates = replace(table, columns=[column for column in table.columns if "date" in column.key])
    if not (dates.columns and dates.has_column(time.key)):
        return False
    ours, theirs = (each.map(to_number, float) for each in (time, dates.column(time.key)))
    return bool(((ours != theirs) & ~np.isnan(ours)).any())


def in_its_year(table: Table, time: Column, subjects: list[Column]) -> Column:
    """The time with its month and year, if without them a subject's occasions would be mixed up."""
    if time.key in (*DATE_KEYS, "year"):
        return time
    cyclic = _is_cyclic(time) and not _differs_from_dates(table, time)
    for key in filter(table.has_column, ["month", "year"] if time.key == "day" else ["year"]):
        # Animals of different years may share a season, but no survey shares days between months.
        apart = [x for x in subjects if key == "year" or x.key in ("month", *PERIOD_KEYS)]
        spans, goes_back = _course_through(table.column(key), time, apart)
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


def _course_through(unit: Column, time: Column, subjects: list[Column]) -> tuple[bool, bool]:
    """Whether any subject has rows in several years or months, and goes back as `time` goes on."""
    subject = combinations(subjects, len(time.codes))
    ranks = pd.factorize(unit.map(comparable, object), sort=True)[0]
    rows = pd.DataFrame({"subject": subject, "time": time.codes, "unit": ranks})
    rows = rows.assign(number=time.map(to_number, float))[~unit.missing()].drop_duplicates()
    by_subject = rows.sort_values(["number", "unit"]).groupby("subject")
    steps, sizes = by_subject["unit"].diff(), by_subject[["time", "unit"]].nunique()
    # A winter lies in two years, but each new pair of label and year brings a new one of either.
    repeats = (by_subject.size() > sizes.sum(axis=1) - 1).any()
    return bool(steps.any()), bool(repeats or (rows["number"].notna().all() and (steps < 0).any()))
