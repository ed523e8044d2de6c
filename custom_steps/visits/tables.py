"""What all the histories of one component have in common."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, borrowing, inner, summing

# Arrival and departure are kept this far from 0 and 1, at which the formulas read 0/0.
EDGE = 1e-15


class Tables(NamedTuple):
    """A cycle from a to b, in which the animal is last known to be present on day c, weighs

    (its captures and misses from a to c) × r^(c − a) × ``cycles[T − b + a]`` × ``link[c, b]``,

    where r is the probability of staying another day.

    Attributes
    ----------
    first : shape (T,)
        The probability of each day of first arrival.
    cycles : shape (T,)
        Of a cycle of length l, at T − l, so that those to b are a slice. It is the probability of
        no arrival between, over that of leaving in time.
    run : shape (T, T)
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
    run: Floats2
    link: Floats2
    quiet: Floats2
    ending: Floats2
    after: Floats1


@inner
def new_tables(days: int) -> Tables:
    return Tables(
        np.zeros(days),
        np.zeros(days),
        np.zeros((days, days)),
        np.zeros((days, days + 1)),
        np.zeros((days, days)),
        np.zeros((days, days)),
        np.zeros(days + 1),
    )


@borrowing
def inside(probability: float) -> float:
    return min(max(probability, EDGE), 1 - EDGE)


@borrowing
def fill_tables(tables: Tables, arrival: float, departure: float, capture: Floats1) -> None:
    first, cycles, run, link, quiet, ending, after = tables
    days, arrival, departure = len(first), inside(arrival), inside(departure)
    log_wait, log_stay, stay = math.log1p(-arrival), math.log1p(-departure), 1 - departure
    for t in range(days):
        first[t] = arrival * math.exp(t * log_wait) / -math.expm1(days * log_wait)
        cycles[days - 1 - t] = math.exp(t * log_wait) / -math.expm1((t + 1) * log_stay)
        for a in range(t):
            run[t, a] = run[t - 1, a] * stay * (1 - capture[t - 1])
        run[t, t] = 1.0
    after[days] = 1.0
    for c in range(days - 1, -1, -1):
        leaving, left = departure, 0.0
        ending[c].fill(0.0)
        for b in range(c + 1, days + 1):
            left += leaving
            link[c, b] = left * arrival if b < days else left
            add_times(ending[c], cycles[days - b :], link[c, b] * after[b], c + 1)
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
def add_times(total: Floats1, values: Floats1, factor: float, size: int) -> None:
    for k in range(size):
        total[k] += factor * values[k]
