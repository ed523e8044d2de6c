"""The factory for the HDDP mixture."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from custom_steps import HDDP
from custom_steps.hddp import HDDPCaptures
from custom_steps.hddp.prior import product
from ptecol.core.arguments import as_integer, as_positive
from ptecol.core.errors import ModelError
from ptecol.data.surveys import SiteCaptures
from ptecol.grid.arguments import check_survey
from ptecol.grid.population import add_intensity
from ptecol.models.hddp_mixture.capture import add_capture
from ptecol.models.hddp_mixture.results import HDDPMixture
from ptecol.models.hddp_mixture.sightings import Catch
from ptecol.models.hddp_mixture.years import year_basis, year_table
from ptecol.parameters.places import Places
from ptecol.parameters.predictor import IDENTITY, Predictor, add_setting
from ptecol.parameters.scope import Scope, open_scope

# The default priors, in lengths of the season. Together they have about 95% of the animals arrive
# from a sixth of a season before it begins until it ends.
CENTRE, CENTRE_SD, SLOPE_SD = (0.42, 0.4), 0.05, 0.2
# A component's standard deviation, and the correlation that makes departure as spread as arrival.
WIDTH, CORRELATION, DEGREES = 0.1, -0.5, 6
# A shorter stay is modelled by its logarithm: a week, in a season of constant-effort ringing.
SHORT_STAY = 1 / 18


def hddp_mixture(
    site_captures: SiteCaptures,
    *,
    timing: str = "~ 1",
    capture: Any = "~ 1",
    drift: float = 0.5,
    drift_over: str = "year",
    length_scale: float = 0.3,
    season: tuple[float, float] | None = None,
    short_stay: float | None = None,
    concentration: Any = None,
    site_concentration: Any = None,
    max_components: int = 20,
    priors: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> pm.Model:
    """When animals arrive and how long they stay, at many sites over many years.

    Parameters
    ----------
    site_captures : SiteCaptures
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
    """
    survey = site_captures
    check_survey(survey, SiteCaptures, "ptecol.read_site_captures(captures, visits)")
    max_components = as_integer("max_components", max_components)
    origin, span = _season(survey, season)
    unit = SHORT_STAY * span if short_stay is None else as_positive("short_stay", short_stay)
    years = Places(year_table(survey), ["year"])
    predictor = _read_timing(timing, years)
    cells, regression = predictor.regression(years)
    design, to_raw = regression.matrix.iloc[cells.index], regression.to_raw
    wandering: dict[str, Any] = {
        "drift": 0.0 if drift == 0 else as_positive("drift", drift),
        "length_scale": as_positive("length_scale", length_scale),
        "drift_values": _drift_values(survey, drift_over),
    }

    with open_scope(name, priors) as scope:
        dims = {"site": scope.dimension(survey.sites, "site")}
        dims["year"] = scope.dimension(survey.years, "year")
        predictor.record(scope)
        predictor.record_covariates(scope, cells, regression)
        scope.choices["drift"] = f"{drift:g} over {drift_over}, on a scale of {length_scale:g}"
        scope.choices["season"] = f"{origin:g} to {origin + span:g}; a short stay is {unit:.3g}"
        scope.choices["max_components"] = str(max_components)
        seen = add_capture(scope, survey, capture)
        catch = Catch.of(survey, seen.cells, origin, unit)
        caught, guess = survey.caught.mean(axis=1).to_numpy(), pt.full(len(survey.sites), 0.5)
        intensity = add_intensity(scope, guess.astype(float), caught, (dims["site"],), strata=1)
        covariance = (WIDTH * span / unit) ** 2 * np.array([[1, CORRELATION], [CORRELATION, 1]])
        ends = ("log_shares", "log_weights", "roots", "coefficients")
        scope.internal += [scope.new_name(f"mixture_{end}") for end in ends]
        mixture = HDDP(
            scope.prefix + "mixture",
            year_basis(design.to_numpy() @ to_raw, **wandering),
            groups=len(survey.sites),
            effect=_add_effect(scope, design, to_raw, origin, span, unit) / unit,
            scale=(DEGREES - 3) * covariance,
            degrees=DEGREES,
            concentration=add_setting(scope, "concentration", concentration, pm.Gamma.dist(2, 2)),
            group_concentration=add_setting(
                scope, "site_concentration", site_concentration, pm.Gamma.dist(2, 0.1)
            ),
            components=max_components,
        )
        observed = HDDPCaptures(
            scope.new_name("captures"),
            mixture,
            catch.sightings,
            catch.counts,
            seen.logits,
            intensity,
        )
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
            drift_over=drift_over,
            cells=seen.cells,
            capture_index=seen.places,
            capture_design=seen.design,
            capture_fixed=seen.fixed,
            **wandering,
        )
    return scope.model


def _read_timing(timing: object, years: Places) -> Predictor:
    if not (isinstance(timing, str) and timing.lstrip().startswith("~")):
        raise ModelError(f"timing must be a formula, such as '~ 1' or '~ x', not {timing!r}.")
    predictor = Predictor.read("timing", timing, IDENTITY, names=list(years.table))
    if predictor.formula is None or not predictor.formula.has_intercept:
        raise ModelError(f"timing={timing!r} needs its intercept, the middle of the season.")
    return predictor


def _add_effect(
    scope: Scope, design: pd.DataFrame, to_raw: np.ndarray, origin: float, span: float, unit: float
) -> Any:
    """Add b. Return that of the standardised terms, counted from the origin and a short stay."""
    terms = scope.dimension(design.columns, "term")
    dims = (terms, scope.dimension(["arrival", "stay"], "response"))
    is_intercept = (design.columns == "Intercept")[:, None]
    start = is_intercept * np.array([origin, unit])
    prior = scope.prior("timing_effect", pm.Normal.dist(), dims)
    if scope.has_prior("timing_effect"):
        scope.watch("timing_effect", prior, (-np.inf, np.inf))
        return product(np.linalg.inv(to_raw), scope.random("timing_effect", prior, dims) - start)
    scores = scope.random("timing_scores", prior, dims)
    scope.internal.append(scores.name)
    effect = span * (is_intercept * CENTRE + np.where(is_intercept, CENTRE_SD, SLOPE_SD) * scores)
    raw = scope.deterministic("timing_effect", product(to_raw, effect) + start, dims)
    return product(np.linalg.inv(to_raw), raw - start)


def _season(survey: SiteCaptures, season: Any) -> tuple[float, float]:
    """Its start and its length."""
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


def _drift_values(survey: SiteCaptures, name: Any) -> np.ndarray:
    table = year_table(survey).select_dtypes("number").dropna(axis=1)
    if not (isinstance(name, str) and name in table and np.isfinite(table[name]).all()):
        raise ModelError(f"drift_over must be one of {list(table)}, not {name!r}.")
    return table[name].to_numpy(float)
