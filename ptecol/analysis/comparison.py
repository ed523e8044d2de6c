"""Information criteria, on the likelihood with latent states summed out."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from ptecol.analysis.pointwise import log_likelihood_blocks
from ptecol.compat import Fit, groups_of, pointwise_loo
from ptecol.errors import ModelError
from ptecol.records import survey_models
from ptecol.survey_model import SurveyModel, observed_names

# The usual limits beyond which one unit sways the posterior too much for either estimate.
MAX_VARIANCE, MAX_PARETO_K = 0.4, 0.7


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
    return _score(idata, _waic_of)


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
        behind the best, and its standard error `dse`; `weight`, in proportion to exp(elpd); and
        `warning`, set where the estimate is unreliable for some unit.
    """
    criteria = {"waic": _waic_of, "loo": _loo_of}
    if not isinstance(fits, Mapping) or not fits:
        raise ModelError("compare takes a dict of fits by name: {'constant': fit, 'time': other}.")
    if not (isinstance(ic, str) and ic in criteria):
        raise ModelError(f"ic must be 'waic' or 'loo', not {ic!r}.")
    _check_comparable(fits)
    scores = {name: _score(idata, criteria[ic]) for name, idata in fits.items()}
    ranked = sorted(scores.items(), key=lambda item: -item[1].elpd)
    best = ranked[0][1]
    table = pd.DataFrame(
        [
            {
                "rank": rank,
                "elpd": score.elpd,
                "p": score.p,
                "se": score.se,
                "elpd_diff": best.elpd - score.elpd,
                "dse": _standard_error(best.pointwise - score.pointwise),
                "weight": np.exp(score.elpd - best.elpd),
                "warning": score.doubtful > 0,
            }
            for rank, (_, score) in enumerate(ranked)
        ],
        index=[name for name, _ in ranked],
    )
    table["weight"] /= table["weight"].sum()
    return table


def _score(idata: Fit, criterion: Callable[[np.ndarray], list[np.ndarray]]) -> WAIC:
    blocks, place = log_likelihood_blocks(idata)
    elpd, penalty, doubtful = np.hstack([criterion(block) for block in blocks])[:, place]
    return WAIC(
        float(elpd.sum()), float(penalty.sum()), _standard_error(elpd), int(doubtful.sum()), elpd
    )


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
