"""Add covariates to a survey, from a file with a row for each occasion."""

from typing import TypeVar

import numpy as np
import pandas as pd

from ptecol.core.files import PathLike
from ptecol.core.text import plural, quote
from ptecol.data.readers.column import Column
from ptecol.data.readers.source import FileOptions, Source
from ptecol.data.readers.table import Table, covariate_table, read_table
from ptecol.data.readers.time_columns import DATE_KEYS, NUMBERED_KEYS, TIME_KEYS
from ptecol.data.surveys import Schedule
from ptecol.data.surveys.schedule import Survey

Kind = TypeVar("Kind", bound=Survey)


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
