"""Put a writer's files in their place, once they are known to read back as the survey."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError, DataWarning
from ptecol.core.files import PathLike, atomic_paths
from ptecol.core.text import quote, quote_list
from ptecol.data.readers.occasions import times_keyword
from ptecol.data.surveys import Survey
from ptecol.data.surveys.immutable import Immutable, equal_content

NOT_WRITTEN = (".xlsx", ".xls", ".xlsm", ".ods")
# The parts of a survey that its reader takes as keywords.
KEYWORDS = (
    *("times", "secondaries", "time_unit", "occasion_covariates"),
    *("series", "year_covariates", "detector", "occasions", "m_array"),
)
# The columns without which a table would describe other animals or places.
KEY_COLUMNS = {
    "covariates": (),
    "captures": ("site", "year", "visit", "species", "individual", "occasion", "trap", "lost"),
    "visits": ("site", "year", "visit", "time"),
    "traps": ("trap", "x", "y"),
}


@dataclass
class Draft:
    """Files that are yet to be written.

    Attributes
    ----------
    survey : Value
        What they should read back as.
    files : list of (path, lines)
    keywords : dict
        What the reader is known to need.
    hints : list of dict
        Keywords to try in turn, if the reader mistakes the columns without them.
    notes : list of str
        What is known to be lost.
    """

    survey: Immutable
    files: list[tuple[PathLike, Iterable[str]]]
    keywords: dict[str, object] = field(default_factory=dict)
    hints: list[dict[str, object]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class RoundTrip:
    """The keywords that the reader needs, and what differs even with them."""

    keywords: dict[str, object]
    losses: list[str] = field(default_factory=list)


def check_kind(survey: object, kind: type) -> None:
    if not isinstance(survey, kind):
        raise DataError(
            f"This writer takes a {kind.__name__} and then a path, but was given a "
            f"{type(survey).__name__}."
        )


def choose_layout(path: PathLike, given: str | None, layouts: Sequence[str]) -> str:
    """The layout given, or by default "inp" for a file so named, and otherwise the first."""
    if given is None:
        return "inp" if Path(path).suffix.lower() == ".inp" and "inp" in layouts else layouts[0]
    if given not in layouts:
        raise DataError(f"layout must be one of {list(layouts)}, not {given!r}.")
    return given


def save(draft: Draft, reader: Callable[..., Immutable], overwrite: bool) -> dict[str, object]:
    """Write all the files or none, warn of what they lack, and return the reader's keywords."""
    paths = _checked_paths([path for path, _ in draft.files])
    name = " and ".join(map(str, paths))
    with atomic_paths(paths, overwrite=overwrite) as drafts:
        for temporary, (_, lines) in zip(drafts, draft.files, strict=True):
            with temporary.open("w", encoding="utf-8", newline="") as file:
                file.writelines(line + "\n" for line in lines)
        try:
            trip = _best_round_trip(
                draft.survey, lambda **given: reader(*drafts, **given), draft.keywords, draft.hints
            )
        except DataError as error:
            cause = str(error)
            for temporary, path in zip(drafts, paths, strict=True):
                cause = cause.replace(str(temporary), path.name)
            raise DataError(
                f"{name}: Not written, as the survey would not read back. Rename the label or "
                f"covariate at fault, or choose another layout. The cause: {cause}"
            ) from None
        notes = draft.notes + [f"This layout does not keep {part}." for part in trip.losses]
        if needed := ", ".join(f"{keyword}=" for keyword in trip.keywords):
            notes.append(
                f"To read the survey back, the reader must be given {needed}. This call "
                "returns them."
            )
        # Before the files take their place, in case warnings are errors.
        if notes:
            warnings.warn(f"{name}: {' '.join(notes)}", DataWarning, stacklevel=3)
    return trip.keywords


def _checked_paths(given: list[PathLike]) -> list[Path]:
    paths = [Path(path).expanduser() for path in given]
    if len({path.resolve() for path in paths}) < len(paths):
        raise DataError(f"{paths[-1]}: Each table needs a file of its own. Give another name.")
    for path in paths:
        if path.suffix.lower() in NOT_WRITTEN:
            raise DataError(f"{path}: Workbooks are not written. Name a .csv file instead.")
    return paths


def _best_round_trip(
    survey: Immutable,
    read: Callable[..., Immutable],
    keywords: dict[str, object],
    hints: list[dict[str, object]],
) -> RoundTrip:
    """Use as few hints as give the least loss. Raise if the data themselves would change."""
    errors = []

    def trips_with(given: dict[str, object]) -> list[RoundTrip]:
        trips = []
        for hint in [{}, *hints]:
            try:
                with warnings.catch_warnings(action="ignore", category=DataWarning):
                    trips.append(_round_trip(survey, read, keywords | hint | given))
            except DataError as error:
                errors.append(error)
            if trips and not trips[-1].losses:
                break
        return trips

    trips = trips_with({})
    if not trips and isinstance(survey, Survey):  # Times such as 1.1, 1.2 and 2.1 could be codes.
        trips = trips_with({"times": survey.times})
    if not trips:
        raise errors[-1]
    return min(trips, key=lambda trip: len(trip.losses))


def _round_trip(
    survey: Immutable, read: Callable[..., Immutable], keywords: dict[str, object]
) -> RoundTrip:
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
    if ours.get("ids") is not None and not equal_content(ours["ids"], theirs["ids"]):
        losses.append(f"the ids of the animals{_example(ours['ids'], theirs['ids'])}")
    return RoundTrip(keywords, losses)


def _lost_columns(part: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> list[str]:
    losses = []
    for name in ours:
        if name in theirs and equal_content(ours[name], theirs[name]):
            continue
        example = _example(ours[name], theirs.get(name))
        if name in KEY_COLUMNS[part]:
            raise DataError(f"Column {quote(name)} of its {part} would change{example}.")
        losses.append(f"column {quote(name)} of the {part}{example}")
    if not losses:
        raise DataError(f"Its {part} would gain {quote_list(set(theirs) - set(ours))}.")
    return losses


def _example(ours: np.ndarray | pd.Series, theirs: np.ndarray | pd.Series | None) -> str:
    if theirs is None or len(ours) != len(theirs):
        return ""
    left, right = (pd.Series(np.asarray(values, dtype=object)) for values in (ours, theirs))
    row = np.argmax((left != right) & (left.notna() | right.notna()))
    return f" ({left[row]!r} reads back as {right[row]!r})"
