"""Choose the age classes, and find those that a marked bird can be in each year."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Recoveries
from ptecol.models.ring_recovery.likelihood import ADULT, YOUNG
from ptecol.parameters.places import Strata
from ptecol.parameters.predictor import Predictor

MAX_AGE = 200


def read_max_age(value: Any) -> int:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and 1 <= float(value) <= MAX_AGE and float(value).is_integer()):
        raise ModelError(f"max_age must be a whole number from 1 to {MAX_AGE}, not {value!r}.")
    return int(value)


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
    return Strata(ages, ages, pd.DataFrame(index=ages), reached, ages)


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
