"""The methods by which marked animals are sighted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Counts, Histories, Schedule
from ptecol.grid.arguments import read_detection
from ptecol.parameters.occasions import find_strata
from ptecol.parameters.places import Strata, capture_axis
from ptecol.parameters.predictor import Predictor


def sightings_of(histories: Histories) -> np.ndarray:
    """Shape (methods, histories, occasions)."""
    return np.stack(list(histories.methods.values()) or [histories.captures])


@dataclass(frozen=True)
class Methods:
    """Each method as a stratum of capture.

    Attributes
    ----------
    sighted : ndarray, shape (methods, occasions)
        The marked animals seen, or NaN where a method was not used on them.
    counting : int
        The method whose probability the counts share.
    """

    predictor: Predictor
    strata: Strata
    sighted: np.ndarray
    counting: int


def read_methods(
    histories: Histories, counts: Counts, schedule: Schedule, capture: Any, counted_by: str | None
) -> Methods:
    names = list(histories.methods)
    counting = _counting_method(names, counted_by)
    sightings = sightings_of(histories)[:, histories.freq > 0]
    unused = np.isnan(sightings)
    if (differs := unused != unused[:, :1]).any():
        method, _, occasion = np.argwhere(differs)[0]
        raise DataError(
            f"Occasion {occasion + 1} is marked as not sampled for only some animals"
            f"{f' under {names[method]!r}' if names else ''}. To count animals never seen, a "
            "method must be used on all animals or on none."
        )
    sighted = (histories.freq[histories.freq > 0, None] * sightings).sum(axis=1)
    used = ~np.isnan(sighted)
    used[counting] |= ~np.isnan(counts.matrix[0])
    if not used.any(axis=1).all():
        raise DataError(f"The method {names[np.argmin(used.any(axis=1))]!r} was never used.")
    covariates = pd.DataFrame(index=range(len(sighted)))
    if len(names) > 1:
        covariates["method"] = pd.Categorical(names, categories=names)
    predictor = read_detection(capture, capture_axis(schedule), covariates)
    if len(names) > 1 and predictor.values is None and predictor.formula is None:
        variables = tuple(dict.fromkeys(("method", *predictor.variables)))
        predictor = replace(predictor, text="*".join(variables), factors=variables)
    return Methods(
        predictor, find_strata([predictor], covariates, used, always=["method"]), sighted, counting
    )


def _counting_method(names: list[str], counted_by: str | None) -> int:
    if counted_by is None and len(names) < 2:
        return 0
    if counted_by not in names:
        raise ModelError(
            f"counted_by must name the method that the counts share: one of {names}."
            if names
            else "These histories have a single method without a name, so leave out counted_by."
        )
    return names.index(counted_by)
