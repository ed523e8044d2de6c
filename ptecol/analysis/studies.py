"""The results of simulation studies, and of simulation-based calibration, as tables.

Ranks are tested by the band of Säilynoja, Bürkner and Vehtari (2022): binomial intervals of one
tail probability, at evenly spaced points. The chance of leaving it is summed exactly.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ptecol.analysis.names import some
from ptecol.core.files import PathLike

# What is kept of a replicate or of a fit, in JSON's types.
Record = Mapping[str, Any]
STATISTICS = ("median", "mean", "sd", "lower", "upper", "ess_bulk", "r_hat")
ESTIMATES = ("quantity", "truth", *STATISTICS, "note")
FAILURES = ("stage", "error", "traceback")
FIT_KEYS = ["scenario", "replicate", "model"]
# The test of uniformity looks at the distribution function at these places.
POINTS = 50
PLACES = np.arange(1, POINTS) / POINTS
BISECTIONS = 40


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


@dataclass(frozen=True)
class Calibration:
    """The results of `calibrate`.

    Attributes
    ----------
    table : DataFrame
        By quantity: its `replicates`; its `mean_rank`, which is under 0.5 if the posterior is too
        high; its median `ess`; the `p_value` of the test of uniformity; that times the number of
        quantities, as `adjusted_p`; and whether it is `calibrated`, at the `level`.
    ranks : DataFrame
        Replicates by quantities, from 0 to 1.
    measured : DataFrame
        By replicate, what `measure` gave, and the `seconds`.
    failures : DataFrame
        By replicate, for those that failed: the `stage`, the `error` and its `traceback`.
    level : float
    random_seed : int
    stopped : bool
        Whether Ctrl-C ended it early.
    """

    table: pd.DataFrame
    ranks: pd.DataFrame = field(repr=False)
    measured: pd.DataFrame = field(repr=False)
    failures: pd.DataFrame = field(repr=False)
    level: float
    random_seed: int
    stopped: bool

    @property
    def p_value(self) -> float:
        """Of all the quantities together."""
        return float(self.table["adjusted_p"].min())

    @property
    def passed(self) -> bool:
        """Every quantity is calibrated, and no replicate failed."""
        return self.p_value > self.level and self.failures.empty


def as_study(
    records: Mapping[tuple[str, int], Record],
    folder: PathLike | None,
    *,
    prob: float,
    random_seed: int,
    stopped: bool,
) -> Study:
    """Tabulate the records of the replicates, which are by scenario and number."""
    every = [
        (dict(zip(FIT_KEYS, (*key, model), strict=True)), found)
        for key, record in records.items()
        for model, found in record["models"].items()
    ]
    made = [pd.DataFrame(place | x["estimates"]) for place, x in every if "error" not in x]
    estimates = pd.concat(made, ignore_index=True)
    fits = pd.DataFrame([place | _fit_row(found, folder) for place, found in every])
    failed = [place | found for place, found in every if "error" in found]
    failures = pd.DataFrame(failed, columns=[*FIT_KEYS, *FAILURES])
    return Study(_tabulate(estimates, fits), estimates, fits, failures, prob, random_seed, stopped)


def as_calibration(
    fits: Mapping[int, Record], *, level: float, random_seed: int, stopped: bool
) -> Calibration:
    """Test the ranks in the records of the replicates, which are by number."""
    made = {k: fit for k, fit in fits.items() if "error" not in fit}
    index = pd.Index(list(made), name="replicate")
    ranks, ess = (pd.DataFrame([x[key] for x in made.values()], index) for key in ("ranks", "ess"))
    p_values = pd.Series({name: p_value(x.dropna().to_numpy()) for name, x in ranks.items()})
    table = pd.DataFrame({"replicates": ranks.count(), "mean_rank": ranks.mean()})
    table = table.assign(ess=ess.median(), p_value=p_values).rename_axis("quantity")
    table["adjusted_p"] = (p_values * len(table)).clip(upper=1)
    table["calibrated"] = table["adjusted_p"] > level
    measured = [x.get("measured", {}) | {"seconds": x["seconds"]} for x in made.values()]
    failed = pd.Index([k for k in fits if k not in made], name="replicate")
    failures = pd.DataFrame([fits[k] for k in failed], failed, list(FAILURES))
    measures = pd.DataFrame(measured, index)
    return Calibration(table, ranks, measures, failures, level, random_seed, stopped)


def calibration_warnings(result: Calibration, ranked_among: int) -> list[str]:
    table, found = result.table, []
    if len(wrong := table.index[~table["calibrated"]]):
        found.append(
            f"The ranks of {some(wrong)} are not uniform (p = {result.p_value:.2g}). The model "
            "and the simulator disagree, or the sampler is wrong or was run too briefly."
        )
    if len(slow := table.index[table["ess"] < ranked_among / 2]):
        found.append(
            f"The draws of {some(slow)} are too correlated to rank among {ranked_among}, which "
            "piles the ranks at both ends. Take more draws, or lower ranked_among."
        )
    return found


def counts_below(values: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(values), PLACES)


def p_value(values: np.ndarray) -> float:
    """The chance that uniform values stray as far as these do, at any of the places."""
    tails = _tails(len(values))
    # Mirror images have equal tails, which rounding must not tell apart.
    smallest = tails[np.arange(len(PLACES)), counts_below(values)].min() * (1 + 1e-9)
    return _chance_of_leaving(tails > smallest)


@cache
def band(size: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The fewest and the most of `size` uniform values that may lie below each of `PLACES`.

    It is the narrowest band that they leave with a chance of at most `level`.
    """
    tails, low, high = _tails(size), np.log(level / 2 / POINTS), 0.0
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_wide = _chance_of_leaving(tails > np.exp(middle)) <= level
        low, high = (middle, high) if is_wide else (low, middle)
    inside = tails > np.exp(low)
    return inside.argmax(axis=1), size - inside[:, ::-1].argmax(axis=1)


def _fit_row(found: Record, folder: PathLike | None) -> dict[str, object]:
    row = {
        "failed": "error" in found,
        "converged": found.get("converged", False),
        "passes_checks": np.array(found.get("passes_checks"), float).item(),
        "won": float(found["rank"] == 0) if "rank" in found else np.nan,
        **{key: found.get(key, np.nan) for key in ("elpd", "elpd_diff", "dse", "seconds")},
        "doubtful_score": bool(found.get("warning")),
        "findings": " ".join(found.get("findings", [])),
        "path": str(Path(folder or "", found["path"])) if "path" in found else None,
    }
    measured = found.get("measured", {})
    taken = {*row, *FIT_KEYS}
    return row | {f"measured_{key}" if key in taken else key: x for key, x in measured.items()}


def _tabulate(estimates: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    truth, pair = estimates["truth"], ["scenario", "model"]
    error = estimates["median"] - truth
    covered = truth.between(estimates["lower"], estimates["upper"])
    each = estimates.assign(
        error=error,
        relative=error / truth.where(truth != 0),
        squared=error**2,
        absolute=error.abs(),
        covered=covered.where(truth.notna()).astype(float),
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
    rest = [*by_quantity.columns[1:], *by_model.columns[1:]]
    return table[[*pair, "quantity", "fits", "failed", *rest]]


@cache
def _tails(size: int) -> np.ndarray:
    """The smaller tail of each count at each place."""
    counts, below = np.arange(size + 1), stats.binom(size, PLACES[:, None])
    return np.minimum(below.cdf(counts), below.sf(counts - 1))


def _chance_of_leaving(inside: np.ndarray) -> float:
    """Uniform values are a Poisson process, given its total. Each path counts at its first exit."""
    size = inside.shape[1] - 1
    counts = np.arange(size + 1)
    step = np.trim_zeros(stats.poisson.pmf(counts, size / POINTS), "b")
    to_the_end = stats.poisson.pmf(size - counts, size * (1 - PLACES[:, None]))
    weights, left = np.eye(1, size + 1)[0], 0.0
    for is_inside, rest in zip(inside, to_the_end, strict=True):
        weights = np.convolve(weights, step)[: size + 1]
        left += (weights * rest)[~is_inside].sum()
        weights *= is_inside
    return min(float(left / stats.poisson.pmf(size, size)), 1.0)
