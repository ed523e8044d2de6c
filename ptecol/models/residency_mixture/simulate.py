"""Simulate residents, part-timers and transients, by default as Caruso and others did."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories
from ptecol.data.surveys.schedule import Times
from ptecol.grid.simulate import Truth, draw_exits, make_schedule, probabilities, trap
from ptecol.mixtures.simulate import checked_shares, full_table, pooled_survey
from ptecol.models.residency_mixture import RESIDENCY

# Days from each of a year's ten occasions to the next.
LAGS = (20, 1, 12, 15, 56, 9, 9, 12, 10, 240)


def residency_mixture(
    pool: int = 500,
    occasions: int | None = None,
    *,
    shares: ArrayLike = (0.2, 0.45, 0.35),
    recruitment: ArrayLike | None = None,
    survival: ArrayLike = (0.997, 0.997, 0.01),
    capture: ArrayLike = 0.5,
    capture_time_spread: float = 0.5,
    absence: float = 0.7,
    times: Times | None = None,
    secondaries: ArrayLike | None = None,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[Histories, Truth]:
    """Simulate sightings of residents, part-timers and transients. The defaults are the paper's.

    Parameters
    ----------
    pool : int
        The animals that could be recruited, M. Those that are make the superpopulation.
    occasions : int, optional
        40, unless `times` or `secondaries` says otherwise.
    shares : array (3,)
        Of the pool, w.
    recruitment : array (3, periods), optional
        The probability ρ that an animal still in the pool enters before each period. By default
        40% of residents and part-timers are there at the start, and transients come steadily.
    survival : array (3,)
        Per unit of time.
    capture : float or array (occasions,)
        Of an animal that is in the area. NaN for an occasion that is not sampled.
    capture_time_spread : float
        The standard deviation of the occasions' effects, which are added to the logit of capture.
    absence : float
        The probability δ that a part-timer is away on an occasion.
    times, secondaries, time_unit
        See `Histories`. By default, ten occasions a year, in months of 30 days.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    histories : Histories
    truth : dict
        The true values, under the names that the posterior uses, and each animal's `component`.

    Examples
    --------
    >>> histories, truth = ptecol.simulate.residency_mixture(200, 10, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    if times is None and secondaries is None:
        times = np.cumsum([0, *np.resize(LAGS, (occasions or 40) - 1)]) / 30
        time_unit = time_unit or "month"
    schedule = make_schedule(occasions, 40, times, secondaries, time_unit)
    periods, shape = schedule.n_periods, (schedule.n_occasions,)
    if np.size(shares) != len(RESIDENCY):
        raise ModelError(f"shares must have one value for each of {', '.join(RESIDENCY)}.")
    recruitment = _default_recruitment(periods) if recruitment is None else recruitment
    recruitment = full_table(recruitment, "recruitment", len(RESIDENCY), periods)
    survival = probabilities(survival, "survival", (len(RESIDENCY),))
    capture = probabilities(capture, "capture", shape, has_gaps=True)
    capture = expit(logit(capture) + rng.normal(0, capture_time_spread, shape))
    away = (0, float(probabilities(absence, "absence", ())), 0)

    trappings = []
    for k, size in enumerate(rng.multinomial(pool, checked_shares(shares))):
        chances = probabilities(recruitment[k], "recruitment", (periods,))
        recruited = rng.random((size, periods)) < chances
        lives = draw_exits(
            recruited.argmax(axis=1)[recruited.any(axis=1)], survival[k], schedule, rng
        )
        found = trap(lives, capture, schedule, rng)
        in_area = rng.random(found.caught.shape) >= away[k]
        trappings.append(replace(found, caught=found.caught & in_area))
    histories, truth = pooled_survey(trappings, RESIDENCY, schedule, rng)
    return histories, truth | {"survival": survival.copy(), "capture": capture, "absence": absence}


def _default_recruitment(periods: int) -> np.ndarray:
    rates = np.repeat([[0.0025], [0.005], [0.02]], periods, axis=1)
    rates[:2, :: len(LAGS)] = [[0.02], [0.04]]
    rates[:2, 0] = 0.4
    return rates
