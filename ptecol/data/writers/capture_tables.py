"""Write the surveys that have a table of captures, and one of visits or of traps."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ptecol.core.files import PathLike
from ptecol.data.readers import read_site_captures, read_spatial_captures
from ptecol.data.surveys import SiteCaptures, SpatialCaptures
from ptecol.data.writers.formatting import (
    ESCAPED,
    as_word,
    cells_of,
    columns_of,
    history_texts,
    metadata_comment,
    table_lines,
)
from ptecol.data.writers.saving import Draft, check_kind, choose_layout, save

EFFORTS = "The usage is not all 0 and 1, so secr must read it with binary.usage = FALSE."


def write_site_captures(
    survey: SiteCaptures,
    captures: PathLike,
    visits: PathLike,
    *,
    year_covariates: PathLike | None = None,
    overwrite: bool = False,
) -> dict[str, object]:
    """Write a table with a row for each capture, and one with a row for each visit.

    It refuses and warns as `write_histories` does.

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
    draft = Draft(survey, [*files], hints=[{"time_column": "time"}])
    keywords = save(draft, _read_site_files, overwrite)
    return keywords if year_covariates is None else {"year_covariates": year_covariates} | keywords


def _read_site_files(
    captures: Path, visits: Path, years: Path | None = None, **given: object
) -> SiteCaptures:
    read: Callable[..., SiteCaptures] = partial(read_site_captures, year_covariates=years)
    return read(captures, visits, **given)


def write_spatial_captures(
    survey: SpatialCaptures,
    captures: PathLike,
    traps: PathLike,
    layout: str = "table",
    *,
    overwrite: bool = False,
) -> dict[str, object]:
    """Write a file with a row for each capture, and one with a row for each trap and its usage.

    It refuses and warns as `write_histories` does.

    Parameters
    ----------
    survey : SpatialCaptures
        The captures and traps to write.
    captures, traps : str or path
        A table is CSV, or tab-separated if these end in .txt, .tsv or .tab.
    layout : {"table", "secr"}
        Tables with headers, or the text files of secr and DENSITY, with a session for each
        species.
    overwrite : bool
        Whether to replace files that exist.

    Returns
    -------
    dict
        The keywords with which `read_spatial_captures` gives the survey back.

    Examples
    --------
    >>> traps = {"trap": ["T1", "T2"], "x": [0, 250], "y": [0, 0]}
    >>> captures = {"individual": list("AAB"), "occasion": [1, 3, 2], "trap": ["T1", "T2", "T2"]}
    >>> stoats = ptecol.SpatialCaptures(captures, traps, occasions=3)
    >>> keywords = ptecol.write_spatial_captures(stoats, "captures.txt", "traps.txt", "secr")
    """
    check_kind(survey, SpatialCaptures)
    usage, notes = _usage(survey), []
    if choose_layout(captures, layout, ("table", "secr")) == "secr":
        is_binary = bool(np.isin(usage, (0, 1)).all())
        lines = _secr_captures(survey), _secr_traps(survey, usage, is_binary)
        notes += [] if is_binary else [EFFORTS]
    else:
        by_occasion = [(f"u{occasion}", effort) for occasion, effort in enumerate(usage.T, 1)]
        lines = (
            table_lines(captures, columns_of(survey.captures)),
            table_lines(traps, columns_of(survey.traps) + by_occasion),
        )
    draft = Draft(survey, [(captures, lines[0]), (traps, lines[1])], notes=notes)
    return save(draft, read_spatial_captures, overwrite)


def _usage(survey: SpatialCaptures) -> np.ndarray:
    """The usage to write, which has no columns if the captures imply it."""
    span = survey.captures["occasion"].agg(["min", "max"]).tolist()
    is_implied = (survey.usage == 1).all() and span == [1, survey.occasions]
    return survey.usage[:, :0] if is_implied else survey.usage


def _secr_captures(survey: SpatialCaptures) -> Iterator[str]:
    caught = survey.captures
    yield f"# {ESCAPED}"
    yield f"# {metadata_comment('sessions', ['species'])}"
    yield "# Session ID Occasion Detector"
    occasion = np.where(caught["lost"], -1, 1) * caught["occasion"]
    yield from _secr_rows([caught["species"], caught["individual"], occasion, caught["trap"]])


def _secr_traps(survey: SpatialCaptures, usage: np.ndarray, is_binary: bool) -> Iterator[str]:
    covariates = survey.traps
    columns = [covariates.pop(name) for name in ("trap", "x", "y")]
    if usage.size and is_binary:
        columns.append(history_texts(usage))
    else:
        columns += list(usage.T)
    rows, header = _secr_rows(columns), "# Detector X Y" + " Usage" * bool(usage.size)
    yield f"# {ESCAPED}"
    if usage.size:
        yield f"# {metadata_comment('usage', ['binary' if is_binary else 'efforts'])}"
    if len(covariates.columns):
        yield f"# {metadata_comment('covariates', covariates.columns)}"
        after = _secr_rows(values for _, values in covariates.items())
        rows, header = map(" / ".join, zip(rows, after, strict=True)), header + " / Covariates"
    if not is_binary:
        yield f"# {EFFORTS}"
    yield header
    yield from rows


def _secr_rows(columns: Iterable[ArrayLike]) -> Iterator[str]:
    # An empty label would shift the fields after it.
    cells = [cells_of(values, lambda label: as_word(label) or "NA") for values in columns]
    return map(" ".join, zip(*cells, strict=True))
