"""The results that models of counts have in common."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ptecol.core.text import plural
from ptecol.data.surveys import Counts
from ptecol.families.discrepancy import Discrepancy
from ptecol.families.survey_model import Units
from ptecol.grid.count_misfit import count_misfits
from ptecol.grid.countable import Countable
from ptecol.grid.population_results import PopulationModel
from ptecol.grid.rates import Rates

# The mean count above which the exact sum would take longer than sampling the animals does, and
# its estimate is close.
MOST_EXACT = 200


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

    def countable(self, rates: Rates) -> Countable:
        """By default each series counts a stratum of its own, in which nobody is marked."""
        return Countable.unmarked(rates.arrivals, rates.survival, self.detection(rates))

    def draw_countable(self, rates: Rates, rng: np.random.Generator) -> np.ndarray:
        """The numbers present in each row of `countable`, drawn without regard to the counts."""
        return self.countable(rates).draw_unmarked(rng)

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
        """Of each visit, given the earlier visits of its series."""
        made = ~np.isnan(self.visits.matrix)
        # Where the animals were summed out in sampling, one more pass costs next to nothing.
        exact = self.removed is None or self.visits.matrix[made].mean() <= MOST_EXACT
        scores = self.countable(rates).scores(self._rows(rates), exact=exact)
        return scores.reshape(-1, *made.shape)[:, made]

    def count_misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        countable = self.countable(rates)
        replicated = rng.binomial(self.draw_countable(rates, rng), countable.detection)
        made = ~np.isnan(self.visits.matrix)
        return count_misfits(countable, self._rows(rates), replicated, made)

    def advice(self) -> dict[str, str]:
        return super().advice() | {
            "counts": "The chance of being counted probably changes between visits, "
            "as with the weather, or the animals move in flocks. Give it an occasion covariate, "
            'as in capture="~ weather". Beside capture histories, that keyword is detection=.',
            "turnover": "Animals probably stay longer, or are counted more surely, "
            "than the model allows. Try wider priors on survival, on the stay and on capture.",
        }

    def _rows(self, rates: Rates) -> np.ndarray:
        """The counts, as `Countable` takes them."""
        return np.tile(np.nan_to_num(self.visits.matrix).astype(np.int64), (len(rates), 1))

    def possible_visits(self, rates: Rates) -> np.ndarray:
        """Whether each count is zero, or was made when an animal could be there and be seen."""
        present = rates.expected_abundance(self.survey.schedule).sum(axis=1)
        counts = self.visits.matrix
        return ((counts == 0) | (present * self.detection(rates)[0] > 0))[~np.isnan(counts)]
