"""Moves given the components of those seen, with all entries and exits summed out.

They cost the same however many animals there are.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Ints1, borrowing, inlined
from custom_steps.core.numerics import (
    accepts,
    adapt,
    log_expit,
    log_gamma,
    log_gamma_variate,
    nudge,
)
from custom_steps.samplers.entry_class.moves.priors import slot_density
from custom_steps.samplers.entry_class.moves.rates import copy_entries, copy_sums, fill_rate, score
from custom_steps.samplers.entry_class.moves.sizes import follow_rates, settle_sizes, size_density
from custom_steps.samplers.entry_class.moves.state import Plan, Work
from custom_steps.samplers.entry_class.tables import ENTRY, sum_entries_again, sum_lives

# The mean gap between two periods that share out their entries anew.
REACH = 2.0
# Half of those proposals raise the weights of the prior to this.
EVEN = 0.5


@borrowing
def turn_dial(
    plan: Plan, work: Work, dial: int, scales: Floats1, gain: float, rng: np.random.Generator
) -> None:
    moves = plan.moves
    slot, rate, touched = moves.dials[dial, 0], moves.dials[dial, 1], moves.touches[dial]
    other = partner(slot, moves.dials[dial, 2], moves.dials[dial, 3], rng)
    # Scaled by its animals, a step suits whichever component has the slot.
    animals, any_order = 1.0, moves.own.shape[1] > 0
    for g in range(len(touched)):
        animals += touched[g] * work.animals[g]
    step = nudge(scales[slot] / math.sqrt(animals), rng)
    log_ratio = shift(plan, work, slot, other, step, any_order)
    accepted = _judge(plan, work, rate, touched, log_ratio, rng)
    settle_slots(work, slot, other, accepted)
    adapt(scales, slot, accepted, gain)


@borrowing
def share_entries_anew(plan: Plan, work: Work, row: int, rng: np.random.Generator) -> None:
    """Split the entry of two nearby periods anew, as their prior would or more evenly.

    Under a spiky prior this moves a whole spike, which animal by animal would take an age. The
    first period is drawn by its share, so the chance of a pair goes by its sum, which is kept.
    """
    x, moves = work.x, plan.moves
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
    accepted = _judge_entries(plan, work, row, earlier, later, gap, log_ratio, rng)
    settle_slots(work, slot, other, accepted)


@borrowing
def move_first_share(
    plan: Plan, work: Work, row: int, scales: Floats1, gain: float, rng: np.random.Generator
) -> None:
    """A Metropolis step on the logit of a first share that stands apart. The rest keep in step."""
    x, first, periods = work.x, plan.moves.entries[row, 0], plan.moves.weights.shape[1]
    rest = log_total(x, first + 1, first + periods)
    logit = x[first] - rest + nudge(scales[first], rng)
    log_ratio = log_expit(logit) + log_expit(-logit) - x[first] - rest
    log_ratio *= plan.moves.weights[row, 0]
    x[first], change = log_expit(logit), log_expit(-logit) - rest
    for slot in range(first + 1, first + periods):
        x[slot] += change
    accepted = _judge_entries(plan, work, row, 0, periods - 1, 1, log_ratio, rng)
    for slot in range(first, first + periods):
        settle_slots(work, slot, slot, accepted)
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
def _judge_entries(
    plan: Plan,
    work: Work,
    row: int,
    earliest: int,
    latest: int,
    gap: int,
    log_ratio: float,
    rng: np.random.Generator,
) -> bool:
    """As `_judge`, at a fraction of its cost, where the shares of periods `gap` apart changed.

    It leaves the terms stale, but not the scores.
    """
    sums, kept, touched = work.sums, work.kept, plan.moves.entering[row]
    first, periods = plan.moves.entries[row, 0], plan.moves.weights.shape[1]
    log_ratio -= size_density(plan, work)
    for g in range(len(touched)):
        if touched[g]:
            for k in range(earliest, latest + 1, gap):
                sums.tables[g, ENTRY, k] = math.exp(work.x[first + k])
            sums.seen[g], change = sum_entries_again(sums.tables[g], work.tallies[g], periods)
            sums.score[g] += change
            log_ratio += change
    follow_rates(plan, work)
    accepted = accepts(log_ratio + size_density(plan, work), rng)
    for g in range(len(touched)):
        if touched[g]:
            if accepted:
                copy_entries(kept, sums, g)
            else:
                copy_entries(sums, kept, g)
    settle_sizes(work, plan.sizing.slots, accepted)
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
def partner(slot: int, start: int, stop: int, rng: np.random.Generator) -> int:
    """Another of the slots that sum to zero, if the slot is among such. Otherwise itself."""
    if start == stop:
        return slot
    return start + (slot - start + 1 + int(rng.random() * (stop - start - 1))) % (stop - start)


@inlined
def shift(plan: Plan, work: Work, slot: int, other: int, step: float, any_order: bool) -> float:
    """Add a step to a slot, and take it from its partner. Return the change in the log prior."""
    change = 0.0
    for k in range(1 + (other != slot)):
        place = other if k else slot
        change -= slot_density(plan.priors, work.x, place, any_order, work.scratch)
        work.x[place] += -step if k else step
        change += slot_density(plan.priors, work.x, place, any_order, work.scratch)
    return change


@inlined
def settle_slots(work: Work, slot: int, other: int, accepted: bool) -> None:
    target, source = (work.kept_x, work.x) if accepted else (work.x, work.kept_x)
    target[slot], target[other] = source[slot], source[other]


@inlined
def _judge(
    plan: Plan, work: Work, rate: int, touched: Ints1, log_ratio: float, rng: np.random.Generator
) -> bool:
    """Accept or refuse a new value of a rate, with the sizes following it."""
    if not log_ratio > -math.inf:
        return False
    sums = work.sums
    log_ratio -= size_density(plan, work)
    for g in range(len(touched)):
        if touched[g]:
            fill_rate(plan.layout, work.x, sums, rate, g)
            sums.seen[g] = sum_lives(sums.tables[g], sums.terms[g], plan.layout.starts)
            sums.score[g] = score(sums.terms, work.tallies, g)
            log_ratio += sums.score[g] - work.kept.score[g]
    follow_rates(plan, work)
    accepted = accepts(log_ratio + size_density(plan, work), rng)
    target, source = (work.kept, sums) if accepted else (sums, work.kept)
    for g in range(len(touched)):
        if touched[g]:
            copy_sums(target, source, g)
    settle_sizes(work, plan.sizing.slots, accepted)
    return accepted
