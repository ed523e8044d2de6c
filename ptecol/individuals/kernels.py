"""The forward algorithm over an animal's nodes, and its gradient.

A *pass* takes one piece of a history through one stratum and cohort. Passes come sorted, so that
neighbours share their tables of rates. Arrays have the layout of `ptecol.grid`.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    Ints4,
    Kernel,
    inlined,
    inner,
    summing,
)

# The columns of a pass. A piece begins with a release, or at −1 with the animal's entry. It has
# its first and last captures on FIRST and END, which are −1 if it has none.
STRATUM, COHORT, PIECE, BEGIN, FIRST, END, ENDING = range(7)
# What is known after END: nothing; that the animal was never caught again; or that it was.
UNKNOWN, NEVER_AGAIN, CAUGHT_AGAIN = range(3)
# An event is a miss, a capture, or MEASURED plus the node at which a capture found the animal.
MISSED, CAUGHT, MEASURED = range(3)
# The layers of a rate's places: which value applies, and which row of factors. Either may be −1.
VALUE, ROW = range(2)
# The rows of `steps`: the last occasion for which a capture counts as `caught_before`, and which
# matrix of `moves` leads to the next occasion, or −1.
UNTIL, MOVE = range(2)
SMALL, NEGLIGIBLE = 1e-100, 1e-14
# A range of nodes.
Span = tuple[int, int]
# These helpers are compiled into their callers, once for a single node and once for any number.
# With one node, their loops would otherwise take several times as long to start as to run.
_in_place = partial(inner, _nrt=False, forceinline=True, fastmath={"reassoc", "contract"})


class Parameters(NamedTuple):
    """One draw, or the gradient in it.

    Attributes
    ----------
    survival, capture : shape (values,)
    survival_factors, capture_factors : shape (rows, nodes)
        They multiply the odds.
    absence : shape (strata,)
        Capture is multiplied by 1 − absence.
    entry : shape (strata, occasions)
    initial : shape (nodes,)
    moves : shape (kinds of interval, nodes, nodes)
    """

    survival: Floats1
    survival_factors: Floats2
    capture: Floats1
    capture_factors: Floats2
    absence: Floats1
    entry: Floats2
    initial: Floats1
    moves: Floats3


class Structure(NamedTuple):
    """Where the parameters apply, and the histories.

    Attributes
    ----------
    survival_places, capture_places : shape (2, strata or responses × strata, cohorts, slots)
    power : shape (occasions − 1,)
    following : shape (strata, occasions)
        The occasion for which a capture counts as `caught_last`, or −1.
    steps : shape (2, occasions)
    passes : shape (passes, 7)
    events : shape (pieces, occasions)
    """

    survival_places: Ints4
    capture_places: Ints4
    power: Floats1
    following: Ints2
    steps: Ints2
    passes: Ints2
    events: Ints2


class Tables(NamedTuple):
    """Of one stratum and cohort, by occasion and node. `p` is by response first.

    `chi` is the chance of no later capture without any response, and `later` the same given
    survival over the next interval.
    """

    phi: Floats2
    p: Floats3
    chi: Floats2
    later: Floats2


class Filter(NamedTuple):
    """Of one pass: the mass on each node before and after each occasion's event, and so on."""

    arrived: Floats2
    alive: Floats2
    dead: Floats1
    found: Floats1
    scale: Floats1
    response: Ints1
    spare: Floats2


@inner
def new_tables(rates: Parameters, data: Structure) -> Tables:
    occasions, nodes = data.events.shape[1], len(rates.initial)
    responses = data.capture_places.shape[1] // len(data.following)
    shape = (occasions, nodes)
    return Tables(np.zeros(shape), np.zeros((responses, *shape)), np.zeros(shape), np.zeros(shape))


@inner
def new_filter(rates: Parameters, data: Structure) -> Filter:
    occasions, nodes = data.events.shape[1], len(rates.initial)
    return Filter(
        np.zeros((occasions, nodes)),
        np.zeros((occasions, nodes)),
        np.zeros(nodes),
        np.zeros(occasions),
        np.zeros(occasions),
        np.zeros(occasions, np.int64),
        np.zeros((3, nodes)),
    )


@inlined
def _probability(values: Floats1, index: int) -> float:
    """A user's variable may stray. NaN then makes the density −inf."""
    value = values[index] if index >= 0 else 0.0
    return value if 0 <= value <= 1 else math.nan


@_in_place
def _spread(base: float, factors: Floats2, row: int, out: Floats1, nodes: int) -> None:
    if row < 0:
        for n in range(nodes):
            out[n] = base
        return
    for n in range(nodes):
        odds = base * factors[row, n]
        out[n] = odds / (1 - base + odds)


@_in_place
def _gather(
    base: float, factors: Floats2, row: int, slopes: Floats1, by_factor: Floats2, nodes: int
) -> float:
    """The pullback of `_spread`. It returns the gradient in `base`."""
    total = 0.0
    if row < 0:
        for n in range(nodes):
            total += slopes[n]
        return total
    for n in range(nodes):
        whole = 1 - base + base * factors[row, n]
        share = slopes[n] / (whole * whole)
        total += share * factors[row, n]
        by_factor[row, n] += share * base * (1 - base)
    return total


@inlined
def first_occasion(data: Structure, k: int) -> int:
    """The first occasion of a pass. Survival by cohort gives each cohort of entry its own."""
    begin = data.passes[k, BEGIN]
    return begin if begin >= 0 else data.passes[k, COHORT]


@inlined
def opens_group(data: Structure, k: int) -> bool:
    if k == 0 or k == len(data.passes):
        return True
    ours, before = data.passes[k], data.passes[k - 1]
    return ours[STRATUM] != before[STRATUM] or ours[COHORT] != before[COHORT]


@_in_place
def fill_tables(
    rates: Parameters, data: Structure, k: int, tables: Tables, spare: Floats1, nodes: int
) -> None:
    """The tables of the passes from k on."""
    phi, p, chi, later = tables
    s, start, (responses, occasions, _) = (
        data.passes[k, STRATUM],
        first_occasion(data, k),
        p.shape,
    )
    a = data.passes[k, COHORT] % data.survival_places.shape[2]
    b = data.passes[k, COHORT] % data.capture_places.shape[2]
    for t in range(start, occasions):
        for r in range(responses):
            stratum = r * len(data.following) + s
            base = _probability(rates.capture, data.capture_places[VALUE, stratum, b, t])
            _spread(
                base, rates.capture_factors, data.capture_places[ROW, stratum, b, t], p[r, t], nodes
            )
            if rates.absence[s] != 0:
                present = 1 - _probability(rates.absence, s)
                for n in range(nodes):
                    p[r, t, n] *= present
        if t + 1 < occasions:
            base = _probability(rates.survival, data.survival_places[VALUE, s, a, t])
            row, power = data.survival_places[ROW, s, a, t], data.power[t]
            _spread(
                base if row >= 0 or power == 1 else base**power,
                rates.survival_factors,
                row,
                phi[t],
                nodes,
            )
            if row >= 0 and power != 1:
                for n in range(nodes):
                    phi[t, n] **= power
    for n in range(nodes):
        chi[occasions - 1, n] = 1.0
    for t in range(occasions - 2, start - 1, -1):
        for n in range(nodes):
            spare[n] = (1 - p[0, t + 1, n]) * chi[t + 1, n]
        _move_back(rates.moves, data.steps[MOVE, t], spare, later[t], (0, nodes), (0, nodes), nodes)
        for n in range(nodes):
            chi[t, n] = 1 - phi[t, n] + phi[t, n] * later[t, n]


@_in_place
def _move(
    moves: Floats3, kind: int, given: Floats1, out: Floats1, before: Span, after: Span, nodes: int
) -> None:
    """Mass moves from the nodes `before`. Only those `after` need be right."""
    for n in range(nodes):
        out[n] = given[n] if kind < 0 else 0.0
    if kind >= 0 and nodes > 1:
        _add_rows(moves[kind], given, out, before, after)


@_in_place
def _move_back(
    moves: Floats3, kind: int, given: Floats1, out: Floats1, before: Span, after: Span, nodes: int
) -> None:
    """The transpose of `_move`."""
    for n in range(nodes):
        out[n] = given[n] if kind < 0 else 0.0
    if kind >= 0 and nodes > 1:
        _times_rows(moves[kind], given, out, before, after)


@summing
def _add_rows(matrix: Floats2, given: Floats1, out: Floats1, rows: Span, columns: Span) -> None:
    for i in range(rows[0], rows[1]):
        row, target = matrix[i, columns[0] : columns[1]], out[columns[0] : columns[1]]
        mass = given[i]
        for j in range(len(row)):
            target[j] += mass * row[j]


@summing
def _times_rows(matrix: Floats2, given: Floats1, out: Floats1, rows: Span, columns: Span) -> None:
    for i in range(rows[0], rows[1]):
        row, source = matrix[i, columns[0] : columns[1]], given[columns[0] : columns[1]]
        total = 0.0
        for j in range(len(row)):
            total += row[j] * source[j]
        out[i] = total


@summing
def _add_outer(matrix: Floats2, left: Floats1, right: Floats1, rows: Span, columns: Span) -> None:
    for i in range(rows[0], rows[1]):
        row, source = matrix[i, columns[0] : columns[1]], right[columns[0] : columns[1]]
        mass = left[i]
        for j in range(len(row)):
            row[j] += mass * source[j]


@inlined
def _possible_nodes(event: int, nodes: int) -> Span:
    return (event - MEASURED, event - MEASURED + 1) if event >= MEASURED else (0, nodes)


@inlined
def may_enter(data: Structure, k: int, t: int) -> bool:
    """Whether the animal of a pass may be first present on occasion t."""
    own = data.passes[k]
    is_unseen = own[BEGIN] < 0 and (own[FIRST] < 0 or t <= own[FIRST])
    return is_unseen and (data.survival_places.shape[2] == 1 or t == own[COHORT])


@inlined
def last_occasion(data: Structure, k: int) -> int:
    """The last occasion that a pass steps through. After it, no response is left."""
    s, end, ending = data.passes[k, STRATUM], data.passes[k, END], data.passes[k, ENDING]
    if ending == NEVER_AGAIN:
        return max(end, data.following[s, end], data.steps[UNTIL, end])
    return end if ending == UNKNOWN else data.events.shape[1] - 1


@_in_place
def forward(
    rates: Parameters, data: Structure, k: int, tables: Tables, work: Filter, nodes: int
) -> tuple[float, float]:
    """The probability of a pass, as a number and the logarithm of its unit."""
    arrived, alive, dead, found, scale, response, spare = work
    phi, p, own = tables.phi, tables.p, data.passes[k]
    events, end = data.events[own[PIECE]], own[END]
    start, stop = first_occasion(data, k), last_occasion(data, k)
    latest, log_unit, carried = -1, 0.0, spare[0]
    for n in range(nodes):
        dead[n] = 0.0
    for t in range(start, stop + 1):
        low, high = _possible_nodes(events[t], nodes)
        if t == start:
            for n in range(nodes):
                arrived[t, n] = rates.initial[n] if own[BEGIN] >= 0 else 0.0
        else:
            for n in range(nodes):
                carried[n] = alive[t - 1, n] * phi[t - 1, n]
            if t > end and own[ENDING] == NEVER_AGAIN:
                for n in range(nodes):
                    dead[n] += alive[t - 1, n] - carried[n]
            earlier, kind = _possible_nodes(events[t - 1], nodes), data.steps[MOVE, t - 1]
            _move(rates.moves, kind, carried, arrived[t], earlier, (low, high), nodes)
        if may_enter(data, k, t):
            for n in range(nodes):
                arrived[t, n] += rates.entry[own[STRATUM], t] * rates.initial[n]
        r = 0
        if latest >= 0:
            r = int(t == data.following[own[STRATUM], latest])
            r += len(p) // 2 * (t <= data.steps[UNTIL, latest])
        response[t], scale[t], total = r, 1.0, 0.0
        if events[t] == MISSED:
            for n in range(nodes):
                caught = arrived[t, n] * p[r, t, n]
                alive[t, n] = arrived[t, n] - caught
                total += caught
            found[t] = total
            if not own[FIRST] <= t <= end:
                continue
        else:
            latest = t
            for n in range(nodes):
                chance = 1.0 if t == own[BEGIN] else p[r, t, n]
                alive[t, n] = arrived[t, n] * chance if low <= n < high else 0.0
        total = 0.0
        for n in range(nodes):
            total += alive[t, n]
        if 0 < total < SMALL:
            scale[t], log_unit = 1 / SMALL, log_unit + math.log(SMALL)
            for n in range(nodes):
                alive[t, n] /= SMALL
    total = 0.0
    if own[ENDING] == CAUGHT_AGAIN:
        for t in range(max(end + 1, start), stop + 1):
            total += found[t]
    else:
        for n in range(nodes):
            total += dead[n] + alive[stop, n] * (tables.chi[stop, n] if own[ENDING] else 1.0)
    return total, log_unit


@_in_place
def _backward(
    rates: Parameters,
    data: Structure,
    k: int,
    tables: Tables,
    work: Filter,
    weight: float,
    by_table: Tables,
    gradient: Parameters,
    nodes: int,
) -> None:
    """After `forward`, add `weight` times the gradient of its number."""
    arrived, alive, _, _, scale, response, spare = work
    phi, p, own = tables.phi, tables.p, data.passes[k]
    events, end = data.events[own[PIECE]], own[END]
    start, stop = first_occasion(data, k), last_occasion(data, k)
    carried, slopes, before = spare[0], spare[1], spare[2]
    for n in range(nodes):
        slopes[n] = weight if own[ENDING] == UNKNOWN else 0.0
    if own[ENDING] == NEVER_AGAIN:
        for n in range(nodes):
            slopes[n] = weight * tables.chi[stop, n]
            by_table.chi[stop, n] += weight * alive[stop, n]
    for t in range(stop, start - 1, -1):
        (low, high), r = _possible_nodes(events[t], nodes), response[t]
        if events[t] == MISSED:
            if_found = weight if t > end and own[ENDING] == CAUGHT_AGAIN else 0.0
            for n in range(nodes):
                gain = if_found - slopes[n] * scale[t]
                by_table.p[r, t, n] += arrived[t, n] * gain
                slopes[n] = slopes[n] * scale[t] + gain * p[r, t, n]
        else:
            for n in range(nodes):
                slopes[n] = slopes[n] * scale[t] if low <= n < high else 0.0
            if t == own[BEGIN]:
                for n in range(nodes):
                    gradient.initial[n] += slopes[n]
                return
            for n in range(nodes):
                by_table.p[r, t, n] += arrived[t, n] * slopes[n]
                slopes[n] *= p[r, t, n]
        if may_enter(data, k, t):
            total = 0.0
            for n in range(nodes):
                total += slopes[n] * rates.initial[n]
            gradient.entry[own[STRATUM], t] += total
        if t == start:
            return
        earlier, kind = _possible_nodes(events[t - 1], nodes), data.steps[MOVE, t - 1]
        if kind >= 0 and nodes > 1:
            for n in range(nodes):
                carried[n] = alive[t - 1, n] * phi[t - 1, n]
            _add_outer(gradient.moves[kind], carried, slopes, earlier, (low, high))
        _move_back(rates.moves, kind, slopes, before, earlier, (low, high), nodes)
        if_dead = weight if t > end and own[ENDING] == NEVER_AGAIN else 0.0
        for n in range(nodes):
            by_table.phi[t - 1, n] += alive[t - 1, n] * (before[n] - if_dead)
            slopes[n] = if_dead + (before[n] - if_dead) * phi[t - 1, n]


@_in_place
def _flush(
    rates: Parameters,
    data: Structure,
    k: int,
    tables: Tables,
    by_table: Tables,
    gradient: Parameters,
    spare: Floats2,
    nodes: int,
) -> None:
    """The pullback of `fill_tables`. It leaves `by_table` at zero."""
    (phi, p, chi, later), (by_phi, by_p, by_chi, _) = tables, by_table
    s, start, (responses, occasions, _) = (
        data.passes[k, STRATUM],
        first_occasion(data, k),
        p.shape,
    )
    a = data.passes[k, COHORT] % data.survival_places.shape[2]
    b = data.passes[k, COHORT] % data.capture_places.shape[2]
    unseen, by_later, by_unseen = spare[0], spare[1], spare[2]
    for t in range(start, occasions):
        if t + 1 < occasions:
            for n in range(nodes):
                by_phi[t, n] += by_chi[t, n] * (later[t, n] - 1)
                by_later[n] = by_chi[t, n] * phi[t, n]
                unseen[n] = (1 - p[0, t + 1, n]) * chi[t + 1, n]
            kind = data.steps[MOVE, t]
            if kind >= 0 and nodes > 1:
                _add_outer(gradient.moves[kind], by_later, unseen, (0, nodes), (0, nodes))
            _move(rates.moves, kind, by_later, by_unseen, (0, nodes), (0, nodes), nodes)
            for n in range(nodes):
                by_p[0, t + 1, n] -= by_unseen[n] * chi[t + 1, n]
                by_chi[t + 1, n] += by_unseen[n] * (1 - p[0, t + 1, n])
            index, row = data.survival_places[VALUE, s, a, t], data.survival_places[ROW, s, a, t]
            if index >= 0:
                base, power = rates.survival[index], data.power[t]
                if power != 1:
                    _spread(base, rates.survival_factors, row, unseen, nodes)
                    for n in range(nodes):
                        by_phi[t, n] *= power * phi[t, n] / max(unseen[n], 1e-300)
                by_factor = gradient.survival_factors
                gradient.survival[index] += _gather(
                    base, rates.survival_factors, row, by_phi[t], by_factor, nodes
                )
        for r in range(responses):
            stratum = r * len(data.following) + s
            index, row = (
                data.capture_places[VALUE, stratum, b, t],
                data.capture_places[ROW, stratum, b, t],
            )
            if index >= 0:
                if rates.absence[s] != 0:
                    present, total = 1 - rates.absence[s], 0.0
                    for n in range(nodes):
                        total += by_p[r, t, n] * p[r, t, n]
                        by_p[r, t, n] *= present
                    gradient.absence[s] -= total / max(present, 1e-300)
                base, by_factor = rates.capture[index], gradient.capture_factors
                gradient.capture[index] += _gather(
                    base, rates.capture_factors, row, by_p[r, t], by_factor, nodes
                )
            for n in range(nodes):
                by_p[r, t, n] = 0.0
        for n in range(nodes):
            by_phi[t, n] = by_chi[t, n] = 0.0


@inner
def _log_probabilities(rates: Parameters, data: Structure) -> Floats1:
    tables, work = new_tables(rates, data), new_filter(rates, data)
    logs = np.empty(len(data.passes))
    if len(rates.initial) == 1:
        _set_logs(rates, data, tables, work, logs, 1)
    else:
        _set_logs(rates, data, tables, work, logs, len(rates.initial))
    return logs


@_in_place
def _set_logs(
    rates: Parameters, data: Structure, tables: Tables, work: Filter, logs: Floats1, nodes: int
) -> None:
    for k in range(len(logs)):
        if opens_group(data, k):
            fill_tables(rates, data, k, tables, work.spare[0], nodes)
        total, log_unit = forward(rates, data, k, tables, work, nodes)
        logs[k] = np.log(total) + log_unit


@Kernel
def pass_logs(
    survival: Floats1,
    survival_factors: Floats2,
    capture: Floats1,
    capture_factors: Floats2,
    absence: Floats1,
    entry: Floats2,
    initial: Floats1,
    moves: Floats3,
    survival_places: Ints4,
    capture_places: Ints4,
    power: Floats1,
    following: Ints2,
    steps: Ints2,
    passes: Ints2,
    events: Ints2,
) -> Floats1:
    """The log-probability of each pass. It takes the fields of `Parameters` and of `Structure`."""
    rates = _contiguous(
        survival, survival_factors, capture, capture_factors, absence, entry, initial, moves
    )
    data = Structure(survival_places, capture_places, power, following, steps, passes, events)
    return _log_probabilities(rates, data)


@Kernel
def pass_logs_pullback(
    survival: Floats1,
    survival_factors: Floats2,
    capture: Floats1,
    capture_factors: Floats2,
    absence: Floats1,
    entry: Floats2,
    initial: Floats1,
    moves: Floats3,
    survival_places: Ints4,
    capture_places: Ints4,
    power: Floats1,
    following: Ints2,
    steps: Ints2,
    passes: Ints2,
    events: Ints2,
    cotangent: Floats1,
) -> tuple[Floats1, Floats2, Floats1, Floats2, Floats1, Floats2, Floats1, Floats3]:
    rates = _contiguous(
        survival, survival_factors, capture, capture_factors, absence, entry, initial, moves
    )
    data = Structure(survival_places, capture_places, power, following, steps, passes, events)
    gradient = _zeros_like(rates)
    _add_gradient(rates, data, cotangent, gradient, False)
    return gradient[:8]


@Kernel
def history_density(
    survival: Floats1,
    survival_factors: Floats2,
    capture: Floats1,
    capture_factors: Floats2,
    absence: Floats1,
    entry: Floats2,
    initial: Floats1,
    moves: Floats3,
    log_weights: Floats1,
    survival_places: Ints4,
    capture_places: Ints4,
    power: Floats1,
    following: Ints2,
    steps: Ints2,
    passes: Ints2,
    events: Ints2,
    counts: Floats1,
) -> tuple[
    Floats1, Floats1, Floats2, Floats1, Floats2, Floats1, Floats2, Floats1, Floats3, Floats1
]:
    """The sum of the pieces' log-probabilities, each so many times, and its gradient.

    `passes` may end in rows of −1, so that surveys of a like size share their compiled graph.
    """
    rates = _contiguous(
        survival, survival_factors, capture, capture_factors, absence, entry, initial, moves
    )
    passes = passes[: np.count_nonzero(passes[:, PIECE] >= 0)]
    data = Structure(survival_places, capture_places, power, following, steps, passes, events)
    weights, has_options, total = np.empty(len(passes)), False, 0.0
    is_met = np.zeros(len(counts), np.bool_)
    for k in range(len(passes)):
        piece = passes[k, PIECE]
        weights[k], has_options, is_met[piece] = counts[piece], has_options or is_met[piece], True
    if has_options:
        shares = _log_probabilities(rates, data)
        totals = _sum_options(shares, log_weights, passes, len(counts))
        for piece in range(len(counts)):
            total += counts[piece] * totals[piece] if counts[piece] else 0.0
        weights *= shares
    gradient, by_weight = _zeros_like(rates), np.zeros(len(log_weights))
    total += _add_gradient(rates, data, weights, gradient, not has_options)
    for k in range(len(passes)):
        by_weight[passes[k, STRATUM]] += weights[k]
        total += 0.0 if has_options else weights[k] * log_weights[passes[k, STRATUM]]
    return (np.full(1, -np.inf if math.isnan(total) else total),) + gradient[:8] + (by_weight,)  # noqa: RUF005


@inner
def _zeros_like(rates: Parameters) -> Parameters:
    return Parameters(
        np.zeros(rates.survival.shape),
        np.zeros(rates.survival_factors.shape),
        np.zeros(rates.capture.shape),
        np.zeros(rates.capture_factors.shape),
        np.zeros(rates.absence.shape),
        np.zeros(rates.entry.shape),
        np.zeros(rates.initial.shape),
        np.zeros(rates.moves.shape),
    )


@inner
def _add_gradient(
    rates: Parameters, data: Structure, weights: Floats1, gradient: Parameters, adds_up: bool
) -> float:
    """Of the weighted sum of the passes' logarithms, which it also `adds_up` if asked."""
    room = new_tables(rates, data), new_tables(rates, data), new_filter(rates, data)
    if len(rates.initial) == 1:
        return _sweep(rates, data, weights, gradient, adds_up, room, 1)
    return _sweep(rates, data, weights, gradient, adds_up, room, len(rates.initial))


@_in_place
def _sweep(
    rates: Parameters,
    data: Structure,
    weights: Floats1,
    gradient: Parameters,
    adds_up: bool,
    room: tuple[Tables, Tables, Filter],
    nodes: int,
) -> float:
    (tables, by_table, work), opening, whole = room, 0, 0.0
    for k in range(len(weights)):
        if opens_group(data, k):
            opening = k
            fill_tables(rates, data, k, tables, work.spare[0], nodes)
        # An option that is all but ruled out adds nothing, and many are.
        if abs(weights[k]) > NEGLIGIBLE:
            total, log_unit = forward(rates, data, k, tables, work, nodes)
            _backward(rates, data, k, tables, work, weights[k] / total, by_table, gradient, nodes)
            whole += weights[k] * (np.log(total) + log_unit) if adds_up else 0.0
        if opens_group(data, k + 1):
            _flush(rates, data, opening, tables, by_table, gradient, work.spare, nodes)
    return whole


@inner
def _contiguous(
    survival: Floats1,
    survival_factors: Floats2,
    capture: Floats1,
    capture_factors: Floats2,
    absence: Floats1,
    entry: Floats2,
    initial: Floats1,
    moves: Floats3,
) -> Parameters:
    """Copies, since loops are vectorised only over arrays whose layout is known."""
    return Parameters(
        survival.copy(),
        survival_factors.copy(),
        capture.copy(),
        capture_factors.copy(),
        absence.copy(),
        entry.copy(),
        initial.copy(),
        moves.copy(),
    )


@inner
def _sum_options(logs: Floats1, log_weights: Floats1, passes: Ints2, pieces: int) -> Floats1:
    """The log-probability of each piece. `logs`, those of the passes, become their shares of it."""
    highest, totals = np.full(pieces, -1e300), np.zeros(pieces)
    for k in range(len(logs)):
        logs[k] += log_weights[passes[k, STRATUM]]
        highest[passes[k, PIECE]] = max(highest[passes[k, PIECE]], logs[k])
    for k in range(len(logs)):
        gap = logs[k] - highest[passes[k, PIECE]]
        logs[k] = 1.0 if gap == 0 else math.exp(gap)
        totals[passes[k, PIECE]] += logs[k]
    for k in range(len(logs)):
        logs[k] /= totals[passes[k, PIECE]]
    for piece in range(pieces):
        totals[piece] = highest[piece] + (0.0 if totals[piece] == 1 else np.log(totals[piece]))
    return totals


@Kernel
def sum_options(logs: Floats1, log_weights: Floats1, passes: Ints2) -> Floats1:
    """The log-probability of each piece, from those of its passes."""
    return _sum_options(logs.copy(), log_weights, passes, passes[:, PIECE].max() + 1)


@Kernel
def sum_options_pullback(
    logs: Floats1, log_weights: Floats1, passes: Ints2, cotangent: Floats1
) -> tuple[Floats1, Floats1]:
    by_log, by_weight = logs.copy(), np.zeros(len(log_weights))
    _sum_options(by_log, log_weights, passes, len(cotangent))
    for k in range(len(logs)):
        by_log[k] *= cotangent[passes[k, PIECE]]
        by_weight[passes[k, STRATUM]] += by_log[k]
    return by_log, by_weight
