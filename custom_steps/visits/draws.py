"""Exact draws of the visits, given the parameters."""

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
from custom_steps.visits.forward import pass_forward
from custom_steps.visits.prefixes import Prefixes, prune
from custom_steps.visits.tables import Tables, dot, fill_tables, inside, new_tables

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

    Returns a record of each animal's days, and the arrivals and departures of all, shape
    (components, 2, days). The unseen are drawn as counts, so a great many cost no more than a few.
    """
    components, days = capture.shape
    tables, captures = new_tables(days), capture.copy()
    records, flows = (
        np.zeros((len(history), days), np.int8),
        np.zeros((components, 2, days), np.int64),
    )
    for g in range(components):
        own = np.flatnonzero(component == g)
        if len(own) or unseen[g]:
            fill_tables(tables, arrival[g], departure[g], captures[g])
            _draw_unseen(tables, 1 - inside(departure[g]), captures[g], unseen[g], flows[g], rng)
        if len(own):
            tree = prune(prefixes, history[own])
            rows, logs = np.arange(len(tree.day)), np.empty((2, len(tree.day)))
            messages = np.empty((len(rows), days))
            pass_forward(tables, departure[g], captures[g], tree, rows, messages, logs[0], logs[1])
            rates = _Rates(inside(arrival[g]), inside(departure[g]), captures[g])
            for k, animal in enumerate(own):
                _draw_one(
                    tables, rates, tree, messages, tree.node[k], records[animal], flows[g], rng
                )
    return records, flows


class _Rates(NamedTuple):
    arrival: float
    departure: float
    capture: Floats1


@inlined
def _draw_one(
    tables: Tables,
    rates: _Rates,
    prefixes: Prefixes,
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
        a, point = _spend(a, point, day, before[day] * after[day])
        if point < 0:
            break
    earliest, c = a, max(a, c)
    while a < days:
        b, point = days, rng.random() * tables.ending[c, a]
        for day in range(days, c, -1):
            cycle = tables.cycles[days - day + a] * tables.link[c, day]
            b, point = _spend(b, point, day, cycle * tables.after[day])
            if point < 0:
                break
        _mark(tables, rates, record, flows, a, c, b, rng)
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
            a, point = _spend(a, point, day, messages[node, day] * cycle)
        if a == b:
            break
        _mark(tables, rates, record, flows, a, max(a, c), b, rng)
        b = a


@inlined
def _spend(chosen: int, point: float, day: int, weight: float) -> tuple[int, float]:
    """If rounding lets a search run out, it ends on the last day that was possible."""
    return day if weight > 0 else chosen, point - weight


@inlined
def _mark(
    tables: Tables,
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
