"""The declaration of `hierarchical_counts`, and the reader of its ``--covariates``."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import ptecol
from ptecol.families import references
from ptecol.families.family import CAPTURE_RANGE, CHOICE, SIZE_RANGE, Flag
from ptecol.grid.family import SPREADS, TIMINGS, GridFamily, is_one_season

if TYPE_CHECKING:
    import pandas as pd


def read_series_table(path: Path, series: Sequence[str]) -> pd.DataFrame:
    """Covariates, indexed by the column that names the series. Other rows are left out."""
    # Imported only now, so that ``--help`` stays quick.
    import pandas as pd

    from ptecol.core.text import quote, quote_list
    from ptecol.data.readers.counts import SERIES_KEYS
    from ptecol.data.readers.source import FileOptions, Source
    from ptecol.data.readers.table import read_table

    source = Source(path, FileOptions())
    table = read_table(source, SERIES_KEYS)
    keys = [table.row_names, *table.columns] if table.row_names else table.columns
    key = next((column for column in keys if set(series) <= set(column.texts)), keys[0])
    if not table.others(key):
        raise table.error("There must be a column that names the series, and then the covariates.")
    names = pd.Index(key.cells())
    if missing := [name for name in series if name not in names]:
        lacking = quote_list(missing)
        raise source.error(f"The first column must name each series, but lacks {lacking}.")
    used = names.isin(series)
    if (twice := names.duplicated() & used).any():
        raise source.error(f"Series {quote(names[twice][0])} has two rows.", key.lines[twice][0])
    columns = {column.name: column.take(used).covariate() for column in table.others(key)}
    return source.build(pd.DataFrame, {"data": columns, "index": names[used]}, {})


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
    results="ptecol.models.hierarchical_counts.model:HierarchicalCounts",
    simulate="ptecol.models.hierarchical_counts.simulate:hierarchical_counts",
    references=[references.FRAMEWORK],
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
            convert=lambda path, survey: read_series_table(path, survey.series or ()),
        ),
    },
    priors={"capture_range": CAPTURE_RANGE, "size_range": SIZE_RANGE} | TIMINGS,
    suits=_suits,
)
