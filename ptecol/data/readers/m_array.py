"""Read an m-array: a row for each occasion of release, and a column for each of first recapture.

Where rates depend on time alone, an animal's past says nothing of its future. So each release
becomes a history of its own, which ends at its first recapture, and the likelihood is that of the
animals' whole histories.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ptecol.data.readers.cohorts import COUNT_ADVICE
from ptecol.data.readers.column import Column
from ptecol.data.readers.occasions import plain_times, times_keyword
from ptecol.data.readers.parsing import to_number
from ptecol.data.readers.table import Table
from ptecol.data.readers.time_columns import TIME_KEYS

RELEASED_KEYS = ("released", "releases", "nreleased", "numberreleased", "ri")
NEVER_KEYS = ("never", "neverrecaptured", "neverseen", "neverseenagain", "notrecaptured")
TOTAL_KEYS = ("total", "recaptured", "totalrecaptured")
OCCASION_KEYS = (*TIME_KEYS, "releaseoccasion", "releaseyear", "yearofrelease", "cohort", "i")
M_ARRAY_KEYS = (*RELEASED_KEYS, *NEVER_KEYS)


def is_m_array(table: Table, columns: list[Column]) -> bool:
    """Whether the rows are numbers of animals released, and not single animals."""
    groups = max((len(column.texts) for column in table.matching(["group"])), default=1)
    is_short = len(table.lines) <= groups * (len(columns) + 1)
    totals = table.matching(M_ARRAY_KEYS)
    return is_short and any((each.map(to_number, float) > 1).any() for each in totals)


def starts_at_second_occasion(schedule: dict[str, np.ndarray]) -> bool:
    return "times" in schedule and schedule["times"].dtype.kind != "M" and schedule["times"][0] == 2


def check_not_m_array(
    table: Table, year: Column | None, schedule: dict[str, np.ndarray], given: dict[str, object]
) -> None:
    """A recovery matrix has a column for its first year of marking."""
    if year is None and starts_at_second_occasion(schedule) and given.get("times") is None:
        raise table.error(
            "The columns start at occasion 2, so this is an m-array of live recaptures. Read it "
            "with read_histories. If it holds dead recoveries, number its years from 1."
        )


def without_dashes(column: Column) -> Column:
    """Printed matrices have dashes below the diagonal."""
    texts = [text if text.strip("-–—") else "" for text in column.texts]
    return replace(column, texts=np.array(texts, dtype=object))


def read_m_array(
    table: Table, columns: list[Column], schedule: dict[str, np.ndarray], given: dict[str, object]
) -> tuple[dict[str, object], np.ndarray]:
    """The arguments of `Histories`, and the line of each history."""
    table.source.layout = "an m-array, a row for each occasion of release"
    group, label = table.find(None, ["group"]), table.find(None, OCCASION_KEYS) or table.row_names
    groups = np.zeros(len(table.lines), int) if group is None else group.complete().codes
    release, times = _releases(table, label, groups, len(columns), schedule, given)
    (label or columns[0]).refuse(
        pd.MultiIndex.from_arrays([groups, release]).duplicated() | (release >= len(times)),
        "but each occasion of release has one row, and each later occasion a column. Mend it.",
    )
    table.source.check_size(len(release) * len(times) ** 2)
    counts = np.zeros((len(release), len(times)))
    for occasion, column in enumerate(columns, len(times) - len(columns)):
        cells, is_later = without_dashes(column).counts(COUNT_ADVICE), occasion > release
        column.refuse(
            ~is_later & (cells > 0),
            "but a recapture comes after its release. Read dead recoveries with read_recoveries.",
        )
        column.refuse(is_later & np.isnan(cells), f"but it needs a count. {COUNT_ADVICE}")
        counts[:, occasion] = np.nan_to_num(cells)
    # On the diagonal, so that such a history has its release alone.
    totals = [table.find(None, keys) for keys in (RELEASED_KEYS, NEVER_KEYS, TOTAL_KEYS)]
    counts[np.arange(len(release)), release] = _never_recaptured(counts.sum(axis=1), *totals)
    table.source.leave_out(each.name for each in table.others(group, label, *totals, *columns))
    rows, recapture = np.nonzero(counts)
    captures = np.zeros((len(rows), len(times)), dtype=np.float32)
    captures[np.arange(len(rows)), [release[rows], recapture]] = 1
    arguments = {
        "captures": captures,
        "freq": counts[rows, recapture],
        "lost": recapture > release[rows],
        "covariates": {} if group is None else {"group": pd.Categorical(group.labels()[rows])},
        "m_array": True,
    }
    return arguments | times_keyword(times), table.lines[rows]


def _releases(
    table: Table,
    label: Column | None,
    groups: np.ndarray,
    size: int,
    schedule: dict[str, np.ndarray],
    given: dict[str, object],
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's occasion of release, counted from 0, and the times of all occasions."""
    headed = schedule.get("times", np.arange(size) + 1.0)
    if label is not None:
        released = plain_times(table, label)
        if released.dtype.kind == headed.dtype.kind:
            times = np.union1d(released.min(keepdims=True), headed)
            release = pd.Index(times).get_indexer(pd.Index(released))
            if release.min() >= 0 and times[0] == released.min():
                return release, times
        raise label.error(0, "but the rows must be labelled as the columns are. Mend either.")
    release = pd.Series(groups).groupby(groups).cumcount().to_numpy()
    if starts_at_second_occasion(schedule):
        return release, np.append(1, headed)
    if np.asarray(given.get("times")).shape != (size + 1,):
        raise table.error(
            "If this is an m-array, add a column 'occasion' with the time of each row's release, "
            f"or give times= for all {size + 1} occasions. Read dead recoveries with "
            "read_recoveries."
        )
    return release, np.arange(size + 1) + 1.0


def _never_recaptured(
    recaptured: np.ndarray, released: Column | None, never: Column | None, total: Column | None
) -> np.ndarray:
    problem = "which does not agree with the recaptures in its row. Correct one of them."
    if total is not None:
        total.refuse(total.complete().counts(COUNT_ADVICE) != recaptured, problem)
    if released is None:
        assert never is not None
        return never.complete().counts(COUNT_ADVICE)
    rest = released.complete().counts(COUNT_ADVICE) - recaptured
    released.refuse(rest < 0, problem)
    if never is not None:
        never.refuse(never.complete().counts(COUNT_ADVICE) != rest, problem)
    return rest
