"""Slow, plain versions of the models, which list every life and share no code with ptecol."""

import itertools
from math import prod

import numpy as np
from scipy import special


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


def count_likelihood(counts, arrivals, survival, detection, period=None):
    """P(counts), by a forward pass over the animals that were counted before and are still there.

    The others stay Poisson, so nothing is truncated. The last axis of `arrivals` is the period,
    that of `survival` the gap after each period but the last, and that of `detection` the
    occasion; the latter two broadcast. Leading axes are parameter sets. NaN is a missed visit.
    """
    arrivals, survival, detection = map(np.atleast_1d, (arrivals, survival, detection))
    period = np.arange(len(counts)) if period is None else np.asarray(period)
    sets = np.broadcast_shapes(arrivals.shape[:-1], survival.shape[:-1], detection.shape[:-1])
    survival = np.broadcast_to(survival, (*sets, arrivals.shape[-1] - 1))
    detection = np.broadcast_to(detection, (*sets, len(counts)))
    known, unseen = np.ones((*sets, 1)), np.zeros((*sets, 1))
    for k in range(period[-1] + 1):
        if k:
            stays, before = survival[..., k - 1, None], np.arange(known.shape[-1])
            known = np.stack([(known * _binomial(n, before, stays)).sum(-1) for n in before], -1)
            unseen = unseen * stays
        unseen = unseen + arrivals[..., k, None]
        for t in np.flatnonzero((period == k) & ~np.isnan(counts)):
            count, p, before = int(counts[t]), detection[..., t, None], np.arange(known.shape[-1])
            after = np.zeros((*sets, len(before) + count))
            for new in range(count + 1):
                found = np.exp(special.xlogy(new, unseen * p) - unseen * p) / special.gamma(new + 1)
                after[..., before + new] += known * _binomial(count - new, before, p) * found
            known, unseen = after, unseen * (1 - p)
    return known.sum(-1)


def _binomial(successes, trials, chance):
    failures = np.maximum(trials - successes, 0)
    return special.comb(trials, successes) * chance**successes * (1 - chance) ** failures
