"""Simulate related series of counts."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Counts
from ptecol.data.surveys.schedule import Times
from ptecol.grid.simulate import Truth, draw_season, make_schedule, stack_truths, trap


def hierarchical_counts(
    intensity: ArrayLike = 90,
    occasions: int | None = None,
    *,
    series: int | Sequence[str | int] = 6,
    arrival_curve: tuple[ArrayLike, ArrayLike] | None = None,
    departure_curve: tuple[ArrayLike, ArrayLike] | None = None,
    capture: ArrayLike = 0.3,
    missed: float = 0.0,
    times: Times | None = None,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[Counts, Truth]:
    """Simulate series of counts, by default six of about 90 animals over 25 occasions.

    Parameters
    ----------
    intensity, capture : number, or one for each series
    series : int, or their names
    arrival_curve, departure_curve : (location, scale), optional
        Laplace curves on the survey's time axis. Each value is a number, or one for each series.
        By default the series arrive, and leave, in order: over a quarter of the survey.
    missed : float
        The chance that a visit to a series is not made.
    occasions, times, time_unit, random_seed
        As in `ptecol.simulate.jolly_seber`.

    Examples
    --------
    >>> counts, truth = ptecol.simulate.hierarchical_counts(series=["a", "b"], random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    schedule = make_schedule(occasions, 25, times, None, time_unit)
    names = list(range(1, series + 1)) if isinstance(series, int) else list(series)
    start, span = schedule.positions[0], np.ptp(schedule.positions)
    lags = start + np.linspace(0, span / 4, len(names))
    arrival = (lags + span / 8, span / 20) if arrival_curve is None else arrival_curve
    departure = (lags + 0.55 * span, span / 15) if departure_curve is None else departure_curve
    try:
        settings = np.broadcast_arrays(lags, intensity, capture, *arrival, *departure)[1:]
    except ValueError:
        raise ModelError(f"Give one value, or one for each of the {len(names)} series.") from None
    rows, truths = [], []
    for size, chance, *curves in zip(*settings, strict=True):
        lives, truth = draw_season(size, tuple(curves[:2]), tuple(curves[2:]), schedule, rng)
        chances = np.where(rng.random(schedule.n_occasions) < missed, np.nan, chance)
        trapping = trap(lives, chances, schedule, rng)
        rows.append(trapping.with_gaps(trapping.caught.sum(axis=0)))
        # In the posterior these names are those of the curves that all series share.
        truth = {key if key == "intensity" else f"series_{key}": x for key, x in truth.items()}
        truths.append(truth | trapping.sizes() | lives.margins(schedule) | {"capture": chance})
    return Counts(rows, series=names, **schedule.keywords()), stack_truths(truths)
