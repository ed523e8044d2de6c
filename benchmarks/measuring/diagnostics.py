"""One yardstick for every contender's draws."""

import math
from dataclasses import dataclass

import arviz as az
import numpy as np
import pandas as pd

from benchmarks.job import Arrays

MAX_RHAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True)
class Estimate:
    mean: float
    mcse: float
    ess: float
    rhat: float


def estimates(draws: Arrays) -> dict[str, Estimate]:
    """Summarise each element of each quantity. Where there are several, they count from 1."""
    found = {}
    for name, values in draws.items():
        columns = values.reshape(*values.shape[:2], -1).astype(float)
        for element, column in enumerate(np.moveaxis(columns, -1, 0), start=1):
            found[name if columns.shape[-1] == 1 else f"{name}[{element}]"] = Estimate(
                mean=float(column.mean()),
                mcse=_number(az.mcse(column, method="mean")),
                ess=_number(az.ess(column, method="bulk")),
                rhat=_number(az.rhat(column)),
            )
    return found


def summarised(summary: pd.DataFrame) -> dict[str, Estimate]:
    """The rows of `ptecol.summary`, but for constants, which have no diagnostics."""
    return {
        row.Index: Estimate(row.mean, row.sd / math.sqrt(row.ess_bulk), row.ess_bulk, row.r_hat)
        for row in summary.dropna(subset="ess_bulk").itertuples()
    }


def disagreement(ours: dict[str, Estimate], theirs: dict[str, Estimate]) -> dict[str, float]:
    """Differences of posterior means, in units of their joint Monte Carlo error."""
    if ours.keys() != theirs.keys():
        raise ValueError(f"Only one contender reported {sorted(ours.keys() ^ theirs.keys())}.")
    return {
        name: (theirs[name].mean - our.mean) / math.hypot(our.mcse, theirs[name].mcse)
        for name, our in ours.items()
    }


def _number(value: np.ndarray) -> float:
    return float(np.asarray(value).item())
