"""The probability of each history, with its visits summed out."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, borrowing, inner
from custom_steps.visits.prefixes import Prefixes
from custom_steps.visits.tables import Tables, dot, fill_tables, inside, new_tables


@borrowing
def pass_forward(
    tables: Tables,
    departure: float,
    capture: Floats1,
    prefixes: Prefixes,
    row: Ints1,
    messages: Floats2,
    log_scale: Floats1,
    log_whole: Floats1,
) -> None:
    """Give each node its message, in `row` of `messages`, and each history its log-probability.

    Up to the node's day, a message has the probability of its history so far and of a visit that
    began on each day and still goes on. After that day, and up to its reach, it has that of no more
    captures before an arrival on each day. Both are over exp(`log_scale`).
    """
    parent, day, reach = prefixes.parent, prefixes.day, prefixes.reach
    days, stay = len(capture), 1 - inside(departure)
    for node in range(len(day)):
        c, message = day[node], messages[row[node]]
        if node == 0:
            log_scale[0], log_whole[0] = 0.0, math.log(dot(tables.first, tables.after, days))
        else:
            before, earlier = day[parent[node]], messages[row[parent[node]]]
            through, total = stay * tables.run[c, before + 1], 0.0
            for a in range(c + 1):
                message[a] = earlier[a] * (through if a <= before else tables.run[c, a])
                total += message[a]
            factor = 1 / total if total > 1e-300 else 0.0
            for a in range(c + 1):
                message[a] *= factor
            log_scale[node] = log_scale[parent[node]] + math.log(total * capture[c])
            log_whole[node] = -math.inf
            if prefixes.is_history[node]:
                log_whole[node] = log_scale[node] + math.log(dot(message, tables.ending[c], c + 1))
        for b in range(c + 1, reach[node] + 1):
            if node == 0:
                direct = tables.first[b]
            else:
                direct = tables.link[c, b] * dot(message, tables.cycles[days - b :], c + 1)
            message[b] = direct + dot(message[c + 1 :], tables.quiet[b, c + 1 :], b - c - 1)


@inner
def chance_of_being_seen(
    tables: Tables, arrival: float, departure: float, capture: Floats1
) -> float:
    """By the cycle of first capture. One less the chance of none would lose digits."""
    days, departure, seen = len(capture), inside(departure), 0.0
    unseen = np.empty(days)
    for a in range(days):
        unseen[a] = tables.first[a] + dot(unseen, tables.quiet[a], a)
        leaving, caught, left = departure, 0.0, 0.0
        for b in range(a + 1, days + 1):
            caught += (1 - caught) * capture[b - 1]
            left += leaving * caught
            leaving *= 1 - departure
            cycle = tables.cycles[days - b + a] * (inside(arrival) if b < days else 1.0)
            seen += unseen[a] * left * cycle
    return seen


@inner
def score_rescaled(
    arrival: float, departure: float, capture: Floats1, prefixes: Prefixes, scores: Floats1
) -> float:
    """Set each history's log-probability, and return the chance of being seen, at any rates."""
    days, nodes = len(capture), len(prefixes.day)
    tables, messages, logs = new_tables(days), np.empty((days + 1, days)), np.empty((2, nodes))
    fill_tables(tables, arrival, departure, capture)
    pass_forward(tables, departure, capture, prefixes, prefixes.depth, messages, logs[0], logs[1])
    for h, node in enumerate(prefixes.node):
        scores[h] = logs[1, node]
    return chance_of_being_seen(tables, arrival, departure, capture)
