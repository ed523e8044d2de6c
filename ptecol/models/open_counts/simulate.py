"""Simulate repeated counts of unmarked animals."""

import numpy as np
from numpy.typing import ArrayLike

from ptecol.data.surveys import Counts
from ptecol.data.surveys.schedule import Times
from ptecol.grid.simulate import Truth, draw_population, draw_season, make_schedule, trap


def open_counts(
    intensity: float = 90,
    occasions: int | None = None,
    *,
    arrival_curve: tuple[float, float] | None = None,
    departure_curve: tuple[float, float] | None = None,
    entry: ArrayLike | None = None,
    survival: ArrayLike | None = None,
    capture: ArrayLike = 0.3,
    grid: ArrayLike | None = None,
    times: Times | None = None,
    secondaries: ArrayLike | None = None,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[Counts, Truth]:
    """Simulate counts, by default of about 90 animals over 27 occasions.

    Parameters
    ----------
    arrival_curve, departure_curve : (location, scale), optional
        Laplace curves on the survey's time axis. By default they lie a fifth and two thirds of
        the way through the survey. They apply unless `entry`, `survival` or `grid` is given.
    intensity, occasions, entry, survival, capture, grid, times, secondaries, time_unit, random_seed
        As in `ptecol.simulate.jolly_seber`.

    Examples
    --------
    >>> counts, truth = ptecol.simulate.open_counts(150, arrival_curve=(6, 2), random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    schedule = make_schedule(occasions, 27, times, secondaries, time_unit)
    if entry is None and survival is None and grid is None:
        lives, truth = draw_season(intensity, arrival_curve, departure_curve, schedule, rng)
    else:
        survival = 0.7 if survival is None else survival
        lives, truth = draw_population(intensity, entry, survival, grid, schedule, rng)
    trapping = trap(lives, capture, schedule, rng)
    counts = Counts(trapping.with_gaps(trapping.caught.sum(axis=0)), **schedule.keywords())
    return counts, truth | trapping.sizes() | {"capture": capture}
