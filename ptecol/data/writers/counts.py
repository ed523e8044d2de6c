"""Write counts, with a row for each count or for each series."""

import numpy as np

from ptecol.core.files import PathLike
from ptecol.data.readers import read_counts
from ptecol.data.surveys import Counts
from ptecol.data.writers.formatting import (
    at_rows,
    columns_of,
    occasion_columns,
    occasion_headers,
    table_lines,
)
from ptecol.data.writers.saving import Draft, check_kind, choose_layout, save


def write_counts(
    survey: Counts, path: PathLike, layout: str = "long", *, overwrite: bool = False
) -> dict[str, object]:
    """Write counts as a long or a wide table. A missed visit is NA.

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
