"""How a removal fit is analysed."""

from dataclasses import dataclass

import numpy as np

from ptecol.data.surveys import Counts
from ptecol.families.discrepancy import Discrepancy
from ptecol.families.survey_model import Units
from ptecol.grid.counts import SeriesModel, label_visits
from ptecol.grid.draws import Rates
from ptecol.grid.results import first_capture_misfit, first_catch_log_likelihood


def removed_counts(counts: Counts) -> np.ndarray:
    """Shape (series, occasions), with 0 for a missed visit."""
    return np.nan_to_num(counts.matrix).astype(np.int64)


def by_first_and_last(counts: Counts) -> np.ndarray:
    """By series, first capture and last capture, which are the same."""
    return removed_counts(counts)[:, :, None] * np.eye(counts.n_occasions, dtype=np.int64)


@dataclass(frozen=True, kw_only=True)
class Removal(SeriesModel):
    family = "removal"
    title = "Removal"
    unit = "an occasion's catch of animals to be removed"

    def units(self) -> Units:
        labels = label_visits(self.survey, "catch")
        return Units(np.arange(len(labels)), labels)

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        catches = first_catch_log_likelihood(removed_counts(self.survey), rates)
        return catches[:, ~np.isnan(self.survey.matrix)][:, columns]

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        return [
            first_capture_misfit(removed_counts(self.survey), rates, self.group_of_stratum, rng)
        ]

    def advice(self) -> dict[str, str]:
        return super().advice() | {
            "new catches": "Effort probably varied, the animals that are left are harder "
            'to catch, or others moved in. Try capture="~ effort" with an occasion covariate, '
            'or entry="constant".',
        }

    def captures(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        removed = by_first_and_last(self.survey)
        return np.zeros_like(removed), removed
