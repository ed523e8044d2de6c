"""How a fit to resightings and counts is analysed."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import xarray as xr
from scipy.special import xlogy

from ptecol.data.surveys import Schedule
from ptecol.families.survey_model import Units
from ptecol.grid.count_forecasts import Countable
from ptecol.grid.counts import JointModel
from ptecol.grid.draws import Rates
from ptecol.grid.results import nothing_seen
from ptecol.models.resightings_and_counts.methods import sightings_of

GROUPS = ("marked", "unmarked")
MARKED, UNMARKED = range(2)


class SightingRates(Rates):
    """The array "capture" is by method. `capture` is by group, for a sighting by any method."""

    used: ClassVar[np.ndarray]  # On marked animals, by method and occasion.
    counted: ClassVar[np.ndarray]  # Likewise, on unmarked ones.

    @property
    def by_method(self) -> np.ndarray:
        """For marked animals: shape (draws, methods, occasions)."""
        return self.arrays["capture"][:, :, 0] * self.used

    @property
    def detection(self) -> np.ndarray:
        return (self.arrays["capture"][:, :, 0] * self.counted).sum(axis=1)

    @cached_property
    def capture(self) -> np.ndarray:
        seen = 1 - (1 - self.by_method).prod(axis=1)
        return np.stack([seen, 0 * seen], axis=1)[:, :, None]

    def also_seen(self, schedule: Schedule) -> np.ndarray:
        present = self.expected_abundance(schedule)
        sightings = (self.by_method * present[:, MARKED, None]).reshape(len(self), -1)
        both = self.by_method[:, (self.used.sum(axis=0) > 1) & self.used]
        return np.hstack([sightings, both, self.detection * present[:, UNMARKED]])


@dataclass(frozen=True, kw_only=True)
class ResightingsAndCounts(JointModel):
    """`counting` is the method whose probability the counts share."""

    family = "resightings_and_counts"
    title = "Resightings and counts"

    counting: int

    @cached_property
    def _sightings(self) -> np.ndarray:
        return sightings_of(self.survey)[:, self.survey.freq > 0]

    @cached_property
    def rates_type(self) -> type[Rates]:  # type: ignore[override]
        counting = np.arange(len(self._sightings))[:, None] == self.counting
        visits = {
            "used": ~np.isnan(self._sightings[:, 0]),
            "counted": counting & ~np.isnan(self.counts.matrix),
        }
        return type("SightingRates", (SightingRates,), visits)

    def detection(self, rates: Rates) -> np.ndarray:
        assert isinstance(rates, SightingRates)
        return rates.detection[:, None]

    def countable(self, rates: Rates) -> Countable:
        arrivals = rates.arrivals[:, [UNMARKED]]
        return Countable.unmarked(arrivals, rates.survival[:, [UNMARKED]], self.detection(rates))

    def animal_units(self) -> Units:
        freq = self.survey.freq[self.survey.freq > 0]
        return Units(np.repeat(np.arange(len(freq)), freq))

    def animal_log_likelihood(self, rates: Rates) -> np.ndarray:
        """That of being seen at all on each occasion, and then of being seen by those methods."""
        assert isinstance(rates, SightingRates)
        total = super().animal_log_likelihood(rates)[:, self.distinct.of_row]
        seen = self._sightings == 1
        for row, t in np.argwhere(seen.any(axis=0)):
            chances = np.where(
                seen[:, row, t], rates.by_method[..., t], 1 - rates.by_method[..., t]
            )
            total[:, row] += xlogy(1, chances).sum(axis=1) - np.log(rates.capture[:, MARKED, 0, t])
        return total

    def observations(self) -> list[np.ndarray]:
        rows = self.animal_units().distinct
        return [*super().observations(), self._sightings[:, rows]]

    def counts_of_present(self) -> dict[str, np.ndarray]:
        return {GROUPS[UNMARKED]: self.counts.matrix[0]}

    def findings(self, posterior: xr.Dataset) -> list[str]:
        return [] if np.nansum(self.counts.matrix) else nothing_seen(self, ["the counts"])

    def wording(self) -> dict[str, tuple[str, str]]:
        meaning = "The chance that an animal present on an occasion is seen"
        if len(methods := list(self.survey.methods)) > 1:
            meaning += f" by each method. The counts share that of {methods[self.counting]}"
        return {"capture": ("Capture", meaning + ".")}
