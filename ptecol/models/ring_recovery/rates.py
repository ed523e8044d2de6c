"""Survival and recovery by age and year, from their keywords."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule
from ptecol.parameters.axes import Axis, yearly_axis
from ptecol.parameters.cells import find_cells
from ptecol.parameters.choices import Choice, given_values, read_choice
from ptecol.parameters.formulas import design_matrix
from ptecol.parameters.parameter import Built, Parameter
from ptecol.parameters.probability import add_probability, from_probits
from ptecol.parameters.scope import Dims, Scope
from ptecol.parameters.strata import Strata

FIRST_YEAR = "first_year"
# The prior mean of the step in adult survival from one age to the next, on the probit scale.
AGE_STEP = 0.15


def read_rate(value: Any, name: str, schedule: Schedule, max_age: int) -> Choice:
    axis = yearly_axis(name, schedule)
    if isinstance(value, str):
        if value.strip() == FIRST_YEAR:
            return Choice(axis, FIRST_YEAR)
        return read_choice(value, axis, schedule, pd.DataFrame(), built_in=("time", "age"))
    values, shape, text = given_values(value, name)
    by_age = _as_table(shape, axis, max_age)[0] > 1
    return Choice(axis, text, (), values, "age" if by_age else None)


def _as_table(shape: tuple[int, ...], axis: Axis, max_age: int) -> tuple[int, ...]:
    """The shape of the user's values as (ages or 1, years or 1)."""
    ages, years = max_age + 1, len(axis.slots)
    if shape == (ages,) == (years,):
        raise ModelError(
            f"{axis.name} has {ages} values, which could be by age or by year. Give it the shape "
            f"({ages}, 1) for ages, or (1, {years}) for years."
        )
    table = (ages, 1) if shape == (ages,) else (1,) * (2 - len(shape)) + shape
    if len(table) > 2 or table[0] not in (1, ages) or table[1] not in (1, years):
        raise ModelError(
            f"{axis.name} has shape {shape}. Give one value, one per age from 0 to max_age "
            f"({ages}), one per year ({years}), or a table of ages × years. max_age is {max_age}."
        )
    return table


def differs_among_adults(choice: Choice, classes: Strata, schedule: Schedule) -> bool:
    """Whether, in some year, two adults of different ages can have different rates."""
    if len(classes) == 2:
        return False
    if choice.rows == "age" and isinstance(choice.values, np.ndarray):
        return bool((choice.values[1:] != choice.values[1]).any())
    if not (choice.is_formula and choice.by_cohort):
        return choice.rows == "age" or choice.by_cohort
    cells = find_cells(choice, classes, schedule)
    design = design_matrix(cells).to_numpy()
    return any(len(np.unique(design[year[year >= 0]], axis=0)) > 1 for year in cells.index[1:, 0].T)


def add_rate(scope: Scope, choice: Choice, classes: Strata, schedule: Schedule) -> Built:
    """Return the rate's layout, as (ages, 1, years or 1), and its values in the graph."""
    if choice.values is not None:
        return _add_values(scope, choice, classes)
    if choice.text == FIRST_YEAR:
        return _add_first_year(scope, choice.axis.name, classes)
    is_by_age = (choice.axis.name, choice.text) == ("survival", "age")
    if is_by_age and len(classes) > 2 and not scope.has_prior("survival"):
        return _add_smooth_survival(scope, len(classes))
    parameter, values = add_probability(scope, choice, classes, schedule)
    return without_equal_years(parameter), values


def without_equal_years(parameter: Parameter) -> Parameter:
    """Keep one column where all years are alike, which lets the likelihood pool the cohorts."""
    index = parameter.index
    column = index.max(axis=2, keepdims=True)
    if ((index == column) | (index < 0)).all():
        return replace(parameter, index=column, power=np.ones(1))
    return parameter


def _add_first_year(scope: Scope, name: str, classes: Strata) -> Built:
    """A value for age 0, and one at age 1 that holds for all older birds too."""
    scope.choices[name] = FIRST_YEAR
    stage, reached = np.minimum(np.arange(len(classes)), 1), classes.sampled.any(axis=1)
    ages = np.unique(stage[reached])
    dims = (scope.dimension(ages, "age", f"{name}_age"),)
    values = scope.learn(name, pm.Beta.dist(1, 1), (0, 1), dims)
    index = np.where(reached, stage - ages[0], -1)[:, None, None]
    return Parameter(index, np.ones(1), values.name), values


def _add_smooth_survival(scope: Scope, ages: int) -> Built:
    """Each age's survival is uniform, and the adults' are tied by a random walk on their probits.

    Were they independent, a bird would be all but sure to die within ten years.
    """
    scope.choices["survival"] = "age"
    dims = (scope.dimension(np.arange(ages), "age", "survival_age"),)
    scope.watch("survival", scope.prior("survival", pm.Beta.dist(1, 1), dims), (0, 1), default=True)
    step = scope.learn("survival_age_spread", pm.Exponential.dist(1 / AGE_STEP), (0, np.inf))
    deviates = scope.random("survival_deviates", pm.Normal.dist(shape=ages), dims)
    scope.internal += [step.name, deviates.name]
    walked = pt.concatenate([[0.0], deviates[2:]]).cumsum()
    adults = (deviates[1] + step * walked) / pt.sqrt(1 + step**2 * np.arange(ages - 1))
    values = pt.specify_shape(from_probits(pt.concatenate([deviates[:1], adults])), ages)
    survival = scope.deterministic("survival", values, dims)
    return Parameter(np.arange(ages)[:, None, None], np.ones(1), survival.name), survival


def _add_values(scope: Scope, choice: Choice, classes: Strata) -> Built:
    axis, values, ages = choice.axis, choice.values, len(classes)
    scope.choices[axis.name] = choice.text
    shape = values.shape if isinstance(values, np.ndarray) else values.type.shape
    height = ages if choice.rows else 1
    places = np.arange(np.prod(shape, dtype=int)).reshape(height, 1, -1)
    index, power = np.repeat(places, ages // height, axis=0), np.ones(places.shape[2])
    if isinstance(values, np.ndarray):
        return Parameter(index, power, fixed=values.ravel()), pt.as_tensor(values)

    def dims() -> Dims:
        found = []
        for k, size in enumerate(shape):
            if k == 0 and choice.rows:
                dim, labels = "age", np.arange(ages)
            elif k == len(shape) - 1 and size == len(axis.slots):
                dim, labels = axis.dimension, axis.labels
            else:
                dim, labels = f"{axis.name}_dim_{k}", np.arange(1, size + 1)
            found.append(scope.dimension(labels, dim, f"{axis.name}_{dim}"))
        return tuple(found)

    return Parameter(index, power, scope.adopt(axis.name, values, dims).name), values
