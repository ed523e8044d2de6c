"""The moves of a partially collapsed Gibbs sampler, and the sweep that makes them in turn.

`swap_roles` has everything summed out. The moves up to `_accept_rate` are given the components of
those seen, and so cost the same however many animals there are. Those from `draw_entry` on are
given every animal's entry and exit too.
"""

import math

import numpy as np
from numpy.random import Generator

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Ints1,
    Ints2,
    Ints3,
    Kernel,
    borrowing,
    inlined,
    inner,
)
from custom_steps.core.numerics import (
    accepts,
    adapt,
    copy_into,
    log_expit,
    log_gamma,
    log_gamma_variate,
    nudge,
)
from custom_steps.samplers.entry_class.likelihood import (
    CAPTURE,
    CAUGHT,
    ENTRIES,
    ENTRY,
    EXITS,
    KINDS,
    LIVES,
    LOST,
    PRESENT,
    ROWS,
    classify,
    draw_components,
    draw_lives,
    forward_backward,
    forward_entries,
    log_no_others,
)
from custom_steps.samplers.entry_class.state import (
    PRECISION,
    Chain,
    EntryConstants,
    Layout,
    Sums,
    Workspace,
    commit_sizes,
    copy_entries,
    copy_sums,
    expit,
    fill_all,
    fill_rate,
    follow_rates,
    move_sizes,
    row_density,
    score,
    set_sizes,
    size_density,
    slot_density,
)


@borrowing
def swap_roles(const: EntryConstants, work: Workspace, log_sizes: Floats1, rng: Generator) -> None:
    """Two components swap sizes and entries, and keep their rates. The priors cancel.

    One component can come to play another's part, as transients that hardly ever leave play that of
    residents. Animal by animal, it would take an age to give the part back.
    """
    x, moves, components = work.x, const.moves, len(log_sizes)
    one = int(rng.random() * components)
    other = (one + 1 + int(rng.random() * (components - 1))) % components
    if len(moves.entries) > 1 and not moves.entries[0, 2]:
        # An evenness that is not this step's to swap must be the same for both.
        stays, its_match = x[moves.entries[one, 1]], x[moves.entries[other, 1]]
        if stays != its_match:
            return
    before = _likelihood(const, work, log_sizes)
    swap(x, moves.roles, one, other)
    if not accepts(_likelihood(const, work, log_sizes) - before, rng):
        swap(x, moves.roles, one, other)


@borrowing
def swap(x: Floats1, slots: Ints2, one: int, other: int) -> None:
    for k in range(slots.shape[1]):
        x[slots[one, k]], x[slots[other, k]] = x[slots[other, k]], x[slots[one, k]]


@borrowing
def _likelihood(const: EntryConstants, work: Workspace, log_sizes: Floats1) -> float:
    _, offsets, places, counts = const.sightings
    fill_all(const.layout, work.x, work.sums)
    set_sizes(const, work.x, log_sizes)
    density = expected = animals = 0.0
    weights = work.scratch[: len(log_sizes)]
    for h in range(len(counts)):
        own = places[offsets[h] : offsets[h + 1]]
        density += counts[h] * classify(work.sums.terms, log_sizes, own, weights)
        animals += counts[h]
    for g in range(len(log_sizes)):
        expected += math.exp(log_sizes[g]) * work.sums.seen[g]
    return density + log_no_others(expected, animals, const.sizing.pool)


# The mean gap between two periods that share out their entries anew.
REACH = 2.0
# Half of those proposals raise the weights of the prior to this.
EVEN = 0.5


@borrowing
def walk_rate(
    const: EntryConstants, work: Workspace, walk: int, scales: Floats1, gain: float, rng: Generator
) -> None:
    """A Metropolis step for one slot of a rate, with all entries and exits summed out."""
    moves = const.moves
    slot, rate, touched = moves.walks[walk, 0], moves.walks[walk, 1], moves.touches[walk]
    other = partner(slot, moves.walks[walk, 2], moves.walks[walk, 3], rng)
    # Scaled by its animals, a step suits whichever component has the slot.
    animals, any_order = 1.0, moves.exchangeable.shape[1] > 0
    for g in range(len(touched)):
        animals += touched[g] * work.animals[g]
    step = nudge(scales[slot] / math.sqrt(animals), rng)
    log_ratio = shift(const, work, slot, other, step, any_order)
    accepted = _accept_rate(const, work, rate, touched, log_ratio, rng)
    commit_slots(work, slot, other, accepted)
    adapt(scales, slot, accepted, gain)


@borrowing
def resplit_entries(const: EntryConstants, work: Workspace, row: int, rng: Generator) -> None:
    """Split the entry of two nearby periods anew, as their prior would or more evenly.

    Under a spiky prior this moves a whole spike, which animal by animal would take an age. The
    first period is drawn by its share, so the chance of a pair goes by its sum, which is kept.
    """
    x, moves = work.x, const.moves
    first, weights = moves.entries[row, 0], moves.weights[row]
    one, point = 0, rng.random() - math.exp(x[first])
    while point > 0 and one < len(weights) - 1:
        one += 1
        point -= math.exp(x[first + one])
    gap = 1 + int(-REACH * math.log(1 - rng.random()))
    another = one + gap if rng.random() < 0.5 else one - gap
    if not 0 <= another < len(weights):
        return
    slot, other, evenness = first + one, first + another, math.exp(x[moves.entries[row, 1]])
    alpha, beta = evenness * weights[one], evenness * weights[another]
    # A first share that stands apart has no evenness, and adds a power of the others' sum.
    tilt, log_ratio = 0.0, 0.0
    if moves.entries[row, 3] and min(one, another) == 0:
        tilt = weights[0]
        alpha, beta = alpha if one else weights[0], beta if another else weights[0]
        for k in range(1, len(weights)):
            tilt -= evenness * weights[k]
        log_ratio -= tilt * log_total(x, first + 1, first + len(weights))
    both, least = np.logaddexp(x[slot], x[other]), EVEN if rng.random() < 0.5 else 0.0
    log_ratio += _log_excess(x[slot] - both, x[other] - both, alpha, beta)
    x[slot] = log_gamma_variate(max(alpha, least), rng)
    x[other] = log_gamma_variate(max(beta, least), rng)
    drawn = np.logaddexp(x[slot], x[other])
    log_ratio -= _log_excess(x[slot] - drawn, x[other] - drawn, alpha, beta)
    x[slot], x[other] = both + (x[slot] - drawn), both + (x[other] - drawn)
    if tilt:
        log_ratio += tilt * log_total(x, first + 1, first + len(weights))
    earlier, later = min(one, another), max(one, another)
    accepted = _accept_entries(const, work, row, earlier, later, gap, log_ratio, rng)
    commit_slots(work, slot, other, accepted)


@borrowing
def move_first_share(
    const: EntryConstants, work: Workspace, row: int, scales: Floats1, gain: float, rng: Generator
) -> None:
    """A Metropolis step on the logit of a first share that stands apart. The rest keep in step."""
    x, first, periods = work.x, const.moves.entries[row, 0], const.moves.weights.shape[1]
    rest = log_total(x, first + 1, first + periods)
    logit = x[first] - rest + nudge(scales[first], rng)
    log_ratio = log_expit(logit) + log_expit(-logit) - x[first] - rest
    log_ratio *= const.moves.weights[row, 0]
    x[first], change = log_expit(logit), log_expit(-logit) - rest
    for slot in range(first + 1, first + periods):
        x[slot] += change
    accepted = _accept_entries(const, work, row, 0, periods - 1, 1, log_ratio, rng)
    for slot in range(first, first + periods):
        commit_slots(work, slot, slot, accepted)
    adapt(scales, first, accepted, gain)


@borrowing
def log_total(x: Floats1, start: int, stop: int) -> float:
    """The logarithm of the sum of the shares whose logarithms are in these slots."""
    most, total = -math.inf, 0.0
    for slot in range(start, stop):
        most = max(most, x[slot])
    for slot in range(start, stop):
        total += math.exp(x[slot] - most)
    return most + math.log(total)


@inlined
def _accept_entries(
    const: EntryConstants,
    work: Workspace,
    row: int,
    earliest: int,
    latest: int,
    gap: int,
    log_ratio: float,
    rng: Generator,
) -> bool:
    """As `_accept_rate`, but far cheaper, where the shares of periods `gap` apart changed.

    It leaves the terms stale, but not the scores.
    """
    sums, kept, touched = work.sums, work.kept, const.moves.entering[row]
    first, periods = const.moves.entries[row, 0], const.moves.weights.shape[1]
    log_ratio -= size_density(const, work)
    for g in range(len(touched)):
        if touched[g]:
            for k in range(earliest, latest + 1, gap):
                sums.tables[g, ENTRY, k] = math.exp(work.x[first + k])
            sums.seen[g], change = forward_entries(sums.tables[g], work.tallies[g], periods)
            sums.score[g] += change
            log_ratio += change
    follow_rates(const, work)
    accepted = accepts(log_ratio + size_density(const, work), rng)
    for g in range(len(touched)):
        if touched[g]:
            if accepted:
                copy_entries(kept, sums, g)
            else:
                copy_entries(sums, kept, g)
    commit_sizes(work, const.sizing.slots, accepted)
    return accepted


@borrowing
def _log_excess(log_one: float, log_other: float, alpha: float, beta: float) -> float:
    """Of the two proposals' densities together, over the prior's."""
    a, b = max(alpha, EVEN), max(beta, EVEN)
    even = (a - alpha) * log_one + (b - beta) * log_other
    even += log_gamma(a + b) - log_gamma(a) - log_gamma(b)
    even -= log_gamma(alpha + beta) - log_gamma(alpha) - log_gamma(beta)
    return np.logaddexp(0.0, even)


@borrowing
def partner(slot: int, start: int, stop: int, rng: Generator) -> int:
    """Another of the slots that sum to zero, if the slot is among such. Otherwise itself."""
    if start == stop:
        return slot
    return start + (slot - start + 1 + int(rng.random() * (stop - start - 1))) % (stop - start)


@inlined
def shift(
    const: EntryConstants, work: Workspace, slot: int, other: int, step: float, any_order: bool
) -> float:
    """Add a step to a slot, and take it from its partner. Return the change in the log prior."""
    change = 0.0
    for k in range(1 + (other != slot)):
        place = other if k else slot
        change -= slot_density(const.priors, work.x, place, any_order, work.scratch)
        work.x[place] += -step if k else step
        change += slot_density(const.priors, work.x, place, any_order, work.scratch)
    return change


@inlined
def commit_slots(work: Workspace, slot: int, other: int, accepted: bool) -> None:
    target, source = (work.kept_x, work.x) if accepted else (work.x, work.kept_x)
    target[slot], target[other] = source[slot], source[other]


@inlined
def _accept_rate(
    const: EntryConstants,
    work: Workspace,
    rate: int,
    touched: Ints1,
    log_ratio: float,
    rng: Generator,
) -> bool:
    """Accept or refuse a new value of a rate, with the sizes following it."""
    if not log_ratio > -math.inf:
        return False
    sums = work.sums
    log_ratio -= size_density(const, work)
    for g in range(len(touched)):
        if touched[g]:
            fill_rate(const.layout, work.x, sums, rate, g)
            sums.seen[g] = forward_backward(sums.tables[g], sums.terms[g], const.layout.starts)
            sums.score[g] = score(sums.terms, work.tallies, g)
            log_ratio += sums.score[g] - work.kept.score[g]
    follow_rates(const, work)
    accepted = accepts(log_ratio + size_density(const, work), rng)
    target, source = (work.kept, sums) if accepted else (sums, work.kept)
    for g in range(len(touched)):
        if touched[g]:
            copy_sums(target, source, g)
    commit_sizes(work, const.sizing.slots, accepted)
    return accepted


STEPS = 3


@inner
def draw_entry(const: EntryConstants, x: Floats1, lives: Ints3, row: int, rng: Generator) -> None:
    """Move the evenness with the shares integrated out, and then draw them."""
    moves = const.moves
    first, slot, weights = moves.entries[row, 0], moves.entries[row, 1], moves.weights[row]
    entries = np.zeros(len(weights))
    for g in range(len(lives)):
        for k in range(len(weights)):
            entries[k] += moves.entering[row, g] * lives[g, ENTRIES, k]
    apart = moves.entries[row, 3]
    at_start, own, weights, entries = entries[0], weights[0], weights[apart:], entries[apart:]
    if moves.entries[row, 2]:
        current = _evenness_density(const.priors.rows, slot, x[slot], weights, entries)
        for _ in range(STEPS):
            value = x[slot] + nudge(0.8, rng)
            proposed = _evenness_density(const.priors.rows, slot, value, weights, entries)
            if accepts(proposed - current, rng):
                x[slot], current = value, proposed
    evenness, start, later, rest = math.exp(x[slot]), first + apart, 0.0, 0.0
    for k in range(len(weights)):
        x[start + k] = log_gamma_variate(evenness * weights[k] + entries[k], rng)
        later += entries[k]
    if apart:
        logit = log_gamma_variate(own + at_start, rng) - log_gamma_variate(own + later, rng)
        x[first], rest = log_expit(logit), log_expit(-logit)
    total = log_total(x, start, start + len(weights))
    for k in range(len(weights)):
        x[start + k] = x[start + k] - total + rest


@borrowing
def _evenness_density(
    rows: Floats2, slot: int, u: float, weights: Floats1, entries: Floats1
) -> float:
    """The prior, and the Dirichlet-multinomial probability of the entries."""
    density, evenness, weight, animals = row_density(rows, slot, u), math.exp(u), 0.0, 0.0
    for k in range(len(weights)):
        weight, animals = weight + evenness * weights[k], animals + entries[k]
        density += _log_rising(evenness * weights[k], entries[k])
    return density - _log_rising(weight, animals)


@borrowing
def _log_rising(start: float, count: float) -> float:
    if count > 12:
        return log_gamma(start + count) - log_gamma(start)
    product = 1.0
    for k in range(int(count)):
        product *= start + k
    return math.log(product) if count else 0.0


@borrowing
def walk_timed_rates(
    const: EntryConstants,
    work: Workspace,
    lives: Ints3,
    scales: Floats1,
    gain: float,
    rng: Generator,
) -> None:
    """A Metropolis step for each slot that applies at one time alone."""
    x, layout, walks, times = work.x, const.layout, const.moves.walks, const.moves.times
    first = len(walks) - len(times)
    for k in range(len(times)):
        slot, rate = walks[first + k, 0], walks[first + k, 1]
        other = partner(slot, walks[first + k, 2], walks[first + k, 3], rng)
        one, another = times[k], times[k + other - slot]
        log_ratio = -_binomial_density(layout, x, work.tallies, lives, rate, one, another)
        log_ratio += shift(const, work, slot, other, nudge(scales[slot], rng), False)
        log_ratio += _binomial_density(layout, x, work.tallies, lives, rate, one, another)
        accepted = accepts(log_ratio, rng)
        commit_slots(work, slot, other, accepted)
        adapt(scales, slot, accepted, gain)


@inlined
def _binomial_density(
    layout: Layout, x: Floats1, tallies: Floats2, lives: Ints3, rate: int, one: int, another: int
) -> float:
    """The binomial log-likelihood of capture or survival at one time, or at two."""
    density, spread = 0.0, math.exp(x[layout.spread[rate]])
    for g in range(len(lives)):
        if layout.twin[rate, g] < g:
            continue
        absence = x[layout.absence[g]]
        in_area = 1.0 if absence == -math.inf else expit(-absence)
        for k in range(1 + (another != one)):
            t = another if k else one
            successes, failures = _outcomes(layout, tallies, lives, rate, g, t)
            value = expit(x[layout.level[rate, g, t]] + spread * x[layout.effect[rate, t]])
            value = value * in_area if rate == CAPTURE else value ** layout.lags[t]
            if successes:
                density += successes * math.log(value)
            if failures:
                density += failures * math.log(1 - value)
    return density


@inlined
def _outcomes(
    layout: Layout, tallies: Floats2, lives: Ints3, rate: int, twin: int, t: int
) -> tuple[float, float]:
    """Those caught and missed, or those that stayed and left, in a component and its twins."""
    successes = failures = 0.0
    width = lives.shape[2]
    for g in range(twin, len(lives)):
        if layout.twin[rate, g] == twin and rate == CAPTURE:
            successes += tallies[g, CAUGHT * width + t]
            failures += lives[g, PRESENT, t] - tallies[g, CAUGHT * width + t]
        elif layout.twin[rate, g] == twin:
            last = layout.starts[t + 1] - 1
            released = lives[g, PRESENT, last] - tallies[g, LOST * width + last]
            successes += released - lives[g, EXITS, t]
            failures += lives[g, EXITS, t]
    return successes, failures


@borrowing
def move_spreads(const: EntryConstants, x: Floats1, rng: Generator) -> None:
    """Move each spread with its effects on the logit held, so that the data have no say."""
    rows, spreads = const.priors.rows, const.moves.spreads
    for k in range(len(spreads)):
        slot, start, stop = spreads[k, 0], spreads[k, 1], spreads[k, 2]
        squares, factor = 0.0, 1.0
        for place in range(start, stop):
            squares += rows[place, PRECISION] * x[place] ** 2
        for _ in range(STEPS):
            step = nudge(1.5 / math.sqrt(stop - start), rng)
            log_ratio = row_density(rows, slot, x[slot] + step) - row_density(rows, slot, x[slot])
            log_ratio -= squares * math.expm1(-2 * step) / 2 + (stop - start - 1) * step
            if accepts(log_ratio, rng):
                x[slot] += step
                squares, factor = squares * math.exp(-2 * step), factor * math.exp(-step)
        # Rounding must not carry the sum away from zero, as the factors would compound it.
        mean = 0.0
        for place in range(start, stop):
            mean += x[place] / (stop - start)
        for place in range(start, stop):
            x[place] = (x[place] - mean) * factor


# In each sweep: walks that apply at one time, and pairs of periods for each row of entry.
TIMED_WALKS, PAIRS = 1, 4
# The share of sweeps in which two components try to swap sizes and entries.
SWAP_SHARE = 0.2


@Kernel
def run_sweeps(
    const: EntryConstants, chain: Chain, draws: int, sweeps: int, gain: float, rng: Generator
) -> tuple[Floats2, float]:
    """Change a chain in place, by `sweeps` for each draw. `gain` is how fast its scales adapt.

    Returns the draws, and the mean log-likelihood with the animals summed out, plus the log priors
    of the sizes and the levels. That is a rough height of the mode, and plays no part in the moves.
    """
    x, own = chain.position, const.moves.exchangeable
    _, components, occasions = const.layout.level.shape
    tallies, animals = np.zeros((components, KINDS * occasions)), np.zeros(components)
    sums, kept = _new_sums(components, occasions), _new_sums(components, occasions)
    work = Workspace(x, sums, np.zeros(len(x)), kept, tallies, animals, np.zeros(len(x)))
    log_sizes, lives = np.zeros(components), np.zeros((components, LIVES, occasions), np.int64)
    positions, height = np.empty((draws, len(x))), 0.0
    for draw in range(draws):
        # Exchangeable components may pass each other. From a random order, the target is symmetric.
        for g in range(1, components):
            swap(x, own, g, int(rng.random() * (g + 1)))
        for _ in range(sweeps):
            height += _sweep(const, chain, work, log_sizes, lives, gain, rng)
        for g in range(1, components if own.shape[1] else 0):
            for k in range(g, 0, -1):
                if x[own[k, 0]] < x[own[k - 1, 0]]:
                    swap(x, own, k, k - 1)
        copy_into(positions[draw], x)
    return positions, height / (draws * sweeps)


@borrowing
def _sweep(
    const: EntryConstants,
    chain: Chain,
    work: Workspace,
    log_sizes: Floats1,
    lives: Ints3,
    gain: float,
    rng: Generator,
) -> float:
    x, sums, tallies, moves = work.x, work.sums, work.tallies, const.moves
    untimed = len(moves.walks) - len(moves.times)
    if moves.roles.shape[1] and rng.random() < SWAP_SHARE:
        swap_roles(const, work, log_sizes, rng)
    fill_all(const.layout, x, sums)
    set_sizes(const, x, log_sizes)
    height = draw_components(const.sightings, sums.terms, log_sizes, tallies, work.animals, rng)
    rest = size_density(const, work)
    for g in range(len(log_sizes)):
        rest -= work.animals[g] * log_sizes[g]
    for walk in range(untimed):
        rest += row_density(const.priors.rows, moves.walks[walk, 0], x[moves.walks[walk, 0]])
    copy_into(work.kept_x, x)
    for g in range(len(log_sizes)):
        sums.score[g] = score(sums.terms, tallies, g)
        copy_sums(work.kept, sums, g)

    move_sizes(const, work, chain.summed_scales, gain, rng)
    for turn in range(untimed + min(TIMED_WALKS, len(moves.times))):
        walk = turn if turn < untimed else untimed + int(rng.random() * len(moves.times))
        walk_rate(const, work, walk, chain.summed_scales, gain, rng)
    for row in range(len(moves.entries)):
        for _ in range(PAIRS):
            resplit_entries(const, work, row, rng)
        if moves.entries[row, 3]:
            move_first_share(const, work, row, chain.summed_scales, gain, rng)

    set_sizes(const, x, log_sizes)
    draw_lives(sums.tables, tallies, log_sizes, const.layout.starts, const.sizing.pool, lives, rng)
    walk_timed_rates(const, work, lives, chain.timed_scales, gain, rng)
    move_spreads(const, x, rng)
    for row in range(len(moves.entries)):
        draw_entry(const, x, lives, row, rng)
    return height + rest


@inner
def _new_sums(components: int, occasions: int) -> Sums:
    tables = np.zeros((components, ROWS, occasions))
    terms = np.zeros((components, KINDS * occasions))
    return Sums(tables, terms, np.zeros(components), np.zeros(components))
