"""Simulate an open population that holds several kinds of animal."""

import numpy as np
from numpy.typing import ArrayLike

from ptecol.data.surveys import Histories
from ptecol.data.surveys.schedule import Times
from ptecol.grid.simulate import Truth, draw_population, make_schedule, trap
from ptecol.mixtures.simulate import checked_shares, full_table, pooled_survey


def mixture_jolly_seber(
    intensity: float = 600,
    occasions: int | None = None,
    *,
    shares: ArrayLike = (0.6, 0.4),
    entry: ArrayLike | None = None,
    survival: ArrayLike = 0.85,
    capture: ArrayLike = (0.2, 0.7),
    loss: ArrayLike = 0.0,
    times: Times | None = None,
    secondaries: ArrayLike | None = None,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[Histories, Truth]:
    """Simulate the histories of animals that each belong to one hidden component.

    Parameters
    ----------
    occasions : int, optional
        12, unless `times` or `secondaries` says otherwise.
    shares : array (components,)
        Of the population. They add up to 1.
    entry : array (periods,) or (components, periods), optional
        Probabilities that add up to 1 over the periods. Equal by default.
    survival, capture : float or array
        One number, one per component, one per time, or components × times. Survival is per
        unit of time. Capture is NaN on an occasion that is not sampled.
    intensity, loss, times, secondaries, time_unit, random_seed
        As in `ptecol.simulate.jolly_seber`.

    Returns
    -------
    histories : Histories
    truth : dict
        The true values, under the names that the posterior uses, and each animal's `component`,
        counted from 1.

    Examples
    --------
    >>> histories, truth = ptecol.simulate.mixture_jolly_seber(capture=(0.1, 0.6), random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    schedule = make_schedule(occasions, 12, times, secondaries, time_unit)
    shares, periods = checked_shares(shares), schedule.n_periods
    entry = np.full(periods, 1 / periods) if entry is None else np.asarray(entry, dtype=float)
    tables = (
        full_table(np.atleast_2d(entry), "entry", len(shares), periods),
        full_table(survival, "survival", len(shares), periods - 1),
        full_table(capture, "capture", len(shares), schedule.n_occasions),
    )
    trappings = []
    for share, entering, surviving, catching in zip(shares, *tables, strict=True):
        lives, _ = draw_population(intensity * share, entering, surviving, None, schedule, rng)
        trappings.append(trap(lives, catching, schedule, rng, remove_new=loss, remove_marked=loss))
    histories, truth = pooled_survey(trappings, range(1, len(shares) + 1), schedule, rng)
    given = {"intensity": intensity, "shares": shares, "entry": entry}
    return histories, truth | given | {"survival": survival, "capture": capture}
