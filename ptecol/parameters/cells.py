"""Find the distinct values that a parameter takes across strata, cohorts and time."""

from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Schedule
from ptecol.data.surveys.covariates import infer_factor
from ptecol.data.surveys.schedule import time_labels
from ptecol.parameters.choices import TRENDS, Choice
from ptecol.parameters.readings import readings
from ptecol.parameters.scope import Dims, Scope
from ptecol.parameters.strata import Strata, coordinate, distinct_rows

MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class Cells:
    """The distinct values of a parameter.

    Attributes
    ----------
    index : ndarray, shape (strata, cohorts, slots)
        The cell that applies in each place of the kernels' array, or −1.
    table : DataFrame
        The variables that the parameter depends on, one row per cell.
    factors : dict
        For each factor that tells cells apart: every cell's level, and the levels.
    covariates : tuple of str
        The columns of `table` that come from the survey.
    """

    choice: Choice
    index: np.ndarray
    table: pd.DataFrame
    factors: dict[str, tuple[np.ndarray, np.ndarray]]
    covariates: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.table)

    def readings(self) -> dict[str, str]:
        """How each covariate was read, as entries for `choices`."""
        formula = self.choice.text if self.choice.is_formula else None
        return readings(self.choice.axis.name, formula, self.table[list(self.covariates)])

    def dims(self, scope: Scope) -> Dims:
        """A dimension per factor if every combination occurs, and else one for all cells."""
        axis = self.choice.axis
        if prod(len(levels) for _, levels in self.factors.values()) == len(self):
            names = [axis.dimension if factor == "time" else factor for factor in self.factors]
            return tuple(
                scope.dimension(levels, name, f"{axis.name}_{name}")
                for name, (_, levels) in zip(names, self.factors.values(), strict=True)
            )
        columns = [
            [f"{factor}={label}" for label in labels(levels[codes])]
            for factor, (codes, levels) in self.factors.items()
        ]
        names = [", ".join(parts) for parts in zip(*columns, strict=True)]
        return (scope.dimension(names, f"{axis.name}_cell"),)


def labels(levels: np.ndarray) -> list[str]:
    """Coordinates as short text."""
    return time_labels(levels) if levels.dtype.kind in "iufM" else [str(x) for x in levels]


def find_cells(choice: Choice, strata: Strata, schedule: Schedule) -> Cells:
    """Group the places where a parameter applies by the variables that it depends on."""
    axis = choice.axis
    cohorts = schedule.n_occasions if choice.by_cohort and strata.ages is None else 1
    if len(strata) * cohorts * schedule.n_occasions > MAX_CELLS:
        raise ModelError(
            f"{axis.name}={choice.text!r} needs more than {MAX_CELLS:,} combinations of animal, "
            "cohort and occasion. Round or bin the animals' covariates."
        )
    applies = axis.slots >= np.arange(cohorts)[:, None] + axis.lag
    sampled = strata.sampled[:, None, axis.slots] | (not axis.needs_sampling)
    stratum, cohort, time = np.nonzero(applies & sampled)
    if len(time) == 0:
        raise DataError(f"The survey has too few sampled occasions to estimate {axis.name}.")
    places = _Places(choice, strata, schedule, stratum, cohort, time)
    factors = {
        factor: pd.factorize(places.values(factor), sort=True) for factor in places.factors()
    }
    cell, first = distinct_rows([codes for codes, _ in factors.values()], len(time))
    index = np.full((len(strata), cohorts, len(axis.power)), -1)
    index[stratum, cohort, axis.slots[time]] = cell
    table = pd.DataFrame(
        {name: places.column(name, first) for name in choice.variables}, index=range(len(first))
    )
    levels = {name: (codes[first], coordinate(found)) for name, (codes, found) in factors.items()}
    known = {*strata.covariates.columns, *schedule.occasion_covariates.columns} - {"component"}
    return Cells(choice, index, table, levels, tuple(x for x in choice.variables if x in known))


@dataclass(frozen=True)
class _Places:
    """Every (stratum, cohort, time) at which a parameter applies."""

    choice: Choice
    strata: Strata
    schedule: Schedule
    stratum: np.ndarray
    cohort: np.ndarray
    time: np.ndarray

    def factors(self) -> list[str]:
        """What tells cells apart: covariates first, time last."""
        names = [TRENDS.get(name, name) for name in self.choice.variables]
        if self.choice.is_formula:
            by_occasion = self.schedule.occasion_covariates
            names = ["time" if name in by_occasion else name for name in names]
        rank = {"cohort": 1, "age": 2, "period": 3, "time": 4}
        return sorted(dict.fromkeys(names), key=lambda name: rank.get(name, 0))

    def values(self, name: str) -> pd.Index:
        schedule = self.schedule
        slot = self.choice.axis.slots[self.time]
        period, cohort = schedule.period[slot], schedule.period[self.cohort]
        match name:
            case "time":
                return pd.Index(self.choice.axis.labels[self.time])
            case "Time":
                return pd.Index(schedule.positions[period] - schedule.positions[0])
            case "age" | "Age":
                ages = self.strata.ages
                return pd.Index(period - cohort if ages is None else ages[self.stratum])
            case "cohort":
                return pd.Index(schedule.period_times[cohort])
            case "period":
                return pd.Index(schedule.period_times[period])
        if name in self.strata.covariates:
            return pd.Index(self.strata.covariates[name].iloc[self.strata.example[self.stratum]])
        values = pd.Index(schedule.occasion_covariates[name].iloc[slot])
        if values.hasnans:
            raise DataError(
                f"The covariate {name!r} is missing on occasion "
                f"{slot[np.argmax(values.isna())] + 1}, where {self.choice.axis.name} needs it."
            )
        return values

    def column(self, name: str, places: np.ndarray) -> pd.Index:
        """A variable as formulas see it: time, age, cohort and period are factors."""
        values = self.values(name)[places]
        if name in ("time", "age", "cohort", "period"):
            if isinstance(values, pd.DatetimeIndex):
                values = pd.Index(time_labels(values.to_numpy()))
            return pd.CategoricalIndex(values, ordered=True)
        values = pd.Index(infer_factor(pd.Series(values, name=name)))
        if isinstance(values, pd.CategoricalIndex):
            return values.remove_unused_categories()
        return values if values.dtype.kind in "iufb" else pd.CategoricalIndex(values.astype(str))
