"""The distributions on which a tree can be centred."""

import datetime
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from scipy.stats.distributions import rv_frozen

from custom_steps.backend.internals import PositiveContinuous
from ptecol.core.errors import ModelError
from ptecol.parameters.priors import POSITIVE, REAL, is_random
from ptecol.trees.base import (
    Hyperparameter,
    TreeContext,
    add_hyperparameter,
    check_positive,
    describe,
)

# Stands for the logarithm of zero, and keeps gradients finite.
LOG_NOTHING = np.float64(-1e300)
SUPPORTS = {"scale": POSITIVE}

Distribution: TypeAlias = type[pm.Distribution] | TensorVariable | rv_frozen
Location: TypeAlias = Hyperparameter | str | datetime.date | np.datetime64
Tails = tuple[TensorVariable, TensorVariable]


class Centre:
    """A distribution on the survey's time axis that a tree follows on average.

    Parameters
    ----------
    distribution
        A PyMC distribution class with a ``logcdf``, such as ``pm.Gamma``; or one with its
        parameters set, such as ``pm.Gamma.dist(2, 1)`` or ``scipy.stats.gamma(2)``.
    **parameters
        For a class, its parameters. Each is a number, a ``.dist()`` to use as its prior, or a
        variable of the open model.

    Notes
    -----
    Numeric times are used as they are. Dates count time units from the first occasion.

    Examples
    --------
    >>> centre = ptecol.trees.Centre(pm.Gamma, alpha=3, beta=pm.HalfNormal.dist(1))
    """

    # Bins beyond the support, or beyond the precision of a distribution's tails, count alike.
    _least_log_mass = np.log(1e-100)

    def __init__(self, distribution: Distribution, **parameters: TensorLike) -> None:
        is_class = isinstance(distribution, type) and issubclass(distribution, pm.Distribution)
        is_set = is_random(distribution) or hasattr(distribution, "cdf")
        if not (is_class or (is_set and not parameters)):
            raise ModelError(
                "A centre is trees.Laplace(…), trees.Normal(…), trees.Centre(pm.Gamma, alpha=2, "
                "beta=1), or a PyMC or SciPy distribution with its parameters set; "
                f"not {distribution!r}."
            )
        self._distribution = distribution
        self._parameters = parameters

    def log_masses(
        self, context: TreeContext, role: str, cuts: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> TensorVariable:
        """The log-probability of each range of bins, `first` to `last`. Bin 0 is below all cuts.

        A split far out in a tail depends on a ratio of masses that would both underflow.
        """
        below, above = self._log_tails(context, role, cuts)
        below = pt.concatenate([[LOG_NOTHING], below, [0.0]])
        above = pt.concatenate([[0.0], above, [LOG_NOTHING]])
        # Subtract in whichever tail is small, where no digits cancel.
        upper = below[first] > np.log(0.5)
        larger = pt.where(upper, above[first], below[last + 1])
        smaller = pt.where(upper, above[last + 1], below[first])
        masses = larger + pt.log(-pt.expm1(pt.minimum(smaller - larger, -1e-15)))
        return pt.maximum(masses, self._least_log_mass + np.log(last - first + 1.0))

    def _log_tails(self, context: TreeContext, role: str, cuts: np.ndarray) -> Tails:
        """The log-probabilities below and above each cut, each of shape (cuts,)."""
        distribution, least = self._distribution, 2 * self._least_log_mass
        if hasattr(distribution, "rv_op"):  # A class, still without its parameters.
            distribution = distribution.dist(**self._add_parameters(context, role))
        elif not is_random(distribution):
            return distribution.logcdf(cuts).clip(least), distribution.logsf(cuts).clip(least)
        # At the edge of its support a log-cdf is −inf, and its gradient is not a number.
        outside = (cuts <= 0) & isinstance(distribution.owner.op, PositiveContinuous)
        try:
            below = pm.logcdf(distribution, np.where(outside, 1.0, cuts))
        except NotImplementedError:
            raise ModelError(
                f"PyMC has no logcdf for {self!r}, so it cannot be a centre."
            ) from None
        below = pt.where(outside, least, pt.maximum(below, least))
        return below, pt.log(pt.maximum(-pt.expm1(below), np.exp(least)))

    def _add_parameters(self, context: TreeContext, role: str) -> dict[str, TensorLike]:
        return {
            name: add_hyperparameter(context, f"{role}_{name}", value, SUPPORTS.get(name, REAL))
            for name, value in self._parameters.items()
        }

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((self._distribution, *self._parameters.items()))

    def __repr__(self) -> str:
        parts = [f"{name}={describe(value)}" for name, value in self._parameters.items()]
        if type(self) is Centre:
            parts.insert(0, describe(self._distribution))
        return f"{type(self).__name__}({', '.join(parts)})"


class _Symmetric(Centre, ABC):
    _least_log_mass = LOG_NOTHING

    def __init__(
        self, distribution: Distribution, location: Location, scale: Hyperparameter
    ) -> None:
        check_positive("scale", scale)
        if not isinstance(location, Real | TensorVariable | str | datetime.date | np.datetime64):
            raise ModelError(f"location must be a number, a date or a prior, not {location!r}.")
        super().__init__(distribution, location=location, scale=scale)

    @property
    def location(self) -> Location:
        return self._parameters["location"]

    @property
    def scale(self) -> Hyperparameter:
        return self._parameters["scale"]

    def _log_tails(self, context: TreeContext, role: str, cuts: np.ndarray) -> Tails:
        location, scale = self._add_parameters(context, role).values()
        if not isinstance(location, Real | TensorVariable):
            location = context.schedule.position_of([location])[0]
        z = (pt.as_tensor(cuts) - location) / scale
        # One tail serves both sides: PyMC's two branches can overflow and spoil the gradient.
        small = self._log_tail(pt.where(z < 0, -z, z))
        large = pt.log1p(-pt.exp(small))
        return pt.where(z < 0, small, large), pt.where(z < 0, large, small)

    @abstractmethod
    def _log_tail(self, distance: TensorVariable) -> TensorVariable:
        """The log-probability beyond so many scales from the location, on one side."""


class Laplace(_Symmetric):
    """A double exponential centre, with density proportional to exp(−|x − location| / scale).

    Parameters
    ----------
    location, scale
        Each is a number, a ``.dist()`` to use as its prior, or a variable of the open model.
        `location` may be a date.

    Examples
    --------
    >>> centre = ptecol.trees.Laplace(location=pm.Normal.dist(4, 2), scale=1.5)
    """

    def __init__(self, location: Location, scale: Hyperparameter) -> None:
        super().__init__(pm.Laplace, location, scale)

    def _log_tail(self, distance: TensorVariable) -> TensorVariable:
        return -distance - np.log(2)


class Normal(_Symmetric):
    """A normal centre.

    Parameters
    ----------
    location, scale
        The mean and the standard deviation, in the forms that `Laplace` takes.

    Examples
    --------
    >>> centre = ptecol.trees.Normal(location="2024-05-20", scale=7)
    """

    def __init__(self, location: Location, scale: Hyperparameter) -> None:
        super().__init__(pm.Normal, location, scale)

    def _log_tail(self, distance: TensorVariable) -> TensorVariable:
        # Where erfc would underflow, the tail goes on as density over distance.
        near, far = pt.minimum(distance, 30.0), pt.maximum(distance, 30.0)
        return pt.log(pt.erfc(near / np.sqrt(2)) / 2) - (far**2 - 900) / 2 - pt.log(far / 30)


@dataclass(frozen=True)
class WithHazard(Centre):
    """A curve of departure, beside which animals also die or leave at a steady rate."""

    curve: Centre
    hazard: Hyperparameter
    _least_log_mass = LOG_NOTHING

    def _log_tails(self, context: TreeContext, role: str, cuts: np.ndarray) -> Tails:
        below, above = self.curve._log_tails(context, role, cuts)
        hazard = add_hyperparameter(context, f"{role}_hazard", self.hazard, POSITIVE)
        # Exit is given presence, so any start will do that lies before the first cut.
        stayed = -hazard * (cuts - cuts[0] + np.ptp(cuts) / len(cuts))
        return pt.logaddexp(below, above + pt.log(-pt.expm1(stayed))), above + stayed

    def __repr__(self) -> str:
        return f"{self.curve!r} and a steady hazard"


@dataclass(frozen=True)
class WithReplacements(Centre):
    """A curve of arrival, beside which others come in place of those that a steady hazard takes.

    The hazard then leaves the numbers present much as the curves have them, so that the shape of
    the counts does not decide it. Every parameter is a number or a variable of the model.
    """

    arrival: Centre
    departure: Centre
    hazard: TensorLike
    _least_log_mass = LOG_NOTHING

    def _log_tails(self, context: TreeContext, role: str, cuts: np.ndarray) -> Tails:
        come, to_come = self.arrival._log_tails(context, role, cuts)
        _, not_gone = self.departure._log_tails(context, "exit", cuts)
        lost = -pt.expm1(-self.hazard * np.diff(cuts))
        replaced = pt.exp(come[:-1] + not_gone[1:]) * lost
        before = pt.concatenate([[0.0], replaced.cumsum()]) + 1e-300
        after = pt.concatenate([replaced[::-1].cumsum()[::-1], [0.0]]) + 1e-300
        total = pt.log1p(replaced.sum())
        below, above = pt.logaddexp(come, pt.log(before)), pt.logaddexp(to_come, pt.log(after))
        return below - total, above - total

    def __repr__(self) -> str:
        return f"{self.arrival!r} and replacements"
