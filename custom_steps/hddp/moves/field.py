"""The captures as the moves see them, and the draw of each component's members."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.hddp.moves.state import Plan, State, fill_means
from custom_steps.kernels import Floats1, Floats2, Ints1, borrowing, inner
from custom_steps.numerics import binomial, poisson
from custom_steps.stopover.columns import fill_column
from custom_steps.stopover.layout import SITE, SPAN_SITE, Layout
from custom_steps.stopover.scratch import Scratch

# A component whose log-weight is below this at every site has no animals, and costs nothing.
NEGLIGIBLE = -18.0
# Beyond this a sum of counts could overflow.
LARGEST_MEAN = 1e14


class Field(NamedTuple):
    """The data, and the columns of the components.

    Attributes
    ----------
    counts : shape (spans,)
    catches, misses : shape (cells,)
        Within the spans.
    kept : float
        The share of the animals that these are. It is below 1 only as a chain begins to tune.
    seasons : shape (sites,)
        How many each has.
    intensity : shape (sites,)
    carried : shape (slots,)
        Places in a position.
    columns : shape (K, spans + seasons)
    is_current : shape (K,)
        Whether each column is that of the component and the capture as they are now.
    """

    counts: Ints1
    catches: Floats1
    misses: Floats1
    kept: float
    seasons: Floats1
    intensity: Ints1
    carried: Ints1
    columns: Floats2
    is_current: Ints1


@borrowing
def list_active(log_weights: Floats2, active: Ints1) -> int:
    count = 0
    for k in range(log_weights.shape[1]):
        for j in range(len(log_weights)):
            if log_weights[j, k] > NEGLIGIBLE:
                active[count], count = k, count + 1
                break
    return count


@inner
def refresh_columns(
    plan: Plan, state: State, field: Field, layout: Layout, scratch: Scratch
) -> Ints1:
    """Bring the columns of the active components up to date, and list those."""
    active, means, shape = field.is_current.copy(), np.empty((len(plan.basis), 2)), np.empty(3)
    active = active[: list_active(state.log_weights, active)].copy()
    for k in active:
        if not field.is_current[k]:
            fill_means(plan.basis, state.coefficients[k], means)
            shape[0], shape[2] = 1 / state.roots[k, 0, 0], 1 / state.roots[k, 1, 1]
            shape[1] = -state.roots[k, 1, 0] * shape[2]
            fill_column(layout, scratch, means, shape, field.columns[k])
            field.is_current[k] = 1
    return active


@borrowing
def sum_by_site(layout: Layout, column: Floats1, seen: Floats1) -> None:
    """The chance of being seen, summed over each site's seasons."""
    for j in range(len(seen)):
        seen[j] = 0
    for s in range(len(layout.seasons) - 1):
        seen[layout.seasons[s, SITE]] += column[len(layout.spans) + s]


@inner
def draw_members(
    state: State, field: Field, layout: Layout, active: Ints1, rng: np.random.Generator
) -> None:
    """Allocate the animals that were caught, and add the others by thinning."""
    sites, components = state.members.shape
    weights, seen = np.empty((sites, len(active))), np.empty(sites)
    for j in range(sites):
        for k in range(components):
            state.members[j, k] = 0
    for i, k in enumerate(active):
        sum_by_site(layout, field.columns[k], seen)
        for j in range(sites):
            weights[j, i] = math.exp(state.log_weights[j, k])
            rate = field.kept * state.given[field.intensity[j]] * weights[j, i]
            state.members[j, k] = poisson(
                min(rate * (field.seasons[j] - seen[j]), LARGEST_MEAN), rng
            )
    sums = np.empty(len(active))
    for h in range(len(field.counts)):
        left, j, total = field.counts[h], layout.spans[h, SPAN_SITE], 0.0
        for i in range(len(active) * (left > 0)):
            total += weights[j, i] * field.columns[active[i], h]
            sums[i] = total
        for i in range(len(active) - 1, 0, -1):
            if left > 8:
                taken = binomial(left, 1 - sums[i - 1] / sums[i], rng)
                state.members[j, active[i]] += taken
                left, total = left - taken, sums[i - 1]
        for _ in range(left):
            threshold, chosen = rng.random() * total, 0
            for i in range(len(active) - 1):
                chosen += sums[i] <= threshold
            state.members[j, active[chosen]] += 1
