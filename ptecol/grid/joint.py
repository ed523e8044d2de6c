"""What the models that join capture histories to counts have in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Counts, Histories, Schedule
from ptecol.families.discrepancy import Discrepancy
from ptecol.families.survey_model import Units
from ptecol.grid.count_results import CountModel
from ptecol.grid.marked_results import MarkedPopulationModel
from ptecol.grid.rates import Rates
from ptecol.grid.series import series_covariates


def joint_schedule(histories: Histories, counts: Any) -> Schedule:
    """Check that two surveys have the same occasions, and pool their occasion covariates."""
    if len(series_covariates(counts)) > 1:
        raise ModelError("This model takes one series of counts, of the histories' population.")
    ours, theirs = histories.schedule, counts.schedule
    if ours.n_occasions != theirs.n_occasions:
        raise DataError(
            f"The histories have {ours.n_occasions} occasions, and the counts have "
            f"{theirs.n_occasions}. List every occasion in both, with NaN where one was not made."
        )
    unstated = theirs.secondaries is None and np.array_equal(
        theirs.times, Schedule(theirs.n_occasions).times
    )
    alike = np.array_equal(ours.period, theirs.period) and np.array_equal(
        ours.period_times, theirs.period_times
    )
    if not (unstated or alike):
        raise DataError(
            f"The histories have {ours}, but the counts have {theirs}. Give both the same times "
            "and secondaries, or give them to the histories alone."
        )
    covariates = ours.occasion_covariates
    for name, column in theirs.occasion_covariates.items():
        if name in covariates and not covariates[name].equals(column):
            raise DataError(f"The two surveys differ in the covariate {name!r}. Rename one.")
        covariates[name] = column
    return Schedule(**ours.arguments() | {"occasion_covariates": covariates})


@dataclass(frozen=True, kw_only=True)
class JointModel(MarkedPopulationModel, CountModel):
    unit = "an animal, given that it was seen, or a visit, given the histories and earlier visits"

    counts: Counts

    @property
    def visits(self) -> Counts:
        return self.counts

    def describe_data(self) -> str:
        return f"histories of {self.survey}; and {self.describe_counts()}"

    def counts_of_present(self) -> dict[str, np.ndarray]:
        return {"": self.counts.matrix[0]}

    def animal_units(self) -> Units:
        return super().units()

    def animal_log_likelihood(self, rates: Rates) -> np.ndarray:
        return super().pointwise(rates, slice(None))

    def units(self) -> Units:
        return self.count_units(self.animal_units())

    def n_units(self) -> int:
        return super().n_units() + int((~np.isnan(self.counts.matrix)).sum())

    def describe_unit(self, column: int) -> str:
        units = self.units()
        unit, animals = int(np.argmax(units.distinct == column)), self.survey.freq.cumsum()
        if unit < animals[-1]:
            return self.survey.describe_row(int(np.searchsorted(animals, unit, side="right")))
        return str((units.labels or [])[unit])

    def observations(self) -> list[np.ndarray]:
        return [*super().observations(), self.counts.matrix]

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        parts = [self.animal_log_likelihood(rates), self.count_log_likelihood(rates)]
        return np.hstack(parts)[:, columns]

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        return [*super().misfits(rates, rng), *self.count_misfits(rates, rng)]

    def possible_units(self, rates: Rates) -> np.ndarray:
        animals = np.isfinite(self.animal_log_likelihood(rates)[0])
        return np.append(animals, self.possible_visits(rates))
