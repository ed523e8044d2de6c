"""How a fit to capture histories and counts is analysed."""

from dataclasses import dataclass

import numpy as np

from ptecol.data.surveys import Schedule
from ptecol.grid.count_forecasts import Countable, Marked
from ptecol.grid.counts import JointModel
from ptecol.grid.draws import FIRST_PRESENT, LAST_PRESENT, Rates
from ptecol.grid.results import present_from


class CountedRates(Rates):
    probabilities = ("survival", "capture", "detection")

    def also_seen(self, schedule: Schedule) -> np.ndarray:
        return self.arrays["detection"][:, 0, 0] * self.expected_abundance(schedule).sum(axis=1)


@dataclass(frozen=True, kw_only=True)
class CapturesAndCounts(JointModel):
    family = "captures_and_counts"
    title = "Captures and counts"
    rates_type = CountedRates

    def detection(self, rates: Rates) -> np.ndarray:
        return rates.arrays["detection"][:, :, 0]

    def countable(self, rates: Rates) -> Countable:
        marked = Marked(rates.capture[:, :, 0], *self.distinct.by_first_and_last())
        return Countable(rates.arrivals, rates.survival, self.detection(rates)[:, 0], marked)

    def draw_countable(self, rates: Rates, rng: np.random.Generator) -> np.ndarray:
        margins = self._draw_margins(rates, rng)[0].sum(axis=1)
        return present_from(margins[:, FIRST_PRESENT], margins[:, LAST_PRESENT])

    def wording(self) -> dict[str, tuple[str, str]]:
        meaning = "The chance that an animal present on an occasion is counted, marked or not."
        return {"detection": ("Detection", meaning)}
