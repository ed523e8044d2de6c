"""The probability of each history, with its visits summed out."""

import math

import numpy as np

from custom_steps.kernels import Floats1, Floats2, Ints1, Kernel, borrowing, inner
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
    """Give each node its message, in `row` of `messages`, and its log-probability as a history.

    Up to the node's day, a message has the probability of its history so far and of a visit that
    began on each day and still goes on. After that day, and up to its reach, it has that of no more
    captures before an arrival on each day. Both are over exp(`log_scale`).
    """
    parent, _, day, reach, _ = prefixes
    days, stay = len(capture), 1 - inside(departure)
    for node in range(len(day)):
        c, message = day[node], messages[row[node]]
        if node == 0:
            log_scale[0], whole = 0.0, dot(tables.first, tables.after, days)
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
            whole = dot(message, tables.ending[c], c + 1)
        log_whole[node] = log_scale[node] + math.log(whole)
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


@Kernel
def score_histories(
    arrival: Floats1, departure: Floats1, capture: Floats2, prefixes: Prefixes
) -> tuple[Floats2, Floats1]:
    """For each component: the log-probability of each history, and the chance of being seen."""
    components, days = capture.shape
    nodes, tables = len(prefixes.day), new_tables(days)
    messages, own = np.zeros((days + 1, days)), np.empty(days)
    log_scale, log_whole = np.empty(nodes), np.empty(nodes)
    scores, seen = np.empty((components, len(prefixes.node))), np.empty(components)
    for g in range(components):
        for t in range(days):
            own[t] = capture[g, t]
        fill_tables(tables, arrival[g], departure[g], own)
        pass_forward(
            tables, departure[g], own, prefixes, prefixes.depth, messages, log_scale, log_whole
        )
        for h in range(len(prefixes.node)):
            scores[g, h] = log_whole[prefixes.node[h]]
        seen[g] = chance_of_being_seen(tables, arrival[g], departure[g], own)
    return scores, seen
