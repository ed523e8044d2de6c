"""Read what a parameter keyword asks for."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ptecol.core.errors import DataWarning, ModelError
from ptecol.data.surveys import Schedule
from ptecol.data.surveys.covariates import check_not_mistyped
from ptecol.parameters.axes import Axis
from ptecol.parameters.labelled import check_in_order, follow_labels, labels_behind, labels_of
from ptecol.parameters.priors import shape_of
from ptecol.parameters.syntax import asks_for_factor, names_in

FACTORS = ("time", "age", "cohort", "period")
TRENDS = {"Time": "time", "Age": "age"}
# How a choice of several values is put in words.
GIVEN = (FIXED, VARIABLE) = ("fixed", "the user's variable")
# Groups with these names answer to `sex`, as they would in RMark.
SEXES = {"f", "female", "females", "m", "male", "males", "u", "unknown"}


class Default(str):
    """A keyword's default, which equals the plain word but shows that the user did not pass it."""


CONSTANT, TIME = Default("constant"), Default("time")


@dataclass(frozen=True)
class Choice:
    """What a keyword asks for: structure words, a formula, or values.

    Attributes
    ----------
    text : str
        The choice in words.
    variables : tuple of str
        The factors and covariates that the parameter depends on.
    values : ndarray or TensorVariable, optional
        Fixed numbers or the user's variable, with a static shape.
    rows : {"history", "group", "age"}, optional
        What the first dimension of `values` runs over, if not time.
    hint : str
        What a formula can use, for the message if it fails.
    is_tied : bool
        Whether, by default, the values that structure words ask for are expected to be alike.
    """

    axis: Axis
    text: str
    variables: tuple[str, ...] = ()
    values: Any = None
    rows: str | None = None
    hint: str = ""
    is_tied: bool = False

    @property
    def is_formula(self) -> bool:
        return self.text.startswith("~")

    @property
    def by_cohort(self) -> bool:
        return bool({"age", "Age", "cohort"} & set(self.variables))

    @property
    def by_history_and_time(self) -> bool:
        if self.rows != "history":
            return False
        return self.values.ndim == 2 and getattr(self.values, "type", self.values).shape[1] > 1

    def check_covariate(self, column: pd.Series, place: Callable[[int], str]) -> None:
        """Refuse numbers with a slip in them, unless they are asked for as a factor."""
        name = str(column.name)
        if self.is_formula and name in self.variables and not asks_for_factor(self.text, name):
            check_not_mistyped(column, place, f"write C({name}) in the formula")


def read_choice(
    value: Any,
    axis: Axis,
    schedule: Schedule,
    covariates: pd.DataFrame,
    built_in: tuple[str, ...] = FACTORS,
) -> Choice:
    """Interpret a keyword, for a survey whose animals have these covariates."""
    if not isinstance(value, str):
        return _read_values(value, axis, covariates)
    names = [*built_in, *TRENDS, *covariates.columns, *schedule.occasion_covariates.columns]
    text = value.strip()
    if "sex" not in names and "sex" in names_in(text) and _groups_are_sexes(covariates):
        text = re.sub(r"\bsex\b", "group", text)
    if text.startswith("~"):
        variables = [word for word in names_in(text) if word in names]
    else:
        variables = [] if text == "constant" else [word.strip() for word in text.split("*")]
        if any(word not in names or word in TRENDS for word in variables):
            terms = [term.strip() for term in text.split("+") if term.strip() != "constant"]
            words = {word.strip() for term in terms for word in term.split("*")}
            is_valid = words and words <= set(filter(str.isidentifier, names))
            formula = f"~ {' + '.join(terms)}" if is_valid else "~ time"
            factors = ", ".join(repr(name) for name in names if name not in TRENDS)
            raise ModelError(
                f"{axis.name}={value!r} is not understood. Use 'constant'; one or more of "
                f"{factors}, joined by *; a formula such as {formula!r}; numbers; or a PyTensor "
                "variable."
            )
    for variable in variables:
        if names.count(variable) > 1:
            raise ModelError(
                f"{variable!r} in {axis.name}={value!r} could mean a covariate or something else "
                f"of that name ({', '.join([*built_in, *TRENDS])} are built in). "
                "Rename the covariate."
            )
    choice = Choice(axis, text, tuple(dict.fromkeys(variables)), hint=_hint(names))
    for _, column in schedule.occasion_covariates.items():
        choice.check_covariate(column, lambda row: f"occasion {row + 1}")
    return choice


def _hint(names: list[str]) -> str:
    groups = " The groups of a MARK file are the covariate group." * ("group" in names)
    return f"A formula here can use {', '.join(names)}.{groups}"


def _groups_are_sexes(covariates: pd.DataFrame) -> bool:
    groups = covariates["group"].dropna().unique() if "group" in covariates else ()
    return len(groups) > 1 and {str(group).casefold() for group in groups} <= SEXES


def is_free_by_time(text: str) -> bool:
    """Whether a choice, in words, gives each time values of its own that nothing ties."""
    words = "".join(text.split()).removeprefix("~").split("*")
    return "time" in words and all(word.isidentifier() for word in words)


def given_values(value: Any, name: str) -> tuple[Any, tuple[int, ...], str]:
    """Checked numbers or the user's variable, their shape, and the choice in words."""
    if isinstance(value, TensorVariable):
        shape = shape_of(value)
        pinned = value if value.type.shape == shape else pt.specify_shape(value, shape)
        return pinned, shape, VARIABLE
    check_in_order(name, value)
    values = _probabilities(value, name)
    return values, values.shape, f"fixed at {values:g}" if values.ndim == 0 else FIXED


def _read_values(value: Any, axis: Axis, covariates: pd.DataFrame) -> Choice:
    if "series" in covariates:
        value = follow_labels(axis.name, value, covariates["series"])
    elif "group" in covariates and labels_of(value):
        value = follow_labels(axis.name, value, pd.factorize(covariates["group"], sort=True)[1])
    values, shape, text = given_values(value, axis.name)
    rows = _meaning_of_rows(shape, axis, covariates)
    if "group" in covariates and shape:
        rows = _settle_groups(value, shape, rows, axis, covariates["group"])
    return Choice(axis, text, ("group",) if rows == "group" else (), values, rows)


def _probabilities(value: Any, name: str) -> np.ndarray:
    try:
        values = np.array(value, dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or value is None:
        raise ModelError(
            f"{name}= takes a word, a formula, numbers or a PyTensor variable, not {value!r}."
        )
    invalid = ~((values >= 0) & (values <= 1))
    if invalid.any():
        raise ModelError(f"{name} is a probability, and cannot be {values[invalid][0]:g}.")
    return values


def _meaning_of_rows(shape: tuple[int, ...], axis: Axis, covariates: pd.DataFrame) -> str | None:
    times = len(axis.slots)
    widths = (1, times, times + axis.lag)
    heights = {len(covariates): "history"}
    if "group" in covariates:
        heights.setdefault(covariates["group"].nunique(), "group")
    if len(shape) == 0 or (shape[:-1] in ((), (1,)) and shape[-1] in widths):
        return None
    if shape[0] in heights and (len(shape) == 1 or (len(shape) == 2 and shape[1] in widths)):
        return heights[shape[0]]
    rows = " or ".join(f"{meaning} ({height})" for height, meaning in heights.items())
    raise ModelError(
        f"{axis.name} has shape {shape}. Give one value, or one per "
        f"{axis.dimension.replace('_', ' ')} ({times}), or a table with a row per {rows} and "
        f"1 or {times} columns."
    )


def _settle_groups(
    value: Any, shape: tuple[int, ...], rows: str | None, axis: Axis, group: pd.Series
) -> str | None:
    """Values are matched by position, so check that against whatever labels the user gave."""
    groups = [str(level) for level in pd.factorize(group, sort=True)[1]]
    if len(groups) == 1 or shape[0] != len(groups):
        return rows
    labelled = [labels for labels in labels_behind(value) if sorted(labels) == sorted(groups)]
    if labelled and labelled[0] != groups:
        raise ModelError(
            f"{axis.name}= comes from a variable whose groups are in the order {labelled[0]}, but "
            f"the survey's are in the order {groups}. Use that order in the coords."
        )
    # Groups numbered 1, 2, … may have the very labels of the times.
    if labelled and groups != [str(label) for label in axis.labels]:
        return "group"
    if rows is None:
        warnings.warn(
            f"{axis.name} has {shape[0]} values, and is read as one per "
            f"{axis.dimension.replace('_', ' ')}. For one per group, give it the shape "
            f"({shape[0]}, 1). To confirm this reading, give it the shape (1, {shape[0]}).",
            DataWarning,
            stacklevel=5,
        )
    return rows
