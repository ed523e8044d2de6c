"""Read dead recoveries: MARK files, or a row per cohort, per live/dead history or per animal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptecol.core.files import PathLike
from ptecol.core.text import quote_list
from ptecol.data.readers.cohorts import (
    AGE_KEYS,
    COUNT_ADVICE,
    NEVER_FOUND,
    AgeOptions,
    CohortArguments,
    from_fates,
    from_rows,
)
from ptecol.data.readers.column import Column
from ptecol.data.readers.grid import Grid
from ptecol.data.readers.histories import FREQ_KEYS, HISTORY_KEYS, ID_KEYS, is_history_row
from ptecol.data.readers.m_array import check_not_m_array, without_dashes
from ptecol.data.readers.mark import (
    RECOVERY_MATRIX,
    count_groups,
    is_mark,
    split_records,
    without_comments,
)
from ptecol.data.readers.mark_recoveries import read_live_dead, read_recovery_matrices
from ptecol.data.readers.occasions import LARGEST_RUNNING_NUMBER, times_keyword, wide_occasions
from ptecol.data.readers.parsing import are_dates, is_number, to_number
from ptecol.data.readers.source import FileOptions, Source, as_list, read_metadata
from ptecol.data.readers.table import Table, read_table
from ptecol.data.readers.time_codes import check_century
from ptecol.data.surveys import Recoveries
from ptecol.data.surveys.recoveries import AGES, MAX_YEARS
from ptecol.data.surveys.schedule import Times, numbers_or_dates, time_labels


def _year_keys(*words: str) -> tuple[str, ...]:
    forms = ("year{}", "{}year", "yearof{}")
    return tuple(form.format(word) for word in words for form in forms)


MARKED = ("released", "marked", "ringed", "banded", "tagged")
RELEASED_KEYS = (*(prefix + word for prefix in ("", "n", "number") for word in MARKED), "releases")
YEAR_KEYS = (*_year_keys(*MARKED, "release", "marking", "ringing", "banding"), "year", "cohort")
FOUND_KEYS = (*_year_keys("found", "recovered", "recovery"), "found", "recovered")
COUNT_KEYS = (*FREQ_KEYS, "count", "number", "n")
KNOWN_KEYS = (*AGE_KEYS, *RELEASED_KEYS, *YEAR_KEYS, *FOUND_KEYS, *HISTORY_KEYS, *COUNT_KEYS)
LAST_YEAR = 9_999


def read_recoveries(
    path: PathLike,
    groups: Sequence[str] | None = None,
    *,
    age: str | None = None,
    age_labels: Mapping[str, str] | Mapping[int, str] | None = None,
    covariates: Sequence[str] | None = None,
    age_column: str | None = None,
    year_column: str | None = None,
    released_column: str | None = None,
    found_column: str | None = None,
    history_column: str | None = None,
    freq_column: str | None = None,
    occasion_columns: Sequence[str] | None = None,
    select: Mapping[str, object] | None = None,
    **keywords: object,
) -> Recoveries:
    """Read recovery matrices, live/dead (LDLD) histories, or a row per animal.

    It refuses and warns as `read_histories` does.

    Parameters
    ----------
    path : str or path
        A MARK file, a text table or an .xlsx workbook. Its content decides the layout.
    groups : sequence of str, optional
        The ages at marking of a MARK file's frequency columns or matrices, in order, as in
        ``["adult", "young"]``. In a table of histories, a frequency column per age.
    age : {"young", "adult"}, optional
        The age at which all were marked, if the file does not say.
    age_labels : dict, optional
        The age that each unusual label or group means, as in ``{"3": "young", "4": "adult"}``.
    covariates : sequence of str, optional
        Names for the numbers that follow the frequencies in a MARK file, which are left out.
    age_column, year_column : str, optional
        The columns of the age and the year at marking, where they do not have the usual names.
    released_column, occasion_columns : str and sequence of str, optional
        In a matrix: the numbers marked, and the recoveries of each year.
    found_column : str, optional
        In a long table: the year of recovery, which is empty for animals never found.
    history_column, freq_column : str, optional
        The live/dead histories, and the number of animals that a row stands for.
    select : dict, optional
        Keep the rows of a table with these values, as in ``{"species": "mallard"}``.
    **keywords
        ``encoding``, ``separator``, ``decimal``, ``date_order``, ``sheet`` and ``header_line``
        say how the file is written. The rest, such as ``times``, go to `Recoveries`.

    Returns
    -------
    Recoveries
        With the numbers released and a recovery matrix for each age in the file.

    Examples
    --------
    >>> table = pd.DataFrame({"year": [1, 2], "released": [400, 350], "y1": [21, 0], "y2": [8, 19]})
    >>> table.to_csv("ducks.csv", index=False)
    >>> print(ptecol.read_recoveries("ducks.csv", age="young"))
    750 young marked, 48 recoveries, 2 occasions
    """
    source = Source(path, FileOptions.pop_from(keywords))
    ages = AgeOptions(source, age, age_column, age_labels)
    group_names = None if groups is None else [str(name) for name in as_list(groups)] or None
    columns = (year_column, released_column, found_column, history_column, freq_column)
    if is_mark(source):
        if select or occasion_columns or age_column or any(columns):
            raise source.error(
                "This is a MARK file, which has no named columns. Leave out select= and the "
                "keywords for columns, and use groups= or age=."
            )
        found, lines = _read_mark(source, group_names, covariates, ages)
    else:
        if covariates:
            raise source.error("covariates= is for MARK files, and this is a table. Leave it out.")
        known = (*KNOWN_KEYS, age_column, *columns, *as_list(occasion_columns))
        table = read_table(source, known, _is_bare_history).select(select)
        names = RecoveryColumns(group_names, *columns, occasion_columns, list(select or {}))
        found, lines = _read_recovery_table(table, names, ages, keywords)
    return source.build(Recoveries, found, keywords, lines)


def _is_bare_history(grid: Grid, row: int) -> bool:
    return len(grid.row(row)) == 1 and is_history_row(grid, row)


def _read_mark(
    source: Source, groups: list[str] | None, covariates: Sequence[str] | None, ages: AgeOptions
) -> CohortArguments:
    code, _ = without_comments(source)
    groups = groups or read_metadata(source).get("groups") or None
    if RECOVERY_MATRIX.search(code):
        return read_recovery_matrices(source, code, groups, ages)
    source.layout = "live/dead histories"
    history, *columns = split_records(source, code)
    names = read_metadata(source).get("covariates")
    if covariates is not None:
        names = [str(name) for name in as_list(covariates)]
    size = count_groups(source, columns, groups, names)
    source.leave_out(names or [], "as they are covariates")
    return read_live_dead(history, columns[:size], lambda: ages.of_groups(groups, size))


@dataclass(frozen=True)
class RecoveryColumns:
    """The columns that the user named: see `read_recoveries`."""

    groups: list[str] | None
    year: str | None
    released: str | None
    found: str | None
    history: str | None
    freq: str | None
    occasions: Sequence[str] | None
    selected: list[str]


def _read_recovery_table(
    table: Table, names: RecoveryColumns, ages: AgeOptions, given: dict[str, object]
) -> CohortArguments:
    history = table.find(names.history, HISTORY_KEYS)
    if table.header_line is None and len(table.columns) == 1:
        history = table.columns[0]
    if history is not None:
        return _row_per_history(table, names, ages, history)
    if names.groups:
        raise table.error(
            "groups= names the frequencies that follow histories, and there are none. Give "
            "age= or age_column=."
        )
    year, found = table.find(names.year, YEAR_KEYS), table.find(names.found, FOUND_KEYS)
    released = table.find(names.released, RELEASED_KEYS)
    if names.found is None and released is not None and released is not year:
        columns, schedule = wide_occasions(table, names.occasions, given)
        if columns:
            check_not_m_array(table, year, schedule, given)
            return _row_per_cohort(table, names, ages, year, released, columns, schedule)
        if year is not None:
            # Beside a year and a number released, 'recovered' is a total and not a year.
            found = None
    # With no other column for the year of marking, one such as 'ringed' holds it.
    year = year or released
    if year is None or found is None:
        raise table.error(
            "No recoveries were found. A table needs the numbers released and a column for each "
            "year of recovery (released_column=, occasion_columns=), or live/dead histories "
            "(history_column=), or the years in which each animal was marked and found "
            "(year_column=, found_column=)."
        )
    return _row_per_animal(table, names, ages, year, found, given.get("times"))


def _row_per_history(
    table: Table, names: RecoveryColumns, ages: AgeOptions, history: Column
) -> CohortArguments:
    table.source.layout = "live/dead histories"
    if names.groups:
        freq = [table.column(name) for name in names.groups]
        _note_unused(table, names, history, *freq)
        return read_live_dead(history, freq, lambda: ages.of_groups(names.groups, len(freq)))
    single = table.find(names.freq, COUNT_KEYS)
    _note_unused(table, names, history, single, ages.column(table), *table.matching(ID_KEYS))
    return read_live_dead(history, [single] if single else [], lambda: ages.of_rows(table)[:, None])


def _row_per_cohort(
    table: Table,
    names: RecoveryColumns,
    ages: AgeOptions,
    year: Column | None,
    released: Column,
    columns: list[Column],
    schedule: dict[str, np.ndarray],
) -> CohortArguments:
    table.source.layout = "a row for each cohort"
    age = ages.of_rows(table)
    times = schedule.get("times", np.arange(1, len(columns) + 1))
    if year is None:
        cohorts = pd.Series(age).groupby(age).cumcount().to_numpy()
        table.source.note(
            "There is no column 'year', so the rows of each age were taken as the years of "
            "marking, in order from the first year of recovery."
        )
    else:
        cohorts, times = _cohorts(year, times, counted="times" not in schedule)
    place = year or released
    place.refuse(
        (cohorts < 0) | (cohorts >= len(columns)),
        "but no column has the recoveries of that row's year of marking. Add it, or mend the row.",
    )
    place.refuse(
        pd.Index(age * len(columns) + cohorts).duplicated(),
        "as does an earlier row of that age. Add the two up, or choose one with select=.",
    )
    labels = np.array(time_labels(times))
    for a in np.unique(age):
        if len(absent := np.setdiff1d(np.arange(cohorts.max()), cohorts[age == a])):
            table.source.note(
                f"No {AGES[a]} animals were taken as marked in the years without a row: "
                f"{quote_list(labels[absent])}."
            )
    _note_unused(table, names, ages.column(table), year, released, *columns)
    counts = np.column_stack([without_dashes(column).counts(COUNT_ADVICE) for column in columns])
    totals = released.counts(COUNT_ADVICE)
    found, lines = from_rows(table.source, age, cohorts, totals, counts, table.lines)
    return found | times_keyword(times), lines


def _cohorts(year: Column, times: np.ndarray, *, counted: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each row's column, and the years. Either rows or columns may only be numbered."""
    years = year.times()
    if years.dtype.kind != "M":
        year.refuse(years > LAST_YEAR, "which is not a year. Correct it.")
        check_century(year, years)
    if "M" in (years.dtype.kind, times.dtype.kind):
        return pd.Index(times).get_indexer(pd.Index(years)), times
    running = years.min() <= LARGEST_RUNNING_NUMBER
    if counted and years.min() > len(times):
        # The first column is the file's first year, whichever rows were selected.
        times = times - 1 + np.nanmin([years.min(), *map(to_number, year.texts)])
        year.source.note(f"The first column of recoveries was taken as year {times[0]:g}.")
    elif running and times[0] > LARGEST_RUNNING_NUMBER:
        return pd.Index(np.arange(1, len(times) + 1)).get_indexer(pd.Index(years)), times
    return pd.Index(times).get_indexer(pd.Index(years)), times


def _row_per_animal(
    table: Table,
    names: RecoveryColumns,
    ages: AgeOptions,
    year: Column,
    found: Column,
    stated: Times | None,
) -> CohortArguments:
    table.source.layout = "long, a row for each animal"
    marked, died = _years(year.complete()), _years(found)
    check_century(year, np.append(marked, died))
    found.refuse(
        died < marked,
        "which is before the year of marking. Correct it, or leave it empty if never found.",
    )
    if not np.isnan(died).any():
        raise table.error(
            "Every animal was found, so the table lacks the numbers marked. Add those never "
            "found, with an empty year of recovery."
        )
    freq, ids = table.find(names.freq, COUNT_KEYS), table.find(None, ID_KEYS)
    if ids is not None and freq is None:
        ids.refuse(
            pd.Index(ids.codes).duplicated() & ~ids.missing(),
            "as does an earlier row. Give each animal one row.",
        )
    times = _all_years(year, found, marked, died, stated)
    _note_unused(table, names, ages.column(table), year, found, freq, ids)
    arguments, lines = from_fates(
        table.source,
        ages.of_rows(table),
        np.searchsorted(times, marked),
        np.where(np.isnan(died), NEVER_FOUND, np.searchsorted(times, died)),
        np.ones(len(marked)) if freq is None else freq.complete().counts(COUNT_ADVICE),
        len(times),
    )
    return arguments | times_keyword(times), lines


def _years(column: Column) -> np.ndarray:
    advice = (
        "Write the year as a whole number. A year of recovery runs from one marking season to "
        "the next, which a date does not settle."
    )
    column.refuse(
        are_dates(column.texts)[column.codes] & ~column.map(is_number), f"a date. {advice}"
    )
    years = column.numbers(advice)
    odd = (years < 0) | (years > LAST_YEAR) | (years > np.floor(years))
    column.refuse(odd, f"which is not a year. {advice}")
    return years


def _all_years(
    year: Column, found: Column, marked: np.ndarray, died: np.ndarray, stated: Times | None
) -> np.ndarray:
    """Every year, since the table has no row to show one in which nothing happened."""
    seen = np.union1d(marked, died[~np.isnan(died)])
    if stated is not None:
        with year.source.naming_errors():
            times = numbers_or_dates(stated)
        if times.dtype.kind != "M" and np.isin(seen, times).any():
            for column, years in ((year, marked), (found, died)):
                absent = ~np.isin(years, times) & ~np.isnan(years)
                column.refuse(absent, "which is not among the years in times=. Add it.")
            return np.unique(times)
    for column, years in ((year, marked), (found, died)):
        column.refuse(
            years - seen[0] >= MAX_YEARS,
            f"but the first year is {seen[0]:g}. Correct one of the two.",
        )
    if stated is None:
        year.source.note(
            f"Recoveries were taken as sought in every year from {seen[0]:g} to {seen[-1]:g}; "
            "times= lists every year."
        )
    return seen[0] + np.arange(seen[-1] - seen[0] + 1)


def _note_unused(table: Table, names: RecoveryColumns, *used: Column | None) -> None:
    others = table.others(*used, *map(table.column, names.selected))
    table.source.leave_out(column.name for column in others)
