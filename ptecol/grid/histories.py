"""Individual capture histories: their sufficient statistics, `SurveyModel`s and checks of fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptecol.data.surveys import Histories
from ptecol.families.survey_model import Discrepancy, Units
from ptecol.grid import likelihood
from ptecol.grid.draws import Rates
from ptecol.grid.likelihood import FIRST, LOST, RECAPTURED, RELEASED_FOR_GOOD, TALLIES
from ptecol.grid.results import (
    GridModel,
    PopulationModel,
    first_capture_misfit,
    freeman_tukey,
    share_contrast,
)
from ptecol.parameters.places import distinct_rows

# The kinds of release: newly marked; and marked before, and caught seldom or often since then.
NEW, SELDOM, OFTEN, KINDS = range(4)
RECAPTURE_ADVICE = {
    "recaptures": "Survival or capture probably changes with time or age. Try "
    'capture="~ (1|time)" and survival="~ (1|time)", or a covariate of the occasions.',
    "transience": "Some animals probably just pass through, or the young survive less. "
    'Try survival="~ I(age > 0)", which gives newcomers a survival of their own.',
    "trap response": "Animals are probably trap-happy or trap-shy, or leave for a while and come "
    'back. Try capture="~ caught_last". For absences, try ptecol.temporary_emigration.',
    "unequal catchability": "Some animals are probably easier to catch than others, which "
    "makes sizes too low. Transients can cause it too. Try a covariate, as in "
    'capture="~ sex"; capture="~ (1|animal)"; or ptecol.mixture_jolly_seber.',
}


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
        keys = [stratum_of_row[rows], *words.T, histories.lost[rows]]
        of_row, first = distinct_rows(keys, len(rows))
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
        size = self.occasions
        counts = self._count((2, size, size), (self.lost, self.first, self.last))
        return counts[:, 0], counts[:, 1]

    def tallies(self, cohorts: int) -> np.ndarray:
        """The sufficient statistics, shape (strata, cohorts, occasions, `TALLIES`)."""
        shape, cohort = (cohorts, self.occasions, len(TALLIES)), self.first % cohorts
        ending = np.where(self.lost, LOST, RELEASED_FOR_GOOD)
        row, occasion = self._captures
        kind = np.where(occasion == self.first[row], FIRST, RECAPTURED)
        ends = self._count(shape, (cohort, self.last, ending))
        return ends + self._count(shape, (cohort[row], occasion, kind), row)

    def sampled_in(self, histories: Histories) -> np.ndarray:
        """Whether each occasion of their survey was sampled for any of them."""
        return ~np.isnan(histories.captures[self.example]).all(axis=0)

    def releases(self, sampled: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each release: its history, occasion, kind, animals, excess, and next capture.

        The excess is of past recaptures, over the usual number in so many tries.
        """
        row, occasion = self._captures
        first, is_last = self.first[row], occasion == self.last[row]
        caught_so_far, sampled_so_far = self.caught.cumsum(axis=1), sampled.cumsum()
        recaptures = caught_so_far[row, occasion] - caught_so_far[row, first]
        tries = sampled_so_far[occasion] - sampled_so_far[first]
        ended = self.freq[row] * is_last
        excess = recaptures - tries * (ended @ recaptures) / max(ended @ tries, 1)
        animals = self.freq[row] * ~(is_last & (self.lost[row] == 1))
        kind = np.where(occasion > first, SELDOM, NEW)
        usual = self._means(kind, occasion, animals, excess)[SELDOM, occasion]
        kind[(kind == SELDOM) & (excess > usual + 1e-9)] = OFTEN
        following = np.where(is_last, self.occasions, np.roll(occasion, -1))
        return tuple(x[animals > 0] for x in (row, occasion, kind, animals, excess, following))

    def release_counts(self, cohorts: int, sampled: np.ndarray) -> np.ndarray:
        """The releases that `replicate_m_arrays` takes."""
        row, occasion, kind, *_ = self.releases(sampled)
        place = (self.first[row] % cohorts, occasion, kind)
        return self._count((cohorts, self.occasions, KINDS), place, row)

    def m_array(self, sampled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By kind of release, as `replicate_m_arrays` gives it; and the releases' mean excess."""
        _, occasion, kind, animals, excess, following = self.releases(sampled)
        m_array = np.zeros((KINDS, self.occasions, self.occasions + 1))
        np.add.at(m_array, (kind, occasion, following), animals)
        return m_array, self._means(kind, occasion, animals, excess)

    def _means(
        self, kind: np.ndarray, occasion: np.ndarray, animals: np.ndarray, excess: np.ndarray
    ) -> np.ndarray:
        place, size = kind * self.occasions + occasion, KINDS * self.occasions
        sums, totals = (np.bincount(place, animals * x, size) for x in (excess, 1))
        return (sums / np.maximum(totals, 1)).reshape(KINDS, -1)

    @cached_property
    def _captures(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.caught)

    def _count(
        self,
        shape: tuple[int, ...],
        place: tuple[np.ndarray, ...],
        rows: np.ndarray | slice = slice(None),
    ) -> np.ndarray:
        """Add up animals by stratum and `place`."""
        shape = (self.stratum[-1] + 1, *shape)
        flat = np.ravel_multi_index((self.stratum[rows], *place), shape)
        return np.bincount(flat, self.freq[rows], np.prod(shape)).astype(np.int64).reshape(shape)


class AnimalUnits:
    """For a `SurveyModel` whose units are the animals of its histories."""

    survey: Histories

    @cached_property
    def distinct(self) -> DistinctHistories:
        raise NotImplementedError

    def units(self) -> Units:
        freq = self.survey.freq
        return Units(np.repeat(self.distinct.of_row, freq[freq > 0]))

    def n_units(self) -> int:
        return self.survey.n_animals

    def describe_unit(self, column: int) -> str:
        return self.survey.describe_row(self.distinct.example[column])

    def observations(self) -> list[np.ndarray]:
        rows = np.repeat(np.arange(len(self.survey.freq)), self.survey.freq)
        return [self.survey.captures[rows], self.survey.lost[rows]]


@dataclass(frozen=True, kw_only=True)
class HistoryModel(AnimalUnits, GridModel):
    """A model of histories after their first capture."""

    stratum_of_row: np.ndarray

    @cached_property
    def distinct(self) -> DistinctHistories:
        return DistinctHistories.of(self.survey, self.stratum_of_row)

    def row_strata(self) -> np.ndarray:
        return self.stratum_of_row

    def released(self) -> np.ndarray:
        return self.distinct.first_captures() > 0

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        own = self.distinct
        chosen = (x[columns] for x in (own.caught, own.stratum, own.first, own.last, own.lost))
        return likelihood.history_log_likelihoods(rates.marked_survival, rates.capture, *chosen)

    def why_untestable(self) -> str:
        covariates = self.survey.covariates
        groups = covariates["group"].nunique() if "group" in covariates else 1
        given = (name for name, predictor in self.predictors.items() if predictor.is_given)
        for name in (x for x in given if x in ("survival", "capture")):
            index = self.parameters[name].index[:, 0]
            by_time = ((index >= 0) & (index < index.max(axis=1, keepdims=True))).any()
            if by_time and len(np.unique(index[:, -1])) > groups:
                return (
                    f"{name} is given by history and occasion, which does not say what it would "
                    "have been had an animal been caught on other occasions"
                )
        return ""

    def advice(self) -> dict[str, str]:
        return super().advice() | RECAPTURE_ADVICE

    @cached_property
    def _sampled(self) -> np.ndarray:
        return self.distinct.sampled_in(self.survey)

    @cached_property
    def _releases_and_m_array(self) -> tuple[np.ndarray, ...]:
        cohorts = max(self.parameters[name].index.shape[1] for name in ("survival", "capture"))
        releases = self.distinct.release_counts(cohorts, self._sampled)
        return releases, *self.distinct.m_array(self._sampled)

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        releases, observed, excess = self._releases_and_m_array
        expected, replicated = likelihood.replicate_m_arrays(
            rates.marked_survival, rates.capture, releases, rng
        )
        capture = rates.capture.mean(axis=(0, 1, 2))
        return recapture_misfits(observed, excess, expected, replicated, self._sampled, capture)


@dataclass(frozen=True, kw_only=True)
class MarkedPopulationModel(HistoryModel, PopulationModel):
    """Histories and their first captures. Strata after those of the histories are all unmarked."""

    def captures(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return self.distinct.by_first_and_last()

    def released(self) -> np.ndarray:
        return self._first_captures() > 0

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        stratum, first = self.distinct.stratum[columns], self.distinct.first[columns]
        seen = np.log(rates.first_capture.sum(axis=2)[:, stratum])
        return rates.log_first_capture[:, stratum, first] - seen + super().pointwise(rates, columns)

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        new = first_capture_misfit(self._first_captures(), rates, self.group_of_stratum, rng)
        return [new, *super().misfits(rates, rng)]

    def _first_captures(self) -> np.ndarray:
        caught = self.distinct.first_captures()
        return np.pad(caught, ((0, len(self.group_of_stratum) - len(caught)), (0, 0)))


def recapture_misfits(
    observed: np.ndarray,
    excess: np.ndarray,
    expected: np.ndarray,
    replicated: np.ndarray,
    sampled: np.ndarray,
    capture: np.ndarray,
) -> list[Discrepancy]:
    """The tests of the m-arrays. `sampled` and a typical `capture` are by occasion."""
    tables, sampled = (observed[None], replicated), np.flatnonzero(sampled)
    return [
        freeman_tukey(
            "recaptures",
            "the times between release and recapture differ from what the model predicts",
            *(table.sum(axis=1) for table in (*tables, expected)),
        ),
        Discrepancy(
            "transience",
            "newly marked animals return more or less often than those marked before",
            *(_transience(table, expected, sampled) for table in tables),
        ),
        Discrepancy(
            "trap response",
            "animals just caught are caught again more or less often than others",
            *(_trap_response(table, expected, sampled) for table in tables),
        ),
        Discrepancy(
            "unequal catchability",
            "animals caught often before are caught again sooner than the others",
            *_catchability(tables, expected, excess, capture),
        ),
    ]


def _transience(m_array: np.ndarray, expected: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Compare the shares never seen again, of the newly marked and of the others."""

    def never_and_released(table: np.ndarray) -> tuple[np.ndarray, ...]:
        table = table[:, :, : sampled[-1]]
        by_kind = table[..., -1].sum(axis=2), table.sum(axis=(2, 3))
        return tuple(np.add.reduceat(each, [NEW, NEW + 1], axis=1) for each in by_kind)

    return share_contrast(*never_and_released(m_array), *never_and_released(expected))


def _trap_response(m_array: np.ndarray, expected: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Among animals seen again, compare the shares caught after a capture and after a miss."""
    rank = np.searchsorted(sampled, np.arange(m_array.shape[2]))
    misses = (rank - rank[:, None] - 1).clip(0)

    def caught_and_tried(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        recaptures = table[..., :-1].sum(axis=1)
        weights = np.stack([[misses == 0, misses > 0], [np.ones_like(misses), misses]])
        caught, tried = np.einsum("dtu,ijtu->idj", recaptures, weights)
        return caught, tried

    return share_contrast(*caught_and_tried(m_array), *caught_and_tried(expected))


def _catchability(
    m_arrays: Sequence[np.ndarray], expected: np.ndarray, excess: np.ndarray, capture: np.ndarray
) -> list[np.ndarray]:
    """A one-sided score test, on the scale of z, of whether past recaptures foretell the next.

    A fate's score is its slope in the logit of capture. Animals are compared only with others
    that were released on the same occasion, so that changes with time cannot pass for differences.
    """
    usual = expected.mean(axis=0)
    fates, released = usual.sum(axis=0), usual.sum(axis=2)
    scores = np.triu(1 - capture.cumsum() + capture.cumsum()[:, None], 1)
    never = -(fates[:, :-1] * scores).sum(axis=1) / np.maximum(fates[:, -1], 1e-9)
    scores = np.column_stack([scores, never])
    weights = excess - (excess * released).sum(axis=0) / np.maximum(released.sum(axis=0), 1e-9)
    terms = (weights[..., None] * scores).ravel()
    error = np.sqrt(usual.ravel() @ terms**2)
    # With one kind of release on each occasion, the weights are rounding errors.
    terms = terms / error if error > 1e-6 else 0 * terms
    return [
        np.einsum("dx,x->d", (x - expected).reshape(len(expected), -1), terms) for x in m_arrays
    ]
