"""One chain of the paper's scheme, and the probability of a visit."""

import math
from typing import NamedTuple

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints1, Ints2, borrowing, inlined

# A component's row: its weight and rates, and then the logarithms of what each animal, visit, day
# stayed on, day at risk of capture, and capture multiplies the probability by.
WEIGHT, ARRIVAL, DEPARTURE, CAPTURE, ANIMAL, VISIT, STAY, RISK, CATCH, COLUMNS = range(10)
# A component's tallies: these, and then its cycles of each length.
ANIMALS, VISITS, STAYS, RISKS, CATCHES, CYCLES = range(6)


class Chain(NamedTuple):
    """Visit v runs from ``arrive[i, v]`` to ``depart[i, v]``. After the last, `arrive` holds T.

    Attributes
    ----------
    caught, is_open
        Running totals of each animal's captures and of the open days, from 0.
    weights : shape (animals, 2, T)
        Of adding and of deleting an arrival. `bounds` has the sum and the largest of the first.
    cycle : shape (components, T + 1)
        Minus the log-probability of leaving within so many days.
    settings
        log Λ, log η and log ζ.
    number : shape (1,)
    """

    caught: Ints2
    is_open: Ints1
    priors: Floats2
    arrive: Ints2
    depart: Ints2
    visits: Ints1
    label: Ints1
    weights: Floats3
    bounds: Floats2
    rows: Floats2
    cycle: Floats2
    tallies: Ints2
    settings: Floats1
    number: Ints1


@borrowing
def take_logarithms(chain: Chain, c: int) -> None:
    row, days = chain.rows[c], len(chain.is_open) - 1
    log_wait, row[STAY] = math.log1p(-row[ARRIVAL]), math.log1p(-row[DEPARTURE])
    row[ANIMAL] = math.log(row[WEIGHT] / -math.expm1(days * log_wait)) + days * log_wait
    row[VISIT] = math.log(row[ARRIVAL] * row[DEPARTURE]) - log_wait
    row[RISK] = math.log1p(-row[CAPTURE])
    row[CATCH] = math.log(row[CAPTURE]) - row[RISK]
    for length in range(1, days + 1):
        chain.cycle[c, length] = -math.log(-math.expm1(length * row[STAY]))


@inlined
def log_visit(chain: Chain, c: int, a: int, d: int, b: int) -> float:
    """From a to d, with the next arrival on b."""
    rows, at_risk = chain.rows, chain.is_open[d + 1] - chain.is_open[a]
    return (
        rows[c, VISIT] + (d - a) * rows[c, STAY] + at_risk * rows[c, RISK] + chain.cycle[c, b - a]
    )


@inlined
def tally_visit(chain: Chain, c: int, a: int, d: int, b: int) -> None:
    chain.tallies[c, VISITS] += 1
    chain.tallies[c, STAYS] += d - a
    chain.tallies[c, RISKS] += chain.is_open[d + 1] - chain.is_open[a]
    chain.tallies[c, CYCLES + b - a] += 1
