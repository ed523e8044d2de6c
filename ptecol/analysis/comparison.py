"""Information criteria, on the likelihood with latent states summed out."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax

from ptecol.analysis.goodness import passes_checks
from ptecol.analysis.pointwise import log_likelihood_blocks
from ptecol.core.compat import Fit, groups_of, pointwise_loo
from ptecol.core.errors import ModelError
from ptecol.families.parameter_count import PARAMETERS
from ptecol.families.survey_model import SurveyModel, observed_names
from ptecol.storage.records import survey_models

# The usual limits beyond which one unit sways the posterior too much for either estimate.
MAX_VARIANCE, MAX_PARETO_K = 0.4, 0.7
# The replicates behind the weights, whose Monte Carlo error is then below 0.01.
REPLICATES = 4000
# With more distinct units than this, the bootstrap is replaced by its normal limit.
MAX_RESAMPLED = 2000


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
    """WAIC, also for a fit too large to store its pointwise log-likelihood."""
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
    """
    criteria = {"waic": _waic_of, "loo": _loo_of}
    if not isinstance(fits, Mapping) or not fits:
        raise ModelError("compare takes a dict of fits by name: {'constant': fit, 'time': other}.")
    if not (isinstance(ic, str) and ic in criteria):
        raise ModelError(f"ic must be 'waic' or 'loo', not {ic!r}.")
    _check_comparable(fits)
    scored = [(name, *_score(idata, criteria[ic])) for name, idata in fits.items()]
    names, scores, deviances = zip(*sorted(scored, key=lambda each: -each[1].elpd), strict=True)
    best, weights = scores[0], pseudo_bma_weights(np.column_stack([x.pointwise for x in scores]))
    table = pd.DataFrame(
        [
            {
                "rank": rank,
                "elpd": score.elpd,
                "p": score.p,
                "se": score.se,
                "elpd_diff": best.elpd - score.elpd,
                "dse": _standard_error(best.pointwise - score.pointwise),
                "weight": weights[rank],
                "warning": score.doubtful > 0,
                "deviance": deviances[rank],
            }
            for rank, score in enumerate(scores)
        ],
        index=list(names),
    )
    counts = [groups_of(fits[name])["posterior"].attrs.get(PARAMETERS) for name in names]
    table["parameters"] = pd.array(counts, "Int64")
    table["fits"] = pd.array([passes_checks(fits[name]) for name in names], "boolean")
    return table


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


def _score(idata: Fit, criterion: Callable[[np.ndarray], list[np.ndarray]]) -> tuple[WAIC, float]:
    """The criterion, and the least deviance among the draws."""
    blocks, place = log_likelihood_blocks(idata)
    units, found, totals = np.bincount(place), [], np.zeros(())
    for block in blocks:
        found.append(criterion(block))
        own, units = np.split(units, [block.shape[2]])
        totals = totals + block @ own
    elpd, penalty, doubtful = np.hstack(found)[:, place]
    score = WAIC(
        float(elpd.sum()), float(penalty.sum()), _standard_error(elpd), int(doubtful.sum()), elpd
    )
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
        units = [[survey.unit for survey in each] for each in (reference, surveys)]
        if units[0] != units[1]:
            one, other = ("; ".join(each) or "no survey" for each in units)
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
