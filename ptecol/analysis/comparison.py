"""Compare models and average them, by the pointwise log-likelihood with latents summed out."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax

from ptecol.analysis.goodness import passes_checks
from ptecol.analysis.names import row_labels, some
from ptecol.analysis.summaries import reported, summary
from ptecol.core.arguments import levels
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, flat_draws, groups_of, pointwise_loo
from ptecol.families.parameter_count import PARAMETERS
from ptecol.families.survey_model import HasCells, SurveyModel, observed_names
from ptecol.parameters.places import distinct_rows
from ptecol.storage.records import GROUP, survey_models

# Draws × units beyond which a fit does not store its pointwise log-likelihood: 320 MB.
MAX_STORED = 40_000_000
VARIABLE = "observations"
# Its attribute that says what a unit is. Scores of any other units are worked out again.
SCORED = "scored"
# How the names of the factories' observed variables end.
OBSERVED = ("captures", "counts", "recoveries", "sightings")
# The usual limits beyond which one unit sways the posterior too much for either estimate.
MAX_VARIANCE, MAX_PARETO_K = 0.4, 0.7
# The replicates behind the weights, whose Monte Carlo error is then below 0.01.
REPLICATES = 4000
# With more distinct units than this, the bootstrap is replaced by its normal limit.
MAX_RESAMPLED = 2000
# The notes of a model with less weight than this are not passed on.
NOTED_WEIGHT = 0.05


@dataclass(frozen=True)
class WAIC:
    """The widely applicable information criterion, on the log scale: higher is better.

    Attributes
    ----------
    elpd : float
        Expected log pointwise predictive density. Multiply by −2 for the deviance scale.
    p : float
        The effective number of parameters.
    se : float
        The standard error of `elpd`.
    doubtful : int
        The number of units for which the estimate is unreliable.
    pointwise : ndarray
        Each unit's share of `elpd`.
    """

    elpd: float
    p: float
    se: float
    doubtful: int
    pointwise: np.ndarray = field(repr=False, compare=False)


def waic(idata: Fit) -> WAIC:
    """WAIC, also for a fit too large to store its pointwise log-likelihood.

    Parameters
    ----------
    idata
        A fit.

    Examples
    --------
    >>> fit = ptecol.fit(ptecol.cjs(ptecol.simulate.cjs(random_seed=1)[0]))
    >>> deviance = -2 * ptecol.waic(fit).elpd
    """
    return _score(idata, _waic_of)[0]


def compare(fits: Mapping[str, Fit], ic: str = "waic") -> pd.DataFrame:
    """Rank fits to the same data, best first.

    Parameters
    ----------
    fits : dict
        Fits by name.
    ic : {"waic", "loo"}

    Returns
    -------
    DataFrame
        Indexed by name, with `rank`; `elpd`, `p` and `se` as in `WAIC`; `elpd_diff`, the distance
        behind the best, and its standard error `dse`; `weight`, by pseudo-BMA+; `warning`, set
        where the estimate is unreliable for some unit; `deviance`, the least −2 log L among the
        draws; `parameters`, the number of free continuous values, or missing if the fit does not
        say; and `fits`, whether it passes every test of `check`, or missing if it has none.

    Examples
    --------
    >>> histories, truth = ptecol.simulate.cjs(random_seed=1)
    >>> fits = {x: ptecol.fit(ptecol.cjs(histories, survival=x)) for x in ("constant", "time")}
    >>> table = ptecol.compare(fits)
    """
    criteria = {"waic": _waic_of, "loo": _loo_of}
    if not isinstance(fits, Mapping) or not fits:
        raise ModelError("compare takes a dict of fits by name: {'constant': fit, 'time': other}.")
    if not (isinstance(ic, str) and ic in criteria):
        raise ModelError(f"ic must be 'waic' or 'loo', not {ic!r}.")
    _check_comparable(fits)
    scored = [(name, *_score(idata, criteria[ic])) for name, idata in fits.items()]
    names, scores, deviances = zip(*sorted(scored, key=lambda each: -each[1].elpd), strict=True)
    table = pd.DataFrame([(x.elpd, x.p, x.se) for x in scores], list(names), ["elpd", "p", "se"])
    table.insert(0, "rank", range(len(table)))
    table["elpd_diff"] = scores[0].elpd - table["elpd"]
    table["dse"] = [_standard_error(scores[0].pointwise - x.pointwise) for x in scores]
    table["weight"] = pseudo_bma_weights(np.column_stack([x.pointwise for x in scores]))
    table["warning"] = [x.doubtful > 0 for x in scores]
    table["deviance"] = deviances
    counts = [groups_of(fits[name])["posterior"].attrs.get(PARAMETERS) for name in names]
    table["parameters"] = pd.array(counts, "Int64")
    table["fits"] = pd.array([passes_checks(fits[name]) for name in names], "boolean")
    return table


def average(
    fits: Mapping[str, Fit],
    weights: pd.DataFrame | pd.Series | Mapping[str, float] | None = None,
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

    Examples
    --------
    >>> histories, truth = ptecol.simulate.cjs(random_seed=1)
    >>> fits = {x: ptecol.fit(ptecol.cjs(histories, survival=x)) for x in ("constant", "time")}
    >>> table = ptecol.average(fits)
    """
    levels(prob)
    shares = _model_weights(fits, compare(fits) if weights is None else weights)
    names = [var_names] if isinstance(var_names, str) else var_names or _common_variables(fits)
    return pd.concat([_averaged(fits, shares, name, prob) for name in names])


def pseudo_bma_weights(pointwise: np.ndarray) -> np.ndarray:
    """Weights in proportion to exp(elpd), averaged over a Bayesian bootstrap of the units.

    This is the pseudo-BMA+ of Yao and others (2018). `pointwise` has the shape (units, models).
    ArviZ's would resample every unit, where this resamples the distinct ones.
    """
    rng, units = np.random.default_rng(0), len(pointwise)
    usable, weights = np.isfinite(pointwise).all(axis=0), np.zeros(pointwise.shape[1])
    if not usable.any():
        return weights + np.nan
    scores = pointwise[:, usable] - pointwise[:, [usable.argmax()]]
    counts = pd.DataFrame(scores).value_counts(sort=False)
    if len(counts) <= MAX_RESAMPLED:
        totals = units * rng.dirichlet(counts, REPLICATES) @ counts.index.to_frame().to_numpy()
    else:
        covariance = units * np.atleast_2d(np.cov(scores.T))
        totals = rng.multivariate_normal(scores.sum(0), covariance, REPLICATES, "ignore")
    weights[usable] = softmax(totals, axis=1).mean(axis=0)
    return weights


def stored_log_likelihood(surveys: Sequence[SurveyModel], posterior: xr.Dataset) -> xr.Dataset:
    """One variable for all surveys, so that ArviZ needs no hint. Empty if it would be too large."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    if not 0 < sum(survey.n_units() for survey in surveys) * shape[0] * shape[1] <= MAX_STORED:
        return xr.Dataset()
    columns, labels = [], []
    for survey in surveys:
        units = survey.units()
        distinct = survey.log_likelihood(posterior, slice(None))
        columns.append(_without_constants(distinct)[:, units.distinct])
        own = units.labels or [f"animal {k + 1}" for k in range(len(units.distinct))]
        labels += [survey.prefix + label for label in own]
    values = np.hstack(columns).reshape(*shape, -1)
    coords = {"chain": posterior.chain, "draw": posterior.draw, "unit": labels}
    return xr.Dataset({VARIABLE: (tuple(coords), values, {SCORED: _units(surveys)})}, coords)


def log_likelihood_blocks(idata: Fit) -> tuple[Iterator[np.ndarray], np.ndarray]:
    """Blocks of shape (chains, draws, some distinct units), and each unit's place among those."""
    groups = groups_of(idata)
    posterior, stored = groups["posterior"], groups.get("log_likelihood", xr.Dataset())
    # Plain PyMC fits are scored as they are. Draws of a survey must have been completed.
    is_plain = GROUP not in groups and stored.data_vars and not _has_survey(groups)
    surveys = [] if is_plain else survey_models(idata)
    ours = observed_names(surveys)
    if surveys and VARIABLE in stored and stored[VARIABLE].attrs.get(SCORED) != _units(surveys):
        stored = stored.drop_vars(VARIABLE)
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
    blocks = [flat_draws(stored, str(name)).reshape(shape) for name in stored if name not in ours]
    missing = [] if VARIABLE in stored else surveys
    places = [survey.units().distinct for survey in missing]
    places += [np.arange(block.shape[2]) for block in blocks]
    if not places:
        raise ModelError("This fit has no observations to score.")
    sizes = [int(place.max()) + 1 for place in places]
    offsets = np.cumsum([0, *sizes[:-1]])
    joined = np.concatenate([place + offset for place, offset in zip(places, offsets, strict=True)])
    return itertools.chain(_recomputed(missing, sizes[: len(missing)], posterior), blocks), joined


def shared_cells(
    variables: Sequence[xr.DataArray], surveys: Sequence[list[SurveyModel]]
) -> tuple[list[str], np.ndarray]:
    """Match the values of a variable among fits that let it vary in different ways.

    From one draw of each fit: each cell's label, and each fit's value for it as (fits, cells).
    """
    name = str(variables[0].name)
    is_rate = any(name.rpartition("::")[2] in x.rate_names for own in surveys for x in own)
    layouts = [_layout(name, own) for own in surveys]
    if is_rate and all(layouts):
        return _labelled(variables, _occurring(*zip(*filter(None, layouts), strict=True)))
    # One rate holds for every group and time, but one size is their total.
    if is_rate or len({each.dims for each in variables}) == 1:
        places = (each.copy(data=np.arange(each.size).reshape(each.shape)) for each in variables)
        with contextlib.suppress(ValueError):
            spread = xr.broadcast(*xr.align(*places, join="exact"))
            return row_labels(spread[0]), np.array([each.to_numpy().ravel() for each in spread])
    raise ModelError(f"The fits give {name!r} other labels, so it cannot be averaged.")


def _score(idata: Fit, criterion: Callable[[np.ndarray], list[np.ndarray]]) -> tuple[WAIC, float]:
    """The criterion, and the least deviance among the draws."""
    blocks, place = log_likelihood_blocks(idata)
    units, found, totals = np.bincount(place), [], np.zeros(())
    for block in blocks:
        found.append(criterion(block))
        own, units = np.split(units, [block.shape[2]])
        totals = totals + block @ own
    elpd, penalty, flags = np.hstack(found)[:, place]
    doubtful = int(flags.sum())
    score = WAIC(float(elpd.sum()), float(penalty.sum()), _standard_error(elpd), doubtful, elpd)
    return score, float(-2 * totals.max())


def _standard_error(pointwise: np.ndarray) -> float:
    return float(np.sqrt(len(pointwise) * pointwise.var()))


def _log_predictive(block: np.ndarray) -> np.ndarray:
    return logsumexp(block, axis=(0, 1)) - np.log(block.shape[0] * block.shape[1])


def _waic_of(block: np.ndarray) -> list[np.ndarray]:
    variance = block.var(axis=(0, 1))
    return [_log_predictive(block) - variance, variance, variance > MAX_VARIANCE]


def _loo_of(block: np.ndarray) -> list[np.ndarray]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # It is a column here.
        elpd, shape = pointwise_loo(block)
    limit = min(1 - 1 / np.log10(np.prod(block.shape[:2])), MAX_PARETO_K)  # As in ArviZ.
    return [elpd, _log_predictive(block) - elpd, shape > limit]


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    (first, reference), *others = ((name, survey_models(fit)) for name, fit in fits.items())
    for name, surveys in others:
        one, other = (_units(each) or "no survey" for each in (reference, surveys))
        if one != other:
            raise ModelError(
                f"{first!r} and {name!r} have different likelihoods, so their scores cannot be "
                f"compared. One scores {one}. The other scores {other}."
            )
        ours, theirs = _observations(fits[first], reference), _observations(fits[name], surveys)
        pairs = zip(ours, theirs, strict=False)
        if len(ours) != len(theirs) or not all(np.array_equal(*x, equal_nan=True) for x in pairs):
            raise ModelError(
                f"{first!r} and {name!r} were fitted to different data, or to the same data in "
                "another order, so their scores cannot be compared."
            )


def _observations(idata: Fit, surveys: list[SurveyModel]) -> list[np.ndarray]:
    """The surveys' data, then those of the user's own observed variables."""
    ours = observed_names(surveys)
    observed = groups_of(idata).get("observed_data", xr.Dataset())
    own = [observed[name].to_numpy() for name in sorted(map(str, observed)) if name not in ours]
    return [values for survey in surveys for values in survey.observations()] + own


def _units(surveys: Sequence[SurveyModel]) -> str:
    """What the terms of the log-likelihood are, in words."""
    return "; ".join(survey.unit for survey in surveys)


def _without_constants(values: np.ndarray) -> np.ndarray:
    """Tilt the columns that no parameter touches, such as an animal marked last, by 10⁻¹⁰.

    ArviZ 1 raises an error in LOO if a unit has the same value in every draw.
    """
    constant = np.ptp(values, axis=0) < 1e-11
    values[:, constant] += np.linspace(-1e-10, 1e-10, len(values))[:, None]
    return values


def _has_survey(groups: Mapping[str, xr.Dataset]) -> bool:
    """Whether PyMC has scored a survey's whole table as one observation.

    Bare draws keep no trace of a factory, and a name alone could be the user's. A variable with
    a score for each of its values or rows is scored correctly as it stands, whoever made it.
    """
    observed = groups.get("observed_data", xr.Dataset())
    return any(
        str(name).endswith(OBSERVED)
        and scores.size == scores.sizes["chain"] * scores.sizes["draw"]
        and (name not in observed or observed[name].size > 1)
        for name, scores in groups["log_likelihood"].items()
    )


def _recomputed(
    surveys: Sequence[SurveyModel], sizes: Sequence[int], posterior: xr.Dataset
) -> Iterator[np.ndarray]:
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    width = max(1, MAX_STORED // 4 // (chains * draws))
    for survey, size in zip(surveys, sizes, strict=True):
        for start in range(0, size, width):
            block = survey.log_likelihood(posterior, slice(start, start + width))
            yield _without_constants(block).reshape(chains, draws, -1)


def _model_weights(fits: Mapping[str, Fit], given: object) -> pd.Series:
    if not isinstance(fits, Mapping) or not fits:
        raise ModelError("average takes a dict of fits by name: {'constant': fit, 'time': other}.")
    weights = pd.Series(given.get("weight") if isinstance(given, pd.DataFrame) else given)
    if set(weights.index) != set(fits):
        raise ModelError(f"weights must name the fits, which are {some(map(repr, fits))}.")
    weights = pd.to_numeric(weights, errors="coerce")[list(fits)]
    if not (weights.between(0, np.inf, inclusive="left").all() and weights.sum() > 0):
        raise ModelError("weights must be numbers, none negative and not all 0.")
    return weights / weights.sum()


def _common_variables(fits: Mapping[str, Fit]) -> list[str]:
    """Coefficients and users' variables may have one name and different meanings."""
    lists = []
    for idata in fits.values():
        surveys = survey_models(idata)
        leading = {name for survey in surveys for name in survey.headline()}
        lists.append([x for x in reported(groups_of(idata)["posterior"], surveys) if x in leading])
    if not (names := [name for name in lists[0] if all(name in each for each in lists)]):
        raise ModelError("These fits have no size or rate in common. Give var_names.")
    return names


def _averaged(fits: Mapping[str, Fit], shares: pd.Series, name: str, prob: float) -> pd.DataFrame:
    variables, draws = [], []
    for model, idata in fits.items():
        if name not in (posterior := groups_of(idata)["posterior"]):
            raise ModelError(f"The fit {model!r} has no variable {name!r}.")
        variables.append(posterior[name].isel(chain=0, draw=0, drop=True))
        draws.append(flat_draws(posterior, name))
    labels, columns = shared_cells(variables, [survey_models(idata) for idata in fits.values()])
    draws = [x[:, own].astype(float) for x, own in zip(draws, columns, strict=True)]
    table = _pooled_statistics(draws, shares.to_numpy(), prob).set_axis(labels)
    notes: list[list[str]] = []
    for (model, idata), variable, own in zip(fits.items(), variables, columns, strict=True):
        if shares[model] >= NOTED_WEIGHT:
            found = summary(idata, [name])["note"].reindex(row_labels(variable)).fillna("")
            notes.append([note and f"{note} in {model}" for note in found.iloc[own]])
    table["note"] = ["; ".join(filter(None, row)) for row in zip(*notes, strict=True)] or ""
    return table.dropna(subset="mean")


def _pooled_statistics(draws: list[np.ndarray], shares: np.ndarray, prob: float) -> pd.DataFrame:
    means = np.array([each.mean(axis=0) for each in draws])
    mean = shares @ means
    between = shares @ (means - mean) ** 2
    variance = between + shares @ np.array([each.var(axis=0) for each in draws])
    pooled, lengths = np.vstack(draws), [len(each) for each in draws]
    weights = np.repeat(shares / lengths, lengths)
    ends = np.quantile(pooled, levels(prob), axis=0, weights=weights, method="inverted_cdf")
    table = pd.DataFrame({"mean": mean, "sd": np.sqrt(variance)})
    table[["median", "lower", "upper"]] = ends.T
    return table.assign(between=between / np.where(variance > 0, variance, 1))


def _layout(name: str, surveys: list[SurveyModel]) -> tuple[np.ndarray, np.ndarray | None] | None:
    found = (x.cell_layout(name) for x in surveys if isinstance(x, HasCells))
    return next(filter(None, found), None)


def _occurring(indices: Sequence[np.ndarray], strata: Sequence[np.ndarray | None]) -> np.ndarray:
    """The combinations of the fits' values that apply to some animal at some time."""
    if any(each is None for each in strata):
        rows = np.tile(np.arange(max(map(len, indices))), (len(indices), 1))
    else:
        rows = _distinct(np.array(strata))
    # A fit's last class of age holds all older ones.
    placed = (x.take(own, axis=0, mode="clip") for x, own in zip(indices, rows, strict=True))
    return _distinct(np.reshape(np.broadcast_arrays(*placed), (len(indices), -1)))


def _distinct(table: np.ndarray) -> np.ndarray:
    """The distinct columns, of those without a −1."""
    table = table[:, (table >= 0).all(axis=0)]
    return table[:, distinct_rows(list(table), table.shape[1])[1]]


def _labelled(variables: Sequence[xr.DataArray], cells: np.ndarray) -> tuple[list[str], np.ndarray]:
    """By the dimensions of as few fits as tell the cells apart."""
    naming = list(range(len(variables)))
    for k in sorted(naming, key=lambda k: (variables[k].size, -k)):
        others = [each for each in naming if each != k]
        if others and _distinct(cells[others]).shape[1] == cells.shape[1]:
            naming = others
    coords: dict[str, np.ndarray] = {}
    places: dict[str, np.ndarray] = {}
    for k in naming:
        variable = variables[k]
        for dim, place in zip(variable.dims, np.indices(variable.shape), strict=True):
            key, levels, own = str(dim), variable[dim].to_numpy(), place.ravel()[cells[k]]
            if key in coords and not np.array_equal(coords[key][places[key]], levels[own]):
                key = f"{key}_{k + 1}"
            coords[key], places[key] = levels, own
    shape = tuple(map(len, coords.values()))
    labels = row_labels(xr.DataArray(np.zeros(shape), coords, list(coords), variables[0].name))
    flat = np.atleast_1d(np.ravel_multi_index(tuple(places.values()), shape) if shape else 0)
    return [labels[k] for k in np.sort(flat)], cells[:, np.argsort(flat)]
