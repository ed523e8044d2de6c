"""The m-array of each kind of survey, or its like."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ptecol.data.surveys import (
    BatchMarks,
    Counts,
    Histories,
    Recoveries,
    SiteCaptures,
    SpatialCaptures,
)
from ptecol.data.surveys.schedule import time_labels

# The title of each table, and the table. NaN is a cell that cannot be filled.
Tallies = dict[str, pd.DataFrame]


def tallies(survey: Any) -> Tallies:
    if isinstance(survey, Histories):
        between = "primary periods" if survey.schedule.robust else "occasions"
        return {f"m-array: releases, and first recaptures, by {between}": m_array(survey)}
    if isinstance(survey, BatchMarks):
        return {"Catches, and the recaptures of each batch, by occasion": _batches(survey)}
    if isinstance(survey, Counts):
        labels = time_labels(survey.schedule.occasion_labels)
        return {"Counts": pd.DataFrame(survey.matrix, survey.series or ["count"], labels)}
    if isinstance(survey, Recoveries):
        return {
            f"Recoveries by year, marked as {age}": _cohorts(survey, age) for age in survey.ages
        }
    if isinstance(survey, SiteCaptures):
        return {"Animals caught, by site and year": survey.caught}
    return {"Captures by occasion": _by_occasion(survey), "Recaptures": _recaptures(survey)}


def m_array(survey: Histories) -> pd.DataFrame:
    """The groups are pooled. An animal lost on capture is not released."""
    schedule, size = survey.schedule, survey.schedule.n_periods
    animal, period = np.nonzero(np.logical_or.reduceat(survey.captures == 1, schedule.starts, 1))
    is_last, freq = np.append(animal[1:] != animal[:-1], True), survey.freq[animal]
    released = np.bincount(period, freq * ~(is_last & survey.lost[animal]), size)
    again = np.flatnonzero(~is_last)
    cells = np.bincount(period[again] * size + period[again + 1], freq[again], size * size)
    labels = time_labels(schedule.period_times)
    table = _beside_releases(cells.reshape(size, size), released, labels, first=1)
    return table.iloc[: max(size - 1, 1)].drop(columns=labels[0])


def _beside_releases(
    matrix: np.ndarray, released: np.ndarray, labels: list[str], first: int
) -> pd.DataFrame:
    """A cohort can be found from `first` columns after its own."""
    cells = np.where(np.tril(np.ones(matrix.shape, bool), first - 1), np.nan, matrix)
    values = np.column_stack([released, cells, released - matrix.sum(axis=1)])
    return pd.DataFrame(values, labels[: len(matrix)], ["released", *labels, "never"])


def _cohorts(survey: Recoveries, age: str) -> pd.DataFrame:
    released, matrix = getattr(survey, age)
    return _beside_releases(matrix, released, time_labels(survey.times), first=0)


def _batches(survey: BatchMarks) -> pd.DataFrame:
    recaptures = np.where(survey.released_before > 0, survey.recaptures, np.nan)
    rows = np.where(survey.sampled, np.vstack([survey.unmarked, survey.marked, recaptures]), np.nan)
    names = ["unmarked", "marked", *(f"batch {k + 1}" for k in range(len(recaptures)))]
    table = pd.DataFrame(rows, names, time_labels(survey.schedule.occasion_labels))
    # Only in a robust design can the last batch be caught again.
    return table if survey.released_before[-1].any() else table.iloc[:-1]


def _by_occasion(survey: SpatialCaptures) -> pd.DataFrame:
    captures, occasions = survey.captures, range(1, survey.occasions + 1)

    def count(keys: Iterable[str]) -> pd.Series:
        rows = captures.drop_duplicates([*keys])
        return rows["occasion"].value_counts().reindex(occasions, fill_value=0)

    return pd.DataFrame(
        {
            "captures": count(["species", "individual", "occasion", "trap"]),
            "animals": count(["species", "individual", "occasion"]),
            "new animals": count(["species", "individual"]),
            "traps set": (survey.usage > 0).sum(axis=0),
        }
    ).T


def _recaptures(survey: SpatialCaptures) -> pd.DataFrame:
    """Only animals caught in more than one place say how far they range."""
    traps = survey.captures.groupby(["species", "individual"], sort=False)["trap"]
    each = {"animals": 1, "caught again": traps.size() > 1, "at several traps": traps.nunique() > 1}
    return pd.DataFrame(each).groupby(level="species", sort=False).sum()
