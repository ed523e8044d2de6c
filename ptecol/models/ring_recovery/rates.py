"""Survival and recovery by age and year, from their keywords."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ptecol.errors import ModelError
from ptecol.parameters.axes import Axis, yearly_axis
from ptecol.parameters.cells import find_cells
from ptecol.parameters.choices import Choice, given_values, read_choice
from ptecol.parameters.formulas import design_matrix
from ptecol.parameters.parameter import Built, Parameter
from ptecol.parameters.probability import add_probability
from ptecol.parameters.scope import Dims, Scope
from ptecol.parameters.strata import Strata
from ptecol.surveys import Schedule


def read_rate(value: Any, name: str, schedule: Schedule, max_age: int) -> Choice:
    axis = yearly_axis(name, schedule)
    if isinstance(value, str):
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
    parameter, values = add_probability(scope, choice, classes, schedule)
    return without_equal_years(parameter), values


def without_equal_years(parameter: Parameter) -> Parameter:
    """Keep one column where all years are alike, which lets the likelihood pool the cohorts."""
    index = parameter.index
    column = index.max(axis=2, keepdims=True)
    if ((index == column) | (index < 0)).all():
        return replace(parameter, index=column, power=np.ones(1))
    return parameter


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
