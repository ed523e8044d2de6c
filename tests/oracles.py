"""Slow, plain versions of the models, which list every life and share no code with ptecol."""

import itertools
from math import prod

import numpy as np


def grid_from(entry, survival):
    """Cell probabilities, from entry[i] and survival(i, k) between periods k and k + 1."""
    periods = len(entry)
    grid = np.zeros((periods + 1, periods + 1))
    for i in range(periods):
        for j in range(i + 1, periods + 1):
            stays = prod(survival(i, k) for k in range(i, j - 1))
            grid[i, j] = entry[i] * stays * (1 if j == periods else 1 - survival(i, j - 1))
    return grid


def by_cell(history, grid, capture, period, lost=False, start=0):
    """P(cell and history), counting the occasions from `start` on."""
    caught = [t for t, seen in enumerate(history) if seen == 1]
    stop = caught[-1] + 1 if lost else len(history)
    joint = np.zeros(grid.shape)
    for i, j in zip(*np.nonzero(grid), strict=True):
        if all(i <= period[t] < j for t in caught):
            chances = [
                capture(t) if history[t] == 1 else 1 - capture(t)
                for t in range(start, stop)
                if i <= period[t] < j and not np.isnan(history[t])
            ]
            joint[i, j] = grid[i, j] * prod(chances)
    return joint


def given_first_capture(history, survival, capture, period, lost=False):
    """The Cormack–Jolly–Seber probability. Both rates take the cohort's period first."""
    first = list(history).index(1)
    cohort = period[first]
    grid = grid_from(np.eye(period[-1] + 1)[cohort], survival)
    return by_cell(history, grid, lambda t: capture(cohort, t), period, lost, first + 1).sum()


def first_caught(occasion, grid, capture, period):
    return by_cell(np.eye(len(period))[occasion], grid, capture, period, lost=True).sum()


def batch_probability(marked, recaptures, grid, capture, period):
    """P(one batch's recaptures), where marked[t] of its animals were marked on occasion t."""
    occasions = len(period)
    totals = {(0,) * occasions: 1.0}
    for first in np.repeat(np.arange(occasions), marked):
        fates = {}
        for later in itertools.product((0, 1), repeat=occasions - first - 1):
            history = (0,) * first + (1,) + later
            fates[(0,) * (first + 1) + later] = by_cell(history, grid, capture, period).sum()
        scale, sums = sum(fates.values()), {}
        for (total, chance), (fate, weight) in itertools.product(totals.items(), fates.items()):
            key = tuple(a + b for a, b in zip(total, fate, strict=True))
            sums[key] = sums.get(key, 0) + chance * weight / scale
        totals = sums
    return totals[tuple(recaptures)]
