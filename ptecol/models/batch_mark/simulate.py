"""Simulate an open population whose animals are marked by batch."""

from typing import Any

import numpy as np

from ptecol.data.surveys import BatchMarks
from ptecol.grid.simulate import Truth, draw_population, make_schedule, trap


def batch_mark(
    intensity: float = 2000,
    occasions: int | None = None,
    *,
    entry: Any = None,
    survival: Any = 0.7,
    capture: Any = 0.4,
    grid: Any = None,
    removal: Any = 0.0,
    times: Any = None,
    secondaries: Any = None,
    time_unit: str | None = None,
    random_seed: Any = None,
) -> tuple[BatchMarks, Truth]:
    """Simulate a batch-mark survey.

    `removal` is the probability that an unmarked animal, once caught, is removed and not marked:
    one number, or one per occasion. All else is as in `ptecol.simulate.jolly_seber`.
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
