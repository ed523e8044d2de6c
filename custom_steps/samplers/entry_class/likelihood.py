"""The likelihood with every animal's component, entry and exit summed out, and draws of those.

A history's log-probability in a component is a sum of *terms*: one for the period of its first
capture, one for how it ends, and one for each capture. So a set of histories tallies into counts of
terms. They come from the component's *table*, which has a row for each quantity and a column for
each period or occasion. Animals are drawn as counts, never one by one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints3,
    Ints4,
    Kernel,
    borrowing,
    inner,
)
from custom_steps.core.numerics import LARGEST_MEAN, binomial, poisson

# The kinds of term. Kind r at period or occasion t has the place r × occasions + t.
FIRST, RELEASED, LOST, CAUGHT, KINDS = range(5)


class Sightings(NamedTuple):
    """Distinct histories.

    Attributes
    ----------
    starts : shape (periods + 1,)
        The first occasion of each period, and then the number of occasions.
    offsets, places
        The terms of history h are ``places[offsets[h]:offsets[h + 1]]``.
    counts : shape (histories,)
    """

    starts: Ints1
    offsets: Ints1
    places: Ints1
    counts: Ints1


def list_sightings(
    caught: ArrayLike, counts: ArrayLike, lost: ArrayLike, starts: ArrayLike
) -> Sightings:
    """`caught` is histories × occasions. `starts` has the first occasion of each period."""
    caught, lost = np.asarray(caught) == 1, np.asarray(lost, bool)
    histories, occasions = caught.shape
    period = np.searchsorted(starts, np.arange(occasions), side="right") - 1
    first, last = caught.argmax(axis=1), occasions - 1 - caught[:, ::-1].argmax(axis=1)
    used = np.zeros((histories, KINDS, occasions), bool)
    rows = np.arange(histories)
    used[rows, FIRST, period[first]] = True
    used[rows, np.where(lost, LOST, RELEASED), np.where(lost, last, period[last])] = True
    used[:, CAUGHT] = caught
    offsets = np.append(0, used.sum(axis=(1, 2)).cumsum())
    places = np.nonzero(used.reshape(histories, -1))[1]
    arrays = np.append(starts, occasions), offsets, places, counts
    return Sightings(*(np.array(each, np.int64) for each in arrays))


# The rates. Survival is over the whole interval after a period, and is zero after the last.
ENTRY, SURVIVAL, CAPTURE = range(3)
# MISSED is the probability of no capture in a period; WAITING, of being present in it and not
# seen before; GONE, of never being seen after it.
LOG_SURVIVAL, LOG_MISS, MISSED, WAITING, GONE, ROWS = range(3, 9)
# Terms are differences of running sums, so what is impossible must still be finite.
TINY, LEAST_LOG = 1e-300, -1e6


@borrowing
def set_survival(table: Floats2, period: int, log_survival: float) -> None:
    table[LOG_SURVIVAL, period] = max(log_survival, LEAST_LOG)
    table[SURVIVAL, period] = math.exp(log_survival)


@borrowing
def set_capture(table: Floats2, terms: Floats1, occasion: int, capture: float) -> None:
    table[CAPTURE, occasion] = capture
    table[LOG_MISS, occasion] = log_miss = math.log(max(1 - capture, TINY))
    terms[CAUGHT * table.shape[1] + occasion] = math.log(max(capture, TINY)) - log_miss


@borrowing
def set_rates(
    table: Floats2, terms: Floats1, entry: Floats1, log_survival: Floats1, capture: Floats1
) -> None:
    for k in range(len(entry)):
        table[ENTRY, k] = entry[k]
    for k in range(len(log_survival)):
        set_survival(table, k, log_survival[k])
    for t in range(len(capture)):
        set_capture(table, terms, t, capture[t])


@borrowing
def forward_backward(table: Floats2, terms: Floats1, starts: Ints1) -> float:
    """Fill in the rest from the rates, and return the probability of being seen at all."""
    periods, width = len(starts) - 1, table.shape[1]
    # `known` is the log-probability of surviving unseen from the first occasion.
    waiting = known = seen = 0.0
    for k in range(periods):
        waiting += table[ENTRY, k]
        table[WAITING, k] = waiting
        terms[FIRST * width + k] = math.log(max(waiting, TINY)) - known
        missed = 1.0
        for t in range(starts[k], starts[k + 1]):
            seen += waiting * missed * table[CAPTURE, t]
            missed *= 1 - table[CAPTURE, t]
            known += table[LOG_MISS, t]
            terms[LOST * width + t] = known
        table[MISSED, k] = missed
        terms[RELEASED * width + k] = known
        waiting *= missed * table[SURVIVAL, k]
        known += table[LOG_SURVIVAL, k]
    later = 0.0
    for k in range(periods - 1, -1, -1):
        table[GONE, k] = gone = 1 - table[SURVIVAL, k] + table[SURVIVAL, k] * later
        terms[RELEASED * width + k] += math.log(max(gone, TINY))
        later = table[MISSED, k] * gone
    return seen


@borrowing
def forward_entries(table: Floats2, tallies: Floats1, periods: int) -> tuple[float, float]:
    """After a change in entry alone: P(seen), and what that adds to tallies · terms."""
    waiting = seen = change = 0.0
    for k in range(periods):
        waiting += table[ENTRY, k]
        firsts, before = tallies[FIRST * table.shape[1] + k], table[WAITING, k]
        if waiting != before and firsts:
            change += firsts * math.log(max(waiting, TINY) / max(before, TINY))
        table[WAITING, k] = waiting
        seen += waiting * (1 - table[MISSED, k])
        waiting *= table[MISSED, k] * table[SURVIVAL, k]
    return seen, change


@borrowing
def classify(terms: Floats2, log_sizes: Floats1, places: Ints1, weights: Floats1) -> float:
    """Set the probability of each component for a history. Return log E[animals with it]."""
    most = -math.inf
    for g in range(len(weights)):
        total = log_sizes[g]
        for place in places:
            total += terms[g, place]
        weights[g] = total
        most = max(most, total)
    total = 0.0
    for g in range(len(weights)):
        weights[g] = 1.0 if weights[g] == most else math.exp(weights[g] - most)
        total += weights[g]
    for g in range(len(weights)):
        weights[g] /= total
    return most + math.log(total)


@borrowing
def log_no_others(expected: float, seen: float, pool: float) -> float:
    """The log-probability that the rest of the pool goes unseen. `pool` may be infinite."""
    return -expected if math.isinf(pool) else (pool - seen) * math.log1p(-expected / pool)


# The expected sizes of a pool's components may add up to it with this much rounding error.
SLACK = 1 + 1e-12


@Kernel
def mixture_density(
    log_sizes: Floats1,
    entry: Floats2,
    log_survival: Floats2,
    capture: Floats2,
    starts: Ints1,
    offsets: Ints1,
    places: Ints1,
    counts: Ints1,
    pool: Floats1,
) -> tuple[Floats1, Floats1, Floats2, Floats2, Floats2]:
    """The log-likelihood but for factorials, and its gradient in the first four arguments."""
    components, occasions = capture.shape
    tables = np.zeros((components, ROWS, occasions))
    terms = np.zeros((components, KINDS * occasions))
    tallies = np.zeros_like(terms)
    seen, weights, by_size = np.zeros(components), np.zeros(components), np.zeros(components)
    by_entry, by_survival = np.zeros(entry.shape), np.zeros(log_survival.shape)
    by_capture, density = np.zeros(capture.shape), np.zeros(1)
    size = expected = animals = 0.0
    for g in range(components):
        set_rates(tables[g], terms[g], entry[g], log_survival[g], capture[g])
        seen[g] = forward_backward(tables[g], terms[g], starts)
        size += math.exp(log_sizes[g])
        expected += math.exp(log_sizes[g]) * seen[g]
    for h in range(len(counts)):
        own = places[offsets[h] : offsets[h + 1]]
        density[0] += counts[h] * classify(terms, log_sizes, own, weights)
        animals += counts[h]
        for g in range(components):
            by_size[g] += counts[h] * weights[g]
            for place in own:
                tallies[g, place] += counts[h] * weights[g]
    density[0] += log_no_others(expected, animals, pool[0])
    slope = -1.0 if math.isinf(pool[0]) else -(pool[0] - animals) / (pool[0] - expected)
    for g in range(components):
        by_seen = slope * math.exp(log_sizes[g])
        by_size[g] += by_seen * seen[g]
        _add_gradient(
            tables[g], tallies[g], starts, by_seen, by_entry[g], by_survival[g], by_capture[g]
        )
    if size > pool[0] * SLACK or math.isnan(density[0]):
        density[0] = -math.inf
    return density, by_size, by_entry, by_survival, by_capture


@borrowing
def _add_gradient(
    table: Floats2,
    tallies: Floats1,
    starts: Ints1,
    by_seen: float,
    by_entry: Floats1,
    by_survival: Floats1,
    by_capture: Floats1,
) -> None:
    """The gradient of tallies · terms + by_seen × P(seen), through `forward_backward`."""
    periods, width = len(starts) - 1, table.shape[1]
    following = 0.0
    for k in range(periods - 1, -1, -1):
        following *= table[MISSED, k] * table[SURVIVAL, k]
        following += tallies[FIRST * width + k] / max(table[WAITING, k], TINY)
        by_entry[k] = following = following + by_seen * (1 - table[MISSED, k])
    # `by_later` is the gradient in MISSED × GONE, and `known` counts those known to be present.
    by_later = known = 0.0
    for k in range(periods):
        waiting, missed, survival = table[WAITING, k], table[MISSED, k], table[SURVIVAL, k]
        by_next = by_entry[k + 1] if k + 1 < periods else 0.0
        by_missed = waiting * (by_next * survival - by_seen) + by_later * table[GONE, k]
        by_gone = tallies[RELEASED * width + k] / max(table[GONE, k], TINY) + by_later * missed
        known += tallies[FIRST * width + k]
        for t in range(starts[k], starts[k + 1]):
            caught, capture = tallies[CAUGHT * width + t], table[CAPTURE, t]
            misses = known - caught + by_missed * missed
            by_miss = misses / (1 - capture) if capture < 1 else 0
            by_capture[t] = caught / max(capture, TINY) - by_miss
            known -= tallies[LOST * width + t]
        known -= tallies[RELEASED * width + k]
        if k + 1 < periods:
            later = table[MISSED, k + 1] * table[GONE, k + 1]
            by_survival[k] = known + survival * (by_next * waiting * missed + by_gone * (later - 1))
        by_later = by_gone * survival


@Kernel
def score_histories(
    log_sizes: Floats2,
    entry: Floats3,
    log_survival: Floats3,
    capture: Floats3,
    starts: Ints1,
    offsets: Ints1,
    places: Ints1,
) -> tuple[Floats2, Floats3, Floats1]:
    """For each draw: log P(history | seen), P(component | history), and E[animals seen]."""
    draws, components, occasions = capture.shape
    histories = len(offsets) - 1
    table, terms = np.zeros((ROWS, occasions)), np.zeros((components, KINDS * occasions))
    scores, expected = np.zeros((draws, histories)), np.zeros(draws)
    membership = np.zeros((draws, histories, components))
    for d in range(draws):
        for g in range(components):
            set_rates(table, terms[g], entry[d, g], log_survival[d, g], capture[d, g])
            expected[d] += math.exp(log_sizes[d, g]) * forward_backward(table, terms[g], starts)
        for h in range(histories):
            own = places[offsets[h] : offsets[h + 1]]
            scores[d, h] = classify(terms, log_sizes[d], own, membership[d, h])
            scores[d, h] -= math.log(expected[d])
    return scores, membership, expected


# The rows of a component's lives. Exits follow a period, and leave out those lost on capture.
ENTRIES, EXITS, PRESENT, LIVES = range(4)


@inner
def draw_components(
    sightings: Sightings,
    terms: Floats2,
    log_sizes: Floats1,
    tallies: Floats2,
    animals: Floats1,
    rng: Generator,
) -> float:
    """Give each animal seen a component. Count each component's animals, and tally its terms.

    Returns the sum over the animals of log E[animals with its history].
    """
    _, offsets, places, counts = sightings
    components, density = len(animals), 0.0
    weights = np.empty(components)
    tallies.fill(0)
    animals.fill(0)
    for h in range(len(counts)):
        own = places[offsets[h] : offsets[h + 1]]
        density += counts[h] * classify(terms, log_sizes, own, weights)
        left, rest, point = counts[h], 1.0, rng.random()
        for g in range(components):
            point -= weights[g]
            if g == components - 1 or weights[g] >= rest:
                taken = left
            elif counts[h] == 1:
                taken = int(point < 0)
            else:
                taken = binomial(left, weights[g] / rest, rng)
            rest -= weights[g]
            if taken:
                animals[g] += taken
                for place in own:
                    tallies[g, place] += taken
                left -= taken
                if left == 0:
                    break
    return density


@borrowing
def draw_lives(
    tables: Floats3,
    tallies: Floats2,
    log_sizes: Floats1,
    starts: Ints1,
    pool: float,
    lives: Ints3,
    rng: Generator,
) -> None:
    """Add the animals never seen, and thin all of them into entries and exits."""
    components, periods, width = len(tables), len(starts) - 1, tables.shape[2]
    # The rows of the pool that no animal seen takes up, and how many are expected.
    spare = room = pool
    for g in range(components):
        for k in range(periods):
            spare -= tallies[g, FIRST * width + k]
            room -= math.exp(log_sizes[g]) * tables[g, WAITING, k] * (1 - tables[g, MISSED, k])
    for g in range(components):
        size, waiting = math.exp(log_sizes[g]), 0
        for k in range(periods - 1, -1, -1):
            here = tables[g, WAITING, k]
            mean = size * here * tables[g, MISSED, k] * (1 - tables[g, SURVIVAL, k])
            if math.isinf(pool):
                unseen = poisson(min(mean, LARGEST_MEAN), rng)
            else:
                unseen = binomial(int(spare), mean / room if mean < room else 1.0, rng)
                spare, room = spare - unseen, room - mean
            waiting += unseen + int(tallies[g, FIRST * width + k])
            entered = binomial(waiting, tables[g, ENTRY, k] / here if here > 0 else 1.0, rng)
            waiting -= entered
            lives[g, ENTRIES, k], lives[g, EXITS, k] = entered, unseen
        present = lingering = 0
        for k in range(periods):
            present += lives[g, ENTRIES, k]
            for t in range(starts[k], starts[k + 1]):
                lives[g, PRESENT, t] = present
                present -= int(tallies[g, LOST * width + t])
            lingering += int(tallies[g, RELEASED * width + k])
            gone = tables[g, GONE, k]
            leaving = (1 - tables[g, SURVIVAL, k]) / gone if gone > 0 else 1.0
            left = binomial(lingering, leaving, rng)
            lingering -= left
            lives[g, EXITS, k] += left
            present -= lives[g, EXITS, k]


@Kernel
def draw_populations(
    log_sizes: Floats2,
    entry: Floats3,
    log_survival: Floats3,
    capture: Floats3,
    sightings: Sightings,
    pool: float,
    rng: Generator,
) -> Ints4:
    """Exact counts, of shape (draws, components, `LIVES`, occasions). Exits include those lost."""
    draws, components, occasions = capture.shape
    starts = sightings.starts
    tables = np.zeros((components, ROWS, occasions))
    terms = np.zeros((components, KINDS * occasions))
    tallies = np.zeros_like(terms)
    sizes, animals = np.zeros(components), np.zeros(components)
    lives = np.zeros((draws, components, LIVES, occasions), np.int64)
    for d in range(draws):
        for g in range(components):
            set_rates(tables[g], terms[g], entry[d, g], log_survival[d, g], capture[d, g])
            forward_backward(tables[g], terms[g], starts)
            sizes[g] = log_sizes[d, g]
        draw_components(sightings, terms, sizes, tallies, animals, rng)
        draw_lives(tables, tallies, sizes, starts, pool, lives[d], rng)
        for g in range(components):
            for k in range(len(starts) - 1):
                for t in range(starts[k], starts[k + 1]):
                    lives[d, g, EXITS, k] += int(tallies[g, LOST * occasions + t])
    return lives
