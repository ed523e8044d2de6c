"""Gather what a file of recoveries holds into the arguments of `Recoveries`."""

from typing import Any

import numpy as np

from ptecol.data.readers.source import Source
from ptecol.data.surveys.recoveries import AGES, MAX_YEARS

NEVER_FOUND = -1
COUNT_CURE = "Write a whole number, or 0 for none."

# The arguments, and the line of each cohort if it has one, the young first.
Found = tuple[dict[str, Any], np.ndarray | None]


def from_rows(
    source: Source,
    ages: np.ndarray,
    cohorts: np.ndarray,
    released: np.ndarray,
    counts: np.ndarray,
    lines: np.ndarray,
) -> Found:
    """Add up rows of recovery matrices, each with its age and its cohort, counted from 0."""
    totals, matrices = _zeros(source, cohorts.max() + 1, counts.shape[1])
    # A sum would hide one row's fault behind another row's blank, or behind its numbers.
    impossible = (np.arange(counts.shape[1]) < cohorts[:, None]) | (released == 0)[:, None]
    counts = np.where(impossible & np.isnan(counts), 0, counts)
    found = counts.sum(axis=1)
    if (found > released).any():
        row = np.argmax(found > released)
        raise source.error(
            f"The recoveries of this cohort add up to {found[row]:,.0f}, but it had "
            f"{released[row]:,.0f} released. Correct one of the two.",
            lines[row],
        )
    np.add.at(totals, (ages, cohorts), released)
    np.add.at(matrices, (ages, cohorts), counts)
    places = np.zeros(totals.shape, dtype=np.int64)
    places[ages, cohorts] = lines
    return _by_age(ages, totals, matrices), places.ravel()


def from_fates(
    source: Source,
    ages: np.ndarray,
    marked: np.ndarray,
    found: np.ndarray,
    freq: np.ndarray,
    years: int,
) -> Found:
    """Count animals by the years, counted from 0, in which they were marked and found."""
    totals, matrices = _zeros(source, marked.max() + 1, years)
    dead = found != NEVER_FOUND
    np.add.at(totals, (ages, marked), freq)
    np.add.at(matrices, (ages[dead], marked[dead], found[dead]), freq[dead])
    return _by_age(ages, totals, matrices), None


def check_years(source: Source, years: int) -> None:
    source.check_limit(years, MAX_YEARS, "years")


def _zeros(source: Source, cohorts: int, years: int) -> tuple[np.ndarray, np.ndarray]:
    check_years(source, years)
    return np.zeros((2, cohorts)), np.zeros((2, cohorts, years))


def _by_age(ages: np.ndarray, totals: np.ndarray, matrices: np.ndarray) -> dict[str, Any]:
    return {AGES[age]: (totals[age], matrices[age]) for age in np.unique(ages)}
