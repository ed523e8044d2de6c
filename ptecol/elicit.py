"""Turn what an ecologist knows into priors."""

import datetime
from collections.abc import Callable
from numbers import Real

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy import integrate, optimize, special

from ptecol import trees
from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Schedule, Survey
from ptecol.data.surveys.schedule import numbers_or_dates

__all__ = ["probability", "size", "timing", "visit_length", "visits"]

Time = float | str | datetime.date | np.datetime64


def probability(low: float, high: float, *, prob: float = 0.95) -> TensorVariable:
    """A Beta prior for a probability that lies between `low` and `high`.

    Parameters
    ----------
    low, high : float
        The prior leaves equal weight below the one and above the other. If `low` is 0 or
        `high` is 1, all that weight lies beyond the other end.
    prob : float
        How sure you are that the probability lies between them.

    Returns
    -------
    TensorVariable
        A ``pm.Beta.dist``, as for ``priors={"capture": …}``.

    Examples
    --------
    >>> capture = ptecol.elicit.probability(0.2, 0.6)
    """
    _check_prob(prob)
    _check_range(low, high)
    if low < 0 or high > 1:
        raise ModelError(f"A probability lies between 0 and 1, not between {low:g} and {high:g}.")
    if low == 0 and high == 1:
        raise ModelError("Every probability lies between 0 and 1. Keep the default prior.")
    if low == 0:
        return pm.Beta.dist(1.0, np.log1p(-prob) / np.log1p(-high))
    if high == 1:
        return pm.Beta.dist(np.log1p(-prob) / np.log(low), 1.0)
    tail = (1 - prob) / 2

    def beta_for(alpha: float) -> float:
        return _solve(lambda beta: special.betainc(alpha, beta, low) / tail - 1, alpha)

    alpha = _solve(lambda alpha: 1 - special.betainc(beta_for(alpha), alpha, 1 - high) / tail)
    return pm.Beta.dist(alpha, beta_for(alpha))


def size(
    low: float | None = None,
    high: float | None = None,
    *,
    mean: float | None = None,
    prob: float = 0.95,
) -> TensorVariable:
    """A Gamma prior for the expected number of animals, from `high` and either `low` or `mean`.

    Parameters
    ----------
    low, high : float
        The prior leaves equal weight below the one and above the other. If `low` is 0, or
        `mean` stands in its place, all that weight lies above `high`.
    mean : float, optional
        Your best guess, as in ``size(mean=76, high=135)``.
    prob : float
        How sure you are that the size lies in the range.

    Returns
    -------
    TensorVariable
        A ``pm.Gamma.dist``, as for ``priors={"intensity": …}``.

    Examples
    --------
    >>> intensity = ptecol.elicit.size(200, 800)
    """
    _check_prob(prob)
    if high is None or (low is None) == (mean is None):
        raise ModelError("Give a size as size(low, high), or as size(mean=…, high=…).")
    if mean is not None:
        _check_range(mean, high, "mean")
        if mean <= 0:
            raise ModelError(f"mean must be positive, not {mean:g}.")
        shape = _shape_from_mean(mean, high, prob)
        return pm.Gamma.dist(shape, shape / mean)
    assert low is not None
    _check_range(low, high)
    if low < 0:
        raise ModelError(f"A size cannot be negative, but low is {low:g}.")
    if low == 0:
        return pm.Gamma.dist(1.0, -np.log1p(-prob) / high)
    tail = (1 - prob) / 2
    shape = _solve(
        lambda k: 1 - special.gammainc(k, special.gammainccinv(k, tail) * low / high) / tail
    )
    return pm.Gamma.dist(shape, special.gammainccinv(shape, tail) / high)


def visits(low: float, high: float, occasions: int, *, prob: float = 0.95) -> TensorVariable:
    """A Beta prior on arrival, from a range for the visits that a kind of animal expects to make.

    As in Matechou and Argiento, that is `probability` for low / occasions to high / occasions. It
    leaves aside that every animal visits at least once.

    Parameters
    ----------
    low, high : float
    occasions : int
        In the season, the closed ones too.
    prob : float
        How sure you are that the number lies between them.

    Returns
    -------
    TensorVariable
        A ``pm.Beta.dist``, as for ``priors={"arrival": …}``.

    Examples
    --------
    >>> arrival = ptecol.elicit.visits(2, 10, occasions=90)
    """
    _check_range(low, high)
    if not (_is_number(occasions) and 0 <= low < high <= occasions):
        raise ModelError(f"Visits must lie between 0 and the {occasions!r} occasions.")
    return probability(low / occasions, high / occasions, prob=prob)


def visit_length(low: float, high: float, *, prob: float = 0.95) -> TensorVariable:
    """A Beta prior on departure, from a range for the mean length of a kind of animal's visits.

    That length is one over the probability of departure, unless the next visit cuts it short.

    Parameters
    ----------
    low, high : float
        In occasions, with both the first and the last counted. So neither is below 1.
    prob : float
        How sure you are that the length lies between them.

    Returns
    -------
    TensorVariable
        A ``pm.Beta.dist``, as for ``priors={"departure": …}``.

    Examples
    --------
    >>> departure = ptecol.elicit.visit_length(2, 7)
    """
    _check_range(low, high)
    if low < 1:
        raise ModelError(f"A visit lasts at least one occasion, but low is {low:g}.")
    return probability(1 / high, 1 / low, prob=prob)


def timing(
    start: Time,
    end: Time,
    survey: Survey | Schedule | None = None,
    *,
    prob: float = 0.95,
    uncertainty: float | tuple[float, float] = 0.5,
) -> trees.Laplace:
    """A curve of arrival or departure, under which most animals move between two times.

    Parameters
    ----------
    start, end : numbers or dates
    survey : optional
        The survey, which dates need to be placed on its time axis.
    prob : float
        The share of animals that move between the two times, averaged over the curve's priors.
    uncertainty : float, or a pair for the location and the scale
        From 0, which fixes the parameter, to below 1. With probability `prob`, the peak lies in
        this central fraction of the range. It is also the scale's coefficient of variation.

    Returns
    -------
    trees.Laplace
        With a Normal prior on its location and a Gamma prior on its scale.

    Examples
    --------
    >>> arrival = ptecol.trees.Forward(ptecol.elicit.timing(3, 9))
    """
    _check_prob(prob)
    first, last = _positions(start, end, survey)
    of_location, of_scale = _uncertainties(uncertainty)
    middle, half = (first + last) / 2, (last - first) / 2
    # From here on, times are distances from the middle in units of half the range.
    sigma = of_location / -special.ndtri((1 - prob) / 2)

    def outside(mean: float) -> float:
        if not of_scale:
            return _beyond_one(sigma, mean)
        shape = of_scale**-2

        def at(z: float) -> float:  # Over the scale's normal score, where the integrand is smooth.
            scale = mean / shape * special.gammainccinv(shape, special.ndtr(-z))
            return _beyond_one(sigma, max(scale, 1e-300)) * np.exp(-z * z / 2)

        return integrate.quad(at, -8, 8, epsabs=0, epsrel=1e-9)[0] / np.sqrt(2 * np.pi)

    scale = half * _solve(lambda mean: outside(mean) / (1 - prob) - 1)
    return trees.Laplace(
        pm.Normal.dist(middle, half * sigma) if of_location else middle,
        pm.Gamma.dist(of_scale**-2, of_scale**-2 / scale) if of_scale else scale,
    )


def _beyond_one(sigma: float, scale: float) -> float:
    """P(|X + Y| > 1), for a Normal X and a Laplace Y that are centred on 0."""
    if not sigma:
        return np.exp(-1 / scale)
    x, ratio = 1 / sigma, sigma / scale

    def term(x: float) -> float:  # exp(r²/2 + rx) Φ(−r − x), in whichever form cannot overflow.
        if ratio + x < 0:
            return np.exp(ratio * (ratio / 2 + x)) * special.ndtr(-ratio - x)
        return np.exp(-x * x / 2) * special.erfcx((ratio + x) / np.sqrt(2)) / 2

    return 2 * special.ndtr(-x) + term(-x) - term(x)


def _shape_from_mean(mean: float, high: float, prob: float) -> float:
    """Two shapes put `prob` below `high`. The smaller piles up at 0, which nobody means."""

    def reach(shape: float) -> float:
        return special.gammaincinv(shape, prob) / shape

    peak = optimize.minimize_scalar(lambda x: -reach(np.exp(x)), bounds=(np.log(1 - prob), 12))
    widest = float(np.exp(peak.x))
    if reach(widest) * mean <= high:
        raise ModelError(
            f"No Gamma prior with a mean of {mean:g} leaves {1 - prob:.3g} of its weight above "
            f"{high:g}. Lower high, raise prob, or give size(low, high)."
        )
    return widest + _solve(lambda extra: 1 - reach(widest + extra) * mean / high)


def _solve(rising: Callable[[float], float], guess: float = 1.0) -> float:
    """The positive root of a rising function, whose value is a relative error."""

    def on_log(x: float) -> float:
        return rising(np.exp(x))

    low = high = np.log(guess)
    while low > -200 and on_log(low) > 0:
        low -= 1
    while high < 200 and on_log(high) <= 0:
        high += 1
    if on_log(low) <= 0 < on_log(high):
        root = optimize.brentq(on_log, low, high, xtol=1e-14, disp=False)
        if abs(on_log(root)) < 1e-6:
            return float(np.exp(root))
    raise ModelError(
        "No prior could be found that says this exactly: the range is too narrow or too wide, or "
        "prob is too close to 0 or 1. To fix a value, give the number to the keyword itself."
    )


def _positions(start: Time, end: Time, survey: Survey | Schedule | None) -> tuple[float, float]:
    schedule = getattr(survey, "schedule", survey)
    if survey is not None and not isinstance(schedule, Schedule):
        raise ModelError(f"survey must be a survey, such as Counts, not {type(survey).__name__}.")
    try:
        times = [numbers_or_dates([time]) for time in (start, end)]
        dated = [time.dtype.kind == "M" for time in times]
        if any(dated) and not all(dated):
            raise ModelError("start and end must both be numbers, or both be dates.")
        if any(dated):
            if not isinstance(schedule, Schedule):
                raise ModelError("Dates need the survey's time axis: timing(start, end, survey).")
            times = [schedule.position_of(time) for time in times]
        first, last = (float(time[0]) for time in times)
    except DataError as error:
        raise ModelError(f"{start!r} and {end!r} cannot be used as times. {error}") from None
    if not first < last:
        raise ModelError(f"start must come before end, but they are {start!r} and {end!r}.")
    return first, last


def _uncertainties(uncertainty: float | tuple[float, float]) -> tuple[float, float]:
    pair = uncertainty if isinstance(uncertainty, tuple | list) else (uncertainty, uncertainty)
    if len(pair) != 2 or not all(_is_number(value) and 0 <= value < 1 for value in pair):
        raise ModelError(
            "uncertainty must be a number from 0 to below 1, or one each for the location and the "
            f"scale, not {uncertainty!r}."
        )
    return float(pair[0]), float(pair[1])


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def _check_prob(prob: float) -> None:
    if not (_is_number(prob) and 0 < prob < 1):
        raise ModelError(f"prob must lie between 0 and 1, such as 0.95, not {prob!r}.")


def _check_range(low: float, high: float, first: str = "low") -> None:
    for name, value in ((first, low), ("high", high)):
        if not _is_number(value):
            raise ModelError(f"{name} must be a finite number, not {value!r}.")
    if not low < high:
        raise ModelError(f"{first} must be below high, but they are {low:g} and {high:g}.")
