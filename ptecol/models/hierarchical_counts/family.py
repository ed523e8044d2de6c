"""The declaration of `hierarchical_counts`."""

from __future__ import annotations

import itertools
from pathlib import Path

import ptecol
from ptecol.families.flags import CAPTURE_RANGE, CHOICE, SIZE_RANGE, Flag
from ptecol.grid.family import SPREADS, TIMINGS, GridFamily, is_one_season


def _read_covariates(path: Path, survey: ptecol.Counts) -> object:
    from ptecol.models.hierarchical_counts.series_table import read_series_table

    return read_series_table(path, survey.series or ())


def _suits(survey: ptecol.Counts) -> bool:
    """Several series of one season, whose spans of visits leave no gap between them."""
    if not (is_one_season(survey) and len(survey.matrix) > 1 and survey.schedule.n_periods > 1):
        return False
    spans = sorted(tuple((row >= 0).nonzero()[0][[0, -1]]) for row in survey.matrix)
    reached = itertools.accumulate((last for _, last in spans), max)
    return all(first <= last for (first, _), last in zip(spans[1:], reached, strict=False))


FAMILY = GridFamily(
    name="hierarchical_counts",
    about="timing and size of several counted populations",
    survey="counts",
    build="ptecol.models.hierarchical_counts.model:hierarchical_counts",
    results="ptecol.models.hierarchical_counts.results:HierarchicalCounts",
    simulate="ptecol.models.hierarchical_counts.simulate:hierarchical_counts",
    order=60,
    flags={
        "capture": CHOICE,
        "centre": Flag(choices=["laplace", "normal"], help="default: laplace"),
        **SPREADS,
        "span": Flag(float, "TIME", "splits within it depart together"),
        "covariates": Flag(
            Path,
            "FILE",
            "a table with a row for each series, which its first column names",
            convert=_read_covariates,
        ),
    },
    priors={"capture_range": CAPTURE_RANGE, "size_range": SIZE_RANGE} | TIMINGS,
    suits=_suits,
)
