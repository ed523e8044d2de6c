"""From a position to the components' sums."""

import math

from custom_steps.backend.kernels import Floats1, Floats2, borrowing, inlined, summing
from custom_steps.core.numerics import copy_into
from custom_steps.samplers.entry_class.moves.state import Layout, Sums
from custom_steps.samplers.entry_class.sightings import CAUGHT
from custom_steps.samplers.entry_class.tables import (
    CAPTURE,
    ENTRY,
    LOG_MISS,
    LOG_SURVIVAL,
    SURVIVAL,
    WAITING,
    set_capture,
    set_capture_logit,
    set_survival,
    sum_lives,
)

# Within this, a logit loses no digits that matter as a probability.
MODERATE = 15.0


@borrowing
def expit(logit: float) -> float:
    return 1 / (1 + math.exp(-logit))


@borrowing
def fill_rate(layout: Layout, x: Floats1, sums: Sums, rate: int, g: int) -> None:
    """Components are filled in order, and twins together."""
    level, effect, table, terms = (
        layout.level[rate, g],
        layout.effect[rate],
        sums.tables[g],
        sums.terms[g],
    )
    spread, periods = math.exp(x[layout.spread[rate]]), len(layout.starts) - 1
    previous = value = math.nan
    if layout.twin[rate, g] < g:
        _copy_rate(sums, rate, g, layout.twin[rate, g])
    elif rate == CAPTURE:
        in_area = expit(-x[layout.absence[g]])
        for t in range(len(level)):
            logit = -math.inf if level[t] < 0 else x[level[t]] + spread * x[effect[t]]
            if in_area == 1 and abs(logit) < MODERATE:
                set_capture_logit(table, terms, t, logit)
            else:
                set_capture(table, terms, t, in_area * expit(logit))
    elif rate == SURVIVAL:
        for k in range(periods - 1):
            logit = x[level[k]] + spread * x[effect[k]]
            if logit != previous:
                previous, value = logit, -math.log1p(math.exp(-logit))
            set_survival(table, k, layout.lags[k] * value)
    elif layout.by_hazard:
        rest, total = 1.0, 0.0
        for k in range(periods):
            logit = x[level[k]] + spread * x[effect[k]]
            table[ENTRY, k] = rest * expit(logit)
            rest, total = rest * expit(-logit), total + table[ENTRY, k]
        for k in range(periods):
            table[ENTRY, k] /= total
    else:
        for k in range(periods):
            table[ENTRY, k] = math.exp(x[level[k]])


@inlined
def _copy_rate(sums: Sums, rate: int, g: int, twin: int) -> None:
    tables, caught = sums.tables, CAUGHT * sums.tables.shape[2]
    copy_into(tables[g, rate], tables[twin, rate])
    if rate == SURVIVAL:
        copy_into(tables[g, LOG_SURVIVAL], tables[twin, LOG_SURVIVAL])
    elif rate == CAPTURE:
        copy_into(tables[g, LOG_MISS], tables[twin, LOG_MISS])
        copy_into(sums.terms[g, caught:], sums.terms[twin, caught:])


@borrowing
def fill_all(layout: Layout, x: Floats1, sums: Sums) -> None:
    for g in range(len(sums.seen)):
        for rate in range(3):
            fill_rate(layout, x, sums, rate, g)
        sums.seen[g] = sum_lives(sums.tables[g], sums.terms[g], layout.starts)


@summing
def score(terms: Floats2, tallies: Floats2, g: int) -> float:
    total = 0.0
    for place in range(terms.shape[1]):
        total += terms[g, place] * tallies[g, place]
    return total


@inlined
def copy_sums(target: Sums, source: Sums, g: int) -> None:
    tables, terms, source_tables, source_terms = (
        target.tables,
        target.terms,
        source.tables,
        source.terms,
    )
    for row in range(tables.shape[1]):
        for t in range(tables.shape[2]):
            tables[g, row, t] = source_tables[g, row, t]
    for place in range(terms.shape[1]):
        terms[g, place] = source_terms[g, place]
    target.seen[g], target.score[g] = source.seen[g], source.score[g]


@inlined
def copy_entries(target: Sums, source: Sums, g: int) -> None:
    """`copy_sums`, of only what `sum_entries_again` changes."""
    copy_into(target.tables[g, ENTRY], source.tables[g, ENTRY])
    copy_into(target.tables[g, WAITING], source.tables[g, WAITING])
    target.seen[g], target.score[g] = source.seen[g], source.score[g]
