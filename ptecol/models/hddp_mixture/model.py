"""The factory of the HDDP mixture, with its priors on timing and on capture."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import logit

from custom_steps import HDDP
from custom_steps.samplers.hddp import HDDPCaptures
from custom_steps.samplers.hddp.distribution import matrix_product
from ptecol.core.arguments import as_integer, as_positive
from ptecol.core.errors import ModelError
from ptecol.data.surveys import SiteCaptures
from ptecol.data.surveys.site_captures import VISIT
from ptecol.grid.arguments import check_survey
from ptecol.grid.population import add_intensity
from ptecol.models.hddp_mixture.results import HDDPMixture, SiteYearHistories, year_basis
from ptecol.parameters.linear import LinearTerm, selection, sparse_product
from ptecol.parameters.places import Places, distinct_rows
from ptecol.parameters.predictor import IDENTITY, LOGIT, Predictor, add_setting
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import Dims, Scope, open_scope
from ptecol.parameters.values import Dimension, Keyword, in_order

# The default priors, in lengths of the season. Together they have about 95% of the animals arrive
# from a sixth of a season before it begins until it ends.
CENTRE, CENTRE_SD, SLOPE_SD = (0.42, 0.4), 0.05, 0.2
# A component's standard deviation, and the correlation that makes departure as spread as arrival.
WIDTH, CORRELATION, DEGREES = 0.1, -0.5, 6
# A shorter stay is modelled by its logarithm: a week, in a season of constant-effort ringing.
SHORT_STAY = 1 / 18
# At exactly 0 or 1 a logit has no gradient, so a variable for capture is held this far inside.
MARGIN = 1e-12


def hddp_mixture(
    site_captures: SiteCaptures,
    *,
    timing: str = "~ 1",
    capture: Keyword = "~ 1",
    drift: float = 0.5,
    drift_over: str = "year",
    length_scale: float = 0.3,
    season: tuple[float, float] | None = None,
    short_stay: float | None = None,
    concentration: Keyword = None,
    site_concentration: Keyword = None,
    max_components: int = 20,
    priors: Priors = None,
    name: str | None = None,
) -> pm.Model:
    """When animals arrive and how long they stay, at many sites over many years.

    Parameters
    ----------
    site_captures : SiteCaptures
        The captures, and the visits on which they were made.
    timing : str
        A formula in the year covariates and `year`, for the means of arrival and stay.
    capture : str, float, array or TensorVariable
        A formula in the visits' columns and the year covariates, beside an intercept for each site.
        Or "constant", for one probability. Or the probability: one, by site, or by visit,
        in the order of the survey's `sites` or `visits`.
    drift : float
        How far a component's means wander about the formula, in its own standard deviations.
    drift_over : str
        What they wander over: "year", or a year covariate.
    length_scale : float
        How far apart two years must be to wander apart, as a share of the range of `drift_over`.
    season : (float, float), optional
        The start and end from which the priors follow, on the scale of `season_times`. By default
        the earliest and latest visit.
    short_stay : float, optional
        Shorter stays are modelled by their logarithm. By default an eighteenth of the season.
    concentration, site_concentration : float or TensorVariable, optional
        γ, which favours more components, and α, which makes the sites alike. By default each is
        learnt, under Gamma(2, 2) and Gamma(2, 0.1).
    max_components : int
        The truncation. `fit` warns if it binds.
    priors : dict, optional
        By the name of a variable. That on "capture" gives each site its own, independently.
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.hddp_mixture(2, 4, random_seed=1)
    >>> model = ptecol.hddp_mixture(survey, timing="~ x", capture="constant")
    """
    survey = site_captures
    check_survey(survey, SiteCaptures, "ptecol.read_site_captures(captures, visits)")
    max_components = as_integer("max_components", max_components)
    origin, span = _season(survey, season)
    unit = SHORT_STAY * span if short_stay is None else as_positive("short_stay", short_stay)
    years = Places(survey.visited_years, ["year"])
    predictor = _read_timing(timing, years)
    cells, regression = predictor.regression(years)
    design, to_raw = regression.matrix.iloc[cells.index], regression.to_raw
    drift_sd = 0.0 if drift == 0 else as_positive("drift", drift)
    drift_scale = as_positive("length_scale", length_scale)
    drift_values = _drift_values(survey, drift_over)

    with open_scope(name, priors) as scope:
        dims = {"site": scope.dimension(survey.sites, "site")}
        dims["year"] = scope.dimension(survey.years, "year")
        predictor.record(scope)
        predictor.record_covariates(scope, cells, regression)
        scope.choices["drift"] = f"{drift:g} over {drift_over}, on a scale of {length_scale:g}"
        scope.choices["season"] = f"{origin:g} to {origin + span:g}; a short stay is {unit:.3g}"
        scope.choices["max_components"] = str(max_components)
        detection = _add_capture(scope, survey, capture)
        histories = SiteYearHistories.of(survey, detection.cells, origin, unit)
        caught, guess = survey.caught.mean(axis=1).to_numpy(), pt.full(len(survey.sites), 0.5)
        intensity = add_intensity(scope, guess.astype(float), caught, (dims["site"],), strata=1)
        covariance = (WIDTH * span / unit) ** 2 * np.array([[1, CORRELATION], [CORRELATION, 1]])
        ends = ("log_shares", "log_weights", "roots", "coefficients")
        scope.internal += [scope.new_name(f"mixture_{end}") for end in ends]
        mixture = HDDP(
            scope.prefix + "mixture",
            year_basis(design.to_numpy() @ to_raw, drift_values, drift_scale, drift_sd),
            groups=len(survey.sites),
            effect=_add_timing_effect(scope, design, to_raw, origin, span, unit) / unit,
            scale=(DEGREES - 3) * covariance,
            degrees=DEGREES,
            concentration=add_setting(scope, "concentration", concentration, pm.Gamma.dist(2, 2)),
            group_concentration=add_setting(
                scope, "site_concentration", site_concentration, pm.Gamma.dist(2, 0.1)
            ),
            components=max_components,
        )
        data = (histories.sightings, histories.counts, detection.logits, intensity)
        observed = HDDPCaptures(scope.new_name("captures"), mixture, *data)
        HDDPMixture.finish(
            scope,
            observed,
            survey=survey,
            dims=dims,
            origin=origin,
            span=span,
            time_step=unit,
            design=design.to_numpy(),
            to_raw=to_raw,
            drift=drift_sd,
            drift_over=drift_over,
            drift_values=drift_values,
            length_scale=drift_scale,
            cells=detection.cells,
            capture_index=detection.value_index,
            capture_design=detection.design,
            capture_fixed=detection.fixed,
            capture_terms=list(detection.terms),
        )
    return scope.model


def _season(survey: SiteCaptures, season: tuple[float, float] | None) -> tuple[float, float]:
    """The season's start and length."""
    times = survey.season_times
    if season is None:
        if np.ptp(times) == 0:
            raise ModelError("Every visit is at the same time, which says nothing of stays.")
        return float(times.min()), float(np.ptp(times))
    is_pair = np.shape(season) == (2,) and all(isinstance(end, Real) for end in season)
    if not (is_pair and -np.inf < season[0] < season[1] < np.inf):
        raise ModelError(f"season must be two numbers, its start and its end, not {season!r}.")
    if season[1] < times.min() or season[0] > times.max():
        raise ModelError(
            f"season holds no visit: they run from {times.min():g} to {times.max():g}."
        )
    return float(season[0]), float(season[1] - season[0])


def _drift_values(survey: SiteCaptures, name: object) -> np.ndarray:
    table = survey.visited_years.select_dtypes("number").dropna(axis=1)
    if not (isinstance(name, str) and name in table and np.isfinite(table[name]).all()):
        raise ModelError(f"drift_over must be one of {list(table)}, not {name!r}.")
    return table[name].to_numpy(float)


def _read_timing(timing: object, years: Places) -> Predictor:
    if not (isinstance(timing, str) and timing.lstrip().startswith("~")):
        raise ModelError(f"timing must be a formula, such as '~ 1' or '~ x', not {timing!r}.")
    predictor = Predictor.read("timing", timing, IDENTITY, names=list(years.table))
    if predictor.formula is None or not predictor.formula.has_intercept:
        raise ModelError(f"timing={timing!r} needs its intercept, the middle of the season.")
    if predictor.formula.has_random_terms:
        raise ModelError(
            f"timing={timing!r} cannot have a random term or a smooth, since the means already "
            "wander smoothly about the formula. Set how with drift=, drift_over= and length_scale=."
        )
    return predictor


def _add_timing_effect(
    scope: Scope, design: pd.DataFrame, to_raw: np.ndarray, origin: float, span: float, unit: float
) -> TensorVariable:
    """Add `timing_effect`, and return it for standardised terms, less the origin and the unit."""
    terms = scope.dimension(design.columns, "term")
    dims = (terms, scope.dimension(["arrival", "stay"], "response"))
    is_intercept = (design.columns == "Intercept")[:, None]
    start = is_intercept * np.array([origin, unit])
    prior = scope.prior("timing_effect", pm.Normal.dist(), dims)
    if scope.has_prior("timing_effect"):
        scope.watch("timing_effect", prior, (-np.inf, np.inf))
        return matrix_product(
            np.linalg.inv(to_raw), scope.random("timing_effect", prior, dims) - start
        )
    scores = scope.random("timing_scores", prior, dims)
    scope.internal.append(scores.name)
    effect = span * (is_intercept * CENTRE + np.where(is_intercept, CENTRE_SD, SLOPE_SD) * scores)
    raw = scope.deterministic("timing_effect", matrix_product(to_raw, effect) + start, dims)
    return matrix_product(np.linalg.inv(to_raw), raw - start)


class CaptureCells(NamedTuple):
    """Visits that must have the same capture share a *cell*.

    Attributes
    ----------
    logits : TensorVariable, shape (cells,)
    cells : ndarray, shape (visits,)
    value_index : ndarray, shape (cells,)
        Into the values of `capture`.
    design : ndarray, shape (cells, terms)
        Centred over the visits.
    fixed : ndarray, optional
        The values, where no variable holds them.
    terms : list of LinearTerm
        Any random terms and smooths.
    """

    logits: TensorVariable
    cells: np.ndarray
    value_index: np.ndarray
    design: np.ndarray
    fixed: np.ndarray | None = None
    terms: Sequence[LinearTerm] = ()


def _add_capture(scope: Scope, survey: SiteCaptures, value: Keyword) -> CaptureCells:
    """Add capture on the logit scale: an intercept for each site, and effects of the visit."""
    visits = survey.visits.assign(time=survey.season_times)
    yearly = survey.year_covariates.loc[visits["year"]].reset_index(drop=True)
    places = Places(visits.join(yearly.drop(columns=visits.columns, errors="ignore")), VISIT)
    if not isinstance(value, str):
        return _given_capture(scope, survey, value, places)
    recaptures = (len(survey.captures) - survey.n_animals) / len(survey.sites)
    predictor = replace(
        _read_capture(value, places), joint_prior=partial(_pooled_site_prior, recaptures)
    )
    predictor.record(scope)
    level = predictor.add_level(scope, Places.of_levels("site", survey.sites))
    site, logits = level.index[survey.site_numbers], LOGIT.function(level.values).ravel()
    if not predictor.is_additive:
        index = np.unique(site)
        return CaptureCells(logits[index], site, index, np.zeros((len(index), 0)))
    cells, regression = predictor.regression(places)
    keys = (pd.factorize(column, sort=True)[0][cells.index] for _, column in cells.table.items())
    cell, first = distinct_rows([site, *keys], len(site))
    effects, rows = predictor.add_linear_predictor(scope, cells, regression), cells.index[first]
    effects = sparse_product(selection(rows, len(cells)), effects)
    terms = scope.predictors["capture"].effect_terms(scope.prefix, cells.table.iloc[rows])
    design = regression.matrix.to_numpy()[rows]
    return CaptureCells(logits[site[first]] + effects, cell, site[first], design, terms=terms)


def _read_capture(value: str, places: Places) -> Predictor:
    """A formula is added to an intercept for each site."""
    if value in ("site", "constant"):
        return Predictor.read("capture", value, names=["site"])
    if not value.lstrip().startswith("~"):
        raise ModelError(f"capture takes a formula, 'site', 'constant' or numbers, not {value!r}.")
    predictor = Predictor.read("capture", value, names=list(places.table))
    formula = predictor.formula
    assert formula is not None
    by_site = any(groups == ("site",) and x.has_intercept for x, groups in formula.grouped)
    if by_site or {"site", "C(site)"} & set(map(str, formula.terms)):
        raise ModelError(f"Leave site out of {formula}: each has its own intercept.")
    if not formula.has_intercept:
        raise ModelError(f"{formula} cannot remove the intercept of each site.")
    predictor = replace(predictor, text=f"{value}, by site", factors=("site",))
    if len(formula.terms) == 1 and not formula.has_random_terms:
        return replace(predictor, formula=None)
    return replace(predictor, is_additive=True)


def _pooled_site_prior(recaptures: float, scope: Scope, name: str, dims: Dims) -> TensorVariable:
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


def _given_capture(
    scope: Scope, survey: SiteCaptures, value: Keyword, places: Places
) -> CaptureCells:
    advice = "For a value on each visit, give an array in the order of the survey's `visits`."
    value = in_order("capture", value, survey.sites, advice)
    visits = [", ".join(keys) for keys in survey.visits[VISIT].astype(str).to_numpy()]
    rows = [
        Dimension("site", np.array(survey.sites), survey.site_numbers),
        Dimension("visit", np.array(visits)),
    ]
    given = Predictor.read("capture", value, rows=rows).add(scope, places)
    values, index = given.values.ravel(), np.arange(given.index.max() + 1)
    design = np.zeros((len(index), 0))
    if given.variable is None:
        return CaptureCells(logit(values), given.index, index, design, values)
    logits = pm.math.logit(MARGIN + (1 - 2 * MARGIN) * values)  # NaN, and refused, beyond 0 or 1.
    return CaptureCells(logits, given.index, index, design)
