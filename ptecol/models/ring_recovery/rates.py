"""Survival and recovery by age and year, from their keywords."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ptecol.data.surveys import Schedule
from ptecol.parameters.occasions import add_probability, places_of, read_predictor
from ptecol.parameters.parameter import Built, Parameter
from ptecol.parameters.places import Axis, Strata
from ptecol.parameters.predictor import LOGIT, Predictor, from_probits, record_uniform
from ptecol.parameters.scope import Dims, Scope
from ptecol.parameters.values import Dimension, Keyword

FIRST_YEAR = "first_year"
# The prior mean of the step in adult survival from one age to the next, on the probit scale.
AGE_STEP = 0.15


def read_rate(value: Keyword, name: str, schedule: Schedule, max_age: int) -> Predictor:
    """Its times are the years of the study, each of which begins with a marking."""
    years, labels = schedule.n_occasions, schedule.occasion_labels
    axis = Axis(name, schedule, "year", labels, np.arange(years), np.ones(years), 0, True)
    if isinstance(value, str) and value.strip() == FIRST_YEAR:
        return Predictor(name, LOGIT, FIRST_YEAR, (FIRST_YEAR,), axis=axis)
    ages = Dimension("age", np.arange(max_age + 1), extent=" from 0 to max_age")
    return read_predictor(value, axis, pd.DataFrame(), ("time", "age"), rows=ages)


def differs_among_adults(predictor: Predictor, classes: Strata) -> bool:
    """Whether, in some year, two adults of different ages can have different rates."""
    if len(classes) == 2:
        return False
    if (given := predictor.values) is not None:
        is_by_age = predictor.runs_over("age")
        return is_by_age and not (given.is_fixed and (given.array[1:] == given.array[1]).all())
    if not (predictor.is_regression and predictor.by_cohort):
        return predictor.by_cohort
    places = places_of(predictor, classes)
    cells, regression = predictor.regression(places)
    design, adults = regression.matrix.to_numpy(), places.layout(cells.index)[1:, 0]
    return any(len(np.unique(design[year[year >= 0]], axis=0)) > 1 for year in adults.T)


def add_rate(scope: Scope, predictor: Predictor, classes: Strata) -> Built:
    """Return the rate's layout, as (ages, 1, years or 1), and its values in the graph."""
    name, factors = predictor.name, predictor.factors
    is_by_age = (name, factors) == ("survival", ("age",)) and len(classes) > 2
    if factors == (FIRST_YEAR,):
        # A value for age 0, and one at age 1 that holds for all older birds too.
        predictor = replace(predictor, factors=("age",))
        classes = replace(classes, ages=np.minimum(np.arange(len(classes)), 1))
    elif predictor.values is not None or (is_by_age and not scope.has_prior(name)):
        # These reach ages that no marked bird did.
        predictor = replace(predictor, joint_prior=_smooth_survival)
        classes = replace(classes, sampled=np.ones_like(classes.sampled))
    parameter, values = add_probability(scope, predictor, classes)
    if factors == (FIRST_YEAR,):
        scope.predictors[name] = replace(scope.predictors[name], variables=[FIRST_YEAR])
    return without_equal_years(parameter), values


def without_equal_years(parameter: Parameter) -> Parameter:
    """Keep one column where all years are alike, which lets the likelihood pool the cohorts."""
    index = parameter.index
    column = index.max(axis=2, keepdims=True)
    if ((index == column) | (index < 0)).all():
        return replace(parameter, index=column, power=np.ones(1))
    return parameter


def _smooth_survival(scope: Scope, name: str, dims: Dims) -> TensorVariable:
    """Each age's survival is uniform, and the adults' are tied by a random walk on their probits.

    Were they independent, a bird would be all but sure to die within ten years.
    """
    (ages,) = scope.shape(dims)
    record_uniform(scope, name, dims)
    step = scope.learn("survival_age_spread", pm.Exponential.dist(1 / AGE_STEP), (0, np.inf))
    deviates = scope.random("survival_deviates", pm.Normal.dist(shape=ages), dims)
    scope.internal += [step.name, deviates.name]
    walked = pt.concatenate([[0.0], deviates[2:]]).cumsum()
    adults = (deviates[1] + step * walked) / pt.sqrt(1 + step**2 * np.arange(ages - 1))
    values = pt.specify_shape(from_probits(pt.concatenate([deviates[:1], adults])), ages)
    return scope.deterministic(name, values, dims)
