"""A move with the components of those seen summed out too.

One component can come to play another's part, as transients that hardly ever leave play that of
residents. Animal by animal, it would take an age to give the part back.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Ints2, borrowing
from custom_steps.core.numerics import accepts
from custom_steps.samplers.entry_class.moves.rates import fill_all
from custom_steps.samplers.entry_class.moves.sizes import set_sizes
from custom_steps.samplers.entry_class.moves.state import Plan, Work
from custom_steps.samplers.entry_class.tables import log_no_others, weigh


@borrowing
def trade_places(plan: Plan, work: Work, log_sizes: Floats1, rng: np.random.Generator) -> None:
    """Two components swap sizes and entries, and keep their rates. The priors cancel."""
    x, moves, components = work.x, plan.moves, len(log_sizes)
    one = int(rng.random() * components)
    other = (one + 1 + int(rng.random() * (components - 1))) % components
    if len(moves.entries) > 1 and not moves.entries[0, 2]:
        # An evenness that is not this step's to swap must be the same for both.
        stays, its_match = x[moves.entries[one, 1]], x[moves.entries[other, 1]]
        if stays != its_match:
            return
    before = _likelihood(plan, work, log_sizes)
    swap(x, moves.traded, one, other)
    if not accepts(_likelihood(plan, work, log_sizes) - before, rng):
        swap(x, moves.traded, one, other)


@borrowing
def swap(x: Floats1, slots: Ints2, one: int, other: int) -> None:
    for k in range(slots.shape[1]):
        x[slots[one, k]], x[slots[other, k]] = x[slots[other, k]], x[slots[one, k]]


@borrowing
def _likelihood(plan: Plan, work: Work, log_sizes: Floats1) -> float:
    _, offsets, places, counts = plan.sightings
    fill_all(plan.layout, work.x, work.sums)
    set_sizes(plan, work.x, log_sizes)
    density = expected = animals = 0.0
    weights = work.scratch[: len(log_sizes)]
    for h in range(len(counts)):
        own = places[offsets[h] : offsets[h + 1]]
        density += counts[h] * weigh(work.sums.terms, log_sizes, own, weights)
        animals += counts[h]
    for g in range(len(log_sizes)):
        expected += math.exp(log_sizes[g]) * work.sums.seen[g]
    return density + log_no_others(expected, animals, plan.sizing.pool)
