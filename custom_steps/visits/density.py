"""The likelihood of a mixture of such animals, whose numbers are Poisson."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Kernel, borrowing, inner
from custom_steps.visits.expectations import ARRIVALS, CYCLES, DEPARTURES, EXPECTED, expect_visits
from custom_steps.visits.forward import chance_of_being_seen, pass_forward
from custom_steps.visits.prefixes import Prefixes
from custom_steps.visits.tables import fill_tables, inside, new_tables


@Kernel
def visits_density(
    log_sizes: Floats1,
    arrival: Floats1,
    departure: Floats1,
    capture: Floats2,
    parent: Ints1,
    depth: Ints1,
    day: Ints1,
    reach: Ints1,
    counts: Ints1,
) -> tuple[Floats1, Floats1, Floats1, Floats1, Floats2]:
    """The log-likelihood but for factorials, and its gradient in the first four arguments.

    `counts` has the animals whose whole history is each node. A component of size 0 costs nothing.
    """
    (components, days), nodes = capture.shape, len(day)
    rows = np.arange(nodes)
    prefixes = Prefixes(parent.copy(), depth.copy(), day.copy(), reach.copy(), counts.copy(), rows)
    active = np.flatnonzero(log_sizes > -np.inf)
    tables, captures = [new_tables(days) for _ in active], capture.copy()
    messages, log_scale = np.empty((len(active), nodes, days)), np.empty(nodes)
    animals, density = np.empty((len(active), nodes)), np.zeros(1)
    by_size, by_arrival = np.zeros(components), np.zeros(components)
    by_departure, by_capture = np.zeros(components), np.zeros(capture.shape)
    for k, g in enumerate(active):
        fill_tables(tables[k], arrival[g], departure[g], captures[g])
        pass_forward(
            tables[k], departure[g], captures[g], prefixes, rows, messages[k], log_scale, animals[k]
        )
        seen = chance_of_being_seen(tables[k], arrival[g], departure[g], captures[g])
        by_size[g] = -math.exp(log_sizes[g]) * seen
        density[0] += by_size[g]
    density[0] += _allot(log_sizes[active], counts, animals)
    if not density[0] > -math.inf:
        return np.full(1, -np.inf), by_size, by_arrival, by_departure, by_capture
    expected = np.empty((EXPECTED, days))
    for k, g in enumerate(active):
        by_size[g] += animals[k, 1:].sum()
        expect_visits(
            tables[k],
            arrival[g],
            departure[g],
            captures[g],
            prefixes,
            messages[k],
            animals[k],
            expected,
        )
        _count_captures(prefixes, animals[k], by_capture[g])
        by_arrival[g], by_departure[g] = count_slopes(
            inside(arrival[g]),
            inside(departure[g]),
            captures[g],
            animals[k].sum(),
            expected,
            by_capture[g],
        )
    return density, by_size, by_arrival, by_departure, by_capture


@borrowing
def _allot(log_sizes: Floats1, counts: Ints1, animals: Floats2) -> float:
    """Turn log-probabilities into expected animals, the unseen too. Return the seen's density."""
    density = 0.0
    for node in range(len(counts)):
        most, total = -math.inf, 0.0
        for k in range(len(log_sizes)):
            animals[k, node] += log_sizes[k]
            most = max(most, animals[k, node])
        for k in range(len(log_sizes)):
            animals[k, node] = math.exp(animals[k, node] - (most if node else 0.0))
            total += animals[k, node]
        if node > 0:
            density += counts[node] * (most + math.log(total)) if counts[node] else 0.0
            for k in range(len(log_sizes)):
                animals[k, node] = counts[node] * animals[k, node] / total if counts[node] else 0.0
    return density


@inner
def _count_captures(prefixes: Prefixes, animals: Floats1, captures: Floats1) -> None:
    below = animals.copy()
    for node in range(len(below) - 1, 0, -1):
        captures[prefixes.day[node]] += below[node]
        below[prefixes.parent[node]] += below[node]


@borrowing
def count_slopes(
    arrival: float,
    departure: float,
    capture: Floats1,
    animals: float,
    expected: Floats2,
    by_capture: Floats1,
) -> tuple[float, float]:
    """The expected gradient of the complete data. `by_capture` comes in as the captures."""
    days, log_wait, log_stay = len(capture), math.log1p(-arrival), math.log1p(-departure)
    visits = present = stays = cut_short = 0.0
    for t in range(days):
        visits, present = visits + expected[ARRIVALS, t], present + expected[ARRIVALS, t]
        caught = by_capture[t]
        by_capture[t] = caught / capture[t] if caught else 0.0
        by_capture[t] -= (present - caught) / (1 - capture[t]) if capture[t] < 1 else 0.0
        present -= expected[DEPARTURES, t]
        stays += present
        cut_short += expected[CYCLES, t] * (t + 1) / math.expm1(-(t + 1) * log_stay)
    waits = animals * days / -math.expm1(days * log_wait) - visits
    return (
        visits / arrival - waits / (1 - arrival),
        visits / departure - (stays + cut_short) / (1 - departure),
    )
