"""Simulate a population that is both trapped and counted."""

import numpy as np
from numpy.typing import ArrayLike

from ptecol.data.surveys import Counts, Histories
from ptecol.data.surveys.schedule import Times
from ptecol.grid.simulate import Truth, draw_population, make_schedule, trap


def captures_and_counts(
    intensity: float = 300,
    occasions: int | None = None,
    *,
    entry: ArrayLike | None = None,
    survival: ArrayLike = 0.7,
    capture: ArrayLike = 0.25,
    detection: ArrayLike = 0.6,
    grid: ArrayLike | None = None,
    loss: ArrayLike = 0.0,
    times: Times | None = None,
    secondaries: ArrayLike | None = None,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[tuple[Histories, Counts], Truth]:
    """Simulate ``(histories, counts)``, by default over 8 occasions.

    Parameters
    ----------
    detection : float or array (occasions,)
        The probability of being counted, with NaN for a count that is not made.
    intensity, occasions, entry, survival, capture, grid, loss
        As in `ptecol.simulate.jolly_seber`.
    times, secondaries, time_unit, random_seed
        Likewise.

    Examples
    --------
    >>> (histories, counts), truth = ptecol.simulate.captures_and_counts(200, 6, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    schedule = make_schedule(occasions, 8, times, secondaries, time_unit)
    lives, truth = draw_population(intensity, entry, survival, grid, schedule, rng)
    trapping = trap(lives, capture, schedule, rng, remove_new=loss, remove_marked=loss)
    watching = trap(lives, detection, schedule, rng, keywords=("detection", "loss"))
    seen = trapping.caught.any(axis=1)
    captures = trapping.with_gaps(trapping.caught[seen])
    histories = Histories(captures, lost=trapping.removed[seen], **schedule.keywords())
    counted = (watching.caught & trapping.present).sum(axis=0)
    counts = Counts(watching.with_gaps(counted), **schedule.keywords())
    rates = {"capture": capture, "detection": detection}
    return (histories, counts), truth | trapping.sizes() | rates
