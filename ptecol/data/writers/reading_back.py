"""Find out what a file that was just written fails to give back."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError, DataWarning
from ptecol.data.readers.occasions import times_keyword
from ptecol.data.readers.source import listing, quote
from ptecol.data.surveys.value import Value, same

# The parts of a survey that its reader takes as keywords.
KEYWORDS = (
    *("times", "secondaries", "time_unit", "occasion_covariates"),
    *("series", "year_covariates", "detector", "occasions"),
)
# The columns without which a table would describe other animals or places.
KEY_COLUMNS = {
    "covariates": (),
    "captures": ("site", "year", "visit", "species", "individual", "occasion", "trap", "lost"),
    "visits": ("site", "year", "visit", "time"),
    "traps": ("trap", "x", "y"),
}


@dataclass
class Reading:
    """The keywords that the reader needs, and what differs even with them."""

    keywords: dict[str, Any]
    losses: list[str] = field(default_factory=list)


def read_back(
    survey: Value, read: Callable[..., Value], keywords: dict[str, Any], hints: list[dict[str, Any]]
) -> Reading:
    """Use as few hints as give the least loss. Raise if the data themselves would change."""
    readings, errors = [], []
    for hint in [{}, *hints]:
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                readings.append(_reading(survey, read, keywords | hint))
        except DataError as error:
            errors.append(error)
        if readings and not readings[-1].losses:
            break
    if not readings:
        raise errors[-1]
    return min(readings, key=lambda reading: len(reading.losses))


def _reading(survey: Value, read: Callable[..., Value], keywords: dict[str, Any]) -> Reading:
    ours, found = survey.arguments(), read(**keywords)
    parts = survey.differences(found)
    if "secondaries" in parts and not times_keyword(ours["times"]):
        # The periods are then numbered without being told to be.
        parts = [part for part in parts if part != "times"]
    if lacking := {part: ours[part] for part in parts if part in KEYWORDS}:
        keywords = keywords | lacking
        found = read(**keywords)
        parts = survey.differences(found)
    theirs, losses = found.arguments(), []
    for part in parts:
        if part not in KEY_COLUMNS or not isinstance(ours[part], pd.DataFrame):
            raise DataError(f"Its {part} would change.")
        losses += _lost_columns(part, ours[part], theirs[part])
    if ours.get("ids") is not None and not same(ours["ids"], theirs["ids"]):
        losses.append(f"the ids of the animals{_example(ours['ids'], theirs['ids'])}")
    return Reading(keywords, losses)


def _lost_columns(part: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> list[str]:
    losses = []
    for name in ours:
        if name in theirs and same(ours[name], theirs[name]):
            continue
        example = _example(ours[name], theirs.get(name))
        if name in KEY_COLUMNS[part]:
            raise DataError(f"Column {quote(name)} of its {part} would change{example}.")
        losses.append(f"column {quote(name)} of the {part}{example}")
    if not losses:
        raise DataError(f"Its {part} would gain {listing(set(theirs) - set(ours))}.")
    return losses


def _example(ours: Any, theirs: Any) -> str:
    if theirs is None or len(ours) != len(theirs):
        return ""
    left, right = (pd.Series(np.asarray(values, dtype=object)) for values in (ours, theirs))
    row = np.argmax((left != right) & (left.notna() | right.notna()))
    return f" ({left[row]!r} reads back as {right[row]!r})"
