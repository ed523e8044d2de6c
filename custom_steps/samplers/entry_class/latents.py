"""Exact draws of the animals, given the parameters. They come as counts, never one by one."""

import math

import numpy as np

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
from custom_steps.samplers.entry_class.sightings import FIRST, KINDS, LOST, RELEASED, Sightings
from custom_steps.samplers.entry_class.tables import (
    ENTRY,
    GONE,
    MISSED,
    ROWS,
    SURVIVAL,
    WAITING,
    set_rates,
    sum_lives,
    weigh,
)

# The rows of a component's lives. Exits follow a period, and leave out those lost on capture.
ENTRIES, EXITS, PRESENT, LIVES = range(4)


@inner
def draw_components(
    sightings: Sightings,
    terms: Floats2,
    log_sizes: Floats1,
    tallies: Floats2,
    animals: Floats1,
    rng: np.random.Generator,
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
        density += counts[h] * weigh(terms, log_sizes, own, weights)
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
    rng: np.random.Generator,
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
            left = binomial(
                lingering, (1 - tables[g, SURVIVAL, k]) / gone if gone > 0 else 1.0, rng
            )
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
    rng: np.random.Generator,
) -> Ints4:
    """Shape (draws, components, `LIVES`, occasions). Here exits include the animals lost."""
    draws, components, occasions = capture.shape
    starts = sightings.starts
    tables = np.zeros((components, ROWS, occasions))
    terms, tallies = (
        np.zeros((components, KINDS * occasions)),
        np.zeros((components, KINDS * occasions)),
    )
    sizes, animals = np.zeros(components), np.zeros(components)
    lives = np.zeros((draws, components, LIVES, occasions), np.int64)
    for d in range(draws):
        for g in range(components):
            set_rates(tables[g], terms[g], entry[d, g], log_survival[d, g], capture[d, g])
            sum_lives(tables[g], terms[g], starts)
            sizes[g] = log_sizes[d, g]
        draw_components(sightings, terms, sizes, tallies, animals, rng)
        draw_lives(tables, tallies, sizes, starts, pool, lives[d], rng)
        for g in range(components):
            for k in range(len(starts) - 1):
                for t in range(starts[k], starts[k + 1]):
                    lives[d, g, EXITS, k] += int(tallies[g, LOST * occasions + t])
    return lives
