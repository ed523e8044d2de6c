"""Capture histories boiled down to what the likelihood and its checks need."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ptecol.core.errors import DataError, DataWarning, ModelError
from ptecol.data.surveys import Histories
from ptecol.grid.options import check_survey
from ptecol.grid.recapture import FIRST, LOST, RECAPTURED, RELEASED_FOR_GOOD, TALLIES
from ptecol.parameters.occasions import find_strata
from ptecol.parameters.places import Strata, distinct_rows
from ptecol.parameters.predictor import Predictor

# The kinds of release: newly marked; and marked before, and caught seldom or often since then.
NEW, SELDOM, OFTEN, KINDS = range(4)


def check_histories(histories: Any, *, several_methods: bool = False) -> None:
    check_survey(histories, Histories, "ptecol.read_histories(path) or ptecol.Histories(captures)")
    if histories.n_occasions < 2:
        raise ModelError("Capture histories need at least two occasions.")
    if len(histories.methods) > 1 and not several_methods:
        warnings.warn(
            "This model has one method of sighting, so a sighting by any of "
            f"{list(histories.methods)} counts as a capture.",
            DataWarning,
            stacklevel=3,
        )


def history_strata(
    histories: Histories, predictors: Sequence[Predictor], always: Sequence[str] = ()
) -> Strata:
    return find_strata(
        predictors,
        histories.covariates,
        ~np.isnan(histories.captures),
        always=always,
        occupied=histories.freq > 0,
        describe_row=histories.describe_row,
    )


def population_strata(
    histories: Histories, predictors: Sequence[Predictor]
) -> tuple[Strata, str | None]:
    """The strata of a population, and the covariate that groups them, if it has one."""
    by_history = (each for each in predictors if each.runs_over("history"))
    for name in (each.name for each in by_history if each.values and each.values.width > 1):
        raise ModelError(
            f"{name}= is a table by history and occasion. That says nothing of the animals never "
            "seen, so their number would come out wrong. For a trap response, give the table to "
            f'cjs. For covariates, use a formula such as {name}="~ mass + time", or a table with a '
            "row for each group."
        )
    group = "group" if "group" in histories.covariates else None
    strata = history_strata(histories, predictors, always=["group"])
    # The animals never seen must have had the same occasions as the others in their group.
    groups = strata.levels(group)[0] if group else np.zeros(len(strata), int)
    model_stratum = np.unique(groups, return_index=True)[1][groups]
    differs = strata.sampled != strata.sampled[model_stratum]
    if differs.any():
        stratum, occasion = np.argwhere(differs)[0]
        one, other = (
            histories.describe_row(strata.example[s]) for s in (stratum, model_stratum[stratum])
        )
        raise DataError(
            f"Occasion {occasion + 1} is marked as not sampled for only one of {one} and {other}. "
            "To count animals never seen, an occasion must be sampled for a whole group or for "
            "none of it. Give such animals their own group, or use cjs."
        )
    return strata, group


@dataclass(frozen=True)
class DistinctHistories:
    """Each combination of stratum, history and fate once, sorted by stratum and first capture.

    Attributes
    ----------
    caught : ndarray of 0 and 1, shape (distinct, occasions)
    of_row : ndarray
        The distinct history of each row of the survey that has animals.
    example : ndarray
        A row of the survey with each distinct history.
    """

    caught: np.ndarray
    stratum: np.ndarray
    lost: np.ndarray
    freq: np.ndarray
    of_row: np.ndarray
    example: np.ndarray

    @classmethod
    def of(cls, histories: Histories, stratum_of_row: np.ndarray) -> "DistinctHistories":
        rows = np.flatnonzero(histories.freq > 0)
        caught = histories.captures == 1
        # Thirty-two occasions to a word, earliest first.
        padded = np.packbits(np.pad(caught, ((0, 0), (0, -caught.shape[1] % 32))), axis=1)
        words = np.ascontiguousarray(padded[rows]).view(">u4").astype(np.int64)
        of_row, first = distinct_rows(
            [stratum_of_row[rows], *words.T, histories.lost[rows]], len(rows)
        )
        example = rows[first]
        return cls(
            caught[example].astype(np.int64),
            stratum_of_row[example],
            histories.lost[example].astype(np.int64),
            np.bincount(of_row, histories.freq[rows]).astype(np.int64),
            of_row,
            example,
        )

    @property
    def occasions(self) -> int:
        return self.caught.shape[1]

    @cached_property
    def first(self) -> np.ndarray:
        return self.caught.argmax(axis=1)

    @cached_property
    def last(self) -> np.ndarray:
        return self.occasions - 1 - self.caught[:, ::-1].argmax(axis=1)

    def first_captures(self) -> np.ndarray:
        """Shape (strata, occasions)."""
        return self._count((self.occasions,), (self.first,))

    def catches(self) -> np.ndarray:
        """First captures and recaptures together, shape (strata, occasions)."""
        row, occasion = self._captures
        return self._count((self.occasions,), (occasion,), row)

    def by_first_and_last(self) -> tuple[np.ndarray, np.ndarray]:
        """Animals released, and animals lost, each as (strata, first capture, last capture)."""
        counts = self._count(
            (2, self.occasions, self.occasions), (self.lost, self.first, self.last)
        )
        return counts[:, 0], counts[:, 1]

    def tallies(self, cohorts: int) -> np.ndarray:
        """The sufficient statistics, shape (strata, cohorts, occasions, `TALLIES`)."""
        shape, cohort = (cohorts, self.occasions, len(TALLIES)), self.first % cohorts
        ending = np.where(self.lost, LOST, RELEASED_FOR_GOOD)
        row, occasion = self._captures
        kind = np.where(occasion == self.first[row], FIRST, RECAPTURED)
        ends = self._count(shape, (cohort, self.last, ending))
        return ends + self._count(shape, (cohort[row], occasion, kind), row)

    def releases_and_m_array(self, cohorts: int, sampled: np.ndarray) -> tuple[np.ndarray, ...]:
        """The releases that `replicate_m_arrays` takes, and the observed m-array like its own.

        Third, by kind and occasion, is the mean excess of past recaptures over the usual number.
        """
        row, occasion = self._captures
        first, is_last, size = self.first[row], occasion == self.last[row], self.occasions
        following = np.where(is_last, size, np.roll(occasion, -1))
        recaptures, tries = (x[row, occasion] - x[row, first] for x in self._so_far(sampled))
        ended = self.freq[row] * is_last
        excess = recaptures - tries * (ended @ recaptures) / max(ended @ tries, 1)
        animals = self.freq[row] * ~(is_last & (self.lost[row] == 1))

        def means(kind: np.ndarray) -> np.ndarray:
            place = kind * size + occasion
            sums, totals = (np.bincount(place, animals * x, KINDS * size) for x in (excess, 1))
            return (sums / np.maximum(totals, 1)).reshape(KINDS, size)

        kind = np.where(occasion > first, SELDOM, NEW)
        kind[(kind == SELDOM) & (excess > means(kind)[SELDOM, occasion] + 1e-9)] = OFTEN
        m_array, let_go = np.zeros((KINDS, size, size + 1)), animals > 0
        np.add.at(m_array, (kind, occasion, following), animals)
        place = tuple(each[let_go] for each in (first % cohorts, occasion, kind))
        return self._count((cohorts, size, KINDS), place, row[let_go]), m_array, means(kind)

    def _so_far(self, sampled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each history's captures up to each occasion, and its sampled occasions."""
        return self.caught.cumsum(axis=1), np.broadcast_to(sampled.cumsum(), self.caught.shape)

    @cached_property
    def _captures(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.caught)

    def _count(
        self, shape: tuple[int, ...], place: tuple[np.ndarray, ...], rows: Any = slice(None)
    ) -> np.ndarray:
        """Add up animals by stratum and `place`."""
        shape = (self.stratum[-1] + 1, *shape)
        flat = np.ravel_multi_index((self.stratum[rows], *place), shape)
        return np.bincount(flat, self.freq[rows], np.prod(shape)).astype(np.int64).reshape(shape)
