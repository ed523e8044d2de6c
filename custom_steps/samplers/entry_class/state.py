"""What the kernels know of a model and of one chain, and the priors, rates and sizes there.

Every number that the likelihood takes has a *slot* in the chain's position: a probability as its
logit, and a size, a share or a spread as its logarithm. The slots that set the sizes come first.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    Ints3,
    borrowing,
    inlined,
    summing,
)
from custom_steps.core.numerics import accepts, adapt, copy_into, log_expit, nudge
from custom_steps.distributions.ordered_beta import ordered_log_density
from custom_steps.samplers.entry_class.likelihood import (
    CAPTURE,
    CAUGHT,
    ENTRY,
    LOG_MISS,
    LOG_SURVIVAL,
    SLACK,
    SURVIVAL,
    WAITING,
    Sightings,
    forward_backward,
    log_no_others,
    set_capture,
    set_survival,
)

INTENSITY, SHARES = 0, 1
# How sizes can follow a move of the rates, so that as many animals are expected to be seen.
NOT_AT_ALL, BY_SHARES, BY_INCLUSION, ALL_ALIKE = range(4)


class Layout(NamedTuple):
    """Where the rates find their slots. Rate r of component g at time t is

    expit(x[level[r, g, t]] + exp(x[spread[r]]) x[effect[r, t]]),

    but that capture is zero where its level is −1, and less by the probability of absence; and
    that without `by_hazard` the levels of entry are its log-shares. ``twin[r, g]`` is the first
    component whose rate r has the same slots as g's, so that it is worked out only once.
    """

    level: Ints3
    effect: Ints2
    spread: Ints1
    absence: Ints1
    inclusion: Ints1
    lags: Floats1
    starts: Ints1
    by_hazard: bool
    twin: Ints2


class Priors(NamedTuple):
    """`rows` has each slot's coefficients. `ordered` has its block's start, stop and kind."""

    rows: Floats2
    ordered: Ints2
    alpha: Floats1
    beta: Floats1


class SizeSlots(NamedTuple):
    """`moved` lists the slots to sample. `overall` is the one that `ALL_ALIKE` changes."""

    moved: Ints1
    slots: int
    following: int
    overall: int
    pool: float


class Moves(NamedTuple):
    """The rates' slots to sample.

    Attributes
    ----------
    walks : shape (walks, 4)
        For each random walk: a slot, its rate, and the span of slots with which it sums to zero.
    touches : shape (walks, components)
        Whether a walk changes a component's rate.
    times : shape (timed walks,)
        The time at which each of the last walks applies, where it applies at no other.
    spreads : shape (spreads, 3)
        The slot of a spread, and the start and stop of its effects.
    entries : shape (rows, 4)
        The first slot of a vector of log-shares, that of its evenness, whether to sample that, and
        whether the first share stands apart from the Dirichlet, as in `LogDirichlet`.
    entering : shape (rows, components)
        Whether a component enters by that row.
    weights : shape (rows, periods)
        The Dirichlet's, at an evenness of 1.
    exchangeable : shape (components, slots)
        If components are exchangeable, the slots of each, with the ordered one first.
    roles : shape (components, slots)
        If their priors are alike, the slots of each component's size and entry.
    """

    walks: Ints2
    touches: Ints2
    times: Ints1
    spreads: Ints2
    entries: Ints2
    entering: Ints2
    weights: Floats2
    exchangeable: Ints2
    roles: Ints2


class EntryConstants(NamedTuple):
    """All that the kernels know of a model."""

    sightings: Sightings
    layout: Layout
    priors: Priors
    sizing: SizeSlots
    moves: Moves


class Chain(NamedTuple):
    """A position, and each slot's size of step with entries and exits summed out, and given."""

    position: Floats1
    summed_scales: Floats1
    timed_scales: Floats1


class Sums(NamedTuple):
    """What `forward_backward` makes of each component. `score` is its tallies times its terms."""

    tables: Floats3
    terms: Floats2
    seen: Floats1
    score: Floats1


class Workspace(NamedTuple):
    """A position, its sums, a copy of each to go back to, and the components of those seen."""

    x: Floats1
    sums: Sums
    kept_x: Floats1
    kept: Sums
    tallies: Floats2
    animals: Floats1
    scratch: Floats1


# A slot's log prior is a density of the logit or logarithm u that it holds. Its row has the
# coefficients of u, −exp(u), −exp(2u), log(1 − exp(u)), log expit(u), log expit(−u) and
# −(u − MEAN)²/2, and the bounds of u.
POWER, RATE, SQUARE, REST, ALPHA, BETA, PRECISION, MEAN, LOW, HIGH, COEFFICIENTS = range(11)


@inlined
def row_density(rows: Floats2, slot: int, u: float) -> float:
    if not rows[slot, LOW] <= u <= rows[slot, HIGH]:
        return -math.inf
    density = rows[slot, POWER] * u - rows[slot, PRECISION] * (u - rows[slot, MEAN]) ** 2 / 2
    if rows[slot, RATE] or rows[slot, SQUARE]:
        density -= math.exp(u) * (rows[slot, RATE] + rows[slot, SQUARE] * math.exp(u))
    if rows[slot, REST]:
        density += rows[slot, REST] * math.log(-math.expm1(u))
    if rows[slot, ALPHA]:
        density += (rows[slot, ALPHA] + rows[slot, BETA]) * log_expit(u) - rows[slot, BETA] * u
    return density


@inlined
def slot_density(priors: Priors, x: Floats1, slot: int, any_order: bool, scratch: Floats1) -> float:
    """With `any_order`, an ordered prior is that of the values once they are sorted."""
    density = row_density(priors.rows, slot, x[slot])
    if priors.ordered[slot, 0] == priors.ordered[slot, 1]:
        return density
    return density + _ordered_density(priors, x, slot, any_order, scratch)


@borrowing
def _ordered_density(
    priors: Priors, x: Floats1, slot: int, any_order: bool, scratch: Floats1
) -> float:
    start, stop = priors.ordered[slot, 0], priors.ordered[slot, 1]
    for k in range(stop - start):
        place = k
        while any_order and place > 0 and scratch[place - 1] > x[start + k]:
            scratch[place] = scratch[place - 1]
            place -= 1
        scratch[place] = x[start + k]
    alpha, beta = priors.alpha[start:stop], priors.beta[start:stop]
    return ordered_log_density(scratch[: stop - start], alpha, beta, priors.ordered[slot, 2] == 1)


# Within this, a logit loses no digits that matter as a probability.
MODERATE = 15.0


@borrowing
def expit(logit: float) -> float:
    return 1 / (1 + math.exp(-logit))


@borrowing
def fill_rate(layout: Layout, x: Floats1, sums: Sums, rate: int, g: int) -> None:
    """Components are filled in order, and twins together."""
    level, effect = layout.level[rate, g], layout.effect[rate]
    table, terms = sums.tables[g], sums.terms[g]
    spread, periods = math.exp(x[layout.spread[rate]]), len(layout.starts) - 1
    previous = value = math.nan
    twin, caught = layout.twin[rate, g], CAUGHT * table.shape[1]
    if twin < g:
        copy_into(table[rate], sums.tables[twin, rate])
        if rate == SURVIVAL:
            copy_into(table[LOG_SURVIVAL], sums.tables[twin, LOG_SURVIVAL])
        elif rate == CAPTURE:
            copy_into(table[LOG_MISS], sums.tables[twin, LOG_MISS])
            copy_into(terms[caught:], sums.terms[twin, caught:])
    elif rate == CAPTURE:
        in_area = expit(-x[layout.absence[g]])
        for t in range(len(level)):
            logit = -math.inf if level[t] < 0 else x[level[t]] + spread * x[effect[t]]
            if in_area == 1 and abs(logit) < MODERATE:
                # As `set_capture`, with one logarithm fewer.
                table[CAPTURE, t] = capture = expit(logit)
                table[LOG_MISS, t] = math.log(1 - capture)
                terms[caught + t] = logit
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


@borrowing
def fill_all(layout: Layout, x: Floats1, sums: Sums) -> None:
    for g in range(len(sums.seen)):
        for rate in range(3):
            fill_rate(layout, x, sums, rate, g)
        sums.seen[g] = forward_backward(sums.tables[g], sums.terms[g], layout.starts)


@summing
def score(terms: Floats2, tallies: Floats2, g: int) -> float:
    total = 0.0
    for place in range(terms.shape[1]):
        total += terms[g, place] * tallies[g, place]
    return total


@inlined
def copy_sums(target: Sums, source: Sums, g: int) -> None:
    tables, terms = target.tables, target.terms
    source_tables, source_terms = source.tables, source.terms
    for row in range(tables.shape[1]):
        for t in range(tables.shape[2]):
            tables[g, row, t] = source_tables[g, row, t]
    for place in range(terms.shape[1]):
        terms[g, place] = source_terms[g, place]
    target.seen[g], target.score[g] = source.seen[g], source.score[g]


@inlined
def copy_entries(target: Sums, source: Sums, g: int) -> None:
    """`copy_sums`, of only what `forward_entries` changes."""
    copy_into(target.tables[g, ENTRY], source.tables[g, ENTRY])
    copy_into(target.tables[g, WAITING], source.tables[g, WAITING])
    target.seen[g], target.score[g] = source.seen[g], source.score[g]


@borrowing
def log_size(x: Floats1, inclusion: Ints1, g: int) -> float:
    """Of a component's expected size, which is intensity × share × inclusion."""
    return x[INTENSITY] + x[SHARES + g] + x[inclusion[g]]


@borrowing
def set_sizes(const: EntryConstants, x: Floats1, log_sizes: Floats1) -> None:
    for g in range(len(log_sizes)):
        log_sizes[g] = log_size(x, const.layout.inclusion, g)


@inlined
def size_density(const: EntryConstants, work: Workspace) -> float:
    """The priors of the sizes, and all of the likelihood that the scores leave out."""
    x, pool = work.x, const.sizing.pool
    density = total = expected = animals = 0.0
    for slot in const.sizing.moved:
        density += row_density(const.priors.rows, slot, x[slot])
    for g in range(len(work.animals)):
        logarithm = log_size(x, const.layout.inclusion, g)
        density += work.animals[g] * logarithm
        total += math.exp(logarithm)
        expected += math.exp(logarithm) * work.sums.seen[g]
        animals += work.animals[g]
    return -math.inf if total > pool * SLACK else density + log_no_others(expected, animals, pool)


@inlined
def follow_rates(const: EntryConstants, work: Workspace) -> None:
    """Change the sizes so that as many are expected to be seen as with the rates that were kept.

    That is a shift of their logarithms, which the reverse move undoes, and has no Jacobian.
    """
    x, following, inclusion = work.x, const.sizing.following, const.layout.inclusion
    before = after = 0.0
    for g in range(len(work.animals)):
        old, new = work.kept.seen[g], work.sums.seen[g]
        if following == ALL_ALIKE:
            before += math.exp(log_size(x, inclusion, g)) * old
            after += math.exp(log_size(x, inclusion, g)) * new
        elif following == BY_SHARES and old != new:
            x[SHARES + g] += math.log(old / new)
        elif following == BY_INCLUSION and old != new:
            x[inclusion[g]] += math.log(old / new)
    if following == ALL_ALIKE:
        x[const.sizing.overall] += math.log(before / after)
    elif following == BY_SHARES:
        x[INTENSITY] += _normalise(x, len(work.animals))


@borrowing
def move_sizes(
    const: EntryConstants, work: Workspace, scales: Floats1, gain: float, rng: Generator
) -> None:
    """A Metropolis step for each slot, given the components of those seen."""
    x, sizing, components = work.x, const.sizing, len(work.animals)
    current = size_density(const, work)
    for slot in sizing.moved:
        step, is_share = nudge(scales[slot], rng), SHARES <= slot < SHARES + components
        if is_share and sizing.following == BY_SHARES:
            # One component grows, and the others stay as they are.
            x[slot] += step / math.sqrt(1 + work.animals[slot - SHARES])
            x[INTENSITY] += _normalise(x, components)
        elif is_share:
            x[slot] += step
            _normalise(x, components)
            if sizing.following == BY_INCLUSION:
                # The data speak of share × inclusion alone, so hold that.
                for g in range(components):
                    x[const.layout.inclusion[g]] += work.kept_x[SHARES + g] - x[SHARES + g]
        else:
            x[slot] += step
        proposed = size_density(const, work)
        accepted = accepts(proposed - current, rng)
        current = proposed if accepted else current
        commit_sizes(work, sizing.slots, accepted)
        adapt(scales, slot, accepted, gain)


@inlined
def commit_sizes(work: Workspace, slots: int, accepted: bool) -> None:
    if accepted:
        copy_into(work.kept_x, work.x[:slots])
    else:
        copy_into(work.x, work.kept_x[:slots])


@borrowing
def _normalise(x: Floats1, components: int) -> float:
    total = 0.0
    for g in range(components):
        total += math.exp(x[SHARES + g])
    for g in range(components):
        x[SHARES + g] -= math.log(total)
    return math.log(total)
