"""The distributions on which a tree can be centred."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor import TensorVariable

from custom_steps.backend.internals import PositiveContinuous
from ptecol.core.errors import ModelError
from ptecol.parameters.priors import check_in_model, check_prior, is_random
from ptecol.trees.base import Site

POSITIVE, REAL = (0, np.inf), (-np.inf, np.inf)
# Stands for the logarithm of zero, and keeps gradients finite.
LOG_NOTHING = np.float64(-1e300)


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
    """

    # Bins beyond the support, or beyond the precision of a distribution's tails, count alike.
    _least_log_mass = np.log(1e-100)

    def __init__(self, distribution: Any, **parameters: Any) -> None:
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
        self, site: Site, role: str, cuts: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> Any:
        """The log-probability of each run of bins. Bin 0 lies below the first cut.

        A split far out in a tail depends on a ratio of masses that would both underflow.
        """
        below, above = self._log_tails(site, role, cuts)
        below = pt.concatenate([[LOG_NOTHING], below, [0.0]])
        above = pt.concatenate([[0.0], above, [LOG_NOTHING]])
        # Subtract in whichever tail is small, where no digits cancel.
        upper = below[first] > np.log(0.5)
        larger = pt.where(upper, above[first], below[last + 1])
        smaller = pt.where(upper, above[last + 1], below[first])
        masses = larger + pt.log(-pt.expm1(pt.minimum(smaller - larger, -1e-15)))
        return pt.maximum(masses, self._least_log_mass + np.log(last - first + 1.0))

    def _log_tails(self, site: Site, role: str, cuts: np.ndarray) -> tuple[Any, Any]:
        distribution, least = self._distribution, 2 * self._least_log_mass
        if hasattr(distribution, "rv_op"):  # A class, still without its parameters.
            distribution = distribution.dist(**self._settings(site, role))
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

    def _settings(self, site: Site, role: str) -> dict[str, Any]:
        return {
            name: setting(site, f"{role}_{name}", value, POSITIVE if name == "scale" else REAL)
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

    def __init__(self, distribution: Any, location: Any, scale: Any) -> None:
        check_positive("scale", scale)
        if not isinstance(location, Real | TensorVariable | str | datetime.date | np.datetime64):
            raise ModelError(f"location must be a number, a date or a prior, not {location!r}.")
        super().__init__(distribution, location=location, scale=scale)

    @property
    def location(self) -> Any:
        return self._parameters["location"]

    @property
    def scale(self) -> Any:
        return self._parameters["scale"]

    def _log_tails(self, site: Site, role: str, cuts: np.ndarray) -> tuple[Any, Any]:
        location, scale = self._settings(site, role).values()
        if not isinstance(location, Real | TensorVariable):
            location = site.schedule.position_of([location])[0]
        z = (pt.as_tensor(cuts) - location) / scale
        # One tail serves both sides: PyMC's two branches can overflow and spoil the gradient.
        small = self._log_tail(pt.where(z < 0, -z, z))
        large = pt.log1p(-pt.exp(small))
        return pt.where(z < 0, small, large), pt.where(z < 0, large, small)

    @abstractmethod
    def _log_tail(self, distance: Any) -> Any:
        """The log-probability beyond so many scales from the location, on one side."""


class Laplace(_Symmetric):
    """A double exponential centre, with density proportional to exp(−|x − location| / scale).

    Each parameter is a number, a ``.dist()`` to use as its prior, or a variable of the open
    model. `location` may be a date.
    """

    def __init__(self, location: Any, scale: Any) -> None:
        super().__init__(pm.Laplace, location, scale)

    def _log_tail(self, distance: Any) -> Any:
        return -distance - np.log(2)


class Normal(_Symmetric):
    """A normal centre, with mean `location` and standard deviation `scale`. See `Laplace`."""

    def __init__(self, location: Any, scale: Any) -> None:
        super().__init__(pm.Normal, location, scale)

    def _log_tail(self, distance: Any) -> Any:
        # Where erfc would underflow, the tail goes on as density over distance.
        near, far = pt.minimum(distance, 30.0), pt.maximum(distance, 30.0)
        return pt.log(pt.erfc(near / np.sqrt(2)) / 2) - (far**2 - 900) / 2 - pt.log(far / 30)


class WithHazard(Centre):
    """A curve of departure, beside which animals also die or leave at a steady rate."""

    _least_log_mass = LOG_NOTHING

    def __init__(self, curve: Centre, hazard: Any) -> None:
        self._distribution, self._parameters = curve, {"hazard": hazard}

    def _log_tails(self, site: Site, role: str, cuts: np.ndarray) -> tuple[Any, Any]:
        below, above = self._distribution._log_tails(site, role, cuts)
        hazard = setting(site, f"{role}_hazard", self._parameters["hazard"], POSITIVE)
        # Exit is given presence, so any start will do that lies before the first cut.
        stayed = -hazard * (cuts - cuts[0] + np.ptp(cuts) / len(cuts))
        return pt.logaddexp(below, above + pt.log(-pt.expm1(stayed))), above + stayed

    def __repr__(self) -> str:
        return f"{self._distribution!r} and a steady hazard"


class WithReplacements(Centre):
    """A curve of arrival, beside which others come in place of those that a steady hazard takes.

    The hazard then leaves the numbers present much as the curves have them, so that the shape of
    the counts does not decide it. Every setting is a number or a variable of the model.
    """

    _least_log_mass = LOG_NOTHING

    def __init__(self, arrival: Centre, departure: Centre, hazard: Any) -> None:
        self._distribution, self._parameters = arrival, {"departure": departure, "hazard": hazard}

    def _log_tails(self, site: Site, role: str, cuts: np.ndarray) -> tuple[Any, Any]:
        come, to_come = self._distribution._log_tails(site, role, cuts)
        _, not_gone = self._parameters["departure"]._log_tails(site, "exit", cuts)
        lost = -pt.expm1(-self._parameters["hazard"] * np.diff(cuts))
        replaced = pt.exp(come[:-1] + not_gone[1:]) * lost
        before = pt.concatenate([[0.0], replaced.cumsum()]) + 1e-300
        after = pt.concatenate([replaced[::-1].cumsum()[::-1], [0.0]]) + 1e-300
        total = pt.log1p(replaced.sum())
        below, above = pt.logaddexp(come, pt.log(before)), pt.logaddexp(to_come, pt.log(after))
        return below - total, above - total

    def __repr__(self) -> str:
        return f"{self._distribution!r} and replacements"


def setting(site: Site, name: str, value: Any, support: Sequence[float]) -> Any:
    """A number as it is, a prior as a new variable, or the model's own variable."""
    if not isinstance(value, TensorVariable):
        return value
    if is_random(value) and value.name is None:
        check_prior(name, value, site.scope.model, (), support)
        site.scope.watch(name, value, support, default=getattr(value.tag, "is_default", False))
        return site.scope.random(name, change_dist_size(value, ()))
    check_in_model(name, value, site.scope.model)
    return value


def check_positive(name: str, value: Any) -> None:
    if not isinstance(value, TensorVariable) and not (
        isinstance(value, Real) and 0 < float(value) < np.inf
    ):
        raise ModelError(f"{name} must be a positive number or a prior, not {value!r}.")


def describe(value: Any) -> str:
    """A setting in a few characters."""
    if is_random(value) and value.name is None:
        return f"<{value.owner.op.name} prior>"
    if hasattr(value, "cdf") and hasattr(value, "dist"):
        return f"<scipy {value.dist.name}>"
    return getattr(value, "__name__", None) or getattr(value, "name", None) or repr(value)
