"""Turn values, labels and schedules into the text of tables, MARK files and secr files."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptecol.core.errors import DataError
from ptecol.core.files import PathLike
from ptecol.core.text import escape_formula
from ptecol.data.surveys import Schedule

Columns = list[tuple[str, np.ndarray | pd.Series]]
# Any other label is quoted, also where it holds what other programs take for a separator.
BARE = re.compile(r"[\w.+:-]+")
TAB_SEPARATED = (".tsv", ".tab", ".txt")
# MARK's and secr's files have no quotes, so these characters are percent-encoded in labels.
NOT_IN_WORDS = re.compile(r"[^\w.+=:@()-]")
NOT_IN_COMMENTS = re.compile(r"[*/;%\x00-\x1f]|[^\S ]|^ | $")
ESCAPED = "ptecol escaped: percent-encoding"


def table_lines(path: PathLike, columns: Columns) -> Iterator[str]:
    """The header, and then the rows. The path's suffix chooses the separator."""
    names = pd.Index([name for name, _ in columns])
    if names.has_duplicates:
        raise DataError(
            f"{path}: The layout needs the header {names[names.duplicated()][0]!r} for a column "
            "of its own. Rename that covariate."
        )
    separator = "\t" if Path(path).suffix.lower() in TAB_SEPARATED else ","
    cells = [cells_of(values, _quoted) for _, values in columns]
    rows: Iterable[Iterable[str]] = zip(*cells, strict=True)
    yield separator.join(map(_quoted, names))
    yield from map(separator.join, rows)


def columns_of(frame: pd.DataFrame) -> Columns:
    return [(str(name), values) for name, values in frame.items()]


def _quoted(label: str) -> str:
    text = escape_formula(label)
    return text if BARE.fullmatch(text) else '"' + text.replace('"', '""') + '"'


def cells_of(
    values: ArrayLike, label: Callable[[str], str] = str, missing: str = "NA"
) -> np.ndarray:
    """The text of each value: numbers in full, dates as 2021-03-25, and text by `label`."""
    codes, distinct = pd.factorize(pd.Series(values))
    texts = [label(x) if isinstance(x, str) else _format_value(x, label) for x in distinct.tolist()]
    # The code of a missing value is -1.
    return np.array([*texts, missing], dtype=object)[codes]


def history_texts(captures: np.ndarray) -> np.ndarray:
    """Write rows of 0, 1 and NaN as texts such as 01.10."""
    characters = np.nan_to_num(captures + ord("0"), nan=ord(".")).astype(np.uint8, order="C")
    return characters.view(f"S{captures.shape[1]}").ravel().astype(str).astype(object)


def _format_value(value: object, label: Callable[[str], str]) -> str:
    if isinstance(value, pd.Timestamp):
        return label(value.isoformat().removesuffix("T00:00:00"))
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return np.format_float_positional(float(value), trim="-")
    return str(value) if isinstance(value, int | np.integer) else label(str(value))


def occasion_headers(schedule: Schedule) -> list[str]:
    """Times where they tell the occasions apart, and otherwise running numbers."""
    if _tells_occasions_apart(schedule, "s"):
        return list(cells_of(schedule.times))
    return [str(number + 1) for number in range(schedule.n_occasions)]


def occasion_columns(schedule: Schedule, resolution: str = "s") -> Columns:
    """The columns that place each occasion in a long table. The last of them names it.

    `resolution` is the NumPy unit to which the reader keeps dates.
    """
    periods = schedule.period + 1
    if _tells_occasions_apart(schedule, resolution) and not _counts_periods(schedule):
        last = ("date" if schedule.dated else "time", schedule.times)
    else:
        last = ("occasion", np.arange(schedule.n_occasions) + 1)
        if len(schedule.times) == schedule.n_periods and _is_kept(schedule.times, "s"):
            periods = schedule.times[schedule.period]
    return [last] if schedule.secondaries is None else [("period", periods), last]


def at_rows(columns: Columns, rows: np.ndarray) -> Columns:
    return [(name, values.take(rows)) for name, values in columns]


def _tells_occasions_apart(schedule: Schedule, resolution: str) -> bool:
    times = schedule.times
    return len(np.unique(times)) == schedule.n_occasions and _is_kept(times, resolution)


def _is_kept(times: np.ndarray, resolution: str) -> bool:
    return times.dtype.kind != "M" or bool((times.astype(f"M8[{resolution}]") == times).all())


def _counts_periods(schedule: Schedule) -> bool:
    return not schedule.dated and np.array_equal(schedule.times, np.arange(schedule.n_periods) + 1)


def as_word(label: str) -> str:
    """Encode the spaces and punctuation that could end a field: 'a b' becomes a%20b."""
    return NOT_IN_WORDS.sub(_percent_encoded, label)


def as_comment(label: str) -> str:
    """Write a label as a MARK comment, encoding whatever would end that or its line."""
    return f"/* {NOT_IN_COMMENTS.sub(_percent_encoded, label)} */"


def metadata_comment(subject: str, labels: Iterable[object]) -> str:
    """The text of a comment that `read_metadata` understands."""
    return " ".join([f"ptecol {subject}:", *(as_word(str(label)) for label in labels)])


def _percent_encoded(found: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in found[0].encode())
