"""Histories in live/dead (LDLD) pairs: for each year, released alive and then found dead."""

from typing import Any

import numpy as np

from ptecol.core.errors import DataError
from ptecol.data.readers.cohorts import COUNT_CURE, NEVER_FOUND, Found, from_fates
from ptecol.data.readers.column import Column
from ptecol.data.readers.history_text import capture_matrix
from ptecol.data.readers.occasions import states_occasions
from ptecol.data.readers.source import Source
from ptecol.data.surveys.arrays import plural

# A live history has the pattern at most about half the time, so 16 leave 1 chance in 65,000.
CONCLUSIVE = 16


class LiveDeadError(DataError):
    """Dead recoveries were about to be read as live captures."""


def read_live_dead(history: Column, freq: list[Column], ages: np.ndarray) -> Found:
    """`ages` broadcasts against histories × frequency columns. Without `freq` a row is one."""
    digits = capture_matrix(history)
    if digits.shape[1] % 2:
        raise history.error(
            0,
            "an odd number of digits. Recoveries need a pair for each year, live and then dead. "
            "Read live captures with read_histories.",
        )
    counts = np.column_stack([_released(column) for column in freq] or [np.ones(len(digits))])
    used = counts.any(axis=1)
    if not used.any():
        raise history.source.error("Every frequency is zero, so there are no animals.")
    history.refuse(
        used & np.isnan(digits).any(axis=1), "but recoveries have no year unsampled. Write 0 or 1."
    )
    live, dead = digits[:, ::2] == 1, digits[:, 1::2] == 1
    for rows, problem in _faults(live, dead):
        history.refuse(
            used & rows,
            f"which as live/dead pairs {problem}. Correct it, or read live captures with "
            "read_histories.",
        )
    if (again := used & (live.sum(axis=1) > 1)).any():
        history.source.note(
            f"The live recaptures of {plural(counts[again].sum(), 'animal')} were left out, the "
            f"first on line {history.lines[np.argmax(again)]}: an animal counts by its first "
            "release and its recovery."
        )
    rows, places = np.nonzero(counts)
    found = np.where(dead.any(axis=1), dead.argmax(axis=1), NEVER_FOUND)
    return from_fates(
        history.source,
        np.broadcast_to(ages, counts.shape)[rows, places],
        live.argmax(axis=1)[rows],
        found[rows],
        counts[rows, places],
        live.shape[1],
    )


def fit_as_pairs(captures: np.ndarray) -> bool:
    """Whether the histories could all be live/dead pairs, with at least one recovery."""
    if captures.shape[1] % 2 or captures.shape[1] < 4:
        return False
    caught = captures == 1
    caught = caught[caught.any(axis=1)]
    live, dead = caught[:, ::2], caught[:, 1::2]
    return bool(dead.any()) and not any(rows.any() for rows, _ in _faults(live, dead))


def check_not_live_dead(source: Source, captures: np.ndarray, given: dict[str, Any]) -> None:
    """Speak up if histories that are being read as live captures all fit as live/dead pairs."""
    if not fit_as_pairs(captures):
        return
    caught = captures == 1
    caught = caught[caught.any(axis=1)]
    live, distinct = caught[:, ::2], len(set(map(bytes, np.packbits(caught, axis=1))))
    # One release, and at most one recapture of each animal, has the pattern by design.
    clear = distinct >= CONCLUSIVE and len(np.unique(live.argmax(axis=1))) > 1
    if clear and not states_occasions(given, captures.shape[1]):
        raise LiveDeadError(
            f"{source.name}: All {distinct:,} different histories fit as live/dead (LDLD) pairs, "
            "so these are dead recoveries. Read them with read_recoveries. If each digit is indeed "
            f"an occasion of live capture, list the {captures.shape[1]} occasions in times=."
        )
    if distinct >= 5 or (len(caught) >= 10 and captures.shape[1] >= 6):
        source.note(
            "The histories look like live/dead (LDLD) pairs, but each digit was read as an "
            "occasion of live capture. Read dead recoveries with read_recoveries."
        )


def _faults(live: np.ndarray, dead: np.ndarray) -> list[tuple[np.ndarray, str]]:
    """The rows that break each rule of the pairs."""
    deaths, released = dead.cumsum(axis=1, dtype=np.int32), np.logical_or.accumulate(live, axis=1)
    return [
        (live.sum(axis=1) == 0, "has no release"),
        ((dead & ~released).any(axis=1), "has a recovery before the release"),
        (deaths[:, -1] > 1, "is found dead twice"),
        ((live & (deaths > dead)).any(axis=1), "is caught alive after it was found dead"),
    ]


def _released(column: Column) -> np.ndarray:
    counts = column.complete().counts(COUNT_CURE, signed=True)
    column.refuse(
        counts < 0,
        "which means lost on capture, and recoveries have no place for such animals. Delete "
        "them, or count them as found dead.",
    )
    return counts
