"""The arrays that the compiled moves work on, and the sums that all the moves share.

The density of the animals and their detections is a product of *rates*, each raised to a
*tally*: every cell's expected count to the animals in it, and every probability of detection,
and its complement, to the animals detected and missed. Rates and tallies are laid out as

    cells, detections, complements.

A *factor* is a conjugate quantity: one side of a Beta variable, one share of a Dirichlet, or an
intensity. A rate is a product of powers of factors, times what the other variables decide.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Ints2, Ints3, borrowing, inner
from custom_steps.backend.linking import call_address
from custom_steps.core.numerics import accepts, copy_into, log_gamma

# Stands for the logarithm of zero: sums of it stay finite, and its exponential is 0.
LOG_ZERO = -1e4
# Below this a logarithm may have lost digits to underflow.
RELIABLE = -600.0
# No move takes a class beyond this many animals, so that counts stay exact as floats.
MOST_ANIMALS = 1e12
# How the model holds a split: as its first share, as the logit of that, or as all shares.
SHARE, LOGIT, SIMPLEX = range(3)
# The coordinates of a grid whose exits do not depend on entry, each by interval.
ENTERING, STAYING, LEAVING, PASSING = range(4)
# What a move changes, where that is not one place in the position.
FACTORS, ALL_DETECTION = -1, -2
# The kinds of move whose proposals adapt.
FREE, TURNOVER, RIDGE, MARGINAL, REFRESH, KINDS = range(6)


class Classes(NamedTuple):
    """The classes of `Slices`, and the detections that each is at risk of."""

    cell: Ints1
    joins: Ints1
    starts: Ints1  # Of each slice, and then the end.
    open: Ints1  # By slice.
    counted: Ints1  # By slice: whether some count includes its animals.
    first: Ints2  # By observed variable and class, as is stop.
    stop: Ints2
    detected: Ints1  # By detection.
    is_count: Ints1
    cells: int


class Factors(NamedTuple):
    """The splits' factors come first, and the intensities after them.

    Neighbouring cells share most of their path through a tree. So where a rate `follows` the one
    before it, its run holds only the difference between their powers.
    """

    follows: Ints1
    starts: Ints1  # Each rate's run of `factor` and `power`.
    factor: Ints1
    power: Floats1
    neutral: Floats1  # The logarithms at which `GridChain.model` gives the rates.
    place: Ints1  # In the position.
    splits: Ints1  # Each split's run of factors.
    form: Ints1  # By split.
    prior_rate: Floats1  # By intensity.


class Lattice(NamedTuple):
    """The counted animals, with the factors integrated out.

    The log-density is Σ sign·log Γ(base + y) + slope·y over terms y, each a linear function of
    the counts. The terms are: the coordinates; the factors' tallies; each split's total; the
    animals at risk of each count; those that it missed; and then any others.
    """

    sign: Floats1
    plus: Ints1  # By coordinate: its slope is this class's weight less that of `minus`.
    minus: Ints1
    counts: Ints1  # The detections that are counts.
    starts: Ints1  # Each direction's run of `term` and `change`.
    term: Ints1
    change: Floats1
    schedule: Ints1  # Directions, repeated as often as they should be tried.
    markov: bool  # Whether the coordinates are margins, and not classes.
    grids: Ints3  # The class of each cell, or −1.
    splitting: Ints2  # By grid and interval: the direction that splits a stay in two there.


class FreeParameters(NamedTuple):
    """The places in the position that Metropolis moves change."""

    free: Ints1
    hyper: int  # So many of the first change the splits' priors, and no rate.
    turnover: Ints1  # Those that change exit, or `FACTORS` for the factors that do.
    ridge_moves: Ints1  # Those that change the counts' detection, `ALL_DETECTION` or `FACTORS`.
    ridge_factors: Ints2  # By move and factor: 1 for its intensities and splits' first sides.
    in_detection: Ints1  # By free value.
    ridge_weights: Floats2  # By intensity and detection: how far it offsets a change.


class GridConstants(NamedTuple):
    """All that the chains of one model share."""

    classes: Classes
    factors: Factors
    lattice: Lattice
    parameters: FreeParameters
    place: int  # Of the animals in the position.
    moves_animals: bool
    in_other_terms: bool  # Whether the rest of the model depends on the animals.
    walks: int  # On the lattice, in a sweep.
    steps: int  # In a walk.
    marginal_steps: int


class GridChain(NamedTuple):
    """What a sweep changes.

    `model` is what the model's callback gives at `position`: the log-rates, with the factors at
    their neutral values; the factors' prior weights; the expected total that each intensity
    multiplies, and then the total that none does; and last the sum of all *other terms* in the
    log-density. Where the rates are invalid, the last total is infinite.
    """

    position: Floats1
    animals: Ints1
    log_factors: Floats1
    model: Floats1
    scales: Floats2  # Of the proposals, by kind and move.
    history: Floats2  # Some log-factors and free values that tuning met, or NaN.


class Workspace(NamedTuple):
    """What the moves share within one call of `run_sweeps`."""

    callback: int  # The address of the model's.
    gain: float  # The rate at which proposals adapt.
    before: GridChain  # What a refused move goes back to.
    rates: Floats1  # As logarithms.
    new_rates: Floats1
    tallies: Floats1  # With one spare place at the end.
    terms: Floats1  # Of the lattice, as are base and slope.
    base: Floats1
    slope: Floats1
    factor_tallies: Floats1  # A view of `terms`, so that a walk keeps them up.
    weights: Floats1  # By class, as are shares and drawn.
    shares: Floats1
    drawn: Ints1
    running: Floats1  # Room for a running sum over the detections.


@inner
def new_workspace(
    constants: GridConstants, chain: GridChain, callback: int, gain: float
) -> Workspace:
    rates, first = len(constants.factors.follows), len(constants.lattice.plus)
    terms = np.empty(len(constants.lattice.sign))
    copies = chain.position.copy(), chain.animals.copy(), chain.log_factors.copy()
    return Workspace(
        callback,
        gain,
        GridChain(*copies, chain.model.copy(), chain.scales, chain.history),
        np.empty(rates),
        np.empty(rates),
        np.empty(rates + 1),
        terms,
        np.empty(len(terms)),
        np.empty(len(terms)),
        terms[first : first + len(chain.log_factors)],
        np.empty(len(chain.animals)),
        np.empty(len(chain.animals)),
        np.empty(len(chain.animals), np.int64),
        np.empty(len(constants.classes.detected) + 1),
    )


@borrowing
def copy_chain(target: GridChain, source: GridChain) -> None:
    copy_into(target.position, source.position)
    copy_into(target.animals, source.animals)
    copy_into(target.log_factors, source.log_factors)
    copy_into(target.model, source.model)


@borrowing
def store_animals(chain: GridChain, place: int) -> None:
    for c in range(len(chain.animals)):
        chain.position[place + c] = chain.animals[c]


@borrowing
def accept_or_restore(
    chain: GridChain, work: Workspace, place: int, log_ratio: float, rng: Generator
) -> bool:
    """Let the other terms veto a move. `log_ratio` is what else the decision must weigh.

    A move that is reversible for the density without them becomes right for the whole density,
    if its outcome is kept with the Metropolis probability of those terms alone.
    """
    store_animals(chain, place)
    call_address(work.callback, chain.position, chain.model)
    kept = accepts(log_ratio + chain.model[-1] - work.before.model[-1], rng)
    if not kept:
        copy_chain(chain, work.before)
    return kept


@borrowing
def count_tallies(classes: Classes, animals: Ints1, tallies: Floats1) -> None:
    detections = len(classes.detected)
    missed = classes.cells + detections
    for r in range(len(tallies)):
        tallies[r] = 0
    for c in range(len(animals)):
        if animals[c]:
            tallies[classes.cell[c]] += animals[c]
            for k in range(len(classes.first)):
                tallies[missed + classes.first[k, c]] += animals[c]
                tallies[missed + classes.stop[k, c]] -= animals[c]
    at_risk = 0.0
    for o in range(detections):
        at_risk += tallies[missed + o]
        tallies[classes.cells + o] = classes.detected[o]
        tallies[missed + o] = at_risk - classes.detected[o]


@borrowing
def tally_factors(factors: Factors, tallies: Floats1, factor_tallies: Floats1) -> None:
    for f in range(len(factor_tallies)):
        factor_tallies[f] = 0
    later = 0.0
    for r in range(len(factors.follows) - 1, -1, -1):
        later += tallies[r]
        if later:
            for k in range(factors.starts[r], factors.starts[r + 1]):
                factor_tallies[factors.factor[k]] += factors.power[k] * later
        later *= factors.follows[r]


@borrowing
def find_rates(
    factors: Factors, model: Floats1, log_factors: Floats1, start: int, rates: Floats1
) -> None:
    """The log-rates from `start` on, with the factors at these values. That one follows none."""
    total = 0.0
    for r in range(start, len(rates)):
        total *= factors.follows[r]
        for k in range(factors.starts[r], factors.starts[r + 1]):
            f = factors.factor[k]
            # A far smaller factor is zero all the same, and would swamp the running total.
            total += factors.power[k] * (max(log_factors[f], 10 * LOG_ZERO) - factors.neutral[f])
        rates[r] = model[r] + total


@borrowing
def log_ways(missed: float, detected: int) -> float:
    """The ways to choose the animals in a count, up to a constant that the count decides."""
    return log_gamma(1 + missed + detected) - log_gamma(1 + missed) if detected else 0.0


@borrowing
def weigh_classes(classes: Classes, rates: Floats1, with_counts: bool, work: Workspace) -> None:
    """The log of each class's expected count, times its chance of always being missed."""
    missed, running, weights = classes.cells + len(classes.detected), work.running, work.weights
    running[0] = 0.0
    for o in range(len(classes.detected)):
        running[o + 1] = running[o]
        if with_counts or not classes.is_count[o]:
            running[o + 1] += rates[missed + o]
    for c in range(len(weights)):
        weights[c] = rates[classes.cell[c]]
        for k in range(len(classes.first)):
            weights[c] += running[classes.stop[k, c]] - running[classes.first[k, c]]
