"""Simulate an open population whose animals are marked individually."""

import numpy as np
from numpy.typing import ArrayLike

from ptecol.data.surveys import Histories
from ptecol.data.surveys.schedule import Times
from ptecol.grid.simulate import Truth, capture_truth, draw_population, make_schedule, trap


def jolly_seber(
    intensity: float = 600,
    occasions: int | None = None,
    *,
    entry: ArrayLike | None = None,
    survival: ArrayLike = 0.7,
    capture: ArrayLike = 0.5,
    grid: ArrayLike | None = None,
    loss: ArrayLike = 0.0,
    trap_response: float = 0.0,
    capture_sd: float = 0.0,
    times: Times | None = None,
    secondaries: ArrayLike | None = None,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[Histories, Truth]:
    """Simulate the histories of the animals seen in an open population.

    Parameters
    ----------
    intensity : float
        The expected population size.
    occasions : int, optional
        8, unless `times` or `secondaries` says otherwise.
    entry : array (periods,), optional
        Probabilities that add up to 1. Equal by default.
    survival : float or array
        Per unit of time: one number, one per interval, or cohorts × intervals.
    capture : float or array (occasions,)
        NaN for an occasion that is not sampled.
    grid : array (periods + 1, periods + 1), optional
        The probability of each cell, such as a tree's draw, in place of entry and survival.
    loss : float or array (occasions,)
        The probability that an animal caught is not released.
    trap_response : float
        What a capture on the last sampled occasion adds to the logit of capture.
    capture_sd : float
        The standard deviation of the animals' own effects on that logit.
    times, secondaries, time_unit
        See `Histories`.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    histories : Histories
    truth : dict
        The true values, under the names that the posterior uses.

    Examples
    --------
    >>> histories, truth = ptecol.simulate.jolly_seber(300, 6, capture=0.4, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    schedule = make_schedule(occasions, 8, times, secondaries, time_unit)
    lives, truth = draw_population(intensity, entry, survival, grid, schedule, rng)
    trapping = trap(
        lives,
        capture,
        schedule,
        rng,
        remove_new=loss,
        remove_marked=loss,
        trap_response=trap_response,
        capture_sd=capture_sd,
    )
    seen = trapping.caught.any(axis=1)
    captures = trapping.with_gaps(trapping.caught[seen])
    histories = Histories(captures, lost=trapping.removed[seen], **schedule.keywords())
    return histories, truth | trapping.sizes() | capture_truth(capture, trap_response, capture_sd)
