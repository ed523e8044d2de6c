"""Tables as the lines of a CSV or tab-separated file."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ptecol.core.errors import DataError
from ptecol.core.files import PathLike
from ptecol.core.labels import as_cell
from ptecol.data.writers.cells import cells_of

Columns = list[tuple[str, Any]]

# Any other label is quoted, also where it holds what other programs take for a separator.
BARE = re.compile(r"[\w.+:-]+")
TAB_SEPARATED = (".tsv", ".tab", ".txt")


def table_lines(path: PathLike, columns: Columns) -> Iterator[str]:
    """The header, and then the rows. The path's suffix chooses the separator."""
    names = pd.Index([name for name, _ in columns])
    if names.has_duplicates:
        raise DataError(
            f"{path}: The layout needs the header {names[names.duplicated()][0]!r} for a column "
            "of its own. Rename that covariate."
        )
    separator = "\t" if Path(path).suffix.lower() in TAB_SEPARATED else ","
    cells = [cells_of(values, _field) for _, values in columns]
    rows: Iterable[Iterable[str]] = zip(*cells, strict=True)
    yield separator.join(map(_field, names))
    yield from map(separator.join, rows)


def columns_of(frame: pd.DataFrame) -> Columns:
    return [(str(name), values) for name, values in frame.items()]


def _field(label: str) -> str:
    text = as_cell(label)
    return text if BARE.fullmatch(text) else '"' + text.replace('"', '""') + '"'
