"""Simulate a population that is both trapped and counted."""

from typing import Any

import numpy as np

from ptecol.data.surveys import Counts, Histories
from ptecol.grid.simulate import Truth, draw_population, make_schedule, trap


def captures_and_counts(
    intensity: float = 300,
    occasions: int | None = None,
    *,
    entry: Any = None,
    survival: Any = 0.7,
    capture: Any = 0.25,
    detection: Any = 0.6,
    grid: Any = None,
    loss: Any = 0.0,
    times: Any = None,
    secondaries: Any = None,
    time_unit: str | None = None,
    random_seed: Any = None,
) -> tuple[tuple[Histories, Counts], Truth]:
    """Simulate ``(histories, counts)``, by default over 8 occasions.

    `detection` is the probability of being counted, with NaN for a count that is not made. The
    other arguments are those of `ptecol.simulate.jolly_seber`.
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
