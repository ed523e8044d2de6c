"""The components' expected sizes: intensity × share × inclusion."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Ints1, borrowing, inlined
from custom_steps.core.numerics import accepts, adapt, copy_into, nudge
from custom_steps.samplers.entry_class.density import SLACK
from custom_steps.samplers.entry_class.moves.priors import row_density
from custom_steps.samplers.entry_class.moves.state import (
    ALL_ALIKE,
    BY_INCLUSION,
    BY_SHARES,
    INTENSITY,
    SHARES,
    Plan,
    Work,
)
from custom_steps.samplers.entry_class.tables import log_no_others


@borrowing
def log_size(x: Floats1, inclusion: Ints1, g: int) -> float:
    return x[INTENSITY] + x[SHARES + g] + x[inclusion[g]]


@borrowing
def set_sizes(plan: Plan, x: Floats1, log_sizes: Floats1) -> None:
    for g in range(len(log_sizes)):
        log_sizes[g] = log_size(x, plan.layout.inclusion, g)


@inlined
def size_density(plan: Plan, work: Work) -> float:
    """The priors of the sizes, and all of the likelihood that the scores leave out."""
    x, pool = work.x, plan.sizing.pool
    density = total = expected = animals = 0.0
    for slot in plan.sizing.moved:
        density += row_density(plan.priors.rows, slot, x[slot])
    for g in range(len(work.animals)):
        logarithm = log_size(x, plan.layout.inclusion, g)
        density += work.animals[g] * logarithm
        total += math.exp(logarithm)
        expected += math.exp(logarithm) * work.sums.seen[g]
        animals += work.animals[g]
    return -math.inf if total > pool * SLACK else density + log_no_others(expected, animals, pool)


@inlined
def follow_rates(plan: Plan, work: Work) -> None:
    """Change the sizes so that as many are expected to be seen as with the rates that were kept.

    That is a shift of their logarithms, which the reverse move undoes, and has no Jacobian.
    """
    x, following, inclusion = work.x, plan.sizing.following, plan.layout.inclusion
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
        x[plan.sizing.overall] += math.log(before / after)
    elif following == BY_SHARES:
        x[INTENSITY] += _normalise(x, len(work.animals))


@borrowing
def move_sizes(
    plan: Plan, work: Work, scales: Floats1, gain: float, rng: np.random.Generator
) -> None:
    """A Metropolis step for each slot, given the components of those seen."""
    x, sizing, components = work.x, plan.sizing, len(work.animals)
    current = size_density(plan, work)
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
                    x[plan.layout.inclusion[g]] += work.kept_x[SHARES + g] - x[SHARES + g]
        else:
            x[slot] += step
        proposed = size_density(plan, work)
        accepted = accepts(proposed - current, rng)
        current = proposed if accepted else current
        settle_sizes(work, sizing.slots, accepted)
        adapt(scales, slot, accepted, gain)


@inlined
def settle_sizes(work: Work, slots: int, accepted: bool) -> None:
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
