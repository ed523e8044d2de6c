"""Estimates that do not rest on having chosen one model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ptecol.analysis.comparison import compare
from ptecol.analysis.rows import row_labels, some
from ptecol.analysis.shared_cells import shared_cells
from ptecol.analysis.summaries import reported, summary
from ptecol.core.arguments import levels
from ptecol.core.compat import Fit, groups_of
from ptecol.core.draws import flat_draws
from ptecol.core.errors import ModelError
from ptecol.storage.records import survey_models

# The notes of a model with less weight than this are not passed on.
NOTED_WEIGHT = 0.05


def average(
    fits: Mapping[str, Fit],
    weights: Any = None,
    var_names: Sequence[str] | None = None,
    *,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Summarise the mixture of several posteriors.

    Parameters
    ----------
    fits : dict
        Fits by name.
    weights : DataFrame, Series or dict, optional
        The table of `compare` or of `bayes_factors`, or weights by name. By default
        ``compare(fits)``.
    var_names : list of str, optional
        By default the sizes and rates that every fit has. A rate that is constant in one model
        stands for each of those that another lets vary.
    prob : float
        The probability inside the equal-tailed interval.

    Returns
    -------
    DataFrame
        A row for each combination of group, cohort, age and time that occurs, with `mean`, `sd`,
        `median`, `lower` and `upper`; `between`, the share of the variance that is between the
        models; and a `note`, from each model with a weight of 5% or more that has one.
    """
    levels(prob)
    shares = _shares(fits, compare(fits) if weights is None else weights)
    names = [var_names] if isinstance(var_names, str) else var_names or _common(fits)
    return pd.concat([_mixed(fits, shares, name, prob) for name in names])


def _shares(fits: Any, weights: Any) -> pd.Series:
    if not isinstance(fits, Mapping) or not fits:
        raise ModelError("average takes a dict of fits by name: {'constant': fit, 'time': other}.")
    weights = pd.Series(weights.get("weight") if isinstance(weights, pd.DataFrame) else weights)
    if set(weights.index) != set(fits):
        raise ModelError(f"weights must name the fits, which are {some(map(repr, fits))}.")
    weights = pd.to_numeric(weights, errors="coerce")[list(fits)]
    if not (weights.between(0, np.inf, inclusive="left").all() and weights.sum() > 0):
        raise ModelError("weights must be numbers, none negative and not all 0.")
    return weights / weights.sum()


def _common(fits: Mapping[str, Fit]) -> list[str]:
    """Coefficients and users' variables may have one name and different meanings."""
    lists = []
    for idata in fits.values():
        surveys = survey_models(idata)
        leading = {name for survey in surveys for name in survey.headline()}
        lists.append([x for x in reported(groups_of(idata)["posterior"], surveys) if x in leading])
    if not (names := [name for name in lists[0] if all(name in each for each in lists)]):
        raise ModelError("These fits have no size or rate in common. Give var_names.")
    return names


def _mixed(fits: Mapping[str, Fit], shares: pd.Series, name: str, prob: float) -> pd.DataFrame:
    variables, draws = [], []
    for model, idata in fits.items():
        if name not in (posterior := groups_of(idata)["posterior"]):
            raise ModelError(f"The fit {model!r} has no variable {name!r}.")
        variables.append(posterior[name].isel(chain=0, draw=0, drop=True))
        draws.append(flat_draws(posterior, name))
    labels, columns = shared_cells(variables, [survey_models(idata) for idata in fits.values()])
    draws = [x[:, own].astype(float) for x, own in zip(draws, columns, strict=True)]
    table = _statistics(draws, shares.to_numpy(), prob)
    table.index = labels
    notes: list[list[str]] = []
    for (model, idata), variable, own in zip(fits.items(), variables, columns, strict=True):
        if shares[model] >= NOTED_WEIGHT:
            found = summary(idata, [name])["note"].reindex(row_labels(variable)).fillna("")
            notes.append([note and f"{note} in {model}" for note in found.iloc[own]])
    table["note"] = ["; ".join(filter(None, row)) for row in zip(*notes, strict=True)] or ""
    return table.dropna(subset="mean")


def _statistics(draws: list[np.ndarray], shares: np.ndarray, prob: float) -> pd.DataFrame:
    means = np.array([each.mean(axis=0) for each in draws])
    mean = shares @ means
    between = shares @ (means - mean) ** 2
    variance = between + shares @ np.array([each.var(axis=0) for each in draws])
    weights = np.concatenate(
        [np.full(len(x), w / len(x)) for x, w in zip(draws, shares, strict=True)]
    )
    ends = np.quantile(
        np.vstack(draws), levels(prob), axis=0, weights=weights, method="inverted_cdf"
    )
    table = {"mean": mean, "sd": np.sqrt(variance)}
    table |= dict(zip(("median", "lower", "upper"), ends, strict=True))
    return pd.DataFrame(table | {"between": between / np.where(variance > 0, variance, 1)})
