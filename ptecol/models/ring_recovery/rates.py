"""The parameters by age: the age classes, survival and recovery, and the adults' ages."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Recoveries, Schedule
from ptecol.models.ring_recovery.likelihood import ADULT, YOUNG
from ptecol.parameters.occasions import add_probability, places_of, read_predictor
from ptecol.parameters.parameter import Built, Parameter
from ptecol.parameters.places import Axis, Strata
from ptecol.parameters.predictor import LOGIT, Predictor, from_probits, record_uniform
from ptecol.parameters.priors import POSITIVE
from ptecol.parameters.scope import Dims, Scope
from ptecol.parameters.values import Dimension, Keyword
from ptecol.trees import LengthOfStay, Partition
from ptecol.trees.base import TreeContext
from ptecol.trees.partitions import BinRanges

FIRST_YEAR = "first_year"
# The prior mean of the step in adult survival from one age to the next, on the probit scale.
AGE_STEP = 0.15
MAX_AGE = 200
SPLITS = "adult_age_splits"
# The range of survival that the expected ages follow. At 0 it would rule ages out, and with them
# some recoveries. Near 1 it would expect nearly all adults to be very old, and make a second mode.
STEADY_SURVIVAL = (1e-4, 0.98)


def read_max_age(value: float) -> int:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and 1 <= float(value) <= MAX_AGE and float(value).is_integer()):
        raise ModelError(f"max_age must be a whole number from 1 to {MAX_AGE}, not {value!r}.")
    return int(value)


def read_rate(value: Keyword, name: str, schedule: Schedule, max_age: int) -> Predictor:
    """Its times are the years of the study, each of which begins with a marking."""
    years, labels = schedule.n_occasions, schedule.occasion_labels
    axis = Axis(name, schedule, "year", labels, np.arange(years), np.ones(years), 0, True)
    if isinstance(value, str) and value.strip() == FIRST_YEAR:
        return Predictor(name, LOGIT, FIRST_YEAR, (FIRST_YEAR,), axis=axis)
    ages = Dimension("age", np.arange(max_age + 1), extent=" from 0 to max_age")
    return read_predictor(value, axis, pd.DataFrame(), ("time", "age"), rows=ages)


def read_tree(tree: object, survival: Keyword) -> Partition:
    """The partition of lifespans that ``tree=`` stands for."""
    if not isinstance(tree, Partition | LengthOfStay):
        raise ModelError(
            "This model's tree describes lifespan. Use trees.Forward(…), trees.Backward(…), "
            f"trees.Uniform(…) or trees.LengthOfStay(…), not {tree!r}."
        )
    if survival is not None:
        raise ModelError("tree= takes the place of survival=. Give one or the other.")
    if isinstance(tree, Partition):
        return tree
    if tree.entry != LengthOfStay().entry:
        raise ModelError(
            "Recoveries have no use for a tree's entry=. For the ages at which adults are "
            "marked, pass priors={'adult_age_splits': …}."
        )
    return tree.stay


def last_class(predictors: Sequence[Predictor], released: np.ndarray, max_age: int) -> int:
    """The age from which all birds are alike."""
    if any(predictor.runs_over("age") for predictor in predictors):
        return max_age
    variables = {variable for predictor in predictors for variable in predictor.variables}
    if "age" not in variables:
        return max_age if "Age" in variables else 1
    # Only birds of known age can tell a class from the next, so the free classes end with theirs.
    known = len(np.trim_zeros(released[YOUNG], "f")) - 1
    return max(1, min(max_age, known))


def age_classes(released: np.ndarray, oldest: int) -> Strata:
    """A stratum for each age, which counts as sampled in the years when a bird can be in it."""
    reached = np.zeros((oldest + 1, released.shape[1]), bool)
    reached[0], reached[1:] = released[YOUNG] > 0, released[ADULT] > 0
    for t in range(1, released.shape[1]):
        reached[1:, t] |= reached[:-1, t - 1]
        reached[-1, t] |= reached[-1, t - 1]
    ages = np.arange(oldest + 1)
    # About a sixth of the birds are recovered, and half of those that are left die each year.
    catches = np.vstack([released[YOUNG], released.sum(axis=0) * 0.5 ** ages[1:, None]]) / 3
    return Strata(ages, ages, pd.DataFrame(index=ages), reached, ages, catches=catches)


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
    assert predictor.formula is not None
    if {"age", "Age"} & set(predictor.formula.random_variables):
        return True
    return any(len(np.unique(design[year[year >= 0]], axis=0)) > 1 for year in adults.T)


def check_ages_known(predictors: Sequence[Predictor], released: np.ndarray, max_age: int) -> None:
    """Refuse to estimate rates by age from birds whose ages are all unknown."""
    by_age = [predictor.name for predictor in predictors if predictor.by_cohort]
    if by_age and max_age > 1 and not released[YOUNG].any():
        raise ModelError(
            f"Only adults were marked, and their ages are unknown, so the data cannot tell "
            f"{by_age[0]} by age. Use {by_age[0]}='constant' or 'time', or add birds marked young."
        )


def describe_classes(
    predictors: Sequence[Predictor], recoveries: Recoveries, oldest: int, max_age: int
) -> dict[str, str]:
    """What became of `max_age`, and how far the birds of known age support it."""
    if not any(predictor.by_cohort or predictor.runs_over("age") for predictor in predictors):
        return {}
    text = f"the last class holds ages {oldest} and over"
    if oldest < max_age:
        text += f" (max_age={max_age}, but no bird marked young can have been older)"
    marked, found = np.nonzero(recoveries.recovered[YOUNG])
    if len(found) and (seen := (found - marked).max()) < oldest:
        text += f"; the oldest recovery of known age was at {seen}, so later ages lean on the prior"
    return {"age classes": text}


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
    # One column where all years are alike lets the likelihood pool the cohorts.
    column = parameter.index.max(axis=2, keepdims=True)
    if ((parameter.index == column) | (parameter.index < 0)).all():
        parameter = replace(parameter, index=column, power=np.ones(1))
    return parameter, values


def _smooth_survival(scope: Scope, name: str, dims: Dims) -> TensorVariable:
    """Each age's survival is uniform, and the adults' are tied by a random walk on their probits.

    Were they independent, a bird would be all but sure to die within ten years.
    """
    (ages,) = scope.shape(dims)
    record_uniform(scope, name, dims)
    step = scope.learn("survival_age_spread", pm.Exponential.dist(1 / AGE_STEP), POSITIVE)
    deviates = scope.random("survival_deviates", pm.Normal.dist(shape=ages), dims)
    scope.internal += [step.name, deviates.name]
    walked = pt.concatenate([[0.0], deviates[2:]]).cumsum()
    adults = (deviates[1] + step * walked) / pt.sqrt(1 + step**2 * np.arange(ages - 1))
    values = pt.specify_shape(from_probits(pt.concatenate([deviates[:1], adults])), ages)
    return scope.deterministic(name, values, dims)


def add_lifespan_tree(
    scope: Scope, partition: Partition, classes: Strata, schedule: Schedule
) -> Built:
    """The bins are death at each age, and last of all surviving a year in the last class."""
    context = TreeContext(scope, schedule)
    shares = partition.share(context, BinRanges.single("stay", np.arange(1.0, len(classes) + 1)))
    reached = classes.sampled.any(axis=1)
    ages = np.flatnonzero(reached)
    if shares.passing is None:
        reaching = pt.cumsum(shares.probabilities[0, ::-1])[::-1] + 1e-150
        values = reaching[ages + 1] / reaching[ages]
    else:
        values = shares.passing[0, ages]
        if "alpha" in (dying := context.splits[-1][1]):
            scope.watch("survival", pm.Beta.dist(dying["beta"][ages], dying["alpha"][ages]), (0, 1))
    dims = (scope.dimension(ages, "age", "survival_age"),)
    survival = scope.deterministic("survival", pt.specify_shape(values, len(ages)), dims)
    index = np.where(reached, np.cumsum(reached) - 1, -1)[:, None, None]
    return Parameter(index, np.ones(1), survival.name), survival


def add_adult_age(scope: Scope, layout: Parameter, survival: TensorVariable) -> TensorVariable:
    """Shares at ages 1 and over. Split a is the share aged a among the adults of a or more.

    By default a split is Beta(1, b), with the mean that it has in a steady population under
    `survival`, of shape (ages, years or 1). It is sampled as -b log(1 - split), which is
    exponential whatever b is. Its quantile would serve too, but rounds to 1 and traps a chain.
    """
    ages = np.arange(1, len(layout.index))
    dims = (scope.dimension(ages[:-1], "split_age"),)
    if scope.has_prior(SPLITS):
        drawn = scope.learn(SPLITS, None, (0, 1), dims)
        log_older = pt.log1p(-drawn)
    else:
        drawn = scope.learn("adult_age_hazards", pm.Exponential.dist(1), POSITIVE, dims, key=SPLITS)
        used = layout.index[1:, 0] >= 0
        mean_survival = (survival[1:] * (used / used.sum(axis=1)[:, None])).sum(1)
        log_older = -drawn / _older_per_bird(mean_survival)
        scope.internal.append(scope.deterministic(SPLITS, -pt.expm1(log_older), dims).name)
    scope.internal.append(drawn.name)
    # Not cumprod, whose gradient divides by its factors.
    left = pt.exp(pt.concatenate([[0.0], log_older]).cumsum())
    shares = pt.specify_shape(left * pt.concatenate([-pt.expm1(log_older), [1.0]]), len(ages))
    return scope.deterministic("adult_age", shares, (scope.dimension(ages, "age_at_marking"),))


def _older_per_bird(survival: TensorVariable) -> TensorVariable:
    """The older birds for each one of an age, in a steady population: b, for all but the last."""
    classes, survival = survival.type.shape[0], survival.clip(*STEADY_SURVIVAL)
    # The last class gathers all later ages.
    steps = pt.log(survival[:-1]) - pt.log1p(-survival[-1]) * np.eye(classes - 1)[-1]
    later = np.triu(np.ones((classes - 1, classes - 1)))
    return (pt.exp((later * steps).cumsum(axis=1)) * later).sum(axis=1)
