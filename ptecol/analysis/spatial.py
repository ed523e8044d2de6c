"""Maps, curves and contrasts from a fit of spatial capture–recapture, in the traps' own units."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.choosing import choose_survey
from ptecol.core.arguments import levels
from ptecol.core.compat import Fit, groups_of
from ptecol.core.errors import ModelError
from ptecol.data.surveys import SpatialCaptures
from ptecol.families.survey_model import SurveyModel
from ptecol.storage.records import survey_models

POINTS = 101


def density_map(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """Where the activity centres are, of the animals seen and unseen.

    It shows where these animals live, and not where habitat is good: far from the traps it is flat.

    Returns
    -------
    DataFrame
        For each `species` and cell of the region: its `x`, `y`, `area` and mean `density`.
    """
    model, posterior = _chosen(idata, name, lacks_traps)
    table, density = model.nodes.bands.table, model.centres(posterior)[0] / model.spacing**2
    x, y = model.layout.outward(table[:, :2]).T
    cells = pd.DataFrame({"x": x, "y": y, "area": table[:, 2] * model.spacing**2})
    maps = {kind: cells.assign(density=density[k]) for k, kind in enumerate(model.survey.species)}
    return pd.concat(maps, names=["species", "cell"]).reset_index(0).reset_index(drop=True)


def activity_centres(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """The mean `x` and `y` of the centre of each animal seen, with `x_sd` and `y_sd`."""
    model, posterior = _chosen(idata, name, lacks_traps)
    means, squares = np.hsplit(model.centres(posterior)[1], 2)
    spreads = np.sqrt(np.maximum(squares - means**2, 0)) * model.spacing
    index = pd.MultiIndex.from_frame(model.survey.animals)
    return pd.DataFrame(
        np.hstack([model.layout.outward(means), spreads]), index, ["x", "y", "x_sd", "y_sd"]
    )


def detection_curves(
    idata: Fit, distances: Any = None, *, prob: float = 0.95, name: str | None = None
) -> xr.Dataset:
    """The chance that one trap detects an animal on one occasion, by its distance from the centre.

    Returns
    -------
    xarray.Dataset
        `mean`, `lower` and `upper`, by `species` and `distance`.
    """
    return detection_bands(*_chosen(idata, name, lacks_traps), distances, prob)


def interaction_curves(
    idata: Fit, distances: Any = None, *, prob: float = 0.95, name: str | None = None
) -> xr.Dataset:
    """The factor by which two centres at a distance are less likely than without repulsion.

    Returns
    -------
    xarray.Dataset
        `mean`, `lower` and `upper`, by `pair` of species and `distance`.
    """
    return interaction_bands(*_chosen(idata, name, lacks_interaction), distances, prob)


def repulsion(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """The probability that a species repels its own kind more than it does another.

    Repulsion is measured by the area that one centre denies another: πγ, or for Strauss interaction
    π(1 − γ) times the squared radius.

    Returns
    -------
    DataFrame
        By `species` and `other`: the median areas `within` and `between`, and that `probability`.
        Read it against `prior_probability`, which the limit on segregation raises above 0.5. That
        is NaN where γ or the radius is the user's own variable.
    """
    return repulsion_table(*_chosen(idata, name, lacks_rival_species))


def detection_bands(model: Any, posterior: xr.Dataset, distances: Any, prob: float) -> xr.Dataset:
    baseline, scale = (model.values(posterior, x)[..., None] for x in ("baseline", "scale"))
    distances = _distances(distances, 3.5 * np.median(scale, axis=0).max())
    curves = baseline * np.exp(-((distances / scale) ** 2) / 2)
    return _bands(curves, {"species": list(model.survey.species), "distance": distances}, prob)


def interaction_bands(model: Any, posterior: xr.Dataset, distances: Any, prob: float) -> xr.Dataset:
    gamma = model.values(posterior, "interaction")[..., None]
    if model.kind == "softcore":
        distances = _distances(distances, 2 * np.sqrt(np.quantile(gamma, 0.9, axis=0).max()))
        curves = -np.expm1(-(distances**2) / gamma)
    else:
        radius = model.values(posterior, "radius")[..., None]
        distances = _distances(distances, 1.5 * np.quantile(radius, 0.9, axis=0).max())
        curves = np.where(distances < radius, gamma, 1)
    return _bands(curves, {"pair": model.pairs, "distance": distances}, prob)


def repulsion_table(model: Any, posterior: xr.Dataset) -> pd.DataFrame:
    prior = model.interaction_prior()
    before = np.nan if prior is None else _contrasts(model, prior)["probability"]
    return _contrasts(model, posterior).assign(prior_probability=before)


def _contrasts(model: Any, posterior: xr.Dataset) -> pd.DataFrame:
    species, denied = model.survey.species, model.values(posterior, "interaction")
    if model.kind == "strauss":
        denied = (1 - denied) * model.values(posterior, "radius") ** 2
    areas, (one, other) = (
        np.zeros((len(denied), len(species), len(species))),
        np.triu_indices(len(species)),
    )
    areas[:, one, other] = areas[:, other, one] = np.pi * denied
    rows = {}
    for i, j in zip(*np.nonzero(1 - np.eye(len(species))), strict=True):
        within, between = areas[:, i, i], areas[:, i, j]
        chance = np.mean(np.sign(within - between) + 1) / 2
        rows[species[i], species[j]] = (np.median(within), np.median(between), chance)
    index = pd.MultiIndex.from_tuples(rows, names=["species", "other"])
    return pd.DataFrame(list(rows.values()), index, ["within", "between", "probability"])


def lacks_traps(survey: SurveyModel) -> str | None:
    is_spatial = isinstance(survey.survey, SpatialCaptures)
    return None if is_spatial else "This needs a fit of softcore_scr."


def lacks_interaction(survey: Any) -> str | None:
    return lacks_traps(survey) or (None if survey.kind else "This fit has no interaction.")


def lacks_rival_species(survey: Any) -> str | None:
    if lacking := lacks_interaction(survey):
        return lacking
    return None if len(survey.survey.species) > 1 else "This needs at least two species."


def _chosen(idata: Fit, name: str | None, lacks: Any) -> tuple[Any, xr.Dataset]:
    return choose_survey(survey_models(idata), name, lacks), groups_of(idata)["posterior"]


def _distances(given: Any, farthest: float) -> np.ndarray:
    distances = (
        np.linspace(0, farthest, POINTS) if given is None else np.array(given, float, ndmin=1)
    )
    if distances.ndim != 1 or not (distances >= 0).all():
        raise ModelError("distances must be a list of numbers, 0 or more.")
    return distances


def _bands(curves: np.ndarray, coords: dict[str, Any], prob: float) -> xr.Dataset:
    lower, upper = np.quantile(curves, levels(prob)[1:], axis=0)
    found = {"mean": curves.mean(axis=0), "lower": lower, "upper": upper}
    return xr.Dataset({name: (tuple(coords), values) for name, values in found.items()}, coords)
