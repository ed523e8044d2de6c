"""Figures and tables as Markdown."""

import math


def figure(value: float) -> str:
    """Three significant digits, with no exponent."""
    if value == 0 or not math.isfinite(value):
        return "–"
    decimals = 2 - math.floor(math.log10(abs(value)))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def table(rows: list[dict[str, str]]) -> str:
    """A column for each key. A row may leave cells out."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    cells = [header, ["---"] * len(header), *([row.get(key, "") for key in header] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
