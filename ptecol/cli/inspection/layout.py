"""Facts and tables as text that fits a terminal."""

import numpy as np
import pandas as pd

from ptecol.core.text import printable

WIDTH, MOST_ROWS, LONGEST_LABEL, MARGIN = 100, 20, 24, 13


def facts_in_text(facts: dict[str, str]) -> str:
    return "\n".join(
        f"{name:<{MARGIN}}" + fact.replace("\n", "\n" + " " * MARGIN)
        for name, fact in facts.items()
    )


def table_in_text(title: str, table: pd.DataFrame) -> str:
    """The first rows, and as many columns as fit. The last column is always shown."""
    top = table.iloc[:MOST_ROWS]
    names = ["", *map(_label, top.index)]
    margin = [name.ljust(max(map(len, names))) for name in names]
    last = _column(top.iloc[:, -1])
    columns, room = [margin], WIDTH - len(margin[0]) - len(last[0]) - len("  …  ")
    for place in range(top.shape[1] - 1):
        column = _column(top.iloc[:, place])
        if (room := room - len(column[0]) - 2) < 0:
            columns.append(["…"] * len(margin))
            break
        columns.append(column)
    if room < 0 or len(top) < len(table):
        title += " (cut from {:,} rows and {:,} columns)".format(*table.shape)
    rows = ("  ".join(cells).rstrip() for cells in zip(*columns, last, strict=True))
    return "\n".join([title, *rows])


def _column(values: pd.Series) -> list[str]:
    numbers = values.to_numpy(float)
    cells = [_label(values.name), *("." if np.isnan(x) else f"{x:,.0f}" for x in numbers)]
    return [cell.rjust(max(map(len, cells))) for cell in cells]


def _label(label: object) -> str:
    text = printable(str(label)).replace("\n", "\\n").replace("\t", "\\t")
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"
