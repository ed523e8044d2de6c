"""How a removal fit is analysed."""

from dataclasses import dataclass

import numpy as np

from ptecol.grid.misfit import first_capture_misfit
from ptecol.grid.population_results import PopulationModel, Results, poisson_log_likelihood
from ptecol.grid.rates import Rates
from ptecol.survey_model import Discrepancy, Units
from ptecol.surveys import Counts


def removed_counts(counts: Counts) -> np.ndarray:
    """Shape (series, occasions), with 0 for a missed visit."""
    return np.nan_to_num(counts.matrix).astype(np.int64)


@dataclass(frozen=True, kw_only=True)
class Removal(PopulationModel):
    family = "removal"
    title = "Removal"
    unit = "an occasion's catch of animals to be removed"

    survey: Counts

    def released(self) -> np.ndarray:
        return np.zeros(self.survey.matrix.shape, bool)

    def units(self) -> Units:
        series = [f" of {name}" for name in self.survey.series or ()] or [""]
        labels = [
            f"catch {t + 1}{series[s]}" for s, t in np.argwhere(~np.isnan(self.survey.matrix))
        ]
        return Units(np.arange(len(labels)), labels)

    def observations(self) -> list[np.ndarray]:
        return [self.survey.matrix]

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        catches = poisson_log_likelihood(removed_counts(self.survey), rates.expected_first_captures)
        return catches[:, ~np.isnan(self.survey.matrix)][:, columns]

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        return [
            first_capture_misfit(removed_counts(self.survey), rates, self.group_of_stratum, rng)
        ]

    def captures(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        removed = removed_counts(self.survey)[:, :, None] * np.eye(
            self.survey.n_occasions, dtype=int
        )
        return np.zeros_like(removed), removed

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
