"""Simulate marked and unmarked animals that are watched by one method or several."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Counts, Histories
from ptecol.data.surveys.schedule import Times
from ptecol.grid.simulate import Truth, draw_population, make_schedule, trap


def resightings_and_counts(
    intensity: tuple[float, float] = (48, 65),
    occasions: int | None = None,
    *,
    entry: ArrayLike | None = None,
    survival: ArrayLike = 0.85,
    capture: Mapping[str, ArrayLike] | ArrayLike | None = None,
    counted_by: str | None = None,
    grid: ArrayLike | None = None,
    times: Times | None = None,
    secondaries: ArrayLike | None = None,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[tuple[Histories, Counts], Truth]:
    """Simulate ``(histories, counts)``, by default of about 110 animals over 8 occasions.

    Parameters
    ----------
    intensity : (float, float)
        The expected numbers of marked and of unmarked animals.
    capture : dict, float or array (occasions,)
        The probability of a sighting by each method, or by the only one. By default 0.3 by
        "camera" and 0.4 by "nest visit".
    counted_by : str, optional
        The method by which unmarked animals are counted. By default the first.
    occasions, entry, survival, grid, times, secondaries, time_unit, random_seed
        As in `ptecol.simulate.jolly_seber`.

    Examples
    --------
    >>> (histories, counts), truth = ptecol.simulate.resightings_and_counts((30, 80), random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    schedule = make_schedule(occasions, 8, times, secondaries, time_unit)
    capture = {"camera": 0.3, "nest visit": 0.4} if capture is None else capture
    methods: dict = dict(capture) if isinstance(capture, Mapping) else {None: capture}
    counted_by = next(iter(methods)) if counted_by is None else counted_by
    if counted_by not in methods:
        raise ModelError(f"counted_by must be one of the methods in capture, not {counted_by!r}.")
    (marked, truth), (unmarked, _) = (
        draw_population(size, entry, survival, grid, schedule, rng) for size in intensity
    )
    watches = {name: trap(marked, chance, schedule, rng) for name, chance in methods.items()}
    seen = np.any([watch.caught for watch in watches.values()], axis=(0, 2))
    sightings = {name: watch.with_gaps(watch.caught[seen]) for name, watch in watches.items()}
    histories = Histories(sightings.get(None, sightings), **schedule.keywords())
    counting = trap(unmarked, methods[counted_by], schedule, rng)
    counts = Counts(counting.with_gaps(counting.caught.sum(axis=0)), **schedule.keywords())
    sizes = [watches[counted_by].sizes(), counting.sizes()]
    truth |= {name: sizes[0][name] + sizes[1][name] for name in sizes[0]}
    for name in ("superpopulation", "abundance"):
        truth[f"group_{name}"] = np.array([each[name] for each in sizes])
    rates = np.squeeze(np.broadcast_arrays(*methods.values()))
    return (histories, counts), truth | {"intensity": np.array(intensity), "capture": rates}
