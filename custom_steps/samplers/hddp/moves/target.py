"""The log-density along a trajectory, with every animal summed out, and its gradient.

Let λ be a component's intensity at a site, and E its chance of being seen there, summed over the
seasons. The data fix λE far better than λ, so that is what the coordinates hold::

    λ[k, j] · (E[k, j] + a little) = size[k] · softmax over j of (pattern[k, j] + lift[j])

The pattern stays as it is. Where sites are alike in a component, its share follows its intensity,
or else the prior would hold both back. Coefficients are held less their prior mean, so that b moves
all the components at once. All of these changes keep volume in the logarithms.
"""

import math
from typing import NamedTuple

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints1, borrowing
from custom_steps.core.numerics import log_gamma
from custom_steps.likelihoods.stopover.layout import SITE, SPAN_SITE, SpanLayout, Workspace
from custom_steps.likelihoods.stopover.likelihood import (
    set_capture,
    span_chances,
    span_gradient,
    within_span_logp,
)
from custom_steps.samplers.hddp.moves.field import Field, sum_by_site
from custom_steps.samplers.hddp.moves.franchise import normalise
from custom_steps.samplers.hddp.moves.kinetics import (
    COEFFICIENTS,
    REST_SPREAD,
    SIZE,
    SLOPE,
    SPREAD,
    size_at,
)
from custom_steps.samplers.hddp.moves.state import (
    EFFECT,
    GAMMA,
    REST,
    Plan,
    State,
    centre_of,
    evaluate,
)

# The little that is added to E for each season, so that a component that is never seen has a size.
GLIMPSE = 0.01
# The layers of `Path.sited`, and the rows of `Path.own`.
PATTERN, SEEN, SHARE, LOG_RATE, RATE, BY_LOG_RATE, LAYERS = range(7)
FOLLOWS, OFFSET, SHAPE, REACH, BY_FOLLOWING, ROWS = range(6)


class Path(NamedTuple):
    """What a trajectory holds fixed, and its working memory.

    Attributes
    ----------
    active : shape (active,)
    sited : shape (LAYERS, active, sites)
    own : shape (ROWS, active)
        SHAPE is α times the share. Those that follow their intensity sum to `following`.
    means, shapes : shapes (active + 1, years, 2) and (active + 1, 3)
        The last is for a gradient.
    columns : shape (active + 2, spans + seasons)
        The last two are for the mixture and for a gradient.
    """

    active: Ints1
    following: float
    sited: Floats3
    own: Floats2
    means: Floats3
    shapes: Floats2
    columns: Floats2


@borrowing
def log_target(
    plan: Plan,
    state: State,
    field: Field,
    layout: SpanLayout,
    scratch: Workspace,
    path: Path,
    q: Floats1,
    force: Floats1,
) -> float:
    """`q` holds the carried slots, the lifts and the components. It also sets `State.given`."""
    given, result, carried, sites = (
        state.given,
        state.result,
        len(field.carried),
        len(field.seasons),
    )
    plain, width = carried + sites, COEFFICIENTS + 2 * len(plan.information)
    effects = 2 * plan.centring.shape[1]
    gradient = EFFECT + effects + len(field.catches)
    for i in range(len(force)):
        force[i] = 0
    for i in range(plan.size, len(given)):
        given[i] = 0
    for i in range(carried):
        given[field.carried[i]] = q[i]
    evaluate(plan.address, given, result)
    set_capture(layout, scratch, result[EFFECT + effects : gradient])
    for i in range(len(path.active)):
        own = q[plain + i * width : plain + (i + 1) * width]
        _place(plan, result, own, path.means[i], path.shapes[i])
        span_chances(layout, scratch, path.means[i], path.shapes[i], path.columns[i])
        sum_by_site(layout, path.columns[i], path.sited[SEEN, i])
        _spread_out(field, path, i, size_at(own[SIZE])[0], q[carried:plain])
    for j in range(sites):
        given[field.intensity[j]] = 0
        for i in range(len(path.active)):
            given[field.intensity[j]] += path.sited[RATE, i, j]
    evaluate(plan.address, given, result)
    density = result[REST] + _likelihood(field, layout, path)
    density += _weights_prior(state, field, path, result[gradient + carried :])
    for i in range(len(path.active)):
        first, end = plain + i * width, plain + (i + 1) * width
        by_size = _pull_component(field, layout, scratch, path, i, force[carried:plain])
        density += _component_prior(plan, state, path, by_size, q[first:end], force[first:end])
    density += within_span_logp(layout, scratch, field.catches, field.misses)
    for c in range(len(field.catches)):
        given[plan.size + effects + c] = scratch.by_logit[c]
    evaluate(plan.address, given, result)
    for i in range(carried):
        force[i] = result[gradient + i]
    return density


@borrowing
def _place(plan: Plan, result: Floats1, own: Floats1, means: Floats2, shape: Floats1) -> None:
    shape[0], shape[1], shape[2] = math.exp(own[SPREAD]), own[SLOPE], math.exp(own[REST_SPREAD])
    for y in range(len(means)):
        means[y, 0] = means[y, 1] = 0
    for i in range(len(own) - COEFFICIENTS):
        coefficient = own[COEFFICIENTS + i] + centre_of(plan.centring, result, i // 2, i % 2, 2)
        for y in range(len(means)):
            means[y, i % 2] += plan.basis[y, i // 2] * coefficient


@borrowing
def reach_of(field: Field, seen: Floats1, site: int) -> float:
    return field.kept * (seen[site] + GLIMPSE * field.seasons[site])


@borrowing
def _spread_out(field: Field, path: Path, i: int, size: float, lifts: Floats1) -> None:
    """A component's intensity at each site."""
    sited, reach = path.sited, 0.0
    for j in range(len(lifts)):
        sited[LOG_RATE, i, j] = sited[PATTERN, i, j] + lifts[j]
    normalise(sited[LOG_RATE, i])
    for j in range(len(lifts)):
        own = reach_of(field, sited[SEEN, i], j)
        sited[SHARE, i, j] = math.exp(sited[LOG_RATE, i, j])
        sited[LOG_RATE, i, j] += math.log(size / own)
        sited[RATE, i, j] = sited[SHARE, i, j] * size / own
        reach += own
    path.own[REACH, i] = reach
    if path.own[FOLLOWS, i]:
        path.own[SHAPE, i] = path.own[OFFSET, i] * size / reach


@borrowing
def _likelihood(field: Field, layout: SpanLayout, path: Path) -> float:
    """Leaves each span's count over its expected value in the row of the mixture."""
    sited, active, density = path.sited, len(path.active), 0.0
    mixed = path.columns[active]
    for i in range(active):
        for j in range(len(field.seasons)):
            sited[BY_LOG_RATE, i, j] = -field.kept * sited[RATE, i, j] * sited[SEEN, i, j]
            density += sited[BY_LOG_RATE, i, j]
    for h in range(len(field.counts)):
        j, expected, mixed[h] = layout.spans[h, SPAN_SITE], 0.0, 0
        if field.counts[h]:
            for i in range(active):
                expected += sited[RATE, i, j] * path.columns[i, h]
            density += field.counts[h] * math.log(expected)
            mixed[h] = field.counts[h] / expected
            for i in range(active):
                sited[BY_LOG_RATE, i, j] += mixed[h] * sited[RATE, i, j] * path.columns[i, h]
    return density


@borrowing
def _weights_prior(state: State, field: Field, path: Path, by_intensity: Floats1) -> float:
    sited, own, active, sites = path.sited, path.own, len(path.active), len(field.seasons)
    density = following = shapes = by_all = 0.0
    for i in range(active):
        following += own[FOLLOWS, i] * own[SHAPE, i]
    for i in range(active):
        own[SHAPE, i] *= path.following / following if own[FOLLOWS, i] else 1.0
        own[BY_FOLLOWING, i], shapes = 0, shapes + own[SHAPE, i]
    for j in range(sites):
        intensity = state.given[field.intensity[j]]
        log_intensity, by_each = math.log(intensity), by_intensity[j] + (1 - shapes) / intensity
        density += log_intensity
        for i in range(active):
            own[BY_FOLLOWING, i] += own[SHAPE, i] * (sited[LOG_RATE, i, j] - log_intensity)
            sited[BY_LOG_RATE, i, j] += own[SHAPE, i] + by_each * sited[RATE, i, j]
    power = state.result[GAMMA] / len(state.log_shares)
    for i in range(active):
        shape, density = own[SHAPE, i], density + own[BY_FOLLOWING, i]
        if own[FOLLOWS, i]:
            density += power * math.log(shape) - sites * log_gamma(shape)
            density += math.log(chance_of_following(shape))
            slope = (log_gamma(shape * 1.0001) - log_gamma(shape * 0.9999)) / 0.0002
            own[BY_FOLLOWING, i] += power - sites * slope + 2 * (1 - chance_of_following(shape))
            by_all += own[BY_FOLLOWING, i] / path.following
    for i in range(active):
        own[BY_FOLLOWING, i] = own[FOLLOWS, i] * (own[BY_FOLLOWING, i] - own[SHAPE, i] * by_all)
    return density


@borrowing
def chance_of_following(shape: float) -> float:
    return shape**2 / (1 + shape**2)


@borrowing
def _pull_component(
    field: Field, layout: SpanLayout, scratch: Workspace, path: Path, i: int, by_lifts: Floats1
) -> float:
    """Leaves the gradient in its means and shape, and returns that in the logarithm of its size."""
    sited, last, spans, by_size = path.sited, len(path.active), len(field.counts), 0.0
    by_column, by_following = path.columns[last + 1], path.own[BY_FOLLOWING, i]
    for j in range(len(by_lifts)):
        by_size += sited[BY_LOG_RATE, i, j]
    for j in range(len(by_lifts)):
        by_lifts[j] += sited[BY_LOG_RATE, i, j] - sited[SHARE, i, j] * by_size
    for h in range(spans):
        by_column[h] = path.columns[last, h] * sited[RATE, i, layout.spans[h, SPAN_SITE]]
    for s in range(len(layout.seasons) - 1):
        j = layout.seasons[s, SITE]
        by_reach = sited[BY_LOG_RATE, i, j] / reach_of(field, sited[SEEN, i], j)
        by_reach += by_following / path.own[REACH, i]
        by_column[spans + s] = -field.kept * (sited[RATE, i, j] + by_reach)
    by_means, by_shape = path.means[last], path.shapes[last]
    by_shape[0] = by_shape[1] = by_shape[2] = 0
    for y in range(len(by_means)):
        by_means[y, 0] = by_means[y, 1] = 0
    span_gradient(layout, scratch, path.means[i], path.shapes[i], by_column, by_means, by_shape)
    return by_size + by_following


@borrowing
def _component_prior(
    plan: Plan, state: State, path: Path, by_size: float, q: Floats1, force: Floats1
) -> float:
    """Also completes the component's force, and adds to the gradient in b."""
    by_means, by_shape, rows = path.means[-1], path.shapes[-1], len(plan.information)
    spread, slope, rest = math.exp(q[SPREAD]), q[SLOPE], math.exp(q[REST_SPREAD])
    first, cross = plan.scale[0, 0], plan.scale[0, 1] - slope * plan.scale[0, 0]
    second = plan.scale[1, 1] - slope * (plan.scale[0, 1] + cross)
    for d in range(rows):
        i = COEFFICIENTS + 2 * d
        one, two = q[i], q[i + 1] - slope * q[i]
        first, cross, second = first + one**2, cross + one * two, second + two**2
        force[i + 1] = -two / rest**2
        force[i] = -one / spread**2 - slope * force[i + 1]
        for response in range(2):
            pull = 0.0
            for y in range(len(by_means)):
                pull += plan.basis[y, d] * by_means[y, response]
            force[i + response] += pull
            for term in range(plan.centring.shape[1]):
                state.given[plan.size + 2 * term + response] += plan.centring[d, term] * pull
    _, stretch, by_stretch = size_at(q[SIZE])
    power = plan.degrees + rows
    force[SIZE] = by_size * stretch + by_stretch
    force[SPREAD] = by_shape[0] * spread + first / spread**2 - (power - 1)
    force[REST_SPREAD] = by_shape[2] * rest + second / rest**2 - (power + 1)
    force[SLOPE] = by_shape[1] + cross / rest**2
    density = math.log(stretch) - (power - 1) * q[SPREAD] - (power + 1) * q[REST_SPREAD]
    return density - (first / spread**2 + second / rest**2) / 2
