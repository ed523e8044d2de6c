"""The base of every survey: an object that cannot change, and is equal by its content."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd


class Immutable(ABC):
    """An immutable object that its constructor's arguments define."""

    def arguments(self) -> dict[str, Any]:
        """Keywords that rebuild this object: by default, its attributes of the same names."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    @abstractmethod
    def __str__(self) -> str:
        """The size of the data, in one line."""

    def _content(self) -> dict[str, object]:
        """The arguments that equality compares."""
        return self.arguments()

    def differences(self, other: "Immutable") -> list[str]:
        """The parts in which another of this class is not equal."""
        ours, theirs = self._content(), other._content()
        return [name for name in ours if not equal_content(ours[name], theirs[name])]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"

    def __reduce__(self) -> tuple[Callable[[], "Immutable"], tuple[()]]:
        # Arrays come out of a pickle or a deep copy writable, so build the object anew.
        return partial(type(self), **self.arguments()), ()

    def _set(self, **attributes: object) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} cannot be changed: build a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Immutable) or type(other) is not type(self):
            return NotImplemented
        return equal_content(self._content(), other._content())


def equal_content(left: object, right: object) -> bool:
    """Compare by content, with NaN equal to NaN and without regard to storage type."""
    if isinstance(left, dict | pd.DataFrame) and isinstance(right, dict | pd.DataFrame):
        return (
            type(left) is type(right)
            and set(left) == set(right)
            and all(equal_content(left[key], right[key]) for key in left)
        )
    if isinstance(left, dict | pd.DataFrame) or isinstance(right, dict | pd.DataFrame):
        return False
    left, right = np.asarray(left), np.asarray(right)
    if left.shape != right.shape:
        return False
    present = ~np.asarray(pd.isna(left))
    has_same_gaps = np.array_equal(present, ~np.asarray(pd.isna(right)))
    return has_same_gaps and np.array_equal(left[present], right[present])
