"""How much of a population's size comes from each prior.

Map each parameter to its normal score z under its prior, and let g be the size's normal score
under the posterior. If the posterior is Gaussian with covariance Σ, and L is the precision that
the data give, then Σ = ΣLΣ + ΣΣ. So a prior accounts for cov(z, g)² of g's unit variance.

That share shrinks again as a prior nears a fixed value, which adds no variance however much
rests on it. So we also ask what the variance would be without the prior: larger by
c'(I − V)⁻¹c, where c = cov(z, g) and V = var(z).
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri
from scipy.stats import rankdata

from ptecol.analysis.names import row_labels
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, effective_sizes, flat_draws, groups_of
from ptecol.families.survey_model import HasPooledPriors, SurveyModel, poisson_counts, with_parts
from ptecol.storage.records import survey_models

SIZE = "superpopulation"
# A prior is named as a cause if it counts for this much of the one that counts most.
NAMED = 0.25
MIN_DRAWS = 20


@dataclass(frozen=True)
class Dependence:
    """A size that rests on priors: the variables that have them, weightiest first.

    `share` is the part of its variance that all the recorded priors account for.
    """

    survey: SurveyModel
    priors: tuple[str, ...]
    share: float


def prior_influence(idata: Fit) -> pd.DataFrame:
    """How much each prior has to do with each superpopulation.

    Parameters
    ----------
    idata
        A fit.

    Returns
    -------
    DataFrame
        Indexed by `quantity` and `prior`, with two columns from 0 to 1.

        `share` is the part of the quantity's posterior variance that the prior accounts for, on
        a scale that makes the posterior normal: the logarithm, if it is log-normal. A quantity's
        shares add up to a lower bound, since some priors are not recorded: those on a tree's
        splits, on entry by time and on your own variables, and improper or hierarchical ones.

        `narrowing` is the part of the variance that the prior removes, against a fit without
        it. At 0.75 it halves the interval. It is NaN for default priors. It is rough for a
        firm prior, and too low for one that as good as fixes its parameter.

    Raises
    ------
    ModelError
        If the model does not estimate a superpopulation.

    Examples
    --------
    >>> fit = ptecol.fit(ptecol.jolly_seber(ptecol.simulate.jolly_seber(random_seed=1)[0]))
    >>> table = ptecol.prior_influence(fit)
    """
    posterior, surveys = groups_of(idata)["posterior"], survey_models(idata)
    tables = [table for _, table in _tables(posterior, surveys)]
    if not tables:
        raise ModelError(
            f"prior_influence needs {MIN_DRAWS} draws a chain of a superpopulation, and a recorded "
            "prior. For other quantities, see ptecol.plots.prior_posterior."
        )
    return pd.concat(tables).rename(index=prior_key, level="prior")


def dependences(posterior: xr.Dataset, surveys: Sequence[SurveyModel]) -> dict[str, Dependence]:
    """The sizes that the prior decides, by their rows in the summary."""
    found = {}
    for survey, table in _tables(posterior, surveys):
        for label, rows in table.groupby("quantity", sort=False):
            weights = rows.droplevel("quantity").max(axis=1).sort_values(ascending=False)
            if max(rows["share"].sum(), weights.iloc[0]) > survey.prior_threshold:
                named = weights.index[weights >= NAMED * weights.iloc[0]]
                found[str(label)] = Dependence(survey, tuple(named), float(rows["share"].sum()))
    return found


def prior_key(variable: str) -> str:
    """The name by which users know a variable's prior."""
    stem = variable.removesuffix("_standardised")
    if stem != variable:
        return f"{stem}_coefficients"
    return re.sub(r"_of_[a-z]+$", "", variable.removesuffix("_levels"))


def influence(
    scores: np.ndarray, sizes: np.ndarray, ess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One prior's share and narrowing, for each size.

    `scores` (draws, values) are independent and standard normal under the prior. `sizes` (draws,
    sizes) have mean 0 and variance 1 or 0, and `ess` (sizes,) is their effective number.
    """
    centred = scores - scores.mean(axis=0)
    # Principal axes: at most one for each draw, however many values the variable has.
    axes, lengths, _ = np.linalg.svd(centred / np.sqrt(len(scores)), full_matrices=False)
    variances = lengths[:, None] ** 2
    # Chance alone gives each squared correlation 1/ess, which many values would add up.
    shares = variances * ((axes.T @ sizes) ** 2 / len(scores) - 1 / ess)
    # What the data take off the prior's variance is known only to within Monte Carlo error.
    learnt = np.maximum(1 - variances, np.sqrt((scores.shape[1] + 1) / ess))
    share = np.clip(shares.sum(axis=0), 0, 1)
    growth = np.maximum((shares / learnt).sum(axis=0), 0)
    return share, growth / (1 + growth)


def _tables(
    posterior: xr.Dataset, surveys: Sequence[SurveyModel]
) -> Iterator[tuple[SurveyModel, pd.DataFrame]]:
    names = [(x, x.prefix + name) for x in surveys for name in with_parts(x, SIZE)]
    names = [(x, name) for x, name in names if name in posterior and name not in x.details()]
    if not names or posterior.sizes["draw"] < MIN_DRAWS:
        return
    # Surveys that share a variable feel each other's priors.
    scores = {name: z for survey in surveys for name, z in _prior_scores(posterior, survey)}
    if not scores:
        return
    defaults = {name: prior.default for each in surveys for name, prior in each.priors.items()}
    for survey, name in names:
        sizes, ess = _size_scores(posterior, name)
        share, narrowing = np.stack([influence(z, sizes, ess) for z in scores.values()], axis=-1)
        # Far from a Gaussian posterior, the shares can add up to more than all.
        share /= np.maximum(share.sum(axis=1, keepdims=True), 1)
        narrowing[:, [defaults[prior] for prior in scores]] = np.nan
        rows = row_labels(posterior[name])
        index = pd.MultiIndex.from_product([rows, list(scores)], names=["quantity", "prior"])
        yield survey, pd.DataFrame({"share": share.ravel(), "narrowing": narrowing.ravel()}, index)


def _prior_scores(posterior: xr.Dataset, survey: SurveyModel) -> Iterator[tuple[str, np.ndarray]]:
    counts = poisson_counts(survey)
    for name, prior in survey.priors.items():
        if prior.quantiles is None or name not in posterior or not posterior[name].size:
            continue
        scores = prior.score(flat_draws(posterior, name))
        if name in counts and counts[name] in posterior:
            # A prior on an expected number speaks of the actual number through this scatter too.
            scores = np.hstack([scores, _poisson_scores(posterior, counts[name], name)])
        if np.isfinite(scores).all():
            yield name, scores
    if isinstance(survey, HasPooledPriors):
        yield from survey.pooled_scores(posterior).items()


def _poisson_scores(posterior: xr.Dataset, count: str, mean: str) -> np.ndarray:
    counts, means = flat_draws(posterior, count), flat_draws(posterior, mean)
    if posterior[count].dims != posterior[mean].dims:
        counts, means = (x.sum(axis=1, keepdims=True, dtype=float) for x in (counts, means))
    # Anscombe's root. Beyond 10¹² the draws of a count are capped, and its scatter is nothing.
    return np.where(means < 1e12, 2 * (np.sqrt(counts + 3 / 8) - np.sqrt(means + 1 / 8)), 0)


def _size_scores(posterior: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Standardised normal scores of the ranks, and their effective number."""
    draws = np.nan_to_num(flat_draws(posterior, name))
    varies, ess = np.ptp(draws, axis=0) > 0, np.full(draws.shape[1], float(len(draws)))
    scores = ndtri((rankdata(draws, axis=0) - 0.5) / len(draws))
    scores = (scores - scores.mean(axis=0)) / np.where(varies, scores.std(axis=0), np.inf)
    if varies.any():
        by_chain = scores[:, varies].reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
        ess[varies] = np.fmin(effective_sizes(by_chain), len(draws))
    return scores, ess
