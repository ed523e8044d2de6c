"""The paper's story of an animal, told at random or in every way. It shares no code with ptecol.

A row of the augmented data waits, is recruited, stays or leaves, and while it stays is away,
missed or caught on each occasion. A caught animal may be lost.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import ptecol


@dataclass(frozen=True)
class Design:
    """`loss` is the probability that an animal caught is not released, on each occasion."""

    times: tuple
    secondaries: tuple
    loss: tuple
    unsampled: tuple = ()

    @cached_property
    def period(self):
        return np.repeat(np.arange(len(self.times)), self.secondaries)

    @cached_property
    def sampled(self):
        return ~np.isin(np.arange(len(self.period)), self.unsampled)

    @cached_property
    def outcomes(self):
        """Every pair of a history with a capture in it, and whether the animal was lost."""
        histories = itertools.product(*((0, 1) if each else (0,) for each in self.sampled))
        return list(itertools.product(list(histories)[1:], (False, True)))

    def survey(self, counts):
        """From a count for each outcome."""
        caught, lost = zip(*self.outcomes, strict=True)
        robust = self.secondaries if max(self.secondaries) > 1 else None
        captures = np.where(self.sampled, caught, np.nan)
        return ptecol.Histories(
            captures, freq=counts, lost=lost, times=self.times, secondaries=robust
        )


@dataclass
class Population:
    """Each field is sets of parameters × components, and then × times, or broadcasts to that.

    `rows` is the expected number of rows: Poisson, or multinomial where there is a `pool`.
    `recruitment` is the paper's ρ, `survival` is per unit of time, and `capture` is for the
    occasions that were sampled.
    """

    design: Design
    rows: Any
    recruitment: Any
    survival: Any
    capture: Any
    absence: Any = 0.0
    pool: int | None = None

    def __post_init__(self):
        shape, periods, sampled = self.rows.shape, len(self.design.times), self.design.sampled
        self.recruitment = np.broadcast_to(self.recruitment, (*shape, periods))
        self.stays = np.broadcast_to(self.survival, (*shape, periods - 1))
        self.stays = self.stays ** np.diff(self.design.times)
        self.catches = np.zeros((*shape, len(sampled)))
        self.catches[..., sampled] = self.capture
        self.absence = np.broadcast_to(self.absence, shape)


def recruitment(entry, inclusion=1.0):
    """ρ, from the probability of ever entering and those of each period given that."""
    inclusion = np.asarray(inclusion)[..., None]
    waiting = 1 - inclusion + inclusion * np.cumsum(entry[..., ::-1], axis=-1)[..., ::-1]
    return inclusion * entry / np.maximum(waiting, 1e-300)


def simulate(population, rng):
    """A survey for each set of parameters, as a count for each outcome."""
    design, (sets, components), pool = population.design, population.rows.shape, population.pool
    rows = rng.multinomial(pool, population.rows / pool) if pool else rng.poisson(population.rows)
    own = np.repeat(np.arange(sets * components), rows.ravel())

    def happens(chances):
        return rng.random(len(own)) < chances.ravel()[own]

    waiting, (present, lost) = np.ones(len(own), bool), np.zeros((2, len(own)), bool)
    history = np.zeros(len(own), int)
    for k in range(len(design.times)):
        if k:
            present &= happens(population.stays[..., k - 1])
        recruited = waiting & happens(population.recruitment[..., k])
        waiting, present = waiting & ~recruited, present | recruited
        for t in np.flatnonzero((design.period == k) & design.sampled):
            caught = present & ~happens(population.absence) & happens(population.catches[..., t])
            removed = caught & (rng.random(len(own)) < design.loss[t])
            history, lost, present = 2 * history + caught, lost | removed, present & ~removed
    width = len(design.outcomes) + 2
    counts = np.bincount(own // components * width + 2 * history + lost, minlength=sets * width)
    return counts.reshape(sets, width)[:, 2:]


class Life(NamedTuple):
    """`entered` and `left` are its first and last periods, and None if it never came."""

    component: int
    rows: np.ndarray
    caught: tuple = ()
    present: tuple = ()
    entered: int | None = None
    left: int | None = None
    lost: bool = False

    @property
    def is_here(self):
        return self.entered is not None and self.left is None

    def then(self, chance, **changes):
        return self._replace(rows=self.rows * chance, **changes)


def every_life(population, loss):
    """Each with the number of rows that are expected to live it."""
    lives = [Life(g, rows) for g, rows in enumerate(population.rows.T)]
    periods = len(population.design.times)
    for k in range(periods):
        lives = [later for life in lives for later in _before_period(population, life, k)]
        for t in np.flatnonzero(population.design.period == k):
            lives = [later for life in lives for later in _occasion(population, life, t, loss[t])]
    return [life._replace(left=periods - 1) if life.is_here else life for life in lives]


def _before_period(population, life, k):
    if life.entered is None:
        chance = population.recruitment[:, life.component, k]
        return [life.then(chance, entered=k), life.then(1 - chance)]
    if life.is_here:
        chance = population.stays[:, life.component, k - 1]
        return [life.then(chance), life.then(1 - chance, left=k - 1)]
    return [life]


def _occasion(population, life, t, loss):
    missed, caught = (
        life._replace(caught=(*life.caught, y), present=(*life.present, life.is_here))
        for y in (0, 1)
    )
    if not (life.is_here and population.design.sampled[t]):
        return [missed]
    away, capture = population.absence[:, life.component], population.catches[:, life.component, t]
    lives = [
        missed.then((1 - away) * (1 - capture)),
        caught.then((1 - away) * capture * (1 - loss)),
    ]
    if away.any():
        lives.append(missed.then(away))
    if loss:
        period = population.design.period[t]
        lives.append(caught.then((1 - away) * capture * loss, lost=True, left=period))
    return lives


def expected_counts(population, loss):
    """Shape (sets of parameters, components, outcomes)."""
    sums = defaultdict(lambda: np.zeros(population.rows.T.shape))
    for life in every_life(population, loss):
        sums[life.caught, life.lost][life.component] += life.rows
    return np.array([sums[outcome] for outcome in population.design.outcomes]).T


def log_likelihood(population, counts, loss):
    expected, pool = expected_counts(population, loss).sum(axis=1), population.pool
    if pool is None:
        return stats.poisson.logpmf(counts, expected).sum(axis=1)
    chances = np.column_stack([expected, pool - expected.sum(axis=1)]) / pool
    return stats.multinomial.logpmf([*counts, pool - counts.sum()], pool, chances)


def expected_sizes(population, counts):
    """The mean number that ever entered each component, given a survey without losses."""
    loss = np.zeros(len(population.design.period))
    expected = expected_counts(population, loss)[..., counts > 0]
    seen = (expected / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)) @ counts[counts > 0]
    missed, empty = np.zeros((2, *population.rows.T.shape))
    for life in every_life(population, loss):
        if not any(life.caught):
            empty[life.component] += life.rows
            missed[life.component] += life.rows * (life.entered is not None)
    if population.pool:
        missed *= (population.pool - counts.sum()) / empty.sum(axis=0)
    return seen + missed.T


def observed_loss(design, counts):
    """The share of each occasion's catch that was not released."""
    catch, lost = np.zeros((2, len(design.period)))
    for (history, is_lost), count in zip(design.outcomes, counts, strict=True):
        catch += count * np.array(history)
        lost[np.flatnonzero(history)[-1]] += count * is_lost
    return lost / np.maximum(catch, 1)
