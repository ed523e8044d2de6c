"""The likelihood with every animal's component, entry and exit summed out."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints1, Kernel, borrowing
from custom_steps.samplers.entry_class.sightings import CAUGHT, FIRST, KINDS, LOST, RELEASED
from custom_steps.samplers.entry_class.tables import (
    CAPTURE,
    GONE,
    MISSED,
    ROWS,
    SURVIVAL,
    TINY,
    WAITING,
    log_no_others,
    set_rates,
    sum_lives,
    weigh,
)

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
    terms, tallies = (
        np.zeros((components, KINDS * occasions)),
        np.zeros((components, KINDS * occasions)),
    )
    seen, weights, by_size = np.zeros(components), np.zeros(components), np.zeros(components)
    by_entry, by_survival = np.zeros(entry.shape), np.zeros(log_survival.shape)
    by_capture, density = np.zeros(capture.shape), np.zeros(1)
    size = expected = animals = 0.0
    for g in range(components):
        set_rates(tables[g], terms[g], entry[g], log_survival[g], capture[g])
        seen[g] = sum_lives(tables[g], terms[g], starts)
        size += math.exp(log_sizes[g])
        expected += math.exp(log_sizes[g]) * seen[g]
    for h in range(len(counts)):
        own = places[offsets[h] : offsets[h + 1]]
        density[0] += counts[h] * weigh(terms, log_sizes, own, weights)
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
        _pull_back(
            tables[g], tallies[g], starts, by_seen, by_entry[g], by_survival[g], by_capture[g]
        )
    if size > pool[0] * SLACK or math.isnan(density[0]):
        density[0] = -math.inf
    return density, by_size, by_entry, by_survival, by_capture


@borrowing
def _pull_back(
    table: Floats2,
    tallies: Floats1,
    starts: Ints1,
    by_seen: float,
    by_entry: Floats1,
    by_survival: Floats1,
    by_capture: Floats1,
) -> None:
    """The gradient of tallies · terms + by_seen × P(seen), through `sum_lives`."""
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
            by_capture[t] = caught / max(capture, TINY) - (
                misses / (1 - capture) if capture < 1 else 0
            )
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
            expected[d] += math.exp(log_sizes[d, g]) * sum_lives(table, terms[g], starts)
        for h in range(histories):
            own = places[offsets[h] : offsets[h + 1]]
            scores[d, h] = weigh(terms, log_sizes[d], own, membership[d, h]) - math.log(expected[d])
    return scores, membership, expected
