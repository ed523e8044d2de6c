"""How a Jolly–Seber fit is analysed."""

from dataclasses import dataclass

import numpy as np

from ptecol.grid.history_results import HistoryModel
from ptecol.grid.misfit import first_capture_misfit
from ptecol.grid.population_results import PopulationModel
from ptecol.grid.rates import Rates
from ptecol.survey_model import Discrepancy


@dataclass(frozen=True, kw_only=True)
class JollySeber(HistoryModel, PopulationModel):
    family = "jolly_seber"
    title = "Jolly–Seber"
    unit = "an animal, given that it was seen"

    def captures(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return self.distinct.by_first_and_last()

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        first = rates.first_capture / rates.first_capture.sum(axis=2, keepdims=True)
        own = first[:, self.distinct.stratum[columns], self.distinct.first[columns]]
        return np.log(own) + super().pointwise(rates, columns)

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        caught = self.distinct.first_captures()
        new = first_capture_misfit(caught, rates, self.group_of_stratum, rng)
        return [new, *super().misfits(rates, rng)]
