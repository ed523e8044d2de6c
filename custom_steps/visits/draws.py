"""Exact draws of the visits, given the parameters."""

import numpy as np

from custom_steps.kernels import Floats1, Floats2, Ints1, Ints2, Ints3, Kernel, borrowing, inner
from custom_steps.numerics import binomial
from custom_steps.visits.forward import pass_forward
from custom_steps.visits.prefixes import Prefixes
from custom_steps.visits.tables import Tables, fill_tables, inside, new_tables

# A day of an animal's record has these bits. A visit of one day has both.
ARRIVES, DEPARTS = 1, 2


@Kernel
def draw_visits(
    arrival: Floats1,
    departure: Floats1,
    capture: Floats2,
    prefixes: Prefixes,
    history: Ints1,
    component: Ints1,
    unseen: Ints1,
    rng: np.random.Generator,
) -> tuple[Ints2, Ints3]:
    """Visits of animals with a `history` and a `component`, and of each component's `unseen`.

    Returns a record of each animal's days, and the arrivals and departures of the unseen, shape
    (components, 2, days). Those are drawn as counts, so that a great many cost no more than a few.
    """
    (components, days), nodes = capture.shape, len(prefixes.day)
    tables, captures, rows = new_tables(days), capture.copy(), np.arange(nodes)
    messages, log_scale, log_whole = np.empty((nodes, days)), np.empty(nodes), np.empty(nodes)
    records = np.zeros((len(history), days), np.int64)
    flows, weights = np.zeros((components, 2, days), np.int64), np.empty(days + 1)
    for g in range(components):
        own, stay = np.flatnonzero(component == g), 1 - inside(departure[g])
        if len(own) or unseen[g]:
            fill_tables(tables, arrival[g], departure[g], captures[g])
            _draw_unseen(tables, stay, captures[g], unseen[g], flows[g], rng)
        if len(own):
            pass_forward(
                tables, departure[g], captures[g], prefixes, rows, messages, log_scale, log_whole
            )
        for animal in own:
            node = prefixes.node[history[animal]]
            _draw_one(
                tables, stay, captures[g], prefixes, messages, node, records[animal], weights, rng
            )
    return records, flows


@borrowing
def _draw_one(
    tables: Tables,
    stay: float,
    capture: Floats1,
    prefixes: Prefixes,
    messages: Floats2,
    node: int,
    record: Ints1,
    weights: Floats1,
    rng: np.random.Generator,
) -> None:
    """Draw the arrival before the last capture. Go on from it to the end, and back to the start."""
    days, c = len(capture), prefixes.day[node]
    for a in range(days if node == 0 else c + 1):
        weights[a] = (
            tables.first[a] * tables.after[a]
            if node == 0
            else messages[node, a] * tables.ending[c, a]
        )
    a = earliest = _choose(weights, 0, days if node == 0 else c + 1, rng)
    c = max(a, c)
    while a < days:
        for b in range(c + 1, days + 1):
            weights[b] = tables.cycles[days - b + a] * tables.link[c, b] * tables.after[b]
        b = _choose(weights, c + 1, days + 1, rng)
        _mark(record, stay, capture, a, c, b, weights, rng)
        a = c = b
    b, is_seen = earliest, node > 0
    while is_seen:
        while prefixes.day[node] >= b:
            node = prefixes.parent[node]
        c = prefixes.day[node]
        for a in range(b):
            cycle = tables.quiet[b, a] if a > c else tables.cycles[days - b + a] * tables.link[c, b]
            weights[a] = messages[node, a] * cycle
        weights[b] = tables.first[b] if node == 0 else 0.0
        a = _choose(weights, 0, b + 1, rng)
        if a == b:
            break
        _mark(record, stay, capture, a, max(a, c), b, weights, rng)
        b = a


@borrowing
def _mark(
    record: Ints1,
    stay: float,
    capture: Floats1,
    a: int,
    c: int,
    b: int,
    weights: Floats1,
    rng: np.random.Generator,
) -> None:
    """Record the visit of a cycle from a to b, which lasts at least until c."""
    _weigh_departures(stay, capture, c, b, weights)
    record[a] |= ARRIVES
    record[_choose(weights, c, b, rng)] |= DEPARTS


@borrowing
def _weigh_departures(stay: float, capture: Floats1, c: int, b: int, weights: Floats1) -> None:
    weights[c] = 1.0
    for d in range(c + 1, b):
        weights[d] = weights[d - 1] * stay * (1 - capture[d])


@inner
def _draw_unseen(
    tables: Tables,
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
    _share_out(animals, weights, 0, days, flows[0], rng)
    for a in range(days):
        if flows[0, a] == 0:
            continue
        for b in range(a + 1, days + 1):
            weights[b] = tables.cycles[days - b + a] * tables.link[a, b] * tables.after[b]
        following.fill(0)
        _share_out(flows[0, a], weights, a + 1, days + 1, following, rng)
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
def _share_out(
    animals: int, weights: Floats1, start: int, stop: int, counts: Ints1, rng: np.random.Generator
) -> None:
    """Add a multinomial draw to `counts`. From the end back, so that no total is a difference."""
    totals = np.cumsum(weights[start:stop])
    for k in range(stop - 1, start - 1, -1):
        taken = binomial(animals, weights[k] / totals[k - start], rng) if animals else 0
        counts[k] += taken
        animals -= taken


@borrowing
def _choose(weights: Floats1, start: int, stop: int, rng: np.random.Generator) -> int:
    total, chosen = 0.0, start
    for k in range(start, stop):
        total += weights[k]
    point = rng.random() * total
    for k in range(start, stop):
        if weights[k] > 0:
            chosen, point = k, point - weights[k]
            if point < 0:
                break
    return chosen
