"""Simulate an open population whose animals are marked by batch."""

import numpy as np
from numpy.typing import ArrayLike

from ptecol.data.surveys import BatchMarks
from ptecol.data.surveys.schedule import Times
from ptecol.grid.simulate import Truth, draw_population, make_schedule, trap


def batch_mark(
    intensity: float = 2000,
    occasions: int | None = None,
    *,
    entry: ArrayLike | None = None,
    survival: ArrayLike = 0.7,
    capture: ArrayLike = 0.4,
    grid: ArrayLike | None = None,
    removal: ArrayLike = 0.0,
    times: Times | None = None,
    secondaries: ArrayLike | None = None,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[BatchMarks, Truth]:
    """Simulate a batch-mark survey.

    Parameters
    ----------
    removal : float or array (occasions,)
        The probability that an unmarked animal, once caught, is removed and not marked.
    intensity, occasions, entry, survival, capture, grid, times, secondaries, time_unit, random_seed
        As in `ptecol.simulate.jolly_seber`.

    Examples
    --------
    >>> batch_marks, truth = ptecol.simulate.batch_mark(500, 6, removal=0.1, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    schedule = make_schedule(occasions, 8, times, secondaries, time_unit)
    lives, truth = draw_population(intensity, entry, survival, grid, schedule, rng)
    trapping = trap(
        lives, capture, schedule, rng, remove_new=removal, keywords=("capture", "removal")
    )
    caught = trapping.caught
    has_mark = caught.cumsum(axis=1) > caught
    new = caught & ~has_mark
    batch = schedule.period[caught.argmax(axis=1)]
    recaptures = [(caught & has_mark)[batch == k].sum(axis=0) for k in range(schedule.n_periods)]
    survey = BatchMarks(
        trapping.with_gaps(new.sum(axis=0)),
        recaptures,
        marked=new[~trapping.removed].sum(axis=0),
        **schedule.keywords(),
    )
    return survey, truth | trapping.sizes() | {
        "capture": capture,
        "removal": removal,
        "marked_abundance": (trapping.present & has_mark).sum(axis=0),
        "unmarked_abundance": (trapping.present & ~has_mark).sum(axis=0),
    }
