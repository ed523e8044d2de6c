"""Simulate territorial animals among traps, by default like the thesis's big cats."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.path import Path
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ptecol.core.arguments import as_positive_array
from ptecol.core.errors import ModelError
from ptecol.data.surveys import SpatialCaptures
from ptecol.grid.simulate import Truth

# Animals settle and die for so many lifetimes before the survey.
LIFETIMES = 40


def softcore_scr(
    traps: ArrayLike = (23, 11),
    occasions: int = 30,
    *,
    spacing: float = 1.9,
    buffer: float | None = None,
    polygon: ArrayLike | None = None,
    poisson_density: ArrayLike = (0.09, 0.05),
    interaction: str | None = "softcore",
    gamma: ArrayLike | None = None,
    radius: ArrayLike | None = None,
    baseline: ArrayLike = 0.03,
    scale: ArrayLike = 2.0,
    detector: str = "proximity",
    usage: ArrayLike | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[SpatialCaptures, Truth]:
    """Simulate activity centres, and their captures. The default lengths are in kilometres.

    Parameters
    ----------
    traps : (int, int), or array (traps, 2)
        The columns and rows of a grid, or the traps' places.
    occasions, spacing : int, float
        The number of occasions, and the distance between the traps of a grid.
    buffer : float, optional
        Centres lie within it of a trap: by default, four times the largest scale.
    polygon : array (corners, 2), optional
        Or they lie inside this.
    poisson_density : float or array (species,)
        β, the density without repulsion. The species are named A, B, ….
    interaction : {"softcore", "strauss", None}
        How centres repel each other, as in `ptecol.softcore_scr`.
    gamma, radius : float or array (pairs,), optional
        By default, softcore γ is 6 within a species and 1.5 between, and Strauss's 0.2 and 0.7,
        within one spacing.
    baseline, scale : float or array (species,)
        p₀ and σ of half-normal detection.
    detector, usage : {"proximity", "multi"}, and array (traps, occasions), optional
        As in `SpatialCaptures`.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same survey.

    Returns
    -------
    spatial_captures : SpatialCaptures
    truth : dict
        The true values, under the names that the posterior uses; the `buffer`; and the `centres` of
        all the animals, as x, y and species. An animal's label is its row there, from 1.

    Examples
    --------
    >>> survey, truth = ptecol.simulate.softcore_scr((6, 6), 20, random_seed=1)
    """
    rng, rates = np.random.default_rng(random_seed), np.array(poisson_density, float, ndmin=1)
    if interaction not in ("softcore", "strauss", None):
        raise ModelError(f"interaction is 'softcore', 'strauss' or None, not {interaction!r}.")
    kinds, places = len(rates), np.array(traps, float)
    if places.shape == (2,):
        places = spacing * np.indices(places.astype(int).tolist()).reshape(2, -1).T
    rates = as_positive_array("poisson_density", rates, kinds, np.inf)
    baseline = as_positive_array("baseline", baseline, kinds, 1)
    scale = as_positive_array("scale", scale, kinds)
    buffer = 4 * scale.max() if buffer is None and polygon is None else buffer
    region, (one, other) = _Region(places, buffer, polygon), np.triu_indices(kinds)
    is_soft = interaction == "softcore"
    if gamma is None:
        gamma = np.where(one == other, *((6.0, 1.5) if is_soft else (0.2, 0.7)))
    gamma = as_positive_array("gamma", gamma, len(one), np.inf if is_soft else 1)
    radius = as_positive_array("radius", spacing if radius is None else radius, len(one))
    gammas, radii = np.zeros((2, kinds, kinds))
    gammas[one, other] = gammas[other, one] = gamma
    radii[one, other] = radii[other, one] = radius

    def tolerance(squared: np.ndarray, kind: int, others: np.ndarray) -> np.ndarray:
        if is_soft:
            return 1 - np.exp(-squared / gammas[kind, others])
        return np.where(squared < radii[kind, others] ** 2, gammas[kind, others], 1)

    centres = region.arrivals(rates, rng)
    if interaction is not None:
        centres = _settle(region.arrivals(LIFETIMES * rates, rng), tolerance, rng)
    usage = np.ones((len(places), occasions)) if usage is None else np.array(usage, float)
    if usage.shape != (len(places), occasions):
        raise ModelError("usage must have a row for each trap, and a column for each occasion.")
    animal, occasion, trap = _trap(centres, places, usage, baseline, scale, detector, rng).T
    species = centres[:, 2].astype(int)
    if len(set(species[animal])) < kinds:
        raise ModelError("No animal of some species was caught. Raise its density or detection.")
    names = np.array([chr(65 + k) if kinds <= 26 else str(k + 1) for k in range(kinds)])
    captures = {"species": names[species[animal]], "individual": animal + 1}
    survey = SpatialCaptures(
        pd.DataFrame(captures | {"occasion": occasion + 1, "trap": trap + 1}),
        pd.DataFrame({"trap": np.arange(len(places)) + 1, "x": places[:, 0], "y": places[:, 1]}),
        occasions=occasions,
        detector=detector,
        usage=usage,
    )
    population, area = np.bincount(species, minlength=kinds), region.area()
    truth: Truth = {"population": population, "density": population / area}
    truth |= {"poisson_density": rates, "baseline": baseline.squeeze(), "scale": scale.squeeze()}
    truth |= {"intensity": rates * area, "centres": centres, "buffer": buffer}
    return survey, truth | ({"interaction": gamma} if interaction else {})


class _Region:
    """The ground that is within the buffer of a trap, and inside the polygon."""

    def __init__(self, places: np.ndarray, buffer: float | None, polygon: ArrayLike | None) -> None:
        self._traps, self._buffer = KDTree(places), np.inf if buffer is None else buffer
        self._outline = None if polygon is None else Path(np.array(polygon, float))
        corners, margin = (
            (places, self._buffer) if polygon is None else (np.array(polygon, float), 0)
        )
        self._low, self._size = corners.min(axis=0) - margin, np.ptp(corners, axis=0) + 2 * margin

    def _holds(self, points: np.ndarray) -> np.ndarray:
        is_near = self._traps.query(points)[0] <= self._buffer
        return is_near if self._outline is None else is_near & self._outline.contains_points(points)

    def area(self) -> float:
        shares = (np.indices((300, 300)).reshape(2, -1).T + 0.5) / 300
        return float(self._size.prod() * self._holds(self._low + self._size * shares).mean())

    def arrivals(self, rates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A Poisson scatter of x, y and species, in random order."""
        counts = rng.poisson(rates * self._size.prod())
        species = rng.permutation(np.repeat(range(len(rates)), counts))
        points = self._low + self._size * rng.random((len(species), 2))
        return np.column_stack([points, species])[self._holds(points)]


def _settle(
    arrivals: np.ndarray, tolerance: Callable[..., np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """A newcomer stays if every resident tolerates it. Each resident dies at the rate 1."""
    residents, deaths = np.zeros((0, 3)), np.zeros(0)
    times = np.sort(rng.uniform(0, LIFETIMES, len(arrivals)))
    for newcomer, time, luck in zip(arrivals, times, rng.random(len(times)), strict=True):
        squared = (residents[:, 0] - newcomer[0]) ** 2 + (residents[:, 1] - newcomer[1]) ** 2
        is_alive = deaths > time
        chances = tolerance(squared, int(newcomer[2]), residents[:, 2].astype(int))
        if luck < chances[is_alive].prod():
            residents = np.vstack([residents[is_alive], newcomer])
            deaths = np.append(deaths[is_alive], time + rng.exponential())
    return residents[deaths > LIFETIMES]


def _trap(
    centres: np.ndarray,
    places: np.ndarray,
    usage: np.ndarray,
    baseline: np.ndarray,
    scale: np.ndarray,
    detector: str,
    rng: np.random.Generator,
) -> np.ndarray:
    """An animal waits an exponential time for each trap, and meets those that come within 1."""
    captures = [np.zeros((0, 3), int)]
    for animal, (x, y, kind) in enumerate(centres):
        distance = np.hypot(places[:, 0] - x, places[:, 1] - y) / scale[int(kind)]
        near = np.flatnonzero(distance < 8)
        chance = baseline[int(kind)] * np.exp(-(distance[near] ** 2) / 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = -np.log1p(-chance)[:, None] * usage[near]
            wait = np.nan_to_num(rng.exponential(size=rate.shape) / rate, nan=np.inf)
        is_met = wait < 1
        if detector == "multi":
            is_met &= wait == wait.min(axis=0, initial=np.inf)
        trap, occasion = np.nonzero(is_met)
        captures.append(np.column_stack([np.full(len(trap), animal), occasion, near[trap]]))
    return np.vstack(captures)
