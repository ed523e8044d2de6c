"""What the sampler asks of a distribution whose normalising constant is unknown."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from custom_steps.mcmc.sampler import StateT, Variables

Parameters = Sequence[np.ndarray]
# Each method, and how many nearly independent values it simulates at a time by default.
METHODS = {"mcmh": 100, "double": 3, "exchange": 1}
# Calls of a user's simulator before a draw of the variable itself is taken from it.
BURN_IN = 200


class Law(ABC):
    has_exact = True

    @abstractmethod
    def allows(self, parameters: Parameters) -> bool: ...

    @abstractmethod
    def log_densities(self, values: Any, parameters: Parameters) -> np.ndarray:
        """Unnormalised, for each of several values."""

    @abstractmethod
    def chain(self, start: Any, count: int, parameters: Parameters, rng: Any) -> Any:
        """Nearly independent values, by a Markov chain from `start`, which is left as it is."""

    @abstractmethod
    def exact(self, parameters: Parameters, rng: Any) -> np.ndarray: ...

    @abstractmethod
    def draw(self, start: Any, parameters: Parameters, rng: Any) -> np.ndarray:
        """One value that owes next to nothing to `start`."""

    def barrier(self, parameters: Parameters) -> float:
        """What to take off the log-density, to keep a chain where the simulator can be trusted."""
        return 0.0

    def information(self, value: np.ndarray, parameters: Parameters) -> np.ndarray | None:
        """Roughly the Fisher information in the parameters, laid end to end, to shape proposals."""
        return None


@dataclass(frozen=True)
class UsersLaw(Law):
    log_density: Callable[..., float]
    simulate: Callable[..., Any] | None
    simulate_exactly: Callable[..., Any] | None

    @property
    def has_exact(self) -> bool:  # type: ignore[override]
        return self.simulate_exactly is not None

    def allows(self, parameters: Parameters) -> bool:
        return all(np.isfinite(each).all() for each in parameters)

    def log_densities(self, values: Any, parameters: Parameters) -> np.ndarray:
        return np.array([float(self.log_density(value, *parameters)) for value in values])

    def chain(self, start: Any, count: int, parameters: Parameters, rng: Any) -> Any:
        if self.simulate is None:
            return [self.exact(parameters, rng) for _ in range(count)]
        values = [start]
        for _ in range(count + 1):
            values.append(np.asarray(self.simulate(rng, np.array(values[-1]), *parameters)))
        return values[2:]

    def exact(self, parameters: Parameters, rng: Any) -> np.ndarray:
        assert self.simulate_exactly is not None
        return np.asarray(self.simulate_exactly(rng, *parameters))

    def draw(self, start: Any, parameters: Parameters, rng: Any) -> np.ndarray:
        if self.has_exact:
            return self.exact(parameters, rng)
        return self.chain(start, BURN_IN, parameters, rng)[-1]


class Companion(Protocol[StateT]):
    """A sampler whose sweeps change the `moved` variables of another sampler's position."""

    moved: Variables

    def init(self, position: np.ndarray) -> StateT: ...
    def sweep(
        self, state: StateT, position: np.ndarray, rng: Generator, tune: bool, *, is_continued: bool
    ) -> None: ...


@dataclass(frozen=True)
class Method:
    """How a law's ratios of normalising constants are dealt with.

    `companion` makes a sampler of a latent value, to take turns with that of the parameters.
    """

    law: Law
    name: str
    samples: int | None = None
    companion: Callable[..., Companion | None] | None = None

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise ValueError(f"method must be 'mcmh', 'double' or 'exchange', not {self.name!r}.")
        if self.name == "exchange" and not self.law.has_exact:
            raise ValueError(
                "The exchange algorithm needs an exact simulator, as simulate_exactly=."
            )
        if not isinstance(self.count, Integral) or self.count < 1:
            raise ValueError(f"samples must be a whole number, 1 or more, not {self.samples!r}.")

    @property
    def count(self) -> int:
        return METHODS[self.name] if self.samples is None else self.samples
