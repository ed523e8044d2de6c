"""The pairwise process by rejection, on two unit squares. Patterns are padded with −1."""

import numpy as np

from custom_steps import Window

WINDOW = Window((0, 0), (1, 1), [[0, 0], [1, 1]])
PAIR, ROWS = np.array([[0, 1], [1, 2]]), 24


def uniform(shape, rng):
    return rng.random((*shape, 2)) + rng.integers(2, size=(*shape, 1))


def pair_weights(points, gamma, radius=None):
    """The product of φ, for a stack of patterns. `gamma` is by pair, or by pattern and pair."""
    gamma = np.broadcast_to(gamma, (len(points), 3))
    weights = np.ones(len(points))
    for last in range(1, points.shape[1]):
        rows = np.flatnonzero(points[:, last, 2] >= 0)
        before, own = points[rows, :last], points[rows, last, None]
        squared = ((before[..., :2] - own[..., :2]) ** 2).sum(axis=2)
        pair = PAIR[before[..., 2].astype(int), own[..., 2].astype(int)]
        strength = gamma[rows[:, None], pair]
        if radius is None:
            factors = -np.expm1(-squared / strength)
        else:
            factors = np.where(squared < np.asarray(radius)[pair] ** 2, strength, 1)
        weights[rows] *= factors.prod(axis=1)
    return weights


def by_rejection(size, rates, gamma, rng, radius=None, counts=None):
    rates, gamma = np.broadcast_to(rates, (size, 2)), np.broadcast_to(gamma, (size, 3))
    patterns, waiting = np.empty((size, ROWS, 3)), np.arange(size)
    while len(waiting):
        numbers = rng.poisson(2 * rates[waiting]) if counts is None else counts + 0 * rates[waiting]
        species = (np.arange(ROWS) >= numbers[:, :1]).astype(float)
        species[np.arange(ROWS) >= numbers.sum(axis=1, keepdims=True)] = -1
        tried = np.dstack([uniform(species.shape, rng), species])
        is_kept = rng.random(len(waiting)) < pair_weights(tried, gamma[waiting], radius)
        patterns[waiting[is_kept]], waiting = tried[is_kept], waiting[~is_kept]
    return patterns
