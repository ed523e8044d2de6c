"""What follows from the forward algorithm: the next capture, and when every animal was present."""

import numpy as np
from numpy.random import Generator

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    Ints3,
    Kernel,
    borrowing,
    inner,
    summing,
)
from custom_steps.core.numerics import binomial
from ptecol.individuals.kernels import (
    END,
    ENDING,
    FIRST,
    NEVER_AGAIN,
    PIECE,
    STRATUM,
    Filter,
    Parameters,
    Structure,
    Tables,
    fill_tables,
    first_occasion,
    forward,
    last_occasion,
    may_enter,
    new_filter,
    new_tables,
    opens_group,
)


@Kernel
def next_captures(rates: Parameters, data: Structure) -> tuple[Floats1, Floats2]:
    """For passes that end in `CAUGHT_AGAIN`: log P(up to END), and then P(next caught on t)."""
    tables, work = new_tables(rates, data), new_filter(rates, data)
    logs, chances = np.zeros(len(data.passes)), np.zeros((len(data.passes), len(work.found)))
    for k in range(len(logs)):
        if opens_group(data, k):
            fill_tables(rates, data, k, tables, work.spare[0], len(rates.initial))
        _, log_unit = forward(rates, data, k, tables, work, len(rates.initial))
        end = data.passes[k, END]
        total = work.alive[end].sum() if end >= 0 else 1.0
        logs[k] = np.log(total) + log_unit
        for t in range(max(end + 1, first_occasion(data, k)), len(work.found) if total > 0 else 0):
            chances[k, t] = work.found[t] / total
    return logs, chances


@Kernel
def draw_spans(
    rates: Parameters,
    data: Structure,
    shares: Floats1,
    animals: Ints1,
    group: Ints1,
    rng: Generator,
) -> Ints3:
    """Count the animals seen, by group and by the first and last occasion on which they were there.

    Each piece is a whole history from entry, and has so many `animals`. `shares` are the chances of
    its passes, and `group` is by stratum. Nodes must not move.
    """
    tables, work = new_tables(rates, data), new_filter(rates, data)
    occasions, nodes = work.alive.shape
    spans = np.zeros((group.max() + 1, occasions, occasions), np.int64)
    left, rest, filled, opening = animals.copy(), np.ones(len(animals)), -1, 0
    leaving = np.zeros(occasions)
    for k in range(len(shares)):
        opening, piece = k if opens_group(data, k) else opening, data.passes[k, PIECE]
        pool = _take(left[piece], shares[k], rest[piece], rng)
        left[piece], rest[piece] = left[piece] - pool, rest[piece] - shares[k]
        if pool == 0:
            continue
        if filled != opening:
            filled = opening
            fill_tables(rates, data, opening, tables, work.spare[0], len(rates.initial))
        total, _ = forward(rates, data, k, tables, work, len(rates.initial))
        stop, is_released = last_occasion(data, k), data.passes[k, ENDING] == NEVER_AGAIN
        remaining = 1.0
        for n in range(nodes):
            ending = tables.chi[stop, n] if is_released else 1.0
            share = (work.dead[n] + work.alive[stop, n] * ending) / total
            taken = _take(pool, share, remaining, rng)
            pool, remaining = pool - taken, remaining - share
            if taken:
                _exit_hazards(data, k, n, tables, work, leaving)
                own = spans[group[data.passes[k, STRATUM]]]
                _add_spans(rates, data, k, n, work, leaving, taken, own, rng)
    return spans


@inner
def _take(pool: int, part: float, whole: float, rng: Generator) -> int:
    """One step of a multinomial draw. The last part takes all, in spite of rounding."""
    if pool == 0 or part <= 0:
        return 0
    if part >= whole - 1e-9 * min(whole, 1.0) - 1e-12:
        return pool
    return int(rng.random() * whole < part) if pool == 1 else binomial(pool, part / whole, rng)


@borrowing
def _exit_hazards(
    data: Structure, k: int, node: int, tables: Tables, work: Filter, leaving: Floats1
) -> None:
    """The chance of being last present on each occasion from END on, for an animal there then."""
    stop, chi = last_occasion(data, k), 1.0
    leaving[len(leaving) - 1] = 1.0
    for t in range(len(leaving) - 2, data.passes[k, END] - 1, -1):
        phi, response = tables.phi[t, node], work.response[t + 1] if t < stop else 0
        chi = 1 - phi + phi * (1 - tables.p[response, t + 1, node]) * chi
        leaving[t] = (1 - phi) / chi if data.passes[k, ENDING] == NEVER_AGAIN else 1.0


@inner
def _add_spans(
    rates: Parameters,
    data: Structure,
    k: int,
    node: int,
    work: Filter,
    leaving: Floats1,
    pool: int,
    spans: Ints2,
    rng: Generator,
) -> None:
    own = data.passes[k]
    for i in range(own[FIRST], first_occasion(data, k) - 1, -1):
        entering = rates.entry[own[STRATUM], i] * rates.initial[node] * may_enter(data, k, i)
        entered = _take(pool, entering / work.arrived[i, node], 1.0, rng) if pool else 0
        pool -= entered
        for j in range(own[END], len(leaving) if entered else 0):
            gone = _take(entered, leaving[j], 1.0, rng)
            spans[i, j] += gone
            entered -= gone


@Kernel
def unseen_spans(rates: Parameters, data: Structure, sizes: Floats1, group: Ints1) -> Floats3:
    """The expected animals never seen, as in `draw_spans`, from passes without any capture.

    `sizes` has the expected size of each stratum.
    """
    tables, mass = new_tables(rates, data), rates.initial.copy()
    occasions = len(tables.phi)
    spans = np.zeros((group.max() + 1, occasions, occasions))
    for k in range(len(data.passes)):
        fill_tables(rates, data, k, tables, mass, len(rates.initial))
        s = data.passes[k, STRATUM]
        for i in range(occasions):
            if may_enter(data, k, i) and rates.entry[s, i] > 0:
                _add_unseen(
                    rates.initial, sizes[s] * rates.entry[s, i], i, tables, mass, spans[group[s], i]
                )
    return spans


@summing
def _add_unseen(
    initial: Floats1, size: float, start: int, tables: Tables, mass: Floats1, by_exit: Floats1
) -> None:
    for n in range(len(mass)):
        mass[n] = size * initial[n]
    for t in range(start, len(by_exit)):
        total = 0.0
        for n in range(len(mass)):
            missed = mass[n] * (1 - tables.p[0, t, n])
            mass[n] = missed * tables.phi[t, n] if t + 1 < len(by_exit) else 0.0
            total += missed - mass[n]
        by_exit[t] += total


@Kernel
def mean_survival(rates: Parameters, data: Structure, cohorts: int) -> Floats3:
    """Of all the animals present, by stratum, cohort of entry and interval, from the same passes.

    Frail animals die first, so it rises with age even if each node's own does not.
    """
    tables, mass = new_tables(rates, data), rates.initial.copy()
    occasions = len(tables.phi)
    survival = np.ones((len(data.following), cohorts, occasions - 1))
    for k in range(len(data.passes)):
        fill_tables(rates, data, k, tables, mass, len(rates.initial))
        for c in range(cohorts):
            if may_enter(data, k, c):
                _add_hazards(
                    rates.initial, c, tables.phi, mass, survival[data.passes[k, STRATUM], c]
                )
    return survival


@summing
def _add_hazards(initial: Floats1, start: int, phi: Floats2, mass: Floats1, out: Floats1) -> None:
    for n in range(len(mass)):
        mass[n] = initial[n]
    for t in range(start, len(out)):
        before = after = 0.0
        for n in range(len(mass)):
            before += mass[n]
            mass[n] *= phi[t, n]
            after += mass[n]
        out[t] = min(after / before, 1.0) if before > 0 else 0.0
