"""Checks of plain numbers, for factories, simulators and results alike."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from ptecol.core.errors import ModelError


def check_integer(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def check_positive(name: str, value: Any) -> float:
    if not (_is_number(value) and 0 < value < np.inf):
        raise ModelError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def check_positive_array(name: str, values: Any, size: int, most: float = np.inf) -> np.ndarray:
    """One for all, or one for each."""
    values = np.array(values, float)
    if values.shape not in ((), (size,)) or not ((values > 0) & (values <= most)).all():
        limit = f", at most {most:g}" if most < np.inf else ""
        raise ModelError(f"{name} must be one positive number, or {size} of them{limit}.")
    return values * np.ones(size)


def levels(prob: Any) -> list[float]:
    """Of the median, and of the ends of the equal-tailed interval that holds `prob`."""
    if not (_is_number(prob) and 0 < prob < 1):
        raise ModelError(f"prob must lie between 0 and 1, not {prob!r}.")
    return [0.5, (1 - prob) / 2, (1 + prob) / 2]


def _is_number(value: Any) -> bool:
    number = value[()] if isinstance(value, np.ndarray) else value
    return isinstance(number, Real) and not isinstance(number, bool)
