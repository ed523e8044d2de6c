"""The captures as the moves see them, and the draw of each component's members."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, borrowing, inner
from custom_steps.core.numerics import LARGEST_MEAN, binomial, poisson
from custom_steps.likelihoods.stopover.layout import SITE, SPAN_SITE, SpanLayout, Workspace
from custom_steps.likelihoods.stopover.likelihood import span_chances
from custom_steps.samplers.hddp.moves.franchise import shape_of
from custom_steps.samplers.hddp.moves.state import Plan, State, fill_means

# A component whose log-weight is below this at every site has no animals, and costs nothing.
NEGLIGIBLE = -18.0


class Field(NamedTuple):
    """The data, and the columns of the components.

    Attributes
    ----------
    counts : shape (spans,)
    catches, misses : shape (cells,)
        Within the spans.
    kept : float
        The share of the animals that these are. It is below 1 only as a chain begins to tune.
    alpha : int
        The place of log α in a position, or −1 if it has none.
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
    alpha: int
    seasons: Floats1
    intensity: Ints1
    carried: Ints1
    columns: Floats2
    is_current: Ints1


@borrowing
def least_shape(field: Field) -> float:
    """Below this, α times a share has little chance of giving any site an animal."""
    return 0.02 / len(field.seasons)


@inner
def refresh_columns(
    plan: Plan, state: State, field: Field, layout: SpanLayout, scratch: Workspace, least: float
) -> Ints1:
    """List the active components and any with a shape above `least`, and update their columns."""
    listed, means, shape = field.is_current.copy(), np.empty((len(plan.basis), 2)), np.empty(3)
    count = 0
    for k in range(len(listed)):
        most = math.inf if shape_of(state, k) > least else -math.inf
        for j in range(len(field.seasons)):
            most = max(most, state.log_weights[j, k])
        listed[count], count = k, count + (most > NEGLIGIBLE)
    active = listed[:count].copy()
    for k in active:
        if not field.is_current[k]:
            fill_means(plan.basis, state.coefficients[k], means)
            shape[0], shape[2] = 1 / state.roots[k, 0, 0], 1 / state.roots[k, 1, 1]
            shape[1] = -state.roots[k, 1, 0] * shape[2]
            span_chances(layout, scratch, means, shape, field.columns[k])
            field.is_current[k] = 1
    return active


@borrowing
def sum_by_site(layout: SpanLayout, column: Floats1, seen: Floats1) -> None:
    """The chance of being seen, summed over each site's seasons."""
    for j in range(len(seen)):
        seen[j] = 0
    for s in range(len(layout.seasons) - 1):
        seen[layout.seasons[s, SITE]] += column[len(layout.spans) + s]


@inner
def allocate(
    state: State,
    field: Field,
    layout: SpanLayout,
    listed: Ints1,
    rates: Floats2,
    rng: np.random.Generator,
) -> None:
    """Make the animals that were caught the members. `rates` has a row for each listed."""
    members, columns, count = state.members, field.columns, len(listed)
    for j in range(len(members)):
        for k in range(members.shape[1]):
            members[j, k] = 0
    sums = np.empty(count)
    for h in range(len(field.counts)):
        left, j, total = field.counts[h], layout.spans[h, SPAN_SITE], 0.0
        for i in range(count * (left > 0)):
            total += rates[i, j] * columns[listed[i], h]
            sums[i] = total
        remaining = count
        while left > 8 and remaining > 1:
            remaining -= 1
            taken = binomial(left, 1 - sums[remaining - 1] / total, rng)
            members[j, listed[remaining]] += taken
            left, total = left - taken, sums[remaining - 1]
        for _ in range(left):
            threshold, chosen = rng.random() * total, 0
            for i in range(remaining - 1):
                chosen += sums[i] <= threshold
            members[j, listed[chosen]] += 1


@inner
def add_uncaught(
    state: State, field: Field, layout: SpanLayout, listed: Ints1, rng: np.random.Generator
) -> None:
    """By thinning."""
    seen = np.empty(len(field.seasons))
    for k in listed:
        sum_by_site(layout, field.columns[k], seen)
        for j in range(len(seen)):
            rate = field.kept * state.given[field.intensity[j]] * math.exp(state.log_weights[j, k])
            state.members[j, k] += poisson(
                min(rate * (field.seasons[j] - seen[j]), LARGEST_MEAN), rng
            )
