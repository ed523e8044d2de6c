"""Write dead recoveries, as a table of cohorts or as MARK's recovery matrices."""

from collections.abc import Iterator

import numpy as np

from ptecol.core.files import PathLike
from ptecol.data.readers import read_recoveries
from ptecol.data.readers.recoveries import LAST_YEAR
from ptecol.data.surveys import Recoveries, Schedule
from ptecol.data.writers.formatting import Columns, metadata_comment, occasion_headers, table_lines
from ptecol.data.writers.saving import Draft, check_kind, choose_layout, save


def write_recoveries(
    survey: Recoveries, path: PathLike, layout: str | None = None, *, overwrite: bool = False
) -> dict[str, object]:
    """Write the recovery matrices of each age at marking.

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

    Raises
    ------
    DataError
        If the layout cannot hold the data. Nothing is written.

    Warns
    -----
    DataWarning
        Once, naming everything that is not held.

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
