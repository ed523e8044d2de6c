"""Write estimates with no more digits than their uncertainty warrants."""

import math
from typing import Any

import pandas as pd

from ptecol.parameters.predictor import is_covariate_note

MISSING = "–"
LARGEST_IN_FULL = 1e9


def decimals(row: Any) -> int:
    """Enough for two digits of a summary row's spread, which its interval measures robustly."""
    spread = (row["upper"] - row["lower"]) / 4 or row["sd"]
    # A chance that is nearly always next to 0 has an interval far narrower than its mean.
    spread = max(spread, min(row["sd"] / 4, 0.001))
    if not spread > 0 or not math.isfinite(spread):
        return 0 if float(row["mean"]).is_integer() else 3
    return min(max(1 - math.floor(math.log10(spread)), 0), 10)


def number(value: float, places: int = 0) -> str:
    if math.isnan(value):
        return MISSING
    text = f"{value:z,.{places}f}" if abs(value) < LARGEST_IN_FULL else f"{value:.1e}"
    return text.replace("-", "−")


def summary_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The summary as text."""
    return [
        {
            "name": name,
            "values": [
                *(
                    number(row[key], decimals(row))
                    for key in ("mean", "sd", "median", "lower", "upper")
                ),
                number(row["ess_bulk"]),
                number(row["ess_tail"]),
                number(row["r_hat"], 3),
            ],
            "note": row["note"],
            "labels": row["labels"],
            "is_warning": not is_covariate_note(row["note"]),
        }
        for name, row in table.iterrows()
    ]
