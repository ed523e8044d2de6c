"""Capture on the logit scale: an intercept for each site, and effects of the visit."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import logit

from ptecol.core.errors import ModelError
from ptecol.data.surveys import SiteCaptures
from ptecol.models.hddp_mixture.sightings import site_numbers
from ptecol.parameters.places import Places
from ptecol.parameters.predictor import LOGIT, Predictor
from ptecol.parameters.scope import Dims, Scope
from ptecol.parameters.values import Dimension, Keyword, in_order

KEYS = ("site", "year", "visit")
SURE = 1e-12


class Capture(NamedTuple):
    """Visits that must have the same capture share a *cell*.

    Attributes
    ----------
    cells : ndarray, shape (visits,)
    places : ndarray, shape (cells,)
        Into the values of `capture`.
    design : ndarray, shape (cells, terms)
        Centred over the visits.
    fixed : ndarray, optional
        The values, where no variable holds them.
    """

    logits: TensorVariable
    cells: np.ndarray
    places: np.ndarray
    design: np.ndarray
    fixed: np.ndarray | None = None


def add_capture(scope: Scope, survey: SiteCaptures, value: Keyword) -> Capture:
    visits = survey.visits.assign(time=survey.season_times)
    yearly = survey.year_covariates.loc[visits["year"]].reset_index(drop=True)
    places = Places(visits.join(yearly.drop(columns=visits.columns, errors="ignore")), KEYS)
    if not isinstance(value, str):
        return _add_given(scope, survey, value, places)
    recaptures = (len(survey.captures) - survey.n_animals) / len(survey.sites)
    predictor = replace(_read(value, places), joint_prior=partial(_alike_sites, recaptures))
    predictor.record(scope)
    level = predictor.add_level(scope, Places.of_levels("site", survey.sites))
    site, logits = level.index[site_numbers(survey)], LOGIT.function(level.values).ravel()
    if not predictor.is_additive:
        index = np.unique(site)
        return Capture(logits[index], site, index, np.zeros((len(index), 0)))
    cells, regression = predictor.regression(places)
    table = np.column_stack([site, regression.matrix.to_numpy()[cells.index]])
    distinct, cell = np.unique(table, axis=0, return_inverse=True)
    index, design = distinct[:, 0].astype(np.int64), distinct[:, 1:]
    regression = replace(regression, matrix=pd.DataFrame(design, columns=regression.matrix.columns))
    effects = predictor.add_linear_predictor(scope, cells, regression)
    return Capture(logits[index] + effects, cell.ravel(), index, design)


def _read(value: str, places: Places) -> Predictor:
    """A formula is added to an intercept for each site."""
    if value in ("site", "constant"):
        return Predictor.read("capture", value, names=["site"])
    if not value.lstrip().startswith("~"):
        raise ModelError(f"capture takes a formula, 'site', 'constant' or numbers, not {value!r}.")
    predictor = Predictor.read("capture", value, names=list(places.table))
    formula = predictor.formula
    assert formula is not None
    if {"site", "C(site)"} & set(map(str, formula.terms)):
        raise ModelError(f"Leave site out of {formula}: each has its own intercept.")
    if not formula.has_intercept:
        raise ModelError(f"{formula} cannot remove the intercept of each site.")
    predictor = replace(predictor, text=f"{value}, by site", factors=("site",))
    if len(formula.terms) == 1:
        return replace(predictor, formula=None)
    return replace(predictor, is_additive=True)


def _alike_sites(recaptures: float, scope: Scope, name: str, dims: Dims) -> TensorVariable:
    """The default prior: the sites' logits vary about a typical one."""
    scope.offer(name)
    typical = scope.learn(f"{name}_typical", pm.Beta.dist(1, 1), (0, 1))
    spread = scope.learn(f"{name}_spread", pm.HalfNormal.dist(0.5), (0, np.inf))
    # Centred as far as a site's recaptures outweigh the prior, so that no spread makes a funnel.
    width = pt.sqrt(1 + 0.4 * recaptures * spread**2)
    prior = pm.ZeroSumNormal.dist(width, shape=scope.shape(dims))
    scores = scope.random(f"{name}_site_scores", prior, dims)
    scope.internal.append(scores.name)
    logits = pm.math.logit(typical) + spread / width * scores
    return scope.deterministic(name, pt.sigmoid(logits), dims)


def _add_given(scope: Scope, survey: SiteCaptures, value: Keyword, places: Places) -> Capture:
    advice = "For a value on each visit, give an array in the order of the survey's `visits`."
    value = in_order("capture", value, survey.sites, advice)
    visits = [", ".join(keys) for keys in survey.visits[list(KEYS)].astype(str).to_numpy()]
    rows = [
        Dimension("site", np.array(survey.sites), site_numbers(survey)),
        Dimension("visit", np.array(visits)),
    ]
    given = Predictor.read("capture", value, rows=rows).add(scope, places)
    values, index = given.values.ravel(), np.arange(given.index.max() + 1)
    design = np.zeros((len(index), 0))
    if given.variable is None:
        return Capture(logit(values), given.index, index, design, values)
    # At exactly 0 or 1 the logit has no gradient. Beyond them it stays NaN, and is refused.
    return Capture(pm.math.logit(SURE + (1 - 2 * SURE) * values), given.index, index, design)
