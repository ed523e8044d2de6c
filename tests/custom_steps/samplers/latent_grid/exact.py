"""Exact posteriors of tiny surveys, from NumPy and SciPy alone."""

import itertools
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy import special


@dataclass
class Posterior:
    """Weighted parameter sets, and perhaps the probability of every listed state of the classes.

    `sampled` says that the sets are random, so that their means have an error of their own.
    """

    values: dict
    weights: np.ndarray
    sampled: bool = False
    states: np.ndarray | None = None
    chances: np.ndarray | None = None
    means: dict = field(default_factory=dict)

    def __post_init__(self):
        self.weights = self.weights / self.weights.sum()

    def mean(self, values):
        """With its standard error."""
        mean = self.weights @ values
        return mean, np.linalg.norm(self.weights * (values - mean)) * self.sampled


def quadrature(**rules):
    """The product of rules, each of nodes and weights: the nodes by name, and their weights."""
    nodes, weights = (np.meshgrid(*x, indexing="ij") for x in zip(*rules.values(), strict=True))
    named = {name: x.ravel() for name, x in zip(rules, nodes, strict=True)}
    return named, np.prod(weights, axis=0).ravel()


def beta_rule(a, b, size=8):
    nodes, weights = special.roots_jacobi(size, b - 1, a - 1)
    return (nodes + 1) / 2, weights


def gamma_rule(shape, rate, size=8):
    nodes, weights = special.roots_genlaguerre(size, shape - 1)
    return nodes / rate, weights


def normal_rule(mean, sd, size=8):
    nodes, weights = special.roots_hermitenorm(size)
    return mean + sd * nodes, weights


def open_states(classes, most):
    """Every way for up to `most` animals to fill Poisson classes, and the log of 1 / Π n!."""
    bars = np.array(list(itertools.combinations(range(most + classes), classes)))
    states = np.diff(bars, prepend=-1) - 1
    return states, -special.gammaln(states + 1).sum(axis=1)


def closed_states(joins):
    """Every state of a closed slice, and the log of the ways to reach it animal by animal."""
    choices = [range(first, len(joins)) for first in np.repeat(range(len(joins)), joins)]
    ways = Counter(tuple(np.bincount(x, minlength=len(joins))) for x in itertools.product(*choices))
    return np.array(list(ways)), np.log(list(ways.values()))


def side_by_side(*slices):
    """Every combination of the states of some slices."""
    picks = np.indices([len(states) for states, _ in slices]).reshape(len(slices), -1)
    chosen = [(states[k], ways[k]) for (states, ways), k in zip(slices, picks, strict=True)]
    return np.hstack([states for states, _ in chosen]), sum(ways for _, ways in chosen)


@dataclass
class Looks:
    """Detections. `at_risk` is classes by looks, and `chance` is parameter sets by looks."""

    at_risk: np.ndarray
    detected: np.ndarray
    chance: np.ndarray
    counted: bool = True


def joint(states, ways, rates, is_open, looks):
    """P(state and detections), states by parameter sets. `rates` is sets by classes."""
    powers, bases, ways = [states], [rates], ways.copy()
    for look in looks:
        present, chance = states @ look.at_risk, look.chance * np.ones(len(look.detected))
        missed = present - look.detected
        ways[(missed < 0).any(axis=1)] = -np.inf
        if look.counted:
            ways += np.log(np.maximum(special.comb(present, look.detected), 1)).sum(axis=1)
        powers += [np.broadcast_to(look.detected, missed.shape), np.maximum(missed, 0)]
        bases += [np.broadcast_to(x, (len(rates), x.shape[-1])) for x in (chance, 1 - chance)]
    logs = np.hstack(powers) @ np.log(np.maximum(np.hstack(bases), 1e-300)).T
    logs += ways[:, None]
    logs -= rates @ is_open
    return np.exp(logs, out=logs)


def listed(values, weights, states, ways, rates, is_open, looks):
    """The posterior, by a sum over every state at every node of a quadrature."""
    possible = (
        joint(states, ways, rates[:1], is_open, [_first_set(x) for x in looks])[:, 0] > 1e-200
    )
    states, ways = states[possible], ways[possible]
    by_set, chances = np.zeros(len(weights)), []
    for block in np.array_split(np.arange(len(states)), len(states) // 500 + 1):
        table = joint(states[block], ways[block], rates, is_open, looks)
        by_set += table.sum(axis=0)
        chances.append(table @ weights)
    chances = np.concatenate(chances) / (by_set @ weights)
    unknown = states @ is_open
    assert chances[unknown == unknown.max()].sum() < 2e-4, "The list stops too soon."
    return Posterior(values, by_set * weights, states=states, chances=chances)


def _first_set(look):
    return Looks(look.at_risk, look.detected, np.atleast_2d(look.chance)[:1], look.counted)


def stays(cells, occasions):
    """Whether each cell (entry, exit) is present on each occasion."""
    return np.array([[i < t <= j for t in occasions] for i, j in cells], dtype=int)


def two_counts(first, second, alone_first, alone_second, both):
    """P(two counts) and the mean number in both, from the means of three Poisson kinds."""
    shared = np.arange(min(first, second) + 1)
    kinds = np.stack([first - shared, second - shared, shared])
    means = np.c_[alone_first, alone_second, both]
    logs = np.log(means) @ kinds - special.gammaln(kinds + 1).sum(axis=0)
    logs -= means.sum(axis=1, keepdims=True)
    terms = np.exp(np.maximum(logs, -600, out=logs), out=logs)
    return terms.sum(axis=1), terms @ shared / terms.sum(axis=1)
