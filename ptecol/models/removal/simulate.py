"""Simulate a population from which every animal caught is removed."""

from typing import Any

import numpy as np

from ptecol.data.surveys import Counts
from ptecol.grid.simulate import Truth, draw_population, make_schedule, trap


def removal(
    intensity: float = 500,
    occasions: int | None = None,
    *,
    entry: Any = None,
    survival: Any = 1.0,
    capture: Any = 0.3,
    grid: Any = None,
    times: Any = None,
    secondaries: Any = None,
    time_unit: str | None = None,
    random_seed: Any = None,
) -> tuple[Counts, Truth]:
    """Simulate removal counts, by default from a closed population over 6 occasions.

    The arguments are those of `ptecol.simulate.jolly_seber`.
    """
    rng = np.random.default_rng(random_seed)
    schedule = make_schedule(occasions, 6, times, secondaries, time_unit)
    if entry is None:
        entry = np.eye(1, schedule.n_periods)[0]
    lives, truth = draw_population(intensity, entry, survival, grid, schedule, rng)
    trapping = trap(lives, capture, schedule, rng, remove_new=1.0)
    counts = Counts(trapping.with_gaps(trapping.caught.sum(axis=0)), **schedule.keywords())
    return counts, truth | trapping.sizes() | {"capture": capture}
