"""Read the table of the series' covariates that ``--covariates`` names."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ptecol.core.text import quote, quote_list
from ptecol.data.readers.counts import SERIES_KEYS
from ptecol.data.readers.source import FileOptions, Source
from ptecol.data.readers.table import read_table


def read_series_table(path: Path, series: Sequence[str]) -> pd.DataFrame:
    """Covariates, indexed by the column that names the series. Other rows are left out."""
    source = Source(path, FileOptions())
    table = read_table(source, SERIES_KEYS)
    keys = [table.row_names, *table.columns] if table.row_names else table.columns
    key = next((column for column in keys if set(series) <= set(column.texts)), keys[0])
    if not table.others(key):
        raise table.error("There must be a column that names the series, and then the covariates.")
    names = pd.Index(key.cells())
    if missing := [name for name in series if name not in names]:
        raise source.error(
            f"The first column must name each series, but lacks {quote_list(missing)}."
        )
    used = names.isin(series)
    if (twice := names.duplicated() & used).any():
        raise source.error(f"Series {quote(names[twice][0])} has two rows.", key.lines[twice][0])
    columns = {column.name: column.take(used).covariate() for column in table.others(key)}
    return source.build(pd.DataFrame, {"data": columns, "index": names[used]}, {})
