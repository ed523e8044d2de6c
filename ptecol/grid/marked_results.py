"""The results of a population whose animals are marked individually."""

from dataclasses import dataclass

import numpy as np

from ptecol.families.discrepancy import Discrepancy
from ptecol.grid.history_results import HistoryModel
from ptecol.grid.misfit import first_capture_misfit
from ptecol.grid.population_results import PopulationModel
from ptecol.grid.rates import Rates


@dataclass(frozen=True, kw_only=True)
class MarkedPopulationModel(HistoryModel, PopulationModel):
    """Strata that follow those of the histories hold no marked animal."""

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
