"""The visits to be expected of animals with given histories. They give the gradient too.

This is the forward pass in reverse. A table's adjoint, times the table, is the expected number of
times that each of its entries is used.
"""

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, borrowing, inner
from custom_steps.visits.prefixes import Prefixes
from custom_steps.visits.tables import Tables, add_times, dot, inside, new_tables

# Expected arrivals and departures on each day, and cycles of each length less one.
ARRIVALS, DEPARTURES, CYCLES, EXPECTED = range(4)


@inner
def expect_visits(
    tables: Tables,
    arrival: float,
    departure: float,
    capture: Floats1,
    prefixes: Prefixes,
    messages: Floats2,
    animals: Floats1,
    expected: Floats2,
) -> None:
    """`messages` has a row for each node, and `animals` the number whose whole history it is."""
    days, departure = len(capture), inside(departure)
    by = new_tables(days)
    _back_through_nodes(tables, 1 - departure, prefixes, messages, animals, by)
    _back_through_tables(tables, capture, by)
    expected.fill(0.0)
    for c in range(days):
        expected[ARRIVALS, c] += by.first[c] * tables.first[c]
        expected[CYCLES, c] = by.cycles[days - 1 - c] * tables.cycles[days - 1 - c]
        # A link to b holds one term for each departure before b, in proportion to `lingering`.
        later = 0.0
        for b in range(days, c, -1):
            if b < days:
                expected[ARRIVALS, b] += by.link[c, b] * tables.link[c, b]
            later += by.link[c, b] * (inside(arrival) if b < days else 1.0)
            by.link[c, b] = later
        lingering = departure
        for d in range(c, days):
            expected[DEPARTURES, d] += by.link[c, d + 1] * lingering
            lingering *= (1 - departure) * (1 - capture[min(d + 1, days - 1)])


@inner
def _back_through_nodes(
    tables: Tables, stay: float, prefixes: Prefixes, messages: Floats2, animals: Floats1, by: Tables
) -> None:
    parent, depth, day, reach, _, _ = prefixes
    days = len(tables.first)
    adjoints = np.zeros((days + 1, days))
    for node in range(len(day) - 1, -1, -1):
        c, message, adjoint = day[node], messages[node], adjoints[depth[node]]
        for b in range(reach[node], c, -1):
            weight, between = adjoint[b], b - c - 1
            add_times(adjoint[c + 1 :], tables.quiet[b, c + 1 :], weight, between)
            add_times(by.quiet[b, c + 1 :], message[c + 1 :], weight, between)
            if node == 0:
                by.first[b] += weight
            else:
                cycles = tables.cycles[days - b :]
                by.link[c, b] += weight * dot(message, cycles, c + 1)
                add_times(by.cycles[days - b :], message, weight * tables.link[c, b], c + 1)
                add_times(adjoint, cycles, weight * tables.link[c, b], c + 1)
        if animals[node] and node == 0:
            weight = animals[0] / dot(tables.first, tables.after, days)
            add_times(by.first, tables.after, weight, days)
            add_times(by.after, tables.first, weight, days)
        elif animals[node]:
            weight = animals[node] / dot(message, tables.ending[c], c + 1)
            add_times(adjoint, tables.ending[c], weight, c + 1)
            add_times(by.ending[c], message, weight, c + 1)
        if node > 0:
            before, earlier = day[parent[node]], messages[parent[node]]
            through, total = stay * tables.run[c, before + 1], 0.0
            for a in range(c + 1):
                factor = through if a <= before else tables.run[c, a]
                total += earlier[a] * factor
                adjoint[a] *= factor
            add_times(
                adjoints[depth[node] - 1], adjoint, 1 / total if total > 1e-300 else 0.0, c + 1
            )
        adjoint.fill(0.0)


@borrowing
def _back_through_tables(tables: Tables, capture: Floats1, by: Tables) -> None:
    days = len(capture)
    for c in range(days):
        by.ending[c, c] += by.after[c] * (1 - capture[c])
        for b in range(c + 1, days + 1):
            cycles, by_cycles = tables.cycles[days - b :], by.cycles[days - b :]
            total = dot(by.ending[c], cycles, c + 1)
            by.link[c, b] += total * tables.after[b]
            by.after[b] += total * tables.link[c, b]
            add_times(by_cycles, by.ending[c], tables.link[c, b] * tables.after[b], c + 1)
            if b < days:
                by.link[c, b] += by.quiet[b, c] * (1 - capture[c]) * cycles[c]
                by_cycles[c] += by.quiet[b, c] * (1 - capture[c]) * tables.link[c, b]
