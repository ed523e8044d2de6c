"""Simulate a population from which every animal caught is removed."""

import numpy as np
from numpy.typing import ArrayLike

from ptecol.data.surveys import Counts
from ptecol.data.surveys.schedule import Times
from ptecol.grid.simulate import Truth, draw_population, make_schedule, trap


def removal(
    intensity: float = 500,
    occasions: int | None = None,
    *,
    entry: ArrayLike | None = None,
    survival: ArrayLike = 1.0,
    capture: ArrayLike = 0.3,
    grid: ArrayLike | None = None,
    times: Times | None = None,
    secondaries: ArrayLike | None = None,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[Counts, Truth]:
    """Simulate removal counts, by default from a closed population over 6 occasions.

    Parameters
    ----------
    intensity, occasions, entry, survival, capture, grid, times, secondaries, time_unit, random_seed
        As in `ptecol.simulate.jolly_seber`.

    Examples
    --------
    >>> counts, truth = ptecol.simulate.removal(400, 5, capture=0.4, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    schedule = make_schedule(occasions, 6, times, secondaries, time_unit)
    if entry is None:
        entry = np.eye(1, schedule.n_periods)[0]
    lives, truth = draw_population(intensity, entry, survival, grid, schedule, rng)
    trapping = trap(lives, capture, schedule, rng, remove_new=1.0)
    counts = Counts(trapping.with_gaps(trapping.caught.sum(axis=0)), **schedule.keywords())
    return counts, truth | trapping.sizes() | {"capture": capture}
