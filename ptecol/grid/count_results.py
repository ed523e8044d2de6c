"""The results that models of counts have in common."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from ptecol.discrepancy import Discrepancy
from ptecol.grid.misfit import freeman_tukey
from ptecol.grid.population_results import PopulationModel
from ptecol.grid.rates import Rates
from ptecol.survey_model import Units
from ptecol.surveys import Counts
from ptecol.surveys.arrays import plural


def label_visits(counts: Counts, word: str) -> list[str]:
    """One label for each visit that was made, series by series."""
    series = [f" of {name}" for name in counts.series or ()] or [""]
    return [f"{word} {t + 1}{series[s]}" for s, t in np.argwhere(~np.isnan(counts.matrix))]


@dataclass(frozen=True, kw_only=True)
class CountModel(PopulationModel):
    """A population of which each visit counts a binomial share. Any marked animals come first."""

    @property
    @abstractmethod
    def visits(self) -> Counts: ...

    @abstractmethod
    def detection(self, rates: Rates) -> np.ndarray:
        """Shape (draws, series, occasions)."""

    def describe_counts(self) -> str:
        """An animal may be in several counts, so their sum is no number of animals."""
        made = plural((~np.isnan(self.visits.matrix)).sum(), "count")
        return f"{made} with a sum of {np.nansum(self.visits.matrix):,.0f}"

    def describe_data(self) -> str:
        series = f"{len(self.visits.series)} series, " if self.visits.series else ""
        return f"{self.describe_counts()}, {series}{self.visits.schedule}"

    def counts_of_present(self) -> dict[str, np.ndarray]:
        return dict(zip(self.visits.series or [""], self.visits.matrix, strict=True))

    def count_units(self, before: Units | None = None) -> Units:
        labels, distinct = label_visits(self.visits, "visit"), np.empty(0, np.int64)
        if before is not None:
            distinct = before.distinct
            labels = [f"animal {k + 1}" for k in range(len(distinct))] + labels
        own = distinct.max(initial=-1) + 1 + np.arange(len(labels) - len(distinct))
        return Units(np.append(distinct, own), labels)

    def count_log_likelihood(self, rates: Rates) -> np.ndarray:
        """Of each visit, given the animals present."""
        made = ~np.isnan(self.visits.matrix)
        present, detection = rates.arrays["countable"][:, :, 0], self.detection(rates)
        return binom.logpmf(self.visits.matrix[made], present[:, made], detection[:, made])

    def count_misfit(self, rates: Rates, rng: np.random.Generator) -> Discrepancy:
        present, detection = rates.arrays["countable"][:, :, 0], self.detection(rates)
        replicated = rng.binomial(present.astype(np.int64), detection)
        meaning = "the counts scatter more, or less, about abundance than binomial counts would"
        observed = np.nan_to_num(self.visits.matrix)
        return freeman_tukey("counts", meaning, observed, replicated, present * detection)

    def typical_rates(self) -> Rates:
        """Just the animals that were counted, on the occasions when any could be present."""
        rates, schedule = super().typical_rates(), self.survey.schedule
        possible = rates.expected_abundance(schedule).sum(axis=1) > 0
        counts = np.nan_to_num(self.visits.matrix) * possible
        return type(rates)({**rates.arrays, "countable": counts[None, :, None]})
