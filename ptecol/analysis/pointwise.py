"""The log-likelihood of each unit, stored with the fit or worked out again."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from ptecol.core.compat import Fit, groups_of
from ptecol.core.draws import flat_draws
from ptecol.core.errors import ModelError
from ptecol.families.survey_model import SurveyModel, observed_names
from ptecol.storage.records import GROUP, survey_models

# Draws × units beyond which a fit does not store its pointwise log-likelihood: 320 MB.
MAX_STORED = 40_000_000
VARIABLE = "observations"
# Its attribute that says what a unit is. Scores of any other units are worked out again.
SCORED = "scored"
# How the names of the factories' observed variables end.
OBSERVED = ("captures", "counts", "recoveries", "sightings")


def stored_log_likelihood(surveys: Sequence[SurveyModel], posterior: xr.Dataset) -> xr.Dataset:
    """One variable for all surveys, so that ArviZ needs no hint. Empty if it would be too large."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    if not 0 < sum(survey.n_units() for survey in surveys) * shape[0] * shape[1] <= MAX_STORED:
        return xr.Dataset()
    columns, labels = [], []
    for survey in surveys:
        units = survey.units()
        distinct = survey.log_likelihood(posterior, slice(None))
        columns.append(_without_constants(distinct)[:, units.distinct])
        own = units.labels or [f"animal {k + 1}" for k in range(len(units.distinct))]
        labels += [survey.prefix + label for label in own]
    values = np.hstack(columns).reshape(*shape, -1)
    coords = {"chain": posterior.chain, "draw": posterior.draw, "unit": labels}
    scored = {SCORED: _meaning_of_units(surveys)}
    return xr.Dataset({VARIABLE: (("chain", "draw", "unit"), values, scored)}, coords)


def _meaning_of_units(surveys: Sequence[SurveyModel]) -> str:
    return "; ".join(survey.unit for survey in surveys)


def _without_constants(values: np.ndarray) -> np.ndarray:
    """Tilt the columns that no parameter touches, such as an animal marked last, by 10⁻¹⁰.

    ArviZ 1 raises an error in LOO if a unit has the same value in every draw.
    """
    constant = np.ptp(values, axis=0) < 1e-11
    values[:, constant] += np.linspace(-1e-10, 1e-10, len(values))[:, None]
    return values


def log_likelihood_blocks(idata: Fit) -> tuple[Iterator[np.ndarray], np.ndarray]:
    """Blocks of shape (chains, draws, some distinct units), and each unit's place among those."""
    groups = groups_of(idata)
    posterior, stored = groups["posterior"], groups.get("log_likelihood", xr.Dataset())
    # Plain PyMC fits are scored as they are. Draws of a survey must have been completed.
    is_plain = GROUP not in groups and stored.data_vars and not _has_survey(groups)
    surveys = [] if is_plain else survey_models(idata)
    ours = observed_names(surveys)
    if (
        surveys
        and VARIABLE in stored
        and stored[VARIABLE].attrs.get(SCORED) != _meaning_of_units(surveys)
    ):
        stored = stored.drop_vars(VARIABLE)
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
    blocks = [flat_draws(stored, str(name)).reshape(shape) for name in stored if name not in ours]
    missing = [] if VARIABLE in stored else surveys
    places = [survey.units().distinct for survey in missing]
    places += [np.arange(block.shape[2]) for block in blocks]
    if not places:
        raise ModelError("This fit has no observations to score.")
    sizes = [int(place.max()) + 1 for place in places]
    offsets = np.cumsum([0, *sizes[:-1]])
    joined = np.concatenate([place + offset for place, offset in zip(places, offsets, strict=True)])
    return itertools.chain(_recomputed(missing, sizes[: len(missing)], posterior), blocks), joined


def _has_survey(groups: Mapping[str, xr.Dataset]) -> bool:
    """Whether PyMC has scored a survey's whole table as one observation.

    Bare draws keep no trace of a factory, and a name alone could be the user's. A variable with
    a score for each of its values or rows is scored correctly as it stands, whoever made it.
    """
    observed = groups.get("observed_data", xr.Dataset())
    return any(
        str(name).endswith(OBSERVED)
        and scores.size == scores.sizes["chain"] * scores.sizes["draw"]
        and (name not in observed or observed[name].size > 1)
        for name, scores in groups["log_likelihood"].items()
    )


def _recomputed(
    surveys: Sequence[SurveyModel], sizes: Sequence[int], posterior: xr.Dataset
) -> Iterator[np.ndarray]:
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    width = max(1, MAX_STORED // 4 // (chains * draws))
    for survey, size in zip(surveys, sizes, strict=True):
        for start in range(0, size, width):
            block = survey.log_likelihood(posterior, slice(start, start + width))
            yield _without_constants(block).reshape(chains, draws, -1)
