"""The places at which a parameter is used, and the cells in which it has one value.

A family describes its places by a table with a row for each. Most surveys have a place for each
stratum of animals, cohort and occasion, and `OccasionPlaces` works that table out as it is needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Schedule
from ptecol.data.surveys.covariates import check_not_mistyped, infer_factor
from ptecol.data.surveys.schedule import time_labels
from ptecol.parameters.formula import Formula
from ptecol.parameters.scope import Dims, Scope

# Built into surveys with occasions: the factors, and the trends that formulas may use for two.
FACTORS = ("time", "age", "cohort", "period")
TRENDS = {"Time": "time", "Age": "age"}
# Roughly the precision that one animal in the hand gives to a logit, and its yearly survival.
INFORMATION, USUAL_INFORMATION, USUAL_SURVIVAL = {"capture": 0.25}, 0.12, 0.6


@dataclass(frozen=True)
class Axis:
    """The time axis of a parameter, as users see it and as kernels do.

    Attributes
    ----------
    name : str
        The parameter.
    dimension : str
        What its times are called.
    labels : ndarray, shape (times,)
    slots : ndarray, shape (times,)
        The place of each time in the kernels' array.
    power : ndarray, shape (slots in that array,)
        The kernels get each value to this power: survival compounds, and is 1 within a period.
    lag : int
        Slots from the start of a cohort to the first that applies to it.
    needs_sampling : bool
        Whether the parameter is zero on occasions that were not sampled.
    """

    name: str
    schedule: Schedule
    dimension: str
    labels: np.ndarray
    slots: np.ndarray
    power: np.ndarray
    lag: int = 0
    needs_sampling: bool = False

    def __len__(self) -> int:
        return len(self.slots)

    @property
    def unit(self) -> str:
        return self.dimension.replace("_", " ")


def survival_axis(schedule: Schedule) -> Axis:
    """The intervals between periods, each labelled by the time at which it opens."""
    slots = schedule.starts[1:] - 1
    power = np.zeros(schedule.n_occasions - 1)
    power[slots] = schedule.intervals
    return Axis("survival", schedule, "interval", schedule.period_times[:-1], slots, power)


def capture_axis(schedule: Schedule, *, recaptures_only: bool = False) -> Axis:
    """The occasions, or all but the first."""
    lag = int(recaptures_only)
    slots = np.arange(lag, schedule.n_occasions)
    labels, power = schedule.occasion_labels[slots], np.ones(schedule.n_occasions)
    return Axis("capture", schedule, "occasion", labels, slots, power, lag, needs_sampling=True)


def entry_axis(schedule: Schedule) -> Axis:
    """The intervals 0..K−1, each of which ends with a period."""
    labels, power = np.arange(schedule.n_periods), np.ones(schedule.n_occasions)
    return Axis("entry", schedule, "entry_interval", labels, schedule.starts, power)


@dataclass(frozen=True)
class Strata:
    """The distinct kinds of animal in a model, within which all share their parameters.

    Attributes
    ----------
    of_row : ndarray, shape (rows,)
        The stratum of each row of the survey; −1 for a row without animals.
    example : ndarray, shape (strata,)
        A row of the survey from each stratum.
    covariates : DataFrame
        The survey's covariates, one row per row of the survey.
    sampled : ndarray of bool, shape (strata, occasions)
    ages : ndarray, shape (strata,), optional
        Given where the strata are classes of true age. Otherwise age counts from the cohort.
    animals : ndarray, shape (strata,), optional
        The weight of each in an average over the data.
    catches : ndarray, shape (strata, occasions), optional
        The animals caught or counted, which tell how much the data say.
    own : dict
        Covariates whose values are not those of the `example`: a Series with a row for each
        stratum, or an array of strata × occasions.
    """

    of_row: np.ndarray
    example: np.ndarray
    covariates: pd.DataFrame
    sampled: np.ndarray
    ages: np.ndarray | None = None
    animals: np.ndarray | None = None
    catches: np.ndarray | None = None
    own: dict[str, pd.Series | np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.example)

    def column(self, covariate: str) -> pd.Series:
        """Each stratum's value of a covariate that does not change."""
        if covariate in self.own:
            return pd.Series(self.own[covariate])
        return self.covariates[covariate].iloc[self.example].reset_index(drop=True)

    def take(self, chosen: np.ndarray, **own: pd.Series | np.ndarray) -> "Strata":
        """Some of the strata, perhaps several times over, and with further values of their own."""
        arrays = (self.ages, self.animals, self.catches)
        ages, animals, catches = (None if each is None else each[chosen] for each in arrays)
        kept = {
            name: x.iloc[chosen].reset_index(drop=True) if isinstance(x, pd.Series) else x[chosen]
            for name, x in self.own.items()
        }
        rows = (self.of_row, self.example[chosen], self.covariates, self.sampled[chosen])
        return Strata(*rows, ages, animals, catches, kept | own)

    def weighed(self, shares: np.ndarray) -> "Strata":
        """With each stratum's animals and catches cut to a share."""
        return replace(self, animals=shares * self.animals, catches=shares[:, None] * self.catches)

    def levels(self, covariate: str) -> tuple[np.ndarray, np.ndarray]:
        """Each stratum's level of a covariate, and the levels in order."""
        codes, levels = pd.factorize(self.column(covariate), sort=True)
        return codes, coordinate(levels)


@dataclass(frozen=True)
class Cells:
    """The distinct values of a parameter.

    Attributes
    ----------
    name : str
        The parameter.
    index : ndarray, shape (places,)
        The cell of each place.
    table : DataFrame
        The variables that the parameter depends on, one row per cell.
    factors : dict
        For each factor that tells cells apart: every cell's level, and the levels.
    covariates : list of str
        The columns of `table` that come from the survey.
    time : str
        The dimension of the factor "time".
    weights, information : ndarray, shape (cells,)
        Those of `Places`, added up.
    """

    name: str
    index: np.ndarray
    table: pd.DataFrame
    factors: dict[str, tuple[np.ndarray, np.ndarray]]
    covariates: list[str]
    time: str
    weights: np.ndarray
    information: np.ndarray

    def __len__(self) -> int:
        return len(self.table)

    def dims(self, scope: Scope) -> Dims:
        """A dimension per factor if every combination occurs, and else one for all cells."""
        if prod(len(levels) for _, levels in self.factors.values()) == len(self):
            names = [self.time if factor == "time" else factor for factor in self.factors]
            return tuple(
                scope.dimension(levels, name, f"{self.name}_{name}")
                for name, (_, levels) in zip(names, self.factors.values(), strict=True)
            )
        columns = [
            [f"{factor}={label}" for label in labels(levels[codes])]
            for factor, (codes, levels) in self.factors.items()
        ]
        names = [", ".join(parts) for parts in zip(*columns, strict=True)]
        return (scope.dimension(names, f"{self.name}_cell"),)


class Places:
    """A table with a row for each place at which a parameter is used. By default, a single one.

    Parameters
    ----------
    table : DataFrame, optional
        The factors and covariates. A categorical column keeps the order of its levels.
    keys : sequence of str
        The columns that name a place. Under a formula, each place has a value of its own.

    Attributes
    ----------
    rows, times : ndarray, shape (places,)
        The row of the survey that each place belongs to, and its position on `axis`.
    weights : ndarray, shape (places,)
        Of each in an average over the data.
    information : ndarray, shape (places,)
        Roughly, the precision that the data give to the parameter there, on the scale of its link.
    """

    axis: Axis | None = None

    def __init__(self, table: pd.DataFrame | None = None, keys: Sequence[str] = ()) -> None:
        self.table, self.keys = pd.DataFrame(index=[0]) if table is None else table, list(keys)
        self.rows, self.times = np.arange(len(self.table)), np.zeros(len(self.table), np.int64)

    @classmethod
    def of_levels(cls, factor: str, levels: Sequence[object] | np.ndarray) -> "Places":
        """A place for each level of one factor, in this order."""
        return cls(pd.DataFrame({factor: pd.Categorical(levels, categories=levels)}), [factor])

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def weights(self) -> np.ndarray:
        return np.ones(len(self))

    @cached_property
    def information(self) -> np.ndarray:
        return np.ones(len(self))

    def cells(self, name: str, variables: Sequence[str], formula: Formula | None = None) -> Cells:
        """Group the places by the variables that structure words, or a formula, depend on."""
        told_apart = self._factors(variables, formula)
        factors = {factor: pd.factorize(self._values(factor), sort=True) for factor in told_apart}
        index, first = distinct_rows([codes for codes, _ in factors.values()], len(self))
        columns = {variable: self._column(variable, first, formula) for variable in variables}
        return Cells(
            name,
            index,
            pd.DataFrame(columns, index=range(len(first))),
            {key: (codes[first], coordinate(levels)) for key, (codes, levels) in factors.items()},
            self._covariates(variables, formula),
            "time" if self.axis is None else self.axis.dimension,
            np.bincount(index, self.weights),
            np.bincount(index, self.information),
        )

    def _factors(self, variables: Sequence[str], formula: Formula | None) -> list[str]:
        return list(variables) if formula is None else self.keys

    def _covariates(self, variables: Sequence[str], formula: Formula | None) -> list[str]:
        return [] if formula is None else sorted(variables)

    def _values(self, name: str) -> pd.Index:
        return pd.Index(self.table[name])

    def _column(self, name: str, places: np.ndarray, formula: Formula | None) -> pd.Index:
        """A variable at some places, as a formula is to see it."""
        if formula is not None:
            for row in np.flatnonzero(self.table[name].isna())[:1]:
                raise ModelError(f"{formula} needs {name}, which is missing for {self._name(row)}.")
            check_covariate(formula, self.table[name], self._name)
        return pd.Index(infer_factor(self.table[name]))[places]

    def _name(self, row: int) -> str:
        return ", ".join(f"{key} {self.table[key].iloc[row]}" for key in self.keys)


class OccasionPlaces(Places):
    """Every stratum, cohort and time at which a parameter applies.

    Cohorts are told apart only `by_cohort`, and never where the strata are classes of true age.
    """

    axis: Axis

    def __init__(self, axis: Axis, strata: Strata, *, by_cohort: bool = False) -> None:
        self.axis, self.strata = axis, strata
        self.cohorts = axis.schedule.n_occasions if by_cohort and strata.ages is None else 1
        applies = axis.slots >= np.arange(self.cohorts)[:, None] + axis.lag
        sampled = strata.sampled[:, None, axis.slots] | (not axis.needs_sampling)
        self.stratum, self.cohort, self.times = np.nonzero(applies & sampled)
        self.rows = strata.example[self.stratum]

    @cached_property
    def weights(self) -> np.ndarray:
        animals = self.strata.animals
        return np.ones(len(self)) if animals is None else animals[self.stratum].astype(float)

    @cached_property
    def information(self) -> np.ndarray:
        if (catches := self.strata.catches) is None:
            return np.ones(len(self))
        slot = self.axis.slots[self.times]
        caught = catches[self.stratum, slot]
        if self.cohorts > 1:
            period = self.axis.schedule.period
            ages = period[slot] - period[self.cohort]
            left = catches[self.stratum, self.cohort] * USUAL_SURVIVAL**ages + 1e-9
            cell = self.stratum * len(period) + slot
            caught = caught * left / np.bincount(cell, left)[cell]
        return caught * INFORMATION.get(self.axis.name, USUAL_INFORMATION)

    def layout(self, index: np.ndarray) -> np.ndarray:
        """A value for each place, as the kernels' array: (strata, cohorts, slots), and −1."""
        array = np.full((len(self.strata), self.cohorts, len(self.axis.power)), -1)
        array[self.stratum, self.cohort, self.axis.slots[self.times]] = index
        return array

    def cells(self, name: str, variables: Sequence[str], formula: Formula | None = None) -> Cells:
        if len(self) == 0:
            raise DataError(f"The survey has too few sampled occasions to estimate {name}.")
        return super().cells(name, variables, formula)

    def _factors(self, variables: Sequence[str], formula: Formula | None) -> list[str]:
        """Covariates first, and time last."""
        names = [TRENDS.get(name, name) for name in variables]
        if formula is not None:
            by_occasion = self.axis.schedule.occasion_covariates
            names = ["time" if name in by_occasion else name for name in names]
        rank = {"cohort": 1, "age": 2, "period": 3, "time": 4}
        return sorted(dict.fromkeys(names), key=lambda name: rank.get(name, 0))

    def _covariates(self, variables: Sequence[str], formula: Formula | None) -> list[str]:
        known = {*self.strata.covariates, *self.strata.own, *self.axis.schedule.occasion_covariates}
        return [name for name in variables if name in known and name != "component"]

    def _values(self, name: str) -> pd.Index:
        schedule, slot = self.axis.schedule, self.axis.slots[self.times]
        period, cohort = schedule.period[slot], schedule.period[self.cohort]
        match name:
            case "time":
                return pd.Index(self.axis.labels[self.times])
            case "Time":
                return pd.Index(schedule.positions[period] - schedule.positions[0])
            case "age" | "Age":
                ages = self.strata.ages
                return pd.Index(period - cohort if ages is None else ages[self.stratum])
            case "cohort":
                return pd.Index(schedule.period_times[cohort])
            case "period":
                return pd.Index(schedule.period_times[period])
        if isinstance(by_occasion := self.strata.own.get(name), np.ndarray):
            return pd.Index(by_occasion[self.stratum, slot])
        if name in self.strata.covariates or name in self.strata.own:
            return pd.Index(self.strata.column(name).iloc[self.stratum])
        values = pd.Index(schedule.occasion_covariates[name].iloc[slot])
        if values.hasnans:
            raise DataError(
                f"The covariate {name!r} is missing on occasion "
                f"{slot[np.argmax(values.isna())] + 1}, where {self.axis.name} needs it."
            )
        return values

    def _column(self, name: str, places: np.ndarray, formula: Formula | None) -> pd.Index:
        values = self._values(name)[places]
        if name in FACTORS:
            if isinstance(values, pd.DatetimeIndex):
                values = pd.Index(time_labels(values.to_numpy()))
            return pd.CategoricalIndex(values, ordered=True)
        values = pd.Index(infer_factor(pd.Series(values, name=name)))
        if isinstance(values, pd.CategoricalIndex):
            return values.remove_unused_categories()
        return values if values.dtype.kind in "iufb" else pd.CategoricalIndex(values.astype(str))


def check_covariate(
    formula: Formula | None, column: pd.Series, place: Callable[[int], str]
) -> None:
    """Refuse numbers with a slip in them, unless a formula asks for them as a factor."""
    name = str(column.name)
    if formula is not None and name in formula.variables and not formula.asks_for_factor(name):
        check_not_mistyped(column, place, f"write C({name}) in the formula")


def labels(levels: np.ndarray) -> list[str]:
    """Coordinates as short text."""
    return time_labels(levels) if levels.dtype.kind in "iufM" else [str(x) for x in levels]


def coordinate(levels: pd.Index) -> np.ndarray:
    """Levels as numbers, dates or text, which every file format holds."""
    values = np.asarray(levels)
    return values if values.dtype.kind in "iufM" else values.astype(str)


def distinct_rows(columns: Sequence[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of integer columns in sorted order; give the first of each."""
    codes = np.zeros(length, np.int64)
    for column in columns:
        codes = pd.factorize(codes * (int(column.max(initial=0)) + 1) + column, sort=True)[0]
    first = np.empty(codes.max(initial=-1) + 1, np.int64)
    first[codes[::-1]] = np.arange(length)[::-1]
    return codes, first
