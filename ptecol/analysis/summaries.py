"""The table that an ecologist reports."""

import warnings
from collections.abc import Container, Sequence

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.goodness import passes_checks
from ptecol.analysis.influence import SIZE, dependences, prior_key
from ptecol.analysis.names import named_labels, row_labels, some
from ptecol.core.arguments import levels
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, flat_draws, groups_of, n_draws
from ptecol.families.survey_model import SurveyModel
from ptecol.parameters.recorded import RecordedPrior
from ptecol.storage.records import survey_models

CONFOUNDED = "not separately identifiable"
PRIOR_DECIDES = "mostly prior"
AT_BOUND = "pressed against a bound of its prior"
MISFIT = "the model fails its checks"
RESTS_ON = "rests on the prior for "
# An interval that ends within this many standard deviations of a bound was cut short by it.
PRESSED = 0.25
# A posterior this wide, relative to its prior, has learnt little.
UNMOVED = 0.8
# A variable with more values than this is summarised only when asked for by name.
MAX_ROWS = 1000
# A mean this many times the median hangs on a few draws far out in the tail.
LONG_TAIL = 1.15
COEFFICIENTS = "_coefficients"


def summary(
    idata: Fit, var_names: Sequence[str] | None = None, *, prob: float = 0.95
) -> pd.DataFrame:
    """Summarise a fit, with one row per quantity.

    Parameters
    ----------
    idata
        A fit.
    var_names : list of str, optional
        Variables of the posterior. By default the sizes, the rates and your own variables, and
        the cells of a rate that share one value then share a row.
    prob : float
        The probability inside the equal-tailed interval.

    Returns
    -------
    DataFrame
        `mean`, `sd`, `median`, the interval's `lower` and `upper` ends, `ess_bulk`, `ess_tail`,
        `r_hat`; a `note` on values that the data do not decide, on how a coefficient's
        covariates were read, or else on a failed `check`; and
        `labels`, which names what is in the row's brackets.

    Examples
    --------
    >>> fit = ptecol.fit(ptecol.cjs(ptecol.simulate.cjs(random_seed=1)[0]))
    >>> table = ptecol.summary(fit, ["survival"], prob=0.9)
    """
    levels(prob)
    posterior, surveys = groups_of(idata)["posterior"], survey_models(idata)
    asked = reported(posterior, surveys) if var_names is None else var_names
    names, is_brief = [asked] if isinstance(asked, str) else list(asked), var_names is None
    if unknown := [name for name in names if name not in posterior]:
        known = ", ".join(map(str, posterior))
        raise ModelError(f"The posterior has no variable {unknown[0]!r}. It has {known}.")
    confounded = {k: v for survey in surveys for k, v in survey.confounded(posterior).items()}
    priors = {k: v for survey in surveys for k, v in survey.priors.items()}
    remarks = {k: v for survey in surveys for k, v in survey.notes().items()}
    resting = dependences(posterior, surveys) if any(x.endswith(SIZE) for x in names) else {}
    tables, usual = [], MISFIT * (passes_checks(idata) is False)
    for name in names:
        draws = flat_draws(posterior, name).astype(float)
        table = _statistics(draws, posterior.sizes["chain"], prob)
        table.index = row_labels(posterior[name])
        note = np.full(len(table), remarks.get(name, usual), dtype=object)
        if read := _covariate_notes(posterior[name], surveys):
            note[:] = [each or usual for each in read]
        if source := prior_variable(name, priors):
            own = flat_draws(posterior, source).astype(float)
            which = slice(None) if source == name else (draws[0, :, None] == own[0]).argmax(axis=1)
            note[_unmoved(own, priors[source])[which]] = PRIOR_DECIDES
            note[_pressed(own, priors[source])[which]] = AT_BOUND
        for k in np.flatnonzero(table.index.isin(resting)):
            note[k] = RESTS_ON + some(map(prior_key, resting[table.index[k]].priors))
        if name in confounded:
            note[np.resize(confounded[name], len(note))] = CONFOUNDED
        first = _first_copies(posterior, name, surveys) if is_brief else np.arange(len(table))
        kept = pd.Series(first).groupby(first).indices
        table = table.assign(note=note).iloc[list(kept)]
        table = table.assign(labels=named_labels(posterior[name], kept.values()))
        # A site has no superpopulation in a year that was not surveyed.
        tables.append(table[~np.isnan(draws).all(axis=0)[list(kept)]])
    return pd.concat(tables).rename_axis("quantity")


def shared_rows(table: pd.DataFrame) -> dict[str, str]:
    """The labels of those rows of a summary that stand for several cells."""
    rows = zip(table.index, table["labels"], strict=True)
    return {row: text for row, text in rows if text.count(" and ") > row.count(" and ")}


def with_repeats(
    table: pd.DataFrame, posterior: xr.Dataset, surveys: Sequence[SurveyModel]
) -> pd.DataFrame:
    """A default summary, with a row for each of the cells that shared one."""
    sources = {}
    for name in reported(posterior, surveys):
        labels = row_labels(posterior[name])
        for label, first in zip(labels, _first_copies(posterior, name, surveys), strict=True):
            sources[label] = label if label in table.index else labels[first]
    rows = [label for label, source in sources.items() if source in table.index]
    return table.loc[[sources[label] for label in rows]].set_axis(rows)


def reported(posterior: xr.Dataset, surveys: Sequence[SurveyModel]) -> list[str]:
    """The variables in a default summary, in order."""
    left_out = {name for survey in surveys for name in survey.details()}
    leading = [name for survey in surveys for name in survey.headline()]
    regressions = [str(name) for name in posterior.data_vars if str(name).endswith(COEFFICIENTS)]
    # Coefficients go before their parameter, which may have hundreds of rows.
    ordered = []
    for name in leading:
        parts = [name + ending for ending in (COEFFICIENTS, "_sd", "_variance_explained")]
        ordered += [name] if name + COEFFICIENTS in leading else [*parts, name]
    ordered += [*regressions, *map(str, posterior.data_vars)]
    return [
        name
        for name in dict.fromkeys(ordered)
        if name in posterior
        and name not in left_out
        and not name.endswith("__")  # Transformed values, which some samplers keep.
        and 0 < posterior[name].size <= MAX_ROWS * n_draws(posterior)
    ]


def prior_variable(name: str, priors: Container[str]) -> str | None:
    """That which bears a variable's prior: itself, or the levels of which its values are copies."""
    return next((each for each in (name, f"{name}_levels") if each in priors), None)


def is_long_tailed(mean: float, median: float) -> bool:
    """Whether a positive quantity without an upper limit is better told by its median."""
    return bool(mean > LONG_TAIL * median > 0)


def _covariate_notes(variable: xr.DataArray, surveys: Sequence[SurveyModel]) -> list[str]:
    """For each value of a variable of coefficients, how its covariates were read."""
    stem = str(variable.name).removesuffix(COEFFICIENTS).removesuffix("_effect")
    for survey in (x for x in surveys if stem != variable.name and stem.startswith(x.prefix)):
        predictor = survey.predictors.get(stem.removeprefix(survey.prefix))
        if predictor is not None and (notes := predictor.notes):
            return np.repeat(notes, len(row_labels(variable)) // len(notes)).tolist()
    return []


def _first_copies(posterior: xr.Dataset, name: str, surveys: Sequence[SurveyModel]) -> np.ndarray:
    """For each value, the first that equals it in every draw. Only a rate has copies."""
    draws = flat_draws(posterior, name)
    is_rate = any(name == survey.prefix + rate for survey in surveys for rate in survey.tied_names)
    # Each hidden class keeps its row, although two may share a level.
    if not is_rate or f"{name}_levels" in posterior:
        return np.arange(draws.shape[1])
    seen: dict[bytes, int] = {}
    first = [seen.setdefault(x.tobytes(), k) if np.ptp(x) else k for k, x in enumerate(draws.T)]
    return np.array(first)


def _unmoved(draws: np.ndarray, prior: RecordedPrior) -> np.ndarray:
    # The default for a size spans many powers of ten, so its width in animals means nothing.
    if prior.quantiles is None or (prior.default and prior.is_size):
        return np.zeros(draws.shape[1], bool)
    width = np.subtract(*np.quantile(draws, [0.75, 0.25], axis=0))
    return width > UNMOVED * np.subtract(*prior.quantile([0.75, 0.25]))


def _pressed(draws: np.ndarray, prior: RecordedPrior) -> np.ndarray:
    if prior.bounds is None:
        return np.zeros(draws.shape[1], bool)
    ends = np.quantile(draws, [0.025, 0.975], axis=0)
    return (abs(ends - prior.bounds) < PRESSED * draws.std(axis=0)).any(axis=0)


def _statistics(draws: np.ndarray, chains: int, prob: float) -> pd.DataFrame:
    table = pd.DataFrame({"mean": draws.mean(0), "sd": draws.std(0)})
    table[["median", "lower", "upper"]] = np.quantile(draws, levels(prob), axis=0).T
    table[["ess_bulk", "ess_tail", "r_hat"]] = np.nan
    varies = np.ptp(draws, axis=0) > 0
    if varies.any() and len(draws) >= 4 * chains:
        by_chain = draws[:, varies].reshape(chains, len(draws) // chains, -1)
        values = xr.Dataset({"x": (("chain", "draw", "value"), by_chain)})
        with warnings.catch_warnings():
            # A count that is nearly always the same has no spread in its tails.
            warnings.simplefilter("ignore", RuntimeWarning)
            table.loc[varies, "ess_bulk"] = az.ess(values, method="bulk")["x"].to_numpy()
            tail = az.ess(values, method="tail", prob=(0.05, 0.95))
            table.loc[varies, "ess_tail"] = tail["x"].to_numpy()
            if chains > 1:
                table.loc[varies, "r_hat"] = az.rhat(values)["x"].to_numpy()
    return table
