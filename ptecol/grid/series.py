"""Series of counts, each of which is a population of its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Counts
from ptecol.grid.absences import nothing_seen
from ptecol.grid.options import check_survey
from ptecol.grid.population_results import PopulationModel, Results


def series_covariates(counts: Any) -> pd.DataFrame:
    """Check the counts, and give a row per series, in which ``series`` serves as a covariate."""
    check_survey(counts, Counts, "ptecol.read_counts(path) or ptecol.Counts(counts)")
    covariates = pd.DataFrame(index=range(len(counts.matrix)))
    if counts.series:
        covariates["series"] = pd.Categorical(counts.series, categories=counts.series)
        if (unvisited := np.isnan(counts.matrix).all(axis=1)).any():
            name = counts.series[np.argmax(unvisited)]
            raise ModelError(f"Series {name} was never visited, so its size cannot be estimated.")
    return covariates


@dataclass(frozen=True, kw_only=True)
class SeriesModel(PopulationModel):
    survey: Counts

    def released(self) -> np.ndarray:
        return np.zeros(self.survey.matrix.shape, bool)

    def observations(self) -> list[np.ndarray]:
        return [self.survey.matrix]

    def findings(self, posterior: xr.Dataset) -> list[str]:
        places = [f"series {name}" for name in self.survey.series or ()] or ["the survey"]
        totals = np.nansum(self.survey.matrix, axis=1)
        return nothing_seen(self, [places[k] for k in np.flatnonzero(totals == 0)])

    def results(
        self, margins: np.ndarray, unavailable: np.ndarray, rng: np.random.Generator
    ) -> Results:
        results = super().results(margins, unavailable, rng)
        if self.groups is not None:  # Series are separate populations, not parts of one.
            sizes, abundance = results.pop("group_superpopulation"), results.pop("group_abundance")
            results["superpopulation"], results["abundance"] = sizes, abundance
            results["population"] = (("group",), sizes[1] + unavailable.sum(axis=2))
            if "period_abundance" in results:
                by_period = abundance[1][..., self.survey.schedule.starts]
                results["period_abundance"] = (("group", "period"), by_period)
        return results
