"""Draw the animals of one slice afresh, given the parameters."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Ints1, borrowing, inner
from custom_steps.core.numerics import accepts, adapt, binomial, hypergeometric, jittered, poisson
from custom_steps.samplers.latent_grid.moves.remainder import copy_chain, keeps
from custom_steps.samplers.latent_grid.moves.state import MOST_ANIMALS, Chain, Classes, Plan
from custom_steps.samplers.latent_grid.moves.tallies import count_tallies, log_ways


@inner
def refresh(
    plan: Plan,
    chain: Chain,
    before: Chain,
    rates: Floats1,
    tallies: Floats1,
    gain: float,
    rng: np.random.Generator,
) -> None:
    """Redraw each slice: exactly, or in part where counts or the remainder must agree."""
    classes, animals = plan.classes, chain.animals
    running, drawn = np.empty(len(classes.detected) + 1), np.empty(len(animals), np.int64)
    weights, shares = np.empty(len(animals)), np.empty(len(animals))
    weigh_classes(classes, rates, False, running, weights)
    for s in range(len(classes.open)):
        start, stop = classes.starts[s], classes.starts[s + 1]
        scale, fraction, kept = len(chain.scales) - len(classes.open) + s, 1.0, True
        if classes.counted[s] or plan.watched:
            fraction = min(jittered(chain.scales[scale], rng), 1.0)
        if classes.open[s]:
            _redraw_open(animals, weights, start, stop, fraction, drawn, rng)
        else:
            _redraw_closed(
                animals, classes.joins, weights, start, stop, fraction, shares, drawn, rng
            )
        if classes.counted[s]:
            kept = _counts_allow(classes, animals, drawn, start, stop, rates, tallies, running, rng)
        if kept:
            if plan.watched:
                copy_chain(before, chain)
            for c in range(start, stop):
                animals[c] = drawn[c]
            if plan.watched and not keeps(chain, before, plan.place, 0.0, rng):
                kept = False
                count_tallies(classes, animals, tallies)
        adapt(chain.scales, scale, kept, gain)
        chain.scales[scale] = min(chain.scales[scale], 5.0)


@borrowing
def weigh_classes(
    classes: Classes, rates: Floats1, with_counts: bool, running: Floats1, weights: Floats1
) -> None:
    """The log of each class's expected count, times its chance of always being missed.

    `running` is room for one more than the detections.
    """
    missed = classes.cells + len(classes.detected)
    running[0] = 0.0
    for o in range(len(classes.detected)):
        running[o + 1] = running[o]
        if with_counts or not classes.is_count[o]:
            running[o + 1] += rates[missed + o]
    for c in range(len(weights)):
        weights[c] = rates[classes.cell[c]]
        for k in range(len(classes.first)):
            weights[c] += running[classes.stop[k, c]] - running[classes.first[k, c]]


@inner
def _redraw_open(
    animals: Ints1,
    weights: Floats1,
    start: int,
    stop: int,
    fraction: float,
    drawn: Ints1,
    rng: np.random.Generator,
) -> None:
    """Replace a fraction of a Poisson population. It is reversible, whatever the fraction."""
    for c in range(start, stop):
        mean = min(fraction * math.exp(weights[c]), MOST_ANIMALS)
        drawn[c] = binomial(animals[c], 1 - fraction, rng) + poisson(mean, rng)


@inner
def _redraw_closed(
    animals: Ints1,
    joins: Ints1,
    weights: Floats1,
    start: int,
    stop: int,
    fraction: float,
    shares: Floats1,
    drawn: Ints1,
    rng: np.random.Generator,
) -> None:
    """Pick a fraction of the known animals, and draw each one's class from those open to it."""
    largest, later = -np.inf, 0.0
    for c in range(stop - 1, start - 1, -1):
        if weights[c] > largest:
            later = later * math.exp(largest - weights[c]) + 1
            largest, shares[c] = weights[c], 1 / later
        else:
            own = math.exp(weights[c] - largest)
            later += own
            shares[c] = own / later
    # Of the animals still to be met in the old classes, and of the picked ones to be placed.
    picked = unpicked = waiting = 0
    for c in range(start, stop):
        if joins[c]:
            new = binomial(joins[c], fraction, rng)
            picked, unpicked, waiting = picked + new, unpicked + joins[c] - new, waiting + new
        lifted = animals[c]
        if lifted and unpicked:
            lifted = hypergeometric(picked, unpicked, lifted, rng)
        picked, unpicked = picked - lifted, unpicked - (animals[c] - lifted)
        placed = binomial(waiting, shares[c], rng) if waiting else 0
        waiting -= placed
        drawn[c] = animals[c] - lifted + placed


@inner
def _counts_allow(
    classes: Classes,
    animals: Ints1,
    drawn: Ints1,
    start: int,
    stop: int,
    rates: Floats1,
    tallies: Floats1,
    change: Floats1,
    rng: np.random.Generator,
) -> bool:
    """The Metropolis decision of the counts. If they agree, their tallies are kept up."""
    missed = classes.cells + len(classes.detected)
    for o in range(len(change)):
        change[o] = 0
    for c in range(start, stop):
        if drawn[c] != animals[c]:
            for k in range(len(classes.first)):
                change[classes.first[k, c]] += drawn[c] - animals[c]
                change[classes.stop[k, c]] -= drawn[c] - animals[c]
    log_ratio = 0.0
    for o in range(len(classes.detected)):
        change[o + 1] += change[o]
        if change[o] and classes.is_count[o]:
            before, after = tallies[missed + o], tallies[missed + o] + change[o]
            if after < 0:
                return False
            log_ratio += change[o] * rates[missed + o]
            log_ratio += log_ways(after, classes.detected[o]) - log_ways(
                before, classes.detected[o]
            )
    if not accepts(log_ratio, rng):
        return False
    for o in range(len(classes.detected)):
        tallies[missed + o] += change[o]
    return True
