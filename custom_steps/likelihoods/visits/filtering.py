"""The forward filter of one component, in which histories share their common beginnings."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, borrowing, inner, summing


class PrefixTree(NamedTuple):
    """Capture histories as a trie, in which a node is a list of captures and node 0 the empty list.

    A node's descendants follow it at once, so a pass needs to hold only one node of each depth.
    Siblings come latest first.

    Attributes
    ----------
    parent, depth : shape (nodes,)
    day : shape (nodes,)
        Of its last capture, or −1.
    reach : shape (nodes,)
        The latest day of it and its children.
    is_history : shape (nodes,)
        0 unless some history ends there.
    node : shape (histories,)
        Where each history ends.
    """

    parent: Ints1
    depth: Ints1
    day: Ints1
    reach: Ints1
    is_history: Ints1
    node: Ints1


def prefix_tree(caught: ArrayLike) -> PrefixTree:
    """The trie of `caught`, of shape (histories, days). Histories may repeat, and may be empty."""
    lists = [tuple(np.flatnonzero(row).tolist()) for row in np.asarray(caught) == 1]
    beginnings = {(), *(days[: k + 1] for days in set(lists) for k in range(len(days)))}
    nodes = sorted(beginnings, key=lambda days: [-day for day in days])
    number = {days: k for k, days in enumerate(nodes)}
    parent = np.array([number[days[:-1]] for days in nodes], np.int64)
    day = np.array([days[-1] if days else -1 for days in nodes], np.int64)
    reach = day.copy()
    np.maximum.at(reach, parent, day)
    depth = np.array([len(days) for days in nodes], np.int64)
    node = np.array([number[days] for days in lists], np.int64)
    return PrefixTree(parent, depth, day, reach, np.bincount(node, minlength=len(nodes)), node)


@inner
def prune(prefixes: PrefixTree, histories: Ints1) -> PrefixTree:
    """The smaller trie that holds only these histories."""
    parent, day = prefixes.parent, prefixes.day
    ends, reach = np.zeros(len(day), np.int64), np.full(len(day), -2)
    for history in histories:
        node = prefixes.node[history]
        ends[node], reach[node] = 1, day[node]
    for node in range(len(day) - 1, 0, -1):
        if reach[node] > -2:
            reach[parent[node]] = max(reach[parent[node]], day[node])
    kept, number = np.flatnonzero(reach > -2), np.cumsum(reach > -2) - 1
    return PrefixTree(
        number[parent[kept]],
        prefixes.depth[kept],
        day[kept],
        reach[kept],
        ends[kept],
        number[prefixes.node[histories]],
    )


# Arrival and departure are kept this far from 0 and 1, at which the formulas read 0/0.
EDGE = 1e-15


class CycleTables(NamedTuple):
    """The probabilities that all the histories of one component have in common.

    A cycle from a to b, in which the animal is last known to be present on day c, weighs

    (its captures and misses from a to c) × r^(c − a) × ``cycles[T − b + a]`` × ``link[c, b]``,

    where r is the probability of staying another day.

    Attributes
    ----------
    first : shape (T,)
        The probability of each day of first arrival.
    cycles : shape (T,)
        Of a cycle of length l, at T − l, so that those to b are a slice. It is the probability of
        no arrival between, over that of leaving in time.
    missed : shape (T, T)
        At [c, a]: of being missed on each day from a to c − 1, and staying on after each.
    link : shape (T, T + 1)
        Of leaving before b with no capture after c, times that of an arrival on b.
    quiet : shape (T, T)
        At [b, a]: the weight of a cycle without a capture.
    ending : shape (T, T)
        At [c, a]: that of all that follows c, without a capture, for an animal there since a.
    after : shape (T + 1,)
        Of no capture from an arrival on.
    """

    first: Floats1
    cycles: Floats1
    missed: Floats2
    link: Floats2
    quiet: Floats2
    ending: Floats2
    after: Floats1


@inner
def new_tables(days: int) -> CycleTables:
    return CycleTables(
        np.zeros(days),
        np.zeros(days),
        np.zeros((days, days)),
        np.zeros((days, days + 1)),
        np.zeros((days, days)),
        np.zeros((days, days)),
        np.zeros(days + 1),
    )


@borrowing
def clip_rate(probability: float) -> float:
    return min(max(probability, EDGE), 1 - EDGE)


@borrowing
def fill_tables(tables: CycleTables, arrival: float, departure: float, capture: Floats1) -> None:
    first, cycles, missed, link, quiet, ending, after = tables
    days, arrival, departure = len(first), clip_rate(arrival), clip_rate(departure)
    log_wait, log_stay, stay = math.log1p(-arrival), math.log1p(-departure), 1 - departure
    for t in range(days):
        first[t] = arrival * math.exp(t * log_wait) / -math.expm1(days * log_wait)
        cycles[days - 1 - t] = math.exp(t * log_wait) / -math.expm1((t + 1) * log_stay)
        for a in range(t):
            missed[t, a] = missed[t - 1, a] * stay * (1 - capture[t - 1])
        missed[t, t] = 1.0
    after[days] = 1.0
    for c in range(days - 1, -1, -1):
        leaving, left = departure, 0.0
        ending[c].fill(0.0)
        for b in range(c + 1, days + 1):
            left += leaving
            link[c, b] = left * arrival if b < days else left
            add_scaled(ending[c], cycles[days - b :], link[c, b] * after[b], c + 1)
            if b < days:
                leaving *= stay * (1 - capture[b])
                quiet[b, c] = cycles[days - b + c] * (1 - capture[c]) * link[c, b]
        after[c] = (1 - capture[c]) * ending[c, c]


@summing
def dot(one: Floats1, other: Floats1, size: int) -> float:
    total = 0.0
    for k in range(size):
        total += one[k] * other[k]
    return total


@summing
def add_scaled(total: Floats1, values: Floats1, factor: float, size: int) -> None:
    for k in range(size):
        total[k] += factor * values[k]


@borrowing
def forward_filter(
    tables: CycleTables,
    departure: float,
    capture: Floats1,
    prefixes: PrefixTree,
    row: Ints1,
    messages: Floats2,
    log_scale: Floats1,
    log_history: Floats1,
) -> None:
    """Give each node its message, in `row` of `messages`, and each history its log-probability.

    Up to the node's day, a message has the probability of its history so far and of a visit that
    began on each day and still goes on. After that day, and up to its reach, it has that of no more
    captures before an arrival on each day. Both are over exp(`log_scale`).
    """
    parent, day, reach = prefixes.parent, prefixes.day, prefixes.reach
    days, stay = len(capture), 1 - clip_rate(departure)
    for node in range(len(day)):
        c, message = day[node], messages[row[node]]
        if node == 0:
            log_scale[0], log_history[0] = 0.0, math.log(dot(tables.first, tables.after, days))
        else:
            before, earlier = day[parent[node]], messages[row[parent[node]]]
            through, total = stay * tables.missed[c, before + 1], 0.0
            for a in range(c + 1):
                message[a] = earlier[a] * (through if a <= before else tables.missed[c, a])
                total += message[a]
            factor = 1 / total if total > 1e-300 else 0.0
            for a in range(c + 1):
                message[a] *= factor
            log_scale[node] = log_scale[parent[node]] + math.log(total * capture[c])
            log_history[node] = -math.inf
            if prefixes.is_history[node]:
                log_history[node] = log_scale[node] + math.log(
                    dot(message, tables.ending[c], c + 1)
                )
        for b in range(c + 1, reach[node] + 1):
            if node == 0:
                direct = tables.first[b]
            else:
                direct = tables.link[c, b] * dot(message, tables.cycles[days - b :], c + 1)
            message[b] = direct + dot(message[c + 1 :], tables.quiet[b, c + 1 :], b - c - 1)


@inner
def chance_of_being_seen(
    tables: CycleTables, arrival: float, departure: float, capture: Floats1
) -> float:
    """Summed over the cycle of first capture, since 1 − P(no capture) would lose digits."""
    days, departure, seen = len(capture), clip_rate(departure), 0.0
    unseen = np.empty(days)
    for a in range(days):
        unseen[a] = tables.first[a] + dot(unseen, tables.quiet[a], a)
        leaving, caught, left = departure, 0.0, 0.0
        for b in range(a + 1, days + 1):
            caught += (1 - caught) * capture[b - 1]
            left += leaving * caught
            leaving *= 1 - departure
            cycle = tables.cycles[days - b + a] * (clip_rate(arrival) if b < days else 1.0)
            seen += unseen[a] * left * cycle
    return seen


@inner
def logp_rescaled(
    arrival: float, departure: float, capture: Floats1, prefixes: PrefixTree, logps: Floats1
) -> float:
    """Set each history's log-probability, and return the chance of being seen, at any rates."""
    days, nodes = len(capture), len(prefixes.day)
    tables, messages, logs = new_tables(days), np.empty((days + 1, days)), np.empty((2, nodes))
    fill_tables(tables, arrival, departure, capture)
    forward_filter(tables, departure, capture, prefixes, prefixes.depth, messages, logs[0], logs[1])
    for h, node in enumerate(prefixes.node):
        logps[h] = logs[1, node]
    return chance_of_being_seen(tables, arrival, departure, capture)
