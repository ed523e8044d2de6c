"""The log-likelihood of each unit, stored with the fit or worked out again."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from ptecol.compat import Fit, groups_of
from ptecol.errors import ModelError
from ptecol.records import survey_models
from ptecol.survey_model import SurveyModel

# Draws × units beyond which a fit does not store its pointwise log-likelihood: 320 MB.
MAX_STORED = 40_000_000
VARIABLE = "observations"


def stored_log_likelihood(
    surveys: Sequence[SurveyModel], posterior: xr.Dataset
) -> xr.Dataset | None:
    """One variable for all surveys, so that ArviZ needs no hint. None if it would be too large."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    if sum(survey.n_units() for survey in surveys) * shape[0] * shape[1] > MAX_STORED:
        return None
    columns, labels = [], []
    for survey in surveys:
        units = survey.units()
        columns.append(survey.log_likelihood(posterior, slice(None))[:, units.distinct])
        own = units.labels or [f"animal {k + 1}" for k in range(len(units.distinct))]
        labels += [survey.prefix + label for label in own]
    values = np.hstack(columns).reshape(*shape, -1)
    coords = {"chain": posterior.chain, "draw": posterior.draw, "unit": labels}
    return xr.Dataset({VARIABLE: (("chain", "draw", "unit"), values)}, coords)


def log_likelihood_blocks(idata: Fit) -> tuple[Iterator[np.ndarray], np.ndarray]:
    """Blocks of shape (chains, draws, some distinct units), and each unit's place among those."""
    groups = groups_of(idata)
    if "log_likelihood" in groups:
        shape = (
            groups["log_likelihood"].sizes["chain"],
            groups["log_likelihood"].sizes["draw"],
            -1,
        )
        blocks = [
            values.transpose("chain", "draw", ...).to_numpy().reshape(shape)
            for values in groups["log_likelihood"].data_vars.values()
        ]
        return iter(blocks), np.arange(sum(block.shape[2] for block in blocks))
    surveys = survey_models(idata)
    if not surveys:
        raise ModelError("This fit has no survey and no log_likelihood group.")
    places = [survey.units().distinct for survey in surveys]
    sizes = [int(place.max()) + 1 for place in places]
    offsets = np.cumsum([0, *sizes[:-1]])
    joined = np.concatenate([place + offset for place, offset in zip(places, offsets, strict=True)])
    return _recomputed(surveys, sizes, groups["posterior"]), joined


def _recomputed(
    surveys: Sequence[SurveyModel], sizes: Sequence[int], posterior: xr.Dataset
) -> Iterator[np.ndarray]:
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    width = max(1, MAX_STORED // 4 // (chains * draws))
    for survey, size in zip(surveys, sizes, strict=True):
        for start in range(0, size, width):
            block = survey.log_likelihood(posterior, slice(start, start + width))
            yield block.reshape(chains, draws, -1)
