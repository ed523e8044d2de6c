"""Write batch marks: a row per occasion, with the later recaptures of its batch."""

import numpy as np

from ptecol.core.files import PathLike
from ptecol.data.readers import read_batch_marks
from ptecol.data.surveys import BatchMarks
from ptecol.data.writers.formatting import columns_of, occasion_columns, table_lines
from ptecol.data.writers.saving import Draft, check_kind, save


def write_batch_marks(
    survey: BatchMarks, path: PathLike, *, overwrite: bool = False
) -> dict[str, object]:
    """Write a table ``occasion, unmarked, marked, r1, …, rK`` with a row per occasion.

    In a robust design, a batch's recaptures are on the first row of its primary period.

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
