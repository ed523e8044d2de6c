"""Sum one component's entries and exits out, in one pass each way.

A component has a *table*, with a row for each quantity below and a column for each period or
occasion, and the *terms* of `sightings`.
"""

import math

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, borrowing
from custom_steps.samplers.entry_class.sightings import CAUGHT, FIRST, LOST, RELEASED

# The rates. Survival is over the whole interval after a period, and is zero after the last.
ENTRY, SURVIVAL, CAPTURE = range(3)
# MISSED is the probability of no capture in a period; WAITING, of being present in it and not
# seen before; GONE, of never being seen after it.
LOG_SURVIVAL, LOG_MISS, MISSED, WAITING, GONE, ROWS = range(3, 9)
# Terms are differences of running sums, so what is impossible must still be finite.
TINY, LEAST_LOG = 1e-300, -1e6


@borrowing
def set_survival(table: Floats2, period: int, log_survival: float) -> None:
    table[LOG_SURVIVAL, period] = max(log_survival, LEAST_LOG)
    table[SURVIVAL, period] = math.exp(log_survival)


@borrowing
def set_capture(table: Floats2, terms: Floats1, occasion: int, capture: float) -> None:
    table[CAPTURE, occasion] = capture
    table[LOG_MISS, occasion] = log_miss = math.log(max(1 - capture, TINY))
    terms[CAUGHT * table.shape[1] + occasion] = math.log(max(capture, TINY)) - log_miss


@borrowing
def set_capture_logit(table: Floats2, terms: Floats1, occasion: int, logit: float) -> None:
    """`set_capture`, with one logarithm fewer."""
    table[CAPTURE, occasion] = capture = 1 / (1 + math.exp(-logit))
    table[LOG_MISS, occasion] = math.log(1 - capture)
    terms[CAUGHT * table.shape[1] + occasion] = logit


@borrowing
def set_rates(
    table: Floats2, terms: Floats1, entry: Floats1, log_survival: Floats1, capture: Floats1
) -> None:
    for k in range(len(entry)):
        table[ENTRY, k] = entry[k]
    for k in range(len(log_survival)):
        set_survival(table, k, log_survival[k])
    for t in range(len(capture)):
        set_capture(table, terms, t, capture[t])


@borrowing
def sum_lives(table: Floats2, terms: Floats1, starts: Ints1) -> float:
    """Fill in the rest from the rates, and return the probability of being seen at all."""
    periods, width = len(starts) - 1, table.shape[1]
    # `known` is the log-probability of surviving unseen from the first occasion.
    waiting = known = seen = 0.0
    for k in range(periods):
        waiting += table[ENTRY, k]
        table[WAITING, k] = waiting
        terms[FIRST * width + k] = math.log(max(waiting, TINY)) - known
        missed = 1.0
        for t in range(starts[k], starts[k + 1]):
            seen += waiting * missed * table[CAPTURE, t]
            missed *= 1 - table[CAPTURE, t]
            known += table[LOG_MISS, t]
            terms[LOST * width + t] = known
        table[MISSED, k] = missed
        terms[RELEASED * width + k] = known
        waiting *= missed * table[SURVIVAL, k]
        known += table[LOG_SURVIVAL, k]
    later = 0.0
    for k in range(periods - 1, -1, -1):
        table[GONE, k] = gone = 1 - table[SURVIVAL, k] + table[SURVIVAL, k] * later
        terms[RELEASED * width + k] += math.log(max(gone, TINY))
        later = table[MISSED, k] * gone
    return seen


@borrowing
def sum_entries_again(table: Floats2, tallies: Floats1, periods: int) -> tuple[float, float]:
    """After a change in entry alone: P(seen), and what that adds to tallies · terms."""
    waiting = seen = change = 0.0
    for k in range(periods):
        waiting += table[ENTRY, k]
        firsts, before = tallies[FIRST * table.shape[1] + k], table[WAITING, k]
        if waiting != before and firsts:
            change += firsts * math.log(max(waiting, TINY) / max(before, TINY))
        table[WAITING, k] = waiting
        seen += waiting * (1 - table[MISSED, k])
        waiting *= table[MISSED, k] * table[SURVIVAL, k]
    return seen, change


@borrowing
def weigh(terms: Floats2, log_sizes: Floats1, places: Ints1, weights: Floats1) -> float:
    """Set the probability of each component for a history. Return log E[animals with it]."""
    most = -math.inf
    for g in range(len(weights)):
        total = log_sizes[g]
        for place in places:
            total += terms[g, place]
        weights[g] = total
        most = max(most, total)
    total = 0.0
    for g in range(len(weights)):
        weights[g] = 1.0 if weights[g] == most else math.exp(weights[g] - most)
        total += weights[g]
    for g in range(len(weights)):
        weights[g] /= total
    return most + math.log(total)


@borrowing
def log_no_others(expected: float, seen: float, pool: float) -> float:
    """The log-probability that the rest of the pool goes unseen. `pool` may be infinite."""
    return -expected if math.isinf(pool) else (pool - seen) * math.log1p(-expected / pool)
