"""Simulate repeated counts of unmarked animals."""

from typing import Any

import numpy as np

from ptecol.data.surveys import Counts
from ptecol.grid.simulate import Truth, draw_population, draw_season, make_schedule, trap


def open_counts(
    intensity: float = 90,
    occasions: int | None = None,
    *,
    arrival_curve: tuple[float, float] | None = None,
    departure_curve: tuple[float, float] | None = None,
    entry: Any = None,
    survival: Any = None,
    capture: Any = 0.3,
    grid: Any = None,
    times: Any = None,
    secondaries: Any = None,
    time_unit: str | None = None,
    random_seed: Any = None,
) -> tuple[Counts, Truth]:
    """Simulate counts, by default of about 90 animals over 27 occasions.

    Parameters
    ----------
    arrival_curve, departure_curve : (location, scale), optional
        Laplace curves on the survey's time axis. By default they lie a fifth and two thirds of
        the way through the survey. They apply unless `entry`, `survival` or `grid` is given.

    The other arguments are those of `ptecol.simulate.jolly_seber`.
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
