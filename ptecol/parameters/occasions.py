"""Predictors of surveys with occasions: by animal, cohort and time, in the kernels' layout."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ptecol.core.errors import DataError, DataWarning, ModelError
from ptecol.parameters.formula import Formula
from ptecol.parameters.linear import selection
from ptecol.parameters.parameter import Built
from ptecol.parameters.places import (
    FACTORS,
    TRENDS,
    Axis,
    OccasionPlaces,
    Strata,
    check_covariate,
    coordinate,
    distinct_rows,
)
from ptecol.parameters.predictor import LOGIT, Link, Predictor, Resolved
from ptecol.parameters.scope import Scope
from ptecol.parameters.values import (
    Dimension,
    Keyword,
    Values,
    follow_labels,
    labels_behind,
    labels_of,
)

MAX_PLACES = 20_000_000
# Intervals this long make a prior that is uniform per unit of time lopsided per interval.
LONG_INTERVAL = 30
# Groups with these names answer to `sex`, as they would in RMark.
SEXES = {"f", "female", "females", "m", "male", "males", "u", "unknown"}


def read_predictor(
    value: Keyword,
    axis: Axis,
    covariates: pd.DataFrame,
    built_in: Sequence[str] = FACTORS,
    *,
    rows: Dimension | None = None,
    intercepts: str | None = None,
    link: Link = LOGIT,
) -> Predictor:
    """Interpret the keyword of a rate, for a survey whose animals have these covariates.

    Values may have a row for each history or group, or else for each of `rows`.
    """
    if not isinstance(value, str):
        if rows is None:
            return _read_by_animal(value, axis, covariates, link)
        return Predictor.read(axis.name, value, link, rows=[rows], axis=axis)
    by_occasion = axis.schedule.occasion_covariates
    names = [*built_in, *TRENDS, *covariates.columns, *by_occasion.columns]
    if "sex" not in names and "sex" in value and _groups_are_sexes(covariates):
        formula = Formula(value, axis.name, tuple(names))
        value = formula.replacing("sex", "group") if "sex" in formula.words else value
    predictor = Predictor.read(
        axis.name, value, link, names=names, intercepts=intercepts, axis=axis
    )
    for variable in (x for x in predictor.variables if names.count(x) > 1):
        raise ModelError(
            f"{variable!r} in {axis.name}={value!r} could mean a covariate or something else of "
            f"that name ({', '.join([*built_in, *TRENDS])} are built in). Rename the covariate."
        )
    for _, column in by_occasion.items():
        check_covariate(predictor.formula, column, lambda row: f"occasion {row + 1}")
    return predictor


def _groups_are_sexes(covariates: pd.DataFrame) -> bool:
    groups = covariates["group"].dropna().unique() if "group" in covariates else ()
    return len(groups) > 1 and {str(group).casefold() for group in groups} <= SEXES


def _read_by_animal(value: Keyword, axis: Axis, covariates: pd.DataFrame, link: Link) -> Predictor:
    rows = [Dimension("history", np.arange(1, len(covariates) + 1))]
    if "group" in covariates:
        codes, groups = pd.factorize(covariates["group"], sort=True)
        rows.append(Dimension("group", coordinate(groups), codes))
    if "series" in covariates:
        value = follow_labels(axis.name, value, covariates["series"])
    elif "group" in covariates and labels_of(value):
        value = follow_labels(axis.name, value, groups)
    predictor = Predictor.read(axis.name, value, link, rows=rows, axis=axis, time_first=True)
    values = predictor.values
    assert values is not None
    if "group" in covariates and values.shape:
        values = _settle_groups(values, axis, rows[1], [str(group) for group in groups])
    by_group = values.rows is not None and values.rows.name == "group"
    return replace(predictor, values=values, factors=("group",) * by_group)


def _settle_groups(values: Values, axis: Axis, group: Dimension, groups: list[str]) -> Values:
    """Values are matched by position, so check that against whatever labels the user gave."""
    size = values.shape[0]
    if len(groups) == 1 or size != len(groups):
        return values
    labelled = [x for x in labels_behind(values.array) if sorted(x) == sorted(groups)]
    if labelled and labelled[0] != groups:
        raise ModelError(
            f"{axis.name}= comes from a variable whose groups are in the order {labelled[0]}, but "
            f"the survey's are in the order {groups}. Use that order in the coords."
        )
    # Groups numbered 1, 2, … may have the very labels of the times.
    if labelled and groups != [str(label) for label in axis.labels]:
        return replace(values, rows=group)
    if values.rows is None:
        warnings.warn(
            f"{axis.name} has {size} values, and is read as one per {axis.unit}. For one per "
            f"group, give it the shape ({size}, 1). To confirm this reading, give it the shape "
            f"(1, {size}).",
            DataWarning,
            stacklevel=5,
        )
    return values


def find_strata(
    predictors: Sequence[Predictor],
    covariates: pd.DataFrame,
    sampled: np.ndarray,
    *,
    always: Sequence[str] = (),
    freq: np.ndarray | None = None,
    catches: np.ndarray | None = None,
    varying: Mapping[str, np.ndarray] | None = None,
    allows_gaps: bool = False,
    describe_row: Callable[[int], str] = str,
) -> Strata:
    """Split rows by the covariates in use, those in `always`, and the occasions sampled.

    Each row stands for `freq` animals, of which each has the `catches` on each occasion. `varying`
    covariates are rows × occasions. With `allows_gaps`, a missing value counts as one more level.
    """
    freq = np.ones(len(sampled)) if freq is None else freq
    rows = np.flatnonzero(freq)
    wanted = [*always, *(variable for each in predictors for variable in each.variables)]
    keys = []
    for name in dict.fromkeys(name for name in wanted if name in covariates):
        column = covariates[name].iloc[rows]
        missing = column.isna().to_numpy()
        if missing.any() and not allows_gaps:
            raise DataError(
                f"The covariate {name!r} is missing for {describe_row(rows[np.argmax(missing)])}. "
                "Fill it in, or remove that animal yourself."
            )
        for predictor in predictors:
            check_covariate(predictor.formula, column, lambda row: describe_row(rows[row]))
        keys.append(pd.factorize(column, sort=True)[0] + 1)
    keys += [pd.factorize(x)[0] for each in (varying or {}).values() for x in each[rows].T]
    if any(predictor.runs_over("history") for predictor in predictors):
        keys.append(rows)
    if not sampled.all():
        keys.extend(np.packbits(sampled[rows], axis=1).T)
    codes, first = distinct_rows(keys, len(rows))
    of_row = np.full(len(sampled), -1)
    of_row[rows] = codes
    if catches is not None:
        catches = selection(codes, len(first), freq[rows]).T @ np.nan_to_num(catches[rows])
    example, animals = rows[first], np.bincount(codes, freq[rows])
    own = {name: values[example] for name, values in (varying or {}).items()}
    return Strata(of_row, example, covariates, sampled[example], None, animals, catches, own)


def places_of(predictor: Predictor, strata: Strata) -> OccasionPlaces:
    """Where a predictor that has an axis applies, among these strata."""
    axis = predictor.axis
    assert axis is not None
    occasions = axis.schedule.n_occasions
    cohorts = occasions if predictor.by_cohort and strata.ages is None else 1
    if predictor.values is None and len(strata) * cohorts * occasions > MAX_PLACES:
        raise ModelError(
            f"{axis.name}={predictor.text!r} needs more than {MAX_PLACES:,} combinations of "
            "animal, cohort and occasion. Round or bin the animals' covariates."
        )
    return OccasionPlaces(axis, strata, by_cohort=predictor.by_cohort)


def add_probability(
    scope: Scope, predictor: Predictor, strata: Strata, prior: TensorVariable | None = None
) -> Built:
    """Add a probability such as survival or capture. Return its layout, and its values.

    `prior` is the default on each level, if that is not uniform.
    """
    axis = predictor.axis
    assert axis is not None
    if len(axis) == 0:  # Survival in a single period.
        predictor = certain(predictor)
    places, start = places_of(predictor, strata), None
    is_uniform = predictor.values is None and predictor.formula is None and prior is None
    if is_uniform and axis.power.max() > LONG_INTERVAL and not scope.has_prior(axis.name):
        shape = scope.shape(places.cells(axis.name, predictor.factors).dims(scope))
        start = np.full(shape, 0.5 ** (1 / axis.power.max()))
        warn_if_unit_is_short(axis)
    return laid_out(predictor.add(scope, places, prior, start), places)


def certain(predictor: Predictor) -> Predictor:
    """Survival or entry where there is a single period."""
    text, values = "none: a single period", Values(np.array(1.0))
    return Predictor(predictor.name, predictor.link, text, values=values, axis=predictor.axis)


def laid_out(resolved: Resolved, places: OccasionPlaces) -> Built:
    """A parameter's layout for the kernels, and its values in the graph."""
    parameter = resolved.parameter(places.layout(resolved.index), places.axis.power)
    return parameter, pt.as_tensor(resolved.values)


def warn_if_unit_is_short(axis: Axis) -> None:
    typical = np.median(axis.power[axis.power > 0])
    if typical > 2 * LONG_INTERVAL:
        warnings.warn(
            f"Survival is per {axis.schedule.time_unit or 'unit of time'}, and occasions lie about "
            f"{typical:.0f} of them apart. Its uniform prior then expects almost no animal to "
            "last an interval. Choose a longer time_unit, or set a prior on survival.",
            DataWarning,
            stacklevel=4,
        )
