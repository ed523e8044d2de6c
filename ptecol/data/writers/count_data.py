"""Write the surveys that hold numbers of animals: counts, batch marks and dead recoveries."""

from collections.abc import Iterator

import numpy as np

from ptecol.core.files import PathLike
from ptecol.data.readers import read_batch_marks, read_counts, read_recoveries
from ptecol.data.readers.recoveries import LAST_YEAR
from ptecol.data.surveys import BatchMarks, Counts, Recoveries, Schedule
from ptecol.data.writers.formatting import (
    Columns,
    at_rows,
    columns_of,
    metadata_comment,
    occasion_columns,
    occasion_headers,
    table_lines,
)
from ptecol.data.writers.saving import Draft, check_kind, choose_layout, save


def write_counts(
    survey: Counts, path: PathLike, layout: str = "long", *, overwrite: bool = False
) -> dict[str, object]:
    """Write counts as a long or a wide table. A missed visit is NA.

    It refuses and warns as `write_histories` does.

    Parameters
    ----------
    survey : Counts
        The counts to write.
    path : str or path
        CSV, or tab-separated if this ends in .txt, .tsv or .tab.
    layout : {"long", "wide"}
        A row for each series and occasion, or a row for each series. Only the first holds
        primary periods and occasion covariates.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    dict
        The keywords with which `read_counts` gives the survey back.

    Examples
    --------
    >>> moths = ptecol.Counts([[4, 9, 3], [1, np.nan, 2]], series=["pond", "wood"])
    >>> keywords = ptecol.write_counts(moths, "moths.csv", layout="wide")
    >>> ptecol.read_counts("moths.csv", **keywords) == moths
    True
    """
    check_kind(survey, Counts)
    names = np.array(survey.series or ["1"], dtype=object)
    hint: dict[str, object]
    if choose_layout(path, layout, ("long", "wide")) == "wide":
        headers = occasion_headers(survey.schedule)
        columns = [("series", names), *zip(headers, survey.matrix.T, strict=True)]
        hint = {"occasion_columns": headers}
    else:
        series, occasion = np.indices(survey.matrix.shape).reshape(2, -1)
        when = occasion_columns(survey.schedule)
        columns = [("series", names[series])] if survey.series else []
        columns += [*at_rows(when, occasion), ("count", survey.matrix.ravel())]
        columns += at_rows(columns_of(survey.occasion_covariates), occasion)
        hint = {"time_column": when[-1][0], "series_column": ["series"] if survey.series else []}
    draft = Draft(survey, [(path, table_lines(path, columns))], hints=[hint])
    return save(draft, read_counts, overwrite)


def write_batch_marks(
    survey: BatchMarks, path: PathLike, *, overwrite: bool = False
) -> dict[str, object]:
    """Write a table ``occasion, unmarked, marked, r1, …, rK`` with a row per occasion.

    In a robust design, a batch's recaptures are on the first row of its primary period.

    It refuses and warns as `write_histories` does.

    Parameters
    ----------
    survey : BatchMarks
        The catches and recaptures to write.
    path : str or path
        CSV, or tab-separated if this ends in .txt, .tsv or .tab.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    dict
        The keywords with which `read_batch_marks` gives the survey back.

    Examples
    --------
    >>> fish = ptecol.BatchMarks([30, 20, 10], [[0, 5, 2], [0, 0, 4]])
    >>> keywords = ptecol.write_batch_marks(fish, "fish.csv")
    >>> ptecol.read_batch_marks("fish.csv", **keywords) == fish
    True
    """
    check_kind(survey, BatchMarks)
    size = survey.n_occasions
    recaptures = np.full((size, size), np.nan)
    recaptures[survey.schedule.starts] = np.where(survey.sampled, survey.recaptures, np.nan)
    recaptures[np.tri(size, dtype=bool)] = np.nan
    when = {"occasion": np.arange(size) + 1} | dict(occasion_columns(survey.schedule))
    columns = [
        *when.items(),
        ("unmarked", np.where(survey.sampled, survey.unmarked, np.nan)),
        ("marked", np.where(survey.sampled, survey.marked, np.nan)),
        *((f"r{occasion}", counts) for occasion, counts in enumerate(recaptures.T, 1)),
        *columns_of(survey.occasion_covariates),
    ]
    draft = Draft(survey, [(path, table_lines(path, columns))], hints=[{"time_column": "occasion"}])
    return save(draft, read_batch_marks, overwrite)


def write_recoveries(
    survey: Recoveries, path: PathLike, layout: str | None = None, *, overwrite: bool = False
) -> dict[str, object]:
    """Write the recovery matrices of each age at marking.

    It refuses and warns as `write_histories` does.

    Parameters
    ----------
    survey : Recoveries
        The releases and recoveries to write.
    path : str or path
        A table is CSV, or tab-separated if this ends in .txt, .tsv or .tab.
    layout : {"table", "inp"}, optional
        A row for each cohort, or MARK's ``recovery matrix`` blocks with a group for each age. By
        default "inp" if the path ends in .inp.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    dict
        The keywords with which `read_recoveries` gives the survey back.

    Examples
    --------
    >>> ducks = ptecol.Recoveries(young=([400, 350], [[21, 8, 3], [19, 6]]))
    >>> keywords = ptecol.write_recoveries(ducks, "ducks.inp")
    >>> ptecol.read_recoveries("ducks.inp", **keywords) == ducks
    True
    """
    check_kind(survey, Recoveries)
    if choose_layout(path, layout, ("table", "inp")) == "inp":
        lines = _blocks(survey)
    else:
        lines = table_lines(path, _cohort_columns(survey))
    return save(Draft(survey, [(path, lines)]), read_recoveries, overwrite)


def _blocks(survey: Recoveries) -> Iterator[str]:
    yield f"/* {metadata_comment('groups', survey.ages)} */"
    for group, age in enumerate(survey.ages, 1):
        released, matrix = getattr(survey, age)
        yield f"recovery matrix group={group};"
        for counts in [*(row[cohort:] for cohort, row in enumerate(matrix)), released]:
            yield " ".join(map(str, counts)) + ";"


def _cohort_columns(survey: Recoveries) -> Columns:
    schedule = survey.schedule
    if not schedule.dated and schedule.times[-1] > LAST_YEAR:
        schedule = Schedule(survey.n_occasions)
    years = occasion_headers(schedule)
    released, matrices = zip(*(getattr(survey, age) for age in survey.ages), strict=True)
    cohorts = len(released[0])
    before_release = np.tri(cohorts, len(years), k=-1, dtype=bool)
    recovered = np.vstack([np.where(before_release, np.nan, matrix) for matrix in matrices])
    return [
        ("age", np.repeat(survey.ages, cohorts)),
        ("year", years[:cohorts] * len(survey.ages)),
        ("released", np.concatenate(released)),
        *zip(years, recovered.T, strict=True),
    ]
