"""Sort the animals in a file of recoveries into cohorts, by their age and year at marking."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ptecol.core.text import quote, quote_list
from ptecol.data.readers.column import Column
from ptecol.data.readers.parsing import to_number
from ptecol.data.readers.source import Source
from ptecol.data.readers.table import Table
from ptecol.data.surveys.recoveries import AGES, MAX_YEARS

AGE_KEYS = (
    *("releaseage", "ageatrelease", "markingage", "ageatmarking", "agemarked"),
    *("ringingage", "ageatringing", "ageringed", "bandingage", "ageatbanding", "agebanded"),
    *("age", "ageclass"),
)
# Single letters and numbers are absent: schemes use them in opposite senses.
YOUNG = (
    *("young", "juvenile", "juveniles", "juv", "juvs", "firstyear", "1styear", "hy", "hatchyear"),
    *("chick", "chicks", "pullus", "pulli", "nestling", "nestlings", "fledgling", "fledglings"),
)
ADULT = ("adult", "adults", "ad", "ads", "ahy", "afterhatchyear")
USUAL_LABELS: dict[str | float, int] = {label: int(label in ADULT) for label in YOUNG + ADULT}
NEVER_FOUND = -1
COUNT_ADVICE = "Write a whole number, or 0 for none."

# The arguments of `Recoveries`, and the line of each cohort if it has one, the young first.
CohortArguments = tuple[dict[str, object], np.ndarray | None]


class AgeOptions:
    """The keywords on age of `read_recoveries`. An age is its place in `AGES`."""

    def __init__(self, source: Source, age: str | None, column: str | None, labels: object) -> None:
        self._source, self._column = source, column
        if not isinstance(labels, Mapping | None):
            raise source.error("age_labels= takes labels and ages, as in {'3': 'young'}.")
        self._known = USUAL_LABELS | {
            _normalize(label): self._stated(meant, "Each age in age_labels=")
            for label, meant in (labels or {}).items()
        }
        self._age = None if age is None else self._stated(age, "age=")

    def column(self, table: Table) -> Column | None:
        return table.find(self._column, AGE_KEYS if self._age is not None else (*AGE_KEYS, "group"))

    def of_rows(self, table: Table) -> np.ndarray:
        """The age of each row of a table."""
        column = self.column(table)
        if column is None:
            if self._age is None:
                raise table.error(
                    "No column says at what age the animals were marked. Give age='young' or "
                    "age='adult', or name the column with age_column=."
                )
            return np.full(len(table.lines), self._age)
        if self._age is not None:
            raise table.error(
                f"Column {quote(column.name)} gives the ages, so leave out age=. To read one age "
                "alone, use select=."
            )
        ages = column.complete().map(lambda text: self._known.get(_normalize(text), -1), int)
        if (ages < 0).any():
            row = np.argmax(ages < 0)
            raise column.error(row, f"which is no known age. {_advice(column.cells()[row])}")
        return ages

    def of_groups(self, groups: list[str] | None, size: int) -> np.ndarray:
        """The age of each of `size` frequency columns or matrices."""
        if groups is None:
            if size > 1:
                raise self._source.error(
                    f"There are {size} groups. Name their ages at marking in the file's order, "
                    "as in groups=['adult', 'young']."
                )
            if self._age is None:
                raise self._source.error(
                    "The file does not say at what age the animals were marked. Give age='young' "
                    "or age='adult'."
                )
            return np.array([self._age])
        if len(groups) != size:
            raise self._source.error(
                f"groups= has {len(groups)} names, but the file needs {size}. Name each group."
            )
        default = -1 if self._age is None else self._age
        ages = np.array([self._known.get(_normalize(name), default) for name in groups])
        if (ages < 0).any():
            name = groups[np.argmax(ages < 0)]
            raise self._source.error(f"The group {quote(name)} is no known age. {_advice(name)}")
        if self._age is not None and (ages != self._age).any():
            raise self._source.error("groups= names another age than age= does. Leave out age=.")
        if (shared := pd.Index(ages).duplicated(keep=False)).any():
            names = quote_list(np.array(groups)[shared])
            self._source.note(f"Groups of the same age were added up: {names}.")
        return ages

    def _stated(self, age: object, subject: str) -> int:
        if _normalize(age) not in USUAL_LABELS:
            raise self._source.error(f"{subject} must be {AGES[0]!r} or {AGES[1]!r}, not {age!r}.")
        return USUAL_LABELS[_normalize(age)]


def _normalize(label: object) -> str | float:
    """A label without case or spacing. Signs stay, since 1 and 1+ are different ages."""
    text = str(label)
    number = to_number(text)
    return re.sub(r"[\s._–‑-]", "", text.casefold()) if np.isnan(number) else number


def _advice(label: str) -> str:
    return f"Say what it means, as in age_labels={{{quote(label)}: 'young'}} or 'adult'."


def from_rows(
    source: Source,
    ages: np.ndarray,
    cohorts: np.ndarray,
    released: np.ndarray,
    counts: np.ndarray,
    lines: np.ndarray,
) -> CohortArguments:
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
) -> CohortArguments:
    """Count animals by the years, counted from 0, in which they were marked and found."""
    totals, matrices = _zeros(source, marked.max() + 1, years)
    dead = found != NEVER_FOUND
    np.add.at(totals, (ages, marked), freq)
    np.add.at(matrices, (ages[dead], marked[dead], found[dead]), freq[dead])
    return _by_age(ages, totals, matrices), None


def _zeros(source: Source, cohorts: int, years: int) -> tuple[np.ndarray, np.ndarray]:
    source.check_limit(years, MAX_YEARS, "years")
    return np.zeros((2, cohorts)), np.zeros((2, cohorts, years))


def _by_age(ages: np.ndarray, totals: np.ndarray, matrices: np.ndarray) -> dict[str, object]:
    return {AGES[age]: (totals[age], matrices[age]) for age in np.unique(ages)}
