"""Simulate years of daily counts."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptecol.core.arguments import as_integer
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Counts, Schedule
from ptecol.grid.simulate import Lives, Truth, stack_truths, trap

FIRST_YEAR = 2011


def long_series_counts(
    intensity: ArrayLike = 200,
    years: int | Sequence[int] = 5,
    *,
    broods: Sequence[tuple[float, float, float]] = ((135, 9, 0.45), (215, 11, 0.55)),
    shift: float = 4.0,
    mean_stay: float = 8.0,
    capture: float = 0.3,
    missed: float = 0.05,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[Counts, Truth]:
    """Simulate daily counts, by default of about 200 moths a year in two broods, for five years.

    Parameters
    ----------
    intensity : number, or one for each year
    years : int or sequence of int
        How many, from 2011, or which.
    broods : sequence of (day of the year, standard deviation, share)
        Each emerges along a normal curve.
    shift : float
        The standard deviation, in days, by which a whole year is early or late.
    mean_stay : float
        In days. An animal is as likely to leave on any day.
    capture : float
    missed : float
        The chance that a day has no count.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Counts, dict
        One dated series. The truth is by year and day of the year, and has each year's `shift`.

    Examples
    --------
    >>> counts, truth = ptecol.simulate.long_series_counts(years=[2020, 2021], random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    peaks, widths, shares = np.transpose(broods)
    if mean_stay < 1 or (shares < 0).any() or not np.isclose(shares.sum(), 1):
        raise ModelError("mean_stay must be a day or more, and the broods' shares add up to 1.")
    if not isinstance(years, Iterable):
        years = range(FIRST_YEAR, FIRST_YEAR + as_integer("years", years))
    calendar = [pd.date_range(f"{year}-01-01", f"{year}-12-31") for year in years]
    schedule, counts, truths = Schedule(max(map(len, calendar))), [], []
    for dates, size in zip(calendar, np.broadcast_to(intensity, len(calendar)), strict=True):
        brood, late = rng.choice(len(shares), rng.poisson(size), p=shares), rng.normal(0, shift)
        entered = (rng.normal(peaks[brood] + late, widths[brood]) - 1).round().astype(int)
        entered = entered.clip(0, len(dates) - 1)
        left = entered + rng.geometric(1 / mean_stay, len(entered))
        lives = Lives(entered, np.where(left < len(dates), left, schedule.n_occasions))
        chances = np.where(rng.random(schedule.n_occasions) < missed, np.nan, capture)
        trapping = trap(lives, chances, schedule, rng)
        counts.append(trapping.with_gaps(trapping.caught.sum(axis=0))[: len(dates)])
        truths.append(
            trapping.sizes() | lives.margins(schedule) | {"intensity": size, "shift": late}
        )
    survey = Counts(np.concatenate(counts), times=np.concatenate(calendar))
    return survey, stack_truths(truths) | {"capture": capture}
