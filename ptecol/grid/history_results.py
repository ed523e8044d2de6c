"""The results that models of individual capture histories have in common."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptecol.grid.histories import DistinctHistories
from ptecol.grid.misfit import freeman_tukey
from ptecol.grid.rates import Rates
from ptecol.grid.recapture import history_log_likelihoods, replicate_m_arrays
from ptecol.grid.results import GridModel
from ptecol.survey_model import Discrepancy, Units


@dataclass(frozen=True, kw_only=True)
class HistoryModel(GridModel):
    """A model of histories after their first capture."""

    stratum_of_row: np.ndarray

    @cached_property
    def distinct(self) -> DistinctHistories:
        return DistinctHistories.of(self.survey, self.stratum_of_row)

    def released(self) -> np.ndarray:
        return self.distinct.first_captures() > 0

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
                *(_transience(table, expected) for table in tables),
            ),
            Discrepancy(
                "trap response",
                "animals just caught are caught again more or less often than others",
                *(_trap_response(table, expected, sampled) for table in tables),
            ),
        ]


def _transience(m_array: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The excess never seen again among the newly marked, against the others: about χ² on 1."""
    released = np.maximum(expected.sum(axis=(2, 3)), 1)
    excess = (m_array - expected)[..., -1].sum(axis=2) / released
    return 4 * (excess[:, 0] - excess[:, 1]) ** 2 / (1 / released).sum(axis=1)


def _trap_response(m_array: np.ndarray, expected: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """The excess of recaptures that came at the first chance, on the same scale."""

    def at_once_and_all(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at_once = table[:, :, sampled[:-1], sampled[1:]].sum(axis=(1, 2))
        return at_once, np.maximum(table[..., :-1].sum(axis=(1, 2, 3)), 1e-9)

    at_once, recaptured = at_once_and_all(m_array)
    return 4 * recaptured * (at_once / recaptured - np.divide(*at_once_and_all(expected))) ** 2
