"""How a fit to capture histories and counts is analysed."""

from dataclasses import dataclass

import numpy as np

from ptecol.grid.joint import JointModel
from ptecol.grid.rates import Rates
from ptecol.surveys import Schedule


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

    def wording(self) -> dict[str, tuple[str, str]]:
        meaning = "The chance that an animal present on an occasion is counted, marked or not."
        return {"detection": ("Detection", meaning)}
