"""From a position to the components' sums."""

import math

from custom_steps.entry_class.moves.state import Layout, Sums
from custom_steps.entry_class.tables import (
    CAPTURE,
    ENTRY,
    SURVIVAL,
    set_capture,
    set_survival,
    sum_lives,
)
from custom_steps.kernels import Floats1, Floats2, borrowing, summing


@borrowing
def expit(logit: float) -> float:
    return 1 / (1 + math.exp(-logit))


@borrowing
def fill_rate(layout: Layout, x: Floats1, sums: Sums, rate: int, g: int) -> None:
    level, effect, table, terms = (
        layout.level[rate, g],
        layout.effect[rate],
        sums.tables[g],
        sums.terms[g],
    )
    spread, periods = math.exp(x[layout.spread[rate]]), len(layout.starts) - 1
    previous = value = math.nan
    if rate == CAPTURE:
        in_area = expit(-x[layout.absence[g]])
        for t in range(len(level)):
            capture = 0.0 if level[t] < 0 else expit(x[level[t]] + spread * x[effect[t]])
            set_capture(table, terms, t, in_area * capture)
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


@borrowing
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
