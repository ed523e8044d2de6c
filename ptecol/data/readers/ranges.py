"""Select the rows whose number or date lies in a range."""

from typing import Any

import numpy as np

from ptecol.data.readers.column import Column
from ptecol.data.readers.dates import likely_orders, to_dates
from ptecol.data.readers.numerals import to_number
from ptecol.data.readers.source import quote
from ptecol.data.surveys.schedule import time_labels


def rows_between(column: Column, span: slice) -> np.ndarray:
    """Both ends are included, as are all hours of the last day. An end of None is open."""
    if span.step is not None:
        raise column.source.error("A range in select= is slice(first, last), without a step.")
    values = column.times()
    dated = values.dtype.kind == "M"
    if dated:
        values = values.astype("datetime64[D]")
    rows = np.ones(len(values), bool)
    if span.start is not None:
        rows &= values >= _end(column, span.start, dated)
    if span.stop is not None:
        rows &= values <= _end(column, span.stop, dated)
    if not rows.any():
        first, last = time_labels(np.sort(values)[[0, -1]])
        raise column.source.error(
            f"No row has {quote(column.name)} in that range. It runs from {first} to {last}."
        )
    return rows


def _end(column: Column, value: Any, dated: bool) -> Any:
    text = str(value).strip()
    if not dated and not np.isnan(number := to_number(text)):
        return number
    order, *others = likely_orders(dates := to_dates([text]))
    if dated and not others and not np.isnat(dates[order][0]):
        return dates[order][0].astype("datetime64[D]")
    kind = "dates, written as 2021-03-25" if dated else "numbers"
    raise column.source.error(
        f"The ends of a range for {quote(column.name)} must be {kind}, not {quote(text)}."
    )
