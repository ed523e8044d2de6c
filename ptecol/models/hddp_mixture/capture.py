"""Capture on the logit scale: an intercept for each site, and effects of the visit."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import logit

from ptecol.core.errors import ModelError
from ptecol.data.surveys import SiteCaptures
from ptecol.models.hddp_mixture.designs import capture_design
from ptecol.models.hddp_mixture.sightings import site_numbers
from ptecol.parameters.formulas import add_coefficients
from ptecol.parameters.labelled import in_order
from ptecol.parameters.priors import shape_of
from ptecol.parameters.scope import Dims, Scope

WORDS = {"site": "~ 1", "constant": "~ 1"}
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

    logits: Any
    cells: np.ndarray
    places: np.ndarray
    design: np.ndarray
    fixed: np.ndarray | None = None


def add_capture(scope: Scope, survey: SiteCaptures, choice: Any, sites: Dims) -> Capture:
    if not isinstance(choice, str):
        return _given(scope, survey, choice, sites)
    if "~" not in choice and choice not in WORDS:
        raise ModelError(f"capture takes a formula, 'site', 'constant' or numbers, not {choice!r}.")
    terms, to_raw, readings = capture_design(survey, WORDS.get(choice, choice))
    is_shared = choice == "constant"
    scope.choices["capture"] = choice if choice in WORDS else f"{choice}, by site"
    scope.choices.update(readings)
    table = np.column_stack([site_numbers(survey) * (not is_shared), terms - terms.mean()])
    distinct, cells = np.unique(table, axis=0, return_inverse=True)
    index, design = distinct[:, 0].astype(np.int64), distinct[:, 1:]
    recaptures = (len(survey.captures) - survey.n_animals) / len(survey.sites)
    logits = _add_intercepts(scope, () if is_shared else sites, recaptures)[index]
    if len(terms.columns):
        dims = (scope.dimension(terms.columns, "capture_term"),)
        logits += add_coefficients(scope, "capture", dims, pm.Logistic.dist(0, 1), design, to_raw)
    return Capture(logits, cells.ravel(), index, design)


def _add_intercepts(scope: Scope, dims: Dims, recaptures: float) -> Any:
    if scope.has_prior("capture") or scope.shape(dims) in ((), (1,)):
        return pm.math.logit(scope.learn("capture", pm.Beta.dist(1, 1), (0, 1), dims)).ravel()
    scope.prior("capture", pm.Beta.dist(1, 1))  # So that it is named among the possible priors.
    typical = scope.learn("capture_typical", pm.Beta.dist(1, 1), (0, 1))
    spread = scope.learn("capture_spread", pm.HalfNormal.dist(0.5), (0, np.inf))
    # Centred as far as a site's recaptures outweigh the prior, so that no spread makes a funnel.
    width = pt.sqrt(1 + 0.4 * recaptures * spread**2)
    prior = pm.ZeroSumNormal.dist(width, shape=scope.shape(dims))
    scores = scope.random("capture_site_scores", prior, dims)
    scope.internal.append(scores.name)
    logits = pm.math.logit(typical) + spread / width * scores
    scope.deterministic("capture", pt.sigmoid(logits), dims)
    return logits


def _given(scope: Scope, survey: SiteCaptures, choice: Any, sites: Dims) -> Capture:
    advice = "For a value on each visit, give an array in the order of the survey's `visits`."
    site, choice = site_numbers(survey), in_order("capture", choice, survey.sites, advice)
    options = {(len(site),): np.arange(len(site)), (len(survey.sites),): site, (): 0 * site}
    is_variable = isinstance(choice, TensorVariable)
    try:
        shape = shape_of(choice) if is_variable else np.array(choice, float).shape
    except (TypeError, ValueError):
        shape = None
    if shape not in options:
        raise ModelError(
            f"capture must be a formula, one value, one for each of {len(survey.sites)} sites, or "
            f"one for each of {len(site)} visits, in the order of the survey's own `visits`."
        )
    cells = options[shape]
    index, design = np.arange(cells.max() + 1), np.zeros((cells.max() + 1, 0))
    if not is_variable:
        fixed = np.array(choice, float).ravel()
        if not ((fixed >= 0) & (fixed <= 1)).all():
            raise ModelError("capture must lie between 0 and 1.")
        scope.choices["capture"] = "fixed" if shape else f"fixed at {fixed[0]:g}"
        return Capture(logit(fixed), cells, index, design, fixed)

    def dims() -> Dims:
        if cells is site or not shape:
            return sites[: len(shape or ())]
        keys = survey.visits[["site", "year", "visit"]].astype(str)
        return (scope.dimension(keys.agg(", ".join, axis=1).tolist(), "visit"),)

    scope.choices["capture"] = "the user's variable"
    scope.adopt("capture", choice, dims)
    # At exactly 0 or 1 the logit has no gradient. Beyond them it stays NaN, and is refused.
    logits = pm.math.logit(SURE + (1 - 2 * SURE) * choice.ravel())
    return Capture(logits, cells, index, design)
