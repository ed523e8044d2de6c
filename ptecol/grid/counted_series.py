"""The results of families in which animals are only counted."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ptecol.data.surveys import Counts
from ptecol.families.discrepancy import Discrepancy, joined
from ptecol.families.survey_model import Units
from ptecol.grid.count_results import CountModel
from ptecol.grid.rates import Rates
from ptecol.grid.series import SeriesModel


@dataclass(frozen=True, kw_only=True)
class CountedSeries(SeriesModel, CountModel):
    unit = "a visit, given the earlier visits of its series"
    prior_threshold = 0.25
    prior_advice = (
        "Counts alone cannot tell many animals seldom seen from few seen often: marking some "
        "would (captures_and_counts)."
    )

    @property
    def visits(self) -> Counts:
        return self.survey

    def detection(self, rates: Rates) -> np.ndarray:
        return rates.capture[:, :, 0]

    def units(self) -> Units:
        return self.count_units()

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        return self.count_log_likelihood(rates)[:, columns]

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        return self.count_misfits(rates, rng)

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        chunks = self.rates(posterior, 2 * self.survey.matrix.size)
        return joined([self.misfits(rates, rng) for rates in chunks])

    def possible_units(self, rates: Rates) -> np.ndarray:
        return self.possible_visits(rates)

    def notes(self) -> dict[str, str]:
        note = "rests on the priors: counts alone barely identify it"
        fixed = self.parameters["capture"].fixed is not None
        note = "rests on the value fixed for capture, and on the priors" if fixed else note
        return super().notes() | {self.prefix + "superpopulation": note}

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        # The mean counts confound nearly everything. The priors' influence says more.
        return {}

    def wording(self) -> dict[str, tuple[str, str]]:
        return {"capture": ("Capture", "The chance that an animal present on a visit is counted.")}
