"""How far two posteriors overlap."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from ptecol.analysis.choosing import choose_survey
from ptecol.analysis.membership import components_of, lacks_rivals
from ptecol.core.compat import Fit, groups_of
from ptecol.core.errors import ModelError
from ptecol.families.survey_model import SurveyModel
from ptecol.storage.records import survey_models

# The slices of equal probability into which two posteriors, pooled, are cut.
SLICES = 4096
# Over the cube root of the number of draws, the share of them across which noise is smoothed.
BANDWIDTH = 0.6


def overlap(idata: Fit, var_name: str = "survival", *, name: str | None = None) -> pd.Series:
    """The `overlap_index` of a variable's posteriors, for each pair of components.

    Parameters
    ----------
    idata
        A fit of `mixture_jolly_seber` or `residency_mixture`.
    var_name : str
        A variable that has a value for each component, such as "survival" or "capture_mean".
    name : str, optional
        The survey's `name`, where several have components. `var_name` may leave out its prefix.

    Returns
    -------
    Series
        Indexed by `component` and `other`, and then by time if the variable varies with that.

    Raises
    ------
    ModelError
        If the model has no components, or the variable is the same for all of them.
    """
    survey = choose_survey(survey_models(idata), name, lacks_rivals)
    labels = components_of(survey).labels
    variable = _by_component(groups_of(idata)["posterior"], survey, var_name)
    draws = variable.to_numpy().reshape(len(labels), -1, np.prod(variable.shape[-2:]))
    pairs = list(itertools.combinations(range(len(labels)), 2))
    indices = [overlap_index(*x) for k, j in pairs for x in zip(draws[k], draws[j], strict=True)]
    others = [str(dim) for dim in variable.dims[1:-2]]
    places = list(itertools.product(*(variable[dim].to_numpy() for dim in others)))
    index = pd.MultiIndex.from_tuples(
        [(labels[k], labels[j], *place) for k, j in pairs for place in places],
        names=["component", "other", *(dim.removeprefix(survey.prefix) for dim in others)],
    )
    return pd.Series(indices, index, name="overlap")


def overlap_index(first: Any, second: Any) -> float:
    """The area that two densities share: 0 if they lie apart, and 1 if they are the same.

    This is Pastore's index OV = ∫ min(f, g). It is estimated from the ranks of the draws, so it
    is the same on every scale, and a bound, a spike or a long tail does it no harm.

    Parameters
    ----------
    first, second : array
        The draws of one quantity each, as a flat list or by chain and draw. They may be whole
        numbers, and need not be equally many.

    Returns
    -------
    float
    """
    samples = [np.sort(_draws(first, "first")), np.sort(_draws(second, "second"))]
    values = np.unique(np.concatenate(samples))
    one, other = (np.append(0, np.searchsorted(x, values, "right")) / len(x) for x in samples)
    width = SLICES * BANDWIDTH / np.cbrt(min(map(len, samples)))
    turns = _turning_values((one + other) / 2, one - other, width)
    return float(np.clip(1 - abs(np.diff([0, *turns, 0])).sum() / 2, 0, 1))


def _turning_values(pooled: np.ndarray, gap: np.ndarray, width: float) -> list[float]:
    """The gap between two distribution functions, at each place where their densities cross.

    Smoothing only tells crossings from noise. The draws themselves give the gap, so that nothing
    leaks across an edge.
    """
    edges = np.linspace(0, 1, SLICES + 1)
    rising = gaussian_filter1d(np.diff(np.interp(edges, pooled, gap)), width, mode="reflect") > 0
    crossings = np.flatnonzero(rising[1:] != rising[:-1]) + 1
    # Each is sought from halfway to the one before, to halfway to the next.
    parts = np.split(gap, np.searchsorted(pooled, edges[(crossings[1:] + crossings[:-1]) // 2]))
    peaks = rising[crossings - 1] if len(crossings) else [gap.max() > -gap.min()]
    return [x.max() if peak else x.min() for x, peak in zip(parts, peaks, strict=True) if len(x)]


def _draws(given: Any, name: str) -> np.ndarray:
    try:
        draws = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be an array of draws. For a fit, use overlap.") from None
    extra = set(given.dims) - {"chain", "draw"} if isinstance(given, xr.DataArray) else ()
    if draws.ndim > 2 or (extra and draws.ndim > 1):
        raise ModelError(f"{name} has shape {draws.shape}. Select the draws of one quantity.")
    if draws.size < 2 or np.isnan(draws).any():
        raise ModelError(f"{name} must hold at least two draws, and no NaN.")
    return draws.ravel()


def _by_component(posterior: xr.Dataset, survey: SurveyModel, var_name: str) -> xr.DataArray:
    """The variable, with the components first and the chains and draws last."""
    dim = components_of(survey).dims["component"]
    able = [str(x) for x in posterior.data_vars if dim in posterior[x].dims]
    able = [x for x in able if x.startswith(survey.prefix) or "::" not in x]
    for name in (f"{survey.prefix}{var_name}", var_name):
        if name in able:
            return posterior[name].transpose(dim, ..., "chain", "draw")
    offered = ", ".join(repr(x) for x in able if x not in survey.internal)
    raise ModelError(
        f"This fit has no {var_name!r} for each component. Give var_name one of {offered}."
    )
