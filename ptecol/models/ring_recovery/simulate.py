"""Simulate marked birds, each from its marking to its death."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ptecol.core.arguments import as_integer
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Recoveries
from ptecol.data.surveys.schedule import Times
from ptecol.grid.simulate import Truth, make_schedule, probabilities


def ring_recovery(
    animals: int = 10_000,
    years: int | None = None,
    *,
    survival: ArrayLike = (0.5, 0.65),
    recovery: ArrayLike = 0.2,
    young: float = 0.5,
    adult_age: ArrayLike | None = None,
    times: Times | None = None,
    time_unit: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[Recoveries, Truth]:
    """Simulate recoveries of dead birds, with marking spread evenly over the years.

    Parameters
    ----------
    animals : int
    years : int, optional
        10, unless `times` says otherwise.
    survival, recovery : float or array
        One number; one per age from 0, of which the last holds for all older birds; or a table
        of ages × years, which may have a single row.
    young : float
        The share of the birds that are marked at age 0.
    adult_age : array, optional
        The shares of the others that are marked at age 1, 2, …. By default those of a steady
        population under the first year's survival.
    times, time_unit
        See `Recoveries`.
    random_seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> recoveries, truth = ptecol.simulate.ring_recovery(5000, 8, recovery=0.1, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    as_integer("animals", animals)
    years = make_schedule(years, 10, times, None, time_unit).n_occasions
    staying, finding = _by_age(survival, "survival", years), _by_age(recovery, "recovery", years)
    if adult_age is None:
        adult_age = _steady_ages(staying[:, 0], max(len(staying), len(finding), 2) - 1)
    shares = probabilities(adult_age, "adult_age", (np.size(adult_age),))
    if not np.isclose(shares.sum(), 1):
        raise ModelError(f"adult_age must add up to 1, not {shares.sum():g}.")

    is_adult = (np.arange(animals) >= round(animals * float(probabilities(young, "young", ())))) * 1
    marked = np.arange(animals) % years
    age = is_adult * (1 + rng.choice(len(shares), animals, p=shares / shares.sum()))
    released, recovered = np.zeros((2, years), int), np.zeros((2, years, years), int)
    np.add.at(released, (is_adult, marked), 1)
    alive = np.zeros(0, int)
    for year in range(years):
        alive = np.append(alive, np.flatnonzero(marked == year))
        survives = rng.random(len(alive)) < staying[:, year].take(age[alive], mode="clip")
        dead, alive = alive[~survives], alive[survives]
        found = dead[rng.random(len(dead)) < finding[:, year].take(age[dead], mode="clip")]
        np.add.at(recovered, (is_adult[found], marked[found], np.array(year)), 1)
        age[alive] += 1

    cohorts = [(released[k], recovered[k]) if released[k].any() else None for k in range(2)]
    survey = Recoveries(*cohorts, times=times, time_unit=time_unit)
    return survey, {
        "survival": _labelled(survival, survey),
        "recovery": _labelled(recovery, survey),
        "adult_age": xr.DataArray(shares, {"age_at_marking": 1 + np.arange(len(shares))}),
    }


def _labelled(values: ArrayLike, survey: Recoveries) -> ArrayLike:
    """By age, by year or by both, where it varies."""
    if not np.ndim(values):
        return values
    table = xr.DataArray(_by_age(values, "", survey.n_occasions), dims=("age", "year"))
    table = table.assign_coords(age=range(len(table)), year=survey.schedule.occasion_labels)
    constant = [dim for dim in table.dims if (table == table.isel({dim: 0})).all()]
    return table.isel(dict.fromkeys(constant, 0), drop=True)


def _by_age(values: ArrayLike, name: str, years: int) -> np.ndarray:
    """Shape (ages, years)."""
    table = np.reshape(values, (-1, 1)) if np.ndim(values) < 2 else np.asarray(values)
    return probabilities(table, name, (len(table), years))


def _steady_ages(survival: np.ndarray, oldest: int) -> np.ndarray:
    """Adults by age, where as many come of age each year. The last class gathers the older."""
    ages = np.arange(1, oldest + 1000)
    reaching = np.cumprod(np.append(1.0, survival.take(ages[:-1], mode="clip")))
    classes = np.bincount(np.minimum(ages, oldest) - 1, reaching)
    return classes / classes.sum()
