"""A study's replicates as tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

ESTIMATES = (
    "quantity",
    "truth",
    "median",
    "mean",
    "sd",
    "lower",
    "upper",
    "ess_bulk",
    "r_hat",
    "note",
)
FAILURES = ("stage", "error", "traceback")
PLACE = ["scenario", "replicate", "model"]


@dataclass(frozen=True)
class Study:
    """The results of `study`.

    Attributes
    ----------
    table : DataFrame
        A row for each scenario, model and quantity. `fits` and `failed` count the replicates.
        `truth` and `estimate` are means over them, and the estimate is the posterior median. Its
        error gives `bias`, with the Monte Carlo error `bias_se`, `relative_bias`, `rmse` and `mae`.
        `coverage` and `width` are of the intervals, and `r_hat` is the largest. `converged`,
        `passes_checks` and `won` are shares of the model's fits.
    estimates : DataFrame
        A row for each quantity of each fit: its truth, and its row of `summary`.
    fits : DataFrame
        A row for each fit, also if it `failed`: whether it `converged`, `passes_checks` and
        `won`; its `elpd`, `elpd_diff` and `dse` from `compare`, whose warning is `doubtful_score`;
        its `findings` from `diagnose`; its `seconds`; its `path`, if it was kept; and what
        `measure` gave.
    failures : DataFrame
        A row for each fit that failed, with the `stage`, the `error` and its `traceback`.
    prob : float
    random_seed : int
    stopped : bool
        Whether Ctrl-C ended it early.
    """

    table: pd.DataFrame
    estimates: pd.DataFrame = field(repr=False)
    fits: pd.DataFrame = field(repr=False)
    failures: pd.DataFrame = field(repr=False)
    prob: float
    random_seed: int
    stopped: bool


def as_study(records: Mapping[tuple[str, int], Any], folder: Any, **fields: Any) -> Study:
    every = [
        (dict(zip(PLACE, (*key, model), strict=True)), found)
        for key, record in records.items()
        for model, found in record["models"].items()
    ]
    made = [pd.DataFrame(place | x["estimates"]) for place, x in every if "error" not in x]
    estimates = pd.concat(made, ignore_index=True)
    fits = pd.DataFrame([place | _fit_row(found, folder) for place, found in every])
    failed = [place | found for place, found in every if "error" in found]
    failures = pd.DataFrame(failed, columns=[*PLACE, *FAILURES])
    return Study(_tabulate(estimates, fits), estimates, fits, failures, **fields)


def _fit_row(found: Mapping[str, Any], folder: Any) -> dict[str, Any]:
    row = {
        "failed": "error" in found,
        "converged": found.get("converged", False),
        "passes_checks": np.array(found.get("passes_checks"), float).item(),
        "won": float(found["rank"] == 0) if "rank" in found else np.nan,
        **{key: found.get(key, np.nan) for key in ("elpd", "elpd_diff", "dse", "seconds")},
        "doubtful_score": bool(found.get("warning")),
        "findings": " ".join(found.get("findings", [])),
        "path": str(Path(folder, found["path"])) if "path" in found else None,
    }
    measured = found.get("measured", {})
    taken = {*row, *PLACE}
    return row | {f"measured_{key}" if key in taken else key: x for key, x in measured.items()}


def _tabulate(estimates: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    truth, pair = estimates["truth"], ["scenario", "model"]
    error = estimates["median"] - truth
    each = estimates.assign(
        error=error,
        relative=error / truth.where(truth != 0),
        squared=error**2,
        absolute=error.abs(),
        covered=truth.between(estimates["lower"], estimates["upper"])
        .where(truth.notna())
        .astype(float),
        width=estimates["upper"] - estimates["lower"],
    )
    by_quantity = each.groupby([*pair, "quantity"], sort=False).agg(
        fits=("median", "size"),
        truth=("truth", "mean"),
        estimate=("median", "mean"),
        bias=("error", "mean"),
        bias_se=("error", "sem"),
        relative_bias=("relative", "mean"),
        rmse=("squared", lambda squares: squares.mean() ** 0.5),
        mae=("absolute", "mean"),
        coverage=("covered", "mean"),
        width=("width", "mean"),
        r_hat=("r_hat", "max"),
    )
    made = fits.assign(converged=fits["converged"].astype(float).mask(fits["failed"]))
    by_model = made.groupby(pair, sort=False).agg(
        failed=("failed", "sum"),
        converged=("converged", "mean"),
        passes_checks=("passes_checks", "mean"),
        won=("won", "mean"),
    )
    # A model that failed on every replicate of a scenario keeps a row, without a quantity.
    table = by_model.reset_index().merge(by_quantity.reset_index(), how="left", on=pair)
    table["fits"] = table["fits"].fillna(0).astype(int)
    return table[
        [*pair, "quantity", "fits", "failed", *by_quantity.columns[1:], *by_model.columns[1:]]
    ]
