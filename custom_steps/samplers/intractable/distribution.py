"""A variable whose density is known only up to a constant that depends on its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Protocol

import numpy as np
import pymc as pm
from numpy.random import Generator
from numpy.typing import ArrayLike
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.core.tensors import dist_params, joint_variable, tag_ancestors, with_static_shape
from custom_steps.mcmc.adapter import register
from custom_steps.mcmc.flat_model import sources
from custom_steps.mcmc.guard import Unnormalised
from custom_steps.mcmc.sampler import StateT, Variables

# Each method, and how many nearly independent values it simulates at a time by default.
METHODS = {"mcmh": 100, "double": 3, "exchange": 1}
# Calls of a user's simulator before a draw of the variable itself is taken from it.
BURN_IN = 200
Parameters = Sequence[np.ndarray]
Values = np.ndarray | Sequence[np.ndarray]


class IntractableDensity(ABC):
    """What the sampler asks of a distribution whose normalising constant is unknown."""

    has_exact = True

    @abstractmethod
    def allows(self, parameters: Parameters) -> bool: ...

    @abstractmethod
    def log_densities(self, values: Values, parameters: Parameters) -> np.ndarray:
        """Unnormalised, for each of several values."""

    @abstractmethod
    def chain(
        self, start: np.ndarray, count: int, parameters: Parameters, rng: Generator
    ) -> Values:
        """Nearly independent values, by a Markov chain from `start`, which is left as it is."""

    @abstractmethod
    def exact(self, parameters: Parameters, rng: Generator) -> np.ndarray: ...

    @abstractmethod
    def draw(self, start: np.ndarray, parameters: Parameters, rng: Generator) -> np.ndarray:
        """One value that owes next to nothing to `start`."""

    def barrier(self, parameters: Parameters) -> float:
        """What to take off the log-density, to keep a chain where the simulator can be trusted."""
        return 0.0

    def information(self, value: np.ndarray, parameters: Parameters) -> np.ndarray | None:
        """Roughly the Fisher information in the parameters, laid end to end, to shape proposals."""
        return None

    def logp(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        """For `joint_variable`, as is `random`. The last parameter is the start."""
        return Unnormalised(self)(value, *parameters[:-1])

    def random(self, *parameters: np.ndarray, rng: Generator, size: object) -> np.ndarray:
        return self.draw(parameters[-1], [np.asarray(each) for each in parameters[:-1]], rng)


@dataclass(frozen=True)
class UserDensity(IntractableDensity):
    log_density: Callable[..., float]
    simulate: Callable[..., ArrayLike] | None
    simulate_exactly: Callable[..., ArrayLike] | None

    @property
    def has_exact(self) -> bool:  # type: ignore[override]
        return self.simulate_exactly is not None

    def allows(self, parameters: Parameters) -> bool:
        return all(np.isfinite(each).all() for each in parameters)

    def log_densities(self, values: Values, parameters: Parameters) -> np.ndarray:
        return np.array([float(self.log_density(value, *parameters)) for value in values])

    def chain(
        self, start: np.ndarray, count: int, parameters: Parameters, rng: Generator
    ) -> Values:
        if self.simulate is None:
            return [self.exact(parameters, rng) for _ in range(count)]
        values = [start]
        for _ in range(count + 1):
            values.append(np.asarray(self.simulate(rng, np.array(values[-1]), *parameters)))
        return values[2:]

    def exact(self, parameters: Parameters, rng: Generator) -> np.ndarray:
        assert self.simulate_exactly is not None
        return np.asarray(self.simulate_exactly(rng, *parameters))

    def draw(self, start: np.ndarray, parameters: Parameters, rng: Generator) -> np.ndarray:
        if self.has_exact:
            return self.exact(parameters, rng)
        return self.chain(start, BURN_IN, parameters, rng)[-1]


class LatentSampler(Protocol[StateT]):
    """A sampler whose sweeps change the `moved` variables of another sampler's position."""

    moved: Variables

    def init(self, position: np.ndarray) -> StateT: ...
    def sweep(
        self, state: StateT, position: np.ndarray, rng: Generator, tune: bool, is_continued: bool
    ) -> None: ...


@dataclass(frozen=True)
class Method:
    """How a density's ratios of normalising constants are dealt with.

    `latent_sampler` makes a sampler of a latent value, to take turns with that of the parameters.
    """

    density: IntractableDensity
    name: str
    samples: int | None = None
    latent_sampler: Callable[..., LatentSampler | None] | None = None

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise ValueError(f"method must be 'mcmh', 'double' or 'exchange', not {self.name!r}.")
        if self.name == "exchange" and not self.density.has_exact:
            raise ValueError(
                "The exchange algorithm needs an exact simulator, as simulate_exactly=."
            )
        if not isinstance(self.count, Integral) or self.count < 1:
            raise ValueError(f"samples must be a whole number, 1 or more, not {self.samples!r}.")

    @property
    def count(self) -> int:
        return METHODS[self.name] if self.samples is None else self.samples


def Intractable(
    name: str,
    *parameters: TensorLike,
    log_density: Callable[..., float],
    observed: ArrayLike,
    simulate: Callable[..., ArrayLike] | None = None,
    simulate_exactly: Callable[..., ArrayLike] | None = None,
    method: str = "mcmh",
    samples: int | None = None,
) -> TensorVariable:
    """Observe a value whose density lacks its normalising constant.

    ``pm.sample()`` gives the variables behind the parameters to `MCMHStep`. The three functions
    take and give NumPy values.

    Parameters
    ----------
    name : str
    *parameters : numbers, arrays or tensors
    log_density : function
        ``log_density(value, *parameters)``, less any term that does not depend on the value.
    observed : array
    simulate : function, optional
        ``simulate(rng, value, *parameters)`` runs a Markov chain on from a value, for long enough
        that the one which it returns is nearly independent of that.
    simulate_exactly : function, optional
        ``simulate_exactly(rng, *parameters)`` gives an exact, independent draw.
    method : {"mcmh", "double", "exchange"}
        Exchange is exact, and needs `simulate_exactly`. Double Metropolis–Hastings is exchange
        with the last value of a short chain, and is as exact as that is. MCMH weighs many values.
    samples : int, optional
        How many values to simulate at a time: by default 100 for MCMH, and 3 for double.

    Returns
    -------
    TensorVariable, in the shape of `observed`

    Examples
    --------
    >>> with pm.Model():
    ...     _ = custom_steps.Intractable(
    ...         "count", pm.Gamma("rate", 4, 0.5), observed=[7, 9],
    ...         log_density=lambda x, rate: x.sum() * np.log(rate),
    ...         simulate_exactly=lambda rng, rate: rng.poisson(rate, 2),
    ...     )
    """
    if simulate is None and simulate_exactly is None:
        raise ValueError("Intractable needs a simulator: give simulate= or simulate_exactly=.")
    observed = np.array(observed)
    if observed.dtype.kind not in "biuf" or not np.isfinite(observed).all():
        raise ValueError("observed must be finite numbers.")
    observed = observed.astype(float if observed.dtype.kind == "f" else np.int64)
    chosen = Method(UserDensity(log_density, simulate, simulate_exactly), method, samples)
    return add_variable(name, chosen, parameters, observed, observed=observed)


def add_variable(
    name: str, method: Method, inputs: Sequence[TensorLike], start: np.ndarray, **options: object
) -> TensorVariable:
    model, parameters = pm.modelcontext(None), [with_static_shape(each) for each in inputs]
    behind = sources(model, parameters)
    if odd := [rv for rv in behind if not rv.dtype.startswith("float") or method_of(rv)]:
        raise ValueError(
            f"The parameters of {name} depend on {odd[0].name}, but MCMHStep can sample only "
            "continuous variables with ordinary densities."
        )
    logp, random = method.density.logp, method.density.random
    variable = joint_variable(
        name, parameters, start, logp, random, class_name="Intractable", **options
    )
    # Each CustomDist has a class of its own, which unlike a tag survives changes to the model.
    type(variable.owner.op).intractable_method = method
    tag_ancestors(parameters, "mcmh_model")
    register("mcmh", variable)
    return variable


def method_of(variable: TensorVariable) -> Method | None:
    return getattr(variable.owner.op, "intractable_method", None)


def parameters_of(variable: TensorVariable) -> Variables:
    """Of a `joint_variable`, without its start."""
    return dist_params(variable)[:-1]
