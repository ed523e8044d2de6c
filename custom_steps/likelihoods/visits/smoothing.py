"""The backward passes: the gradient of a mixture's likelihood, and exact draws of the visits.

The smoother is the forward filter in reverse mode. A table's adjoint, times the table, is the
expected number of times that each of its entries is used. By Fisher's identity, the gradient of the
complete data at those expectations is the gradient of the likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Ints1,
    Ints2,
    Ints3,
    Kernel,
    borrowing,
    inlined,
    inner,
)
from custom_steps.core.numerics import binomial
from custom_steps.likelihoods.visits.filtering import (
    CycleTables,
    PrefixTree,
    add_scaled,
    chance_of_being_seen,
    clip_rate,
    dot,
    fill_tables,
    forward_filter,
    new_tables,
    prune,
)

# Expected arrivals and departures on each day, and cycles of each length less one.
ARRIVALS, DEPARTURES, CYCLES, EXPECTED = range(4)


@inner
def _smooth(
    tables: CycleTables,
    arrival: float,
    departure: float,
    capture: Floats1,
    prefixes: PrefixTree,
    messages: Floats2,
    animals: Floats1,
    expected: Floats2,
) -> None:
    """Fill in the expected arrivals, departures and cycles, shape (3, days), given the histories.

    `messages` has a row for each node, and `animals` the number whose whole history it is.
    """
    days, departure = len(capture), clip_rate(departure)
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
            later += by.link[c, b] * (clip_rate(arrival) if b < days else 1.0)
            by.link[c, b] = later
        lingering = departure
        for d in range(c, days):
            expected[DEPARTURES, d] += by.link[c, d + 1] * lingering
            lingering *= (1 - departure) * (1 - capture[min(d + 1, days - 1)])


@inner
def _back_through_nodes(
    tables: CycleTables,
    stay: float,
    prefixes: PrefixTree,
    messages: Floats2,
    animals: Floats1,
    by: CycleTables,
) -> None:
    parent, depth, day, reach, _, _ = prefixes
    days = len(tables.first)
    adjoints = np.zeros((days + 1, days))
    for node in range(len(day) - 1, -1, -1):
        c, message, adjoint = day[node], messages[node], adjoints[depth[node]]
        for b in range(reach[node], c, -1):
            weight, between = adjoint[b], b - c - 1
            add_scaled(adjoint[c + 1 :], tables.quiet[b, c + 1 :], weight, between)
            add_scaled(by.quiet[b, c + 1 :], message[c + 1 :], weight, between)
            if node == 0:
                by.first[b] += weight
            else:
                cycles = tables.cycles[days - b :]
                by.link[c, b] += weight * dot(message, cycles, c + 1)
                add_scaled(by.cycles[days - b :], message, weight * tables.link[c, b], c + 1)
                add_scaled(adjoint, cycles, weight * tables.link[c, b], c + 1)
        if animals[node] and node == 0:
            weight = animals[0] / dot(tables.first, tables.after, days)
            add_scaled(by.first, tables.after, weight, days)
            add_scaled(by.after, tables.first, weight, days)
        elif animals[node]:
            weight = animals[node] / dot(message, tables.ending[c], c + 1)
            add_scaled(adjoint, tables.ending[c], weight, c + 1)
            add_scaled(by.ending[c], message, weight, c + 1)
        if node > 0:
            before, earlier = day[parent[node]], messages[parent[node]]
            through, total = stay * tables.missed[c, before + 1], 0.0
            for a in range(c + 1):
                factor = through if a <= before else tables.missed[c, a]
                total += earlier[a] * factor
                adjoint[a] *= factor
            add_scaled(
                adjoints[depth[node] - 1], adjoint, 1 / total if total > 1e-300 else 0.0, c + 1
            )
        adjoint.fill(0.0)


@borrowing
def _back_through_tables(tables: CycleTables, capture: Floats1, by: CycleTables) -> None:
    days = len(capture)
    for c in range(days):
        by.ending[c, c] += by.after[c] * (1 - capture[c])
        for b in range(c + 1, days + 1):
            cycles, by_cycles = tables.cycles[days - b :], by.cycles[days - b :]
            total = dot(by.ending[c], cycles, c + 1)
            by.link[c, b] += total * tables.after[b]
            by.after[b] += total * tables.link[c, b]
            add_scaled(by_cycles, by.ending[c], tables.link[c, b] * tables.after[b], c + 1)
            if b < days:
                by.link[c, b] += by.quiet[b, c] * (1 - capture[c]) * cycles[c]
                by_cycles[c] += by.quiet[b, c] * (1 - capture[c]) * tables.link[c, b]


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
    """The Poisson log-likelihood but for factorials, and its gradient in the first four arguments.

    `capture` has the shape (components, days). Next come the fields of a `PrefixTree`, and the
    number of animals whose whole history is each node. A component of size 0 costs nothing.
    """
    (components, days), nodes = capture.shape, len(day)
    rows = np.arange(nodes)
    prefixes = PrefixTree(
        parent.copy(), depth.copy(), day.copy(), reach.copy(), counts.copy(), rows
    )
    active = np.flatnonzero(log_sizes > -np.inf)
    tables, captures = [new_tables(days) for _ in active], capture.copy()
    messages, log_scale = np.empty((len(active), nodes, days)), np.empty(nodes)
    animals, density = np.empty((len(active), nodes)), np.zeros(1)
    by_size, by_arrival = np.zeros(components), np.zeros(components)
    by_departure, by_capture = np.zeros(components), np.zeros(capture.shape)
    for k, g in enumerate(active):
        fill_tables(tables[k], arrival[g], departure[g], captures[g])
        forward_filter(
            tables[k], departure[g], captures[g], prefixes, rows, messages[k], log_scale, animals[k]
        )
        seen = chance_of_being_seen(tables[k], arrival[g], departure[g], captures[g])
        by_size[g] = -math.exp(log_sizes[g]) * seen
        density[0] += by_size[g]
    density[0] += _allocate(log_sizes[active], counts, animals)
    if not density[0] > -math.inf:
        return np.full(1, -np.inf), by_size, by_arrival, by_departure, by_capture
    expected = np.empty((EXPECTED, days))
    for k, g in enumerate(active):
        by_size[g] += animals[k, 1:].sum()
        _smooth(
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
        by_arrival[g], by_departure[g] = complete_data_gradient(
            clip_rate(arrival[g]),
            clip_rate(departure[g]),
            captures[g],
            animals[k].sum(),
            expected,
            by_capture[g],
        )
    return density, by_size, by_arrival, by_departure, by_capture


@borrowing
def _allocate(log_sizes: Floats1, counts: Ints1, animals: Floats2) -> float:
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
def _count_captures(prefixes: PrefixTree, animals: Floats1, captures: Floats1) -> None:
    below = animals.copy()
    for node in range(len(below) - 1, 0, -1):
        captures[prefixes.day[node]] += below[node]
        below[prefixes.parent[node]] += below[node]


@borrowing
def complete_data_gradient(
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


# A day of an animal's record has these bits. A visit of one day has both.
ARRIVES, DEPARTS = 1, 2


@Kernel
def draw_visits(
    arrival: Floats1,
    departure: Floats1,
    capture: Floats2,
    prefixes: PrefixTree,
    history: Ints1,
    component: Ints1,
    unseen: Ints1,
    rng: np.random.Generator,
) -> tuple[Ints2, Ints3]:
    """Draw the visits of animals with a `history` and a `component`, and of those `unseen`.

    Returns a record of each animal's days, and the arrivals and departures of all, shape
    (components, 2, days). The unseen are drawn as counts, so a great many cost no more than a few.
    """
    components, days = capture.shape
    tables, captures = new_tables(days), capture.copy()
    records = np.zeros((len(history), days), np.int8)
    flows = np.zeros((components, 2, days), np.int64)
    for g in range(components):
        own = np.flatnonzero(component == g)
        if len(own) or unseen[g]:
            fill_tables(tables, arrival[g], departure[g], captures[g])
            _draw_unseen(tables, 1 - clip_rate(departure[g]), captures[g], unseen[g], flows[g], rng)
        if len(own):
            tree = prune(prefixes, history[own])
            rows, logs = np.arange(len(tree.day)), np.empty((2, len(tree.day)))
            messages = np.empty((len(rows), days))
            forward_filter(
                tables, departure[g], captures[g], tree, rows, messages, logs[0], logs[1]
            )
            rates = _Rates(clip_rate(arrival[g]), clip_rate(departure[g]), captures[g])
            for k, animal in enumerate(own):
                _draw_seen(
                    tables, rates, tree, messages, tree.node[k], records[animal], flows[g], rng
                )
    return records, flows


class _Rates(NamedTuple):
    arrival: float
    departure: float
    capture: Floats1


@inlined
def _draw_seen(
    tables: CycleTables,
    rates: _Rates,
    prefixes: PrefixTree,
    messages: Floats2,
    node: int,
    record: Ints1,
    flows: Ints2,
    rng: np.random.Generator,
) -> None:
    """Draw the arrival before the last capture. Go on from it to the end, and back to the start.

    The passes have each choice's total already, so a search starts at the likeliest day, and stops.
    """
    days, c = len(record), prefixes.day[node]
    before, after = (messages[node], tables.ending[c]) if node else (tables.first, tables.after)
    a = last = c if node else days - 1
    point = rng.random() * dot(before, after, last + 1)
    for day in range(last, -1, -1):
        a, point = _search(a, point, day, before[day] * after[day])
        if point < 0:
            break
    earliest, c = a, max(a, c)
    while a < days:
        b, point = days, rng.random() * tables.ending[c, a]
        for day in range(days, c, -1):
            cycle = tables.cycles[days - day + a] * tables.link[c, day]
            b, point = _search(b, point, day, cycle * tables.after[day])
            if point < 0:
                break
        _record_visit(tables, rates, record, flows, a, c, b, rng)
        a = c = b
    b, is_seen = earliest, node > 0
    while is_seen:
        while prefixes.day[node] >= b:
            node = prefixes.parent[node]
        a, c = b, prefixes.day[node]
        point = rng.random() * messages[node, b] - (0.0 if node else tables.first[b])
        for day in range(b - 1, -1, -1):
            if point < 0:
                break
            cycle = (
                tables.quiet[b, day]
                if day > c
                else tables.cycles[days - b + day] * tables.link[c, b]
            )
            a, point = _search(a, point, day, messages[node, day] * cycle)
        if a == b:
            break
        _record_visit(tables, rates, record, flows, a, max(a, c), b, rng)
        b = a


@inlined
def _search(chosen: int, point: float, day: int, weight: float) -> tuple[int, float]:
    """If rounding lets a search run out, it ends on the last day that was possible."""
    return day if weight > 0 else chosen, point - weight


@inlined
def _record_visit(
    tables: CycleTables,
    rates: _Rates,
    record: Ints1,
    flows: Ints2,
    a: int,
    c: int,
    b: int,
    rng: np.random.Generator,
) -> None:
    """Record the visit of a cycle from a to b, which lasts at least until c."""
    d, weight = c, rates.departure * (rates.arrival if b < len(record) else 1.0)
    point = rng.random() * tables.link[c, b] - weight
    while point >= 0 and d < b - 1 and rates.capture[d + 1] < 1:
        d += 1
        weight *= (1 - rates.departure) * (1 - rates.capture[d])
        point -= weight
    record[a] |= ARRIVES
    record[d] |= DEPARTS
    flows[0, a] += 1
    flows[1, d] += 1


@borrowing
def _weigh_departures(stay: float, capture: Floats1, c: int, b: int, weights: Floats1) -> None:
    weights[c] = 1.0
    for d in range(c + 1, b):
        weights[d] = weights[d - 1] * stay * (1 - capture[d])


@inner
def _draw_unseen(
    tables: CycleTables,
    stay: float,
    capture: Floats1,
    animals: int,
    flows: Ints2,
    rng: np.random.Generator,
) -> None:
    days = len(capture)
    weights, following = np.empty(days + 1), np.zeros(days + 1, np.int64)
    for a in range(days):
        weights[a] = tables.first[a] * tables.after[a]
    _multinomial(animals, weights, 0, days, flows[0], rng)
    for a in range(days):
        if flows[0, a] == 0:
            continue
        for b in range(a + 1, days + 1):
            weights[b] = tables.cycles[days - b + a] * tables.link[a, b] * tables.after[b]
        following.fill(0)
        _multinomial(flows[0, a], weights, a + 1, days + 1, following, rng)
        # From the last day back: those who may still leave on a day, and their chance of doing so.
        _weigh_departures(stay, capture, a, days, weights)
        totals, open_to = np.cumsum(weights[a:days]), 0
        for d in range(days - 1, a - 1, -1):
            open_to += following[d + 1]
            leaving = binomial(open_to, weights[d] / totals[d - a], rng)
            flows[1, d] += leaving
            open_to -= leaving
            if d > a:
                flows[0, d] += following[d]


@inner
def _multinomial(
    animals: int, weights: Floats1, start: int, stop: int, counts: Ints1, rng: np.random.Generator
) -> None:
    """Add a multinomial draw to `counts`. From the end back, so that no total is a difference."""
    totals = np.cumsum(weights[start:stop])
    for k in range(stop - 1, start - 1, -1):
        taken = binomial(animals, weights[k] / totals[k - start], rng) if animals else 0
        counts[k] += taken
        animals -= taken
