"""Maps, curves and contrasts from a fit of spatial capture–recapture, in the traps' own units."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ptecol.analysis.names import survey_draws
from ptecol.core.arguments import levels
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit
from ptecol.families.survey_model import SurveyModel
from ptecol.models.softcore_scr.results import SoftcoreSCR

POINTS = 101


def density_map(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """Where the activity centres are, of the animals seen and unseen.

    It shows where these animals live, and not where habitat is good: far from the traps it is flat.

    Parameters
    ----------
    idata
        A fit of `softcore_scr`.
    name : str, optional
        The survey's `name`, where there are several.

    Returns
    -------
    DataFrame
        For each `species` and cell of the region: its `x`, `y`, `area` and mean `density`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.softcore_scr((6, 6), 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.softcore_scr(survey, interaction=None))
    >>> table = ptecol.density_map(fit)
    """
    model, posterior = survey_draws(idata, name, SoftcoreSCR, lacks_traps)
    table, density = model.nodes.strips.table, model.centres(posterior)[0] / model.spacing**2
    x, y = model.scaled.to_coordinates(table[:, :2]).T
    cells = pd.DataFrame({"x": x, "y": y, "area": table[:, 2] * model.spacing**2})
    maps = {kind: cells.assign(density=density[k]) for k, kind in enumerate(model.survey.species)}
    return pd.concat(maps, names=["species", "cell"]).reset_index(0).reset_index(drop=True)


def activity_centres(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """Where the activity centre of each animal seen lies.

    Parameters
    ----------
    idata, name
        As in `density_map`.

    Returns
    -------
    DataFrame
        By species and individual: the posterior mean `x` and `y`, with `x_sd` and `y_sd`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.softcore_scr((6, 6), 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.softcore_scr(survey, interaction=None))
    >>> table = ptecol.activity_centres(fit)
    """
    model, posterior = survey_draws(idata, name, SoftcoreSCR, lacks_traps)
    means, squares = np.hsplit(model.centres(posterior)[1], 2)
    spreads = np.sqrt(np.maximum(squares - means**2, 0)) * model.spacing
    index = pd.MultiIndex.from_frame(model.survey.animals)
    values = np.hstack([model.scaled.to_coordinates(means), spreads])
    return pd.DataFrame(values, index, ["x", "y", "x_sd", "y_sd"])


def detection_curves(
    idata: Fit, distances: ArrayLike | None = None, *, prob: float = 0.95, name: str | None = None
) -> xr.Dataset:
    """The chance that one trap detects an animal on one occasion, by its distance from the centre.

    Parameters
    ----------
    idata, name
        As in `density_map`.
    distances : array, optional
        By default 101, from 0 to where the curves have levelled off.
    prob : float
        The probability inside the band.

    Returns
    -------
    xarray.Dataset
        `mean`, `lower` and `upper`, by `species` and `distance`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.softcore_scr((6, 6), 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.softcore_scr(survey, interaction=None))
    >>> curves = ptecol.detection_curves(fit, [0, 1, 2])
    """
    return detection_bands(*survey_draws(idata, name, SoftcoreSCR, lacks_traps), distances, prob)


def interaction_curves(
    idata: Fit, distances: ArrayLike | None = None, *, prob: float = 0.95, name: str | None = None
) -> xr.Dataset:
    """The factor by which two centres at a distance are less likely than without repulsion.

    Parameters
    ----------
    idata, distances, prob, name
        As in `detection_curves`.

    Returns
    -------
    xarray.Dataset
        `mean`, `lower` and `upper`, by `pair` of species and `distance`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.softcore_scr((6, 6), 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.softcore_scr(survey))
    >>> curves = ptecol.interaction_curves(fit)
    """
    return interaction_bands(
        *survey_draws(idata, name, SoftcoreSCR, lacks_interaction), distances, prob
    )


def repulsion(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """The probability that a species repels its own kind more than it does another.

    Repulsion is measured by the area that one centre denies another: πγ, or for Strauss interaction
    π(1 − γ) times the squared radius.

    Parameters
    ----------
    idata, name
        As in `density_map`.

    Returns
    -------
    DataFrame
        By `species` and `other`: the median areas `within` and `between`, and that `probability`.
        Read it against `prior_probability`, which the limit on segregation raises above 0.5. That
        is NaN where γ or the radius is the user's own variable.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.softcore_scr((6, 6), 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.softcore_scr(survey))
    >>> table = ptecol.repulsion(fit)
    """
    return repulsion_table(*survey_draws(idata, name, SoftcoreSCR, lacks_two_species))


def detection_bands(
    model: SoftcoreSCR, posterior: xr.Dataset, distances: ArrayLike | None, prob: float
) -> xr.Dataset:
    baseline, scale = (model.values(posterior, x)[..., None] for x in ("baseline", "scale"))
    distances = _distances(distances, 3.5 * np.median(scale, axis=0).max())
    curves = baseline * np.exp(-((distances / scale) ** 2) / 2)
    return _bands(curves, {"species": list(model.survey.species), "distance": distances}, prob)


def interaction_bands(
    model: SoftcoreSCR, posterior: xr.Dataset, distances: ArrayLike | None, prob: float
) -> xr.Dataset:
    gamma = model.values(posterior, "interaction")[..., None]
    if model.kind == "softcore":
        distances = _distances(distances, 2 * np.sqrt(np.quantile(gamma, 0.9, axis=0).max()))
        curves = -np.expm1(-(distances**2) / gamma)
    else:
        radius = model.values(posterior, "radius")[..., None]
        distances = _distances(distances, 1.5 * np.quantile(radius, 0.9, axis=0).max())
        curves = np.where(distances < radius, gamma, 1)
    return _bands(curves, {"pair": model.pairs, "distance": distances}, prob)


def repulsion_table(model: SoftcoreSCR, posterior: xr.Dataset) -> pd.DataFrame:
    prior = model.interaction_prior()
    before = np.nan if prior is None else _contrasts(model, prior)["probability"]
    return _contrasts(model, posterior).assign(prior_probability=before)


def _contrasts(model: SoftcoreSCR, posterior: xr.Dataset) -> pd.DataFrame:
    species, denied = model.survey.species, model.values(posterior, "interaction")
    if model.kind == "strauss":
        denied = (1 - denied) * model.values(posterior, "radius") ** 2
    areas = np.zeros((len(denied), len(species), len(species)))
    one, other = np.triu_indices(len(species))
    areas[:, one, other] = areas[:, other, one] = np.pi * denied
    rows = {}
    for i, j in zip(*np.nonzero(1 - np.eye(len(species))), strict=True):
        within, between = areas[:, i, i], areas[:, i, j]
        chance = np.mean(np.sign(within - between) + 1) / 2
        rows[species[i], species[j]] = (np.median(within), np.median(between), chance)
    index = pd.MultiIndex.from_tuples(rows, names=["species", "other"])
    return pd.DataFrame(list(rows.values()), index, ["within", "between", "probability"])


def lacks_traps(survey: SurveyModel) -> str | None:
    return None if isinstance(survey, SoftcoreSCR) else "This needs a fit of softcore_scr."


def lacks_interaction(survey: SurveyModel) -> str | None:
    if isinstance(survey, SoftcoreSCR) and not survey.kind:
        return "This fit has no interaction."
    return lacks_traps(survey)


def lacks_two_species(survey: SurveyModel) -> str | None:
    if lacking := lacks_interaction(survey):
        return lacking
    return None if len(survey.survey.species) > 1 else "This needs at least two species."


def _distances(given: ArrayLike | None, farthest: float) -> np.ndarray:
    if given is None:
        given = np.linspace(0, farthest, POINTS)
    distances = np.array(given, float, ndmin=1)
    if distances.ndim != 1 or not (distances >= 0).all():
        raise ModelError("distances must be a list of numbers, 0 or more.")
    return distances


def _bands(curves: np.ndarray, coords: dict[str, ArrayLike], prob: float) -> xr.Dataset:
    lower, upper = np.quantile(curves, levels(prob)[1:], axis=0)
    found = {"mean": curves.mean(axis=0), "lower": lower, "upper": upper}
    return xr.Dataset({name: (tuple(coords), values) for name, values in found.items()}, coords)
