"""Simulate animals that visit again and again, by default as Matechou and Argiento did."""

import numpy as np
from numpy.typing import ArrayLike

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories
from ptecol.grid.simulate import Truth, probabilities
from ptecol.mixtures.simulate import checked_shares


def temporary_emigration(
    population: int = 500,
    occasions: int = 100,
    *,
    shares: ArrayLike = (0.5, 0.5),
    arrival: ArrayLike = (0.01, 0.1),
    departure: ArrayLike = (0.1, 0.3),
    capture: ArrayLike = (0.2, 0.5),
    closed: ArrayLike = (),
    random_seed: int | np.random.Generator | None = None,
) -> tuple[Histories, Truth]:
    """Simulate a season in which every animal visits at least once.

    Parameters
    ----------
    population, occasions : int
        The numbers of animals and of days.
    shares : array (components,)
        Of the population. They add up to 1.
    arrival : float or array (components,)
        The probability that a visit begins on a day.
    departure : float or array (components,)
        That it ends, unless the next visit or the end of the season comes too soon.
    capture : float, array (components,) or array (components, occasions)
        Of an animal that is present.
    closed : list of int
        Days, counted from 1, on which nothing can be caught.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    histories : Histories
    truth : dict
        The true values, under the names that the posterior uses. For each animal seen, its
        `component`, counted from 1, and its `presence` on each day.

    Examples
    --------
    >>> histories, truth = ptecol.simulate.temporary_emigration(80, 20, random_seed=1)
    """
    rng, shares = np.random.default_rng(random_seed), checked_shares(shares)
    arrival = probabilities(arrival, "arrival", shares.shape)
    departure = probabilities(departure, "departure", shares.shape)
    if not (arrival.all() and departure.all()):
        raise ModelError("arrival and departure must be above 0.")
    by_day = np.reshape(capture, (-1, 1)) if np.ndim(capture) == 1 else capture
    by_day = probabilities(by_day, "capture", (len(shares), occasions))
    if not np.isin(closed, np.arange(1, occasions + 1)).all():
        raise ModelError(f"closed must list days from 1 to {occasions}.")
    is_open = ~np.isin(np.arange(1, occasions + 1), closed)

    component = rng.choice(len(shares), population, p=shares)
    comes, goes = np.zeros((2, population, occasions), bool)
    for animal, k in enumerate(component):
        while not comes[animal].any():
            comes[animal] = rng.random(occasions) < arrival[k]
        days = np.flatnonzero(comes[animal])
        for day, following in zip(days, [*days[1:], occasions], strict=True):
            last = following
            while last >= following:
                last = day + rng.geometric(departure[k]) - 1
            goes[animal, last] = True
    present = comes.cumsum(axis=1) > goes.cumsum(axis=1) - goes
    caught = present & is_open & (rng.random(present.shape) < by_day[component])
    seen = caught.any(axis=1)
    return Histories(np.where(is_open, caught[seen], np.nan)), {
        "population": population,
        "superpopulation": population,
        "component_superpopulation": np.bincount(component, minlength=len(shares)),
        "clusters": len(np.unique(component)),
        "abundance": present.sum(axis=0),
        "arrivals": comes.sum(axis=0),
        "departures": goes.sum(axis=0),
        "mean_visits": comes.sum() / population,
        "mean_visit_length": present.sum() / comes.sum(),
        "mean_stay": present.sum() / population,
        "mean_capture": caught.sum() / np.maximum((present & is_open).sum(), 1),
        "arrival": arrival.copy(),
        "departure": departure.copy(),
        "capture": np.array(capture),
        "component": component[seen] + 1,
        "presence": present[seen],
    }
