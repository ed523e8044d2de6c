"""Checks of plain numbers, for factories, simulators and results alike."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ptecol.core.errors import ModelError


def as_integer(name: str, value: object, least: int = 1) -> int:
    """The argument `name` as an integer of `least` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def as_positive(name: str, value: object) -> float:
    """The argument `name` as a finite number above 0."""
    if not 0 < (number := _as_float(value)) < np.inf:
        raise ModelError(f"{name} must be a positive number, not {value!r}.")
    return number


def as_positive_array(name: str, values: ArrayLike, size: int, most: float = np.inf) -> np.ndarray:
    """The argument `name`, which is one number for all or one for each, with shape (size,)."""
    values = np.array(values, float)
    if values.shape not in ((), (size,)) or not ((values > 0) & (values <= most)).all():
        limit = f", at most {most:g}" if most < np.inf else ""
        raise ModelError(f"{name} must be one positive number, or {size} of them{limit}.")
    return values * np.ones(size)


def levels(prob: object) -> list[float]:
    """The quantile levels of the median and of the equal-tailed interval that holds `prob`."""
    if not 0 < (mass := _as_float(prob)) < 1:
        raise ModelError(f"prob must lie between 0 and 1, not {prob!r}.")
    return [0.5, (1 - mass) / 2, (1 + mass) / 2]


def _as_float(value: object) -> float:
    """NaN for anything but a real number."""
    number = value[()] if isinstance(value, np.ndarray) else value
    return float(number) if isinstance(number, Real) and not isinstance(number, bool) else np.nan
