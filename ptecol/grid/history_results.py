"""The results that models of individual capture histories have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ptecol.discrepancy import Discrepancy
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.misfit import contrast, freeman_tukey
from ptecol.grid.rates import Rates
from ptecol.grid.recapture import history_log_likelihoods, replicate_m_arrays
from ptecol.grid.results import GridModel
from ptecol.survey_model import Units


class ByAnimal:
    """For a `SurveyModel` whose units are the animals of its histories."""

    survey: Any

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
class HistoryModel(ByAnimal, GridModel):
    """A model of histories after their first capture."""

    stratum_of_row: np.ndarray

    @cached_property
    def distinct(self) -> DistinctHistories:
        return DistinctHistories.of(self.survey, self.stratum_of_row)

    def released(self) -> np.ndarray:
        return self.distinct.first_captures() > 0

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        distinct = self.distinct
        return history_log_likelihoods(
            rates.marked_survival,
            rates.capture,
            distinct.caught[columns],
            distinct.stratum[columns],
            distinct.lost[columns],
        )

    @cached_property
    def _releases_and_m_array(self) -> tuple[np.ndarray, np.ndarray]:
        cohorts = max(self.parameters[name].index.shape[1] for name in ("survival", "capture"))
        return self.distinct.releases_and_m_array(cohorts)

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        releases, observed = self._releases_and_m_array
        expected, replicated = replicate_m_arrays(
            rates.marked_survival, rates.capture, releases, rng
        )
        tables = (observed[None], replicated)
        sampled = np.flatnonzero(~np.isnan(self.survey.captures[self.distinct.example]).all(axis=0))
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
        ]


def _transience(m_array: np.ndarray, expected: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Compare the shares never seen again, of the newly marked and of the others."""
    m_array, expected = m_array[:, :, : sampled[-1]], expected[:, :, : sampled[-1]]
    never, released = m_array[..., -1].sum(axis=2), m_array.sum(axis=(2, 3))
    return contrast(never, released, expected[..., -1].sum(axis=2), expected.sum(axis=(2, 3)))


def _trap_response(m_array: np.ndarray, expected: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Among animals seen again, compare the shares caught after a capture and after a miss."""
    rank = np.searchsorted(sampled, np.arange(m_array.shape[2]))
    misses = (rank - rank[:, None] - 1).clip(0)

    def caught_and_tried(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        recaptures = table[..., :-1].sum(axis=1)
        weights = np.stack([[misses == 0, misses > 0], [np.ones_like(misses), misses]])
        caught, tried = np.einsum("dtu,ijtu->idj", recaptures, weights)
        return caught, tried

    return contrast(*caught_and_tried(m_array), *caught_and_tried(expected))
