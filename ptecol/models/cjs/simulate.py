"""Simulate marked animals from their release on."""

import numpy as np
from numpy.typing import ArrayLike

from ptecol.data.surveys import Histories
from ptecol.data.surveys.schedule import Times
from ptecol.grid.simulate import (
    Truth,
    capture_truth,
    draw_exits,
    make_schedule,
    probabilities,
    trap,
)


def cjs(
    animals: int = 500,
    occasions: int | None = None,
    *,
    survival: ArrayLike = 0.7,
    capture: ArrayLike = 0.5,
    loss: ArrayLike = 0.0,
    trap_response: float = 0.0,
    capture_sd: float = 0.0,
    times: Times | None = None,
    secondaries: ArrayLike | None = None,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[Histories, Truth]:
    """Simulate histories, with marking spread evenly over all sampled occasions but the last.

    Parameters
    ----------
    animals : int
    occasions : int, optional
        7, unless `times` or `secondaries` says otherwise.
    capture : float or array (occasions,)
        NaN for an occasion that is not sampled. The first occasion's value may be left out.
    survival, loss, trap_response, capture_sd, times, secondaries, time_unit, random_seed
        As in `ptecol.simulate.jolly_seber`.

    Examples
    --------
    >>> histories, truth = ptecol.simulate.cjs(200, 6, survival=0.8, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    schedule = make_schedule(occasions, 7, times, secondaries, time_unit)
    recapture = np.asarray(capture)[1:] if np.shape(capture) == (schedule.n_occasions,) else capture
    truth = {"survival": survival} | capture_truth(recapture, trap_response, capture_sd)
    if np.shape(capture) == (schedule.n_occasions - 1,):
        capture = np.append(1.0, capture)
    capture = probabilities(capture, "capture", (schedule.n_occasions,), has_gaps=True)
    first = np.sort(np.resize(np.flatnonzero(~np.isnan(capture))[:-1], animals))
    lives = draw_exits(schedule.period[first], survival, schedule, rng)
    trapping = trap(
        lives,
        capture,
        schedule,
        rng,
        remove_new=loss,
        remove_marked=loss,
        trap_response=trap_response,
        capture_sd=capture_sd,
        first=first,
    )
    captures = trapping.with_gaps(trapping.caught)
    return Histories(captures, lost=trapping.removed, **schedule.keywords()), truth
