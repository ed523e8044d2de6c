"""Write the captures and visits of a scheme with many sites."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ptecol.core.files import PathLike
from ptecol.data.readers import read_site_captures
from ptecol.data.surveys import SiteCaptures
from ptecol.data.writers.formatting import columns_of, table_lines
from ptecol.data.writers.saving import Draft, check_kind, save


def write_site_captures(
    survey: SiteCaptures,
    captures: PathLike,
    visits: PathLike,
    *,
    year_covariates: PathLike | None = None,
    overwrite: bool = False,
) -> dict[str, object]:
    """Write a table with a row for each capture, and one with a row for each visit.

    Parameters
    ----------
    survey : SiteCaptures
        The captures and visits to write.
    captures, visits : str or path
        CSV, or tab-separated if they end in .txt, .tsv or .tab.
    year_covariates : str or path, optional
        Where to write a third table, with a row for each year.
    overwrite : bool
        Whether to replace files that exist.

    Returns
    -------
    dict
        The keywords with which `read_site_captures` gives the survey back.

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
    >>> visits = {"site": "wood", "year": 2021, "visit": [1, 2], "time": [120, 130]}
    >>> captures = {"site": "wood", "year": 2021, "visit": [1, 2, 2], "individual": list("AAB")}
    >>> robins = ptecol.SiteCaptures(captures, visits)
    >>> keywords = ptecol.write_site_captures(robins, "captures.csv", "visits.csv")
    """
    check_kind(survey, SiteCaptures)
    tables = [(captures, survey.captures), (visits, survey.visits)]
    if year_covariates is not None:
        tables.append((year_covariates, survey.year_covariates.reset_index()))
    files = [(path, table_lines(path, columns_of(frame))) for path, frame in tables]
    keywords = save(Draft(survey, [*files], hints=[{"time_column": "time"}]), _read, overwrite)
    return keywords if year_covariates is None else {"year_covariates": year_covariates} | keywords


def _read(captures: Path, visits: Path, years: Path | None = None, **given: object) -> SiteCaptures:
    read: Callable[..., SiteCaptures] = partial(read_site_captures, year_covariates=years)
    return read(captures, visits, **given)
