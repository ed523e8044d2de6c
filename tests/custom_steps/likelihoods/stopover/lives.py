"""An oracle: the chance of each cell of the entry–exit grid, by adaptive quadrature."""

import itertools

import numpy as np
from scipy import integrate
from scipy.special import ndtr
from scipy.stats import norm

from custom_steps.likelihoods.stopover.layout import Sightings


def transformed(stay):
    with np.errstate(divide="ignore"):
        return np.where(stay > 1, stay - 1, np.log(np.maximum(stay, 0)))


def grid_of(times, mean, shape):
    """Cell (i, j) is present on the visits i ≤ t < j."""
    spread, slope, rest = shape
    edges = np.concatenate([[-np.inf], times, [np.inf]])

    def leaving(arrival):
        centre = mean[1] + slope * (arrival - mean[0])
        gone = ndtr((transformed(edges - arrival) - centre) / rest)
        return np.exp(-(((arrival - mean[0]) / spread) ** 2) / 2) * np.diff(gone)

    ends = np.clip(edges, mean[0] - 9 * spread, mean[0] + 9 * spread)
    rows = [
        integrate.quad_vec(leaving, low, high, epsabs=1e-10, points=times - 1)[0]
        if high > low
        else np.zeros(len(times) + 1)
        for low, high in itertools.pairwise(ends)
    ]
    return np.array(rows) * norm.pdf(0) / spread


def chance_of(history, grid, capture):
    """A sum over every life."""
    chance = 0.0
    for i, j in itertools.combinations_with_replacement(range(len(grid)), 2):
        present = (np.arange(len(history)) >= i) & (np.arange(len(history)) < j)
        chance += grid[i, j] * np.where(history, capture * present, 1 - capture * present).prod()
    return chance


def every_history(seasons):
    """Sightings of all that could be seen, with a cell for each visit. Keys are (year, site)."""
    year, site, time = np.array([(*key, t) for key in seasons for t in seasons[key]], float).T
    rows, first = [], 0
    for times in seasons.values():
        patterns = list(itertools.product([0, 1], repeat=len(times)))[1:]
        rows += [first + np.flatnonzero(pattern) for pattern in patterns]
        first += len(times)
    history = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    cell = np.arange(len(time))
    return Sightings(year.astype(int), site.astype(int), time, cell, history, np.concatenate(rows))
