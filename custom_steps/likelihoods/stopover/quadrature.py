"""The integrals over arrival and stay that give a component's chances, and their gradients.

Long stays are integrated as if every stay were η + 1. Arrival and departure are then bivariate
normal, and so independent given one normal factor. At a node of that factor, a span's chance is
that of arriving unseen times that of leaving unseen, and each is a recursion along the visits. The
trapezoid rule converges geometrically here.

Stays below 1 last exp(η) instead. For visits a and b they add the integral, over b − a < d < 1, of
the density of arriving at b − d times the chance that log d < η < d − 1, by Gauss–Legendre.
"""

import math

from custom_steps.backend.kernels import Floats1, Floats2, borrowing, inlined
from custom_steps.backend.simd import LANES, Vector, add_to, if_less, load, store, total, zeros
from custom_steps.likelihoods.stopover.layout import (
    CELL,
    FIRST,
    GAP,
    LAST,
    LATER,
    PAIR,
    PAIRS,
    RULE_ROWS,
    RULES,
    SEASONS,
    SPANS,
    TARGET,
    TIME,
    TIMES,
    VISITS,
    SpanLayout,
    Workspace,
)

# The upper tail is P(x)⁻¹⁶ / 2. This minimax fit on [0, 7] is within 5·10⁻⁹ everywhere, and its
# tail goes on falling without ever reaching 0.
C1, C2, C3, C4 = 0.0498678135088779, 0.0211373312977279, 0.0032859135759293, 3.21489897089941e-05
C5, C6, C7 = 4.74205581995676e-05, 8.91483408445911e-06, -1.44571803568742e-06
C8 = 1.86017623887702e-07
LARGEST_Z = 30.0


@inlined
def normal_cdf(score: Vector) -> tuple[Vector, Vector]:
    """Φ and its derivative, at eight values. The compiler drops whichever is not used."""
    x = if_less(score, 0.0, 0.0 - score, score)
    x = if_less(x, LARGEST_Z, x, LARGEST_Z)
    square = x * x
    fourth = square * square
    low = 1.0 + C1 * x + square * (C2 + C3 * x)
    inverse = 1.0 / (low + fourth * (C4 + C5 * x + square * (C6 + C7 * x) + C8 * fourth))
    slope = C1 + 2 * C2 * x + square * (3 * C3 + 4 * C4 * x)
    slope += fourth * (5 * C5 + 6 * C6 * x + square * (7 * C7 + 8 * C8 * x))
    power = inverse * inverse
    power *= power
    power *= power
    tail = 0.5 * power * power
    return if_less(score, 0.0, tail, 1.0 - tail), 16.0 * tail * inverse * slope


# Nodes cover so many standard deviations, and are at most so many of the integrand's apart.
RANGE, SPACING, MOST_BLOCKS = 10.2, 1.5, 64
# The rows of `Workspace.timed` for each time, and of `Workspace.walked` for each visit.
CAME, STAYS, CAME_SLOPE, STAYS_SLOPE, BY_CAME, BY_STAYS, TIME_ROWS = range(7)
BEFORE, AFTER, BY_BEFORE, BY_AFTER, BY_CAUGHT, VISIT_ROWS = range(6)
NUDGE = 1e-5


@borrowing
def _factorise(spread: float, slope: float, rest: float) -> tuple[float, float, float, float]:
    """The loading on the factor and the remaining standard deviation: of arrival, of departure."""
    shared = spread * (1 + slope)
    leaving = math.hypot(shared, rest)
    correlation, free = shared / leaving, (rest / leaving) ** 2
    # An even split would be best, but has no derivative where the correlation is 0.
    first = math.sqrt(correlation**2 + 0.05 * free**2)
    own = free * (1 - 0.05 * free) / (1 + first)
    other = max(1 - correlation**2 / first, own / 2)
    loading = math.sqrt(first)
    return spread * loading, spread * math.sqrt(own), shared / loading, leaving * math.sqrt(other)


@borrowing
def _blocks_needed(factor: tuple[float, float, float, float]) -> int:
    sharpness = math.sqrt(1 + (factor[0] / factor[1]) ** 2 + (factor[2] / factor[3]) ** 2)
    needed = RANGE * sharpness / (SPACING * LANES)
    return int(needed) + 1 if needed < MOST_BLOCKS else MOST_BLOCKS


@borrowing
def _place_nodes(nodes: Floats2, block: int, blocks: int) -> None:
    step = RANGE / (LANES * blocks)
    for lane in range(LANES):
        nodes[0, lane] = (block * LANES + lane + 0.5) * step - RANGE / 2
        nodes[1, lane] = step * math.exp(-(nodes[0, lane] ** 2) / 2) / math.sqrt(2 * math.pi)


@inlined
def _unseen(layout: SpanLayout, work: Workspace, season: int) -> float:
    """Save the chances of reaching and of leaving each visit unseen. Return that of a capture."""
    visits, per_time, per_visit = layout.visits, work.per_time, work.per_visit
    start, end = layout.seasons[season, VISITS], layout.seasons[season + 1, VISITS]
    unseen = previous = seen = zeros()
    for v in range(start, end):
        row, cell = TIME_ROWS * visits[v, TIME], visits[v, CELL]
        came = load(per_time, row + CAME)
        unseen += came - previous
        store(per_visit, VISIT_ROWS * (v - start) + BEFORE, unseen)
        seen += work.caught[cell] * unseen * load(per_time, row + STAYS)
        unseen, previous = unseen * work.missed[cell], came
    unseen = previous = zeros()
    for v in range(end - 1, start - 1, -1):
        stays = load(per_time, TIME_ROWS * visits[v, TIME] + STAYS)
        unseen += stays - previous
        store(per_visit, VISIT_ROWS * (v - start) + AFTER, unseen)
        unseen, previous = unseen * work.missed[visits[v, CELL]], stays
    return total(seen)


@borrowing
def add_long_stays(
    layout: SpanLayout, work: Workspace, means: Floats2, shape: Floats1, chances: Floats1
) -> None:
    factor = _factorise(shape[0], shape[1], shape[2])
    years, seasons, spans = layout.years, layout.seasons, layout.spans
    blocks, per_visit = _blocks_needed(factor), work.per_visit
    sharp_in, sharp_out = 1 / factor[1], 1 / factor[3]
    for block in range(blocks):
        _place_nodes(work.nodes, block, blocks)
        node, weight = load(work.nodes, 0), load(work.nodes, 1)
        for y in range(len(years) - 1):
            arrival = means[y, 0] + factor[0] * node
            departure = means[y, 0] + means[y, 1] + 1 + factor[2] * node
            for t in range(years[y, TIMES], years[y + 1, TIMES]):
                row, time = TIME_ROWS * (t - years[y, TIMES]), layout.times[t]
                store(work.per_time, row + CAME, normal_cdf((time - arrival) * sharp_in)[0])
                store(
                    work.per_time,
                    row + STAYS,
                    weight * normal_cdf((departure - time) * sharp_out)[0],
                )
            for s in range(years[y, SEASONS], years[y + 1, SEASONS]):
                chances[len(spans) + s] += _unseen(layout, work, s)
                for h in range(seasons[s, SPANS], seasons[s + 1, SPANS]):
                    before = load(per_visit, VISIT_ROWS * spans[h, FIRST] + BEFORE)
                    chances[h] += total(
                        before * load(per_visit, VISIT_ROWS * spans[h, LAST] + AFTER)
                    )


@inlined
def _unseen_gradient(layout: SpanLayout, work: Workspace, season: int, by_chance: Floats1) -> None:
    visits, spans, per_time, per_visit = layout.visits, layout.spans, work.per_time, work.per_visit
    start, end = layout.seasons[season, VISITS], layout.seasons[season + 1, VISITS]
    by_seen = by_chance[len(spans) + season]
    for v in range(end - start):
        store(per_visit, VISIT_ROWS * v + BY_BEFORE, 0.0)
        store(per_visit, VISIT_ROWS * v + BY_AFTER, 0.0)
    for h in range(layout.seasons[season, SPANS], layout.seasons[season + 1, SPANS]):
        first, last = VISIT_ROWS * spans[h, FIRST], VISIT_ROWS * spans[h, LAST]
        add_to(per_visit, first + BY_BEFORE, by_chance[h] * load(per_visit, last + AFTER))
        add_to(per_visit, last + BY_AFTER, by_chance[h] * load(per_visit, first + BEFORE))
    carried = zeros()
    for v in range(end - 1, start - 1, -1):
        row, own, cell = TIME_ROWS * visits[v, TIME], VISIT_ROWS * (v - start), visits[v, CELL]
        before = load(per_visit, own + BEFORE)
        by_catch = by_seen * load(per_time, row + STAYS) - carried
        store(per_visit, own + BY_CAUGHT, before * by_catch)
        change = load(per_visit, own + BY_BEFORE) + work.caught[cell] * by_catch
        add_to(per_time, row + BY_CAME, change)
        carried += change
    carried = zeros()
    for v in range(start, end):
        row, own, cell = TIME_ROWS * visits[v, TIME], VISIT_ROWS * (v - start), visits[v, CELL]
        caught = work.caught[cell]
        by_caught = total(load(per_visit, own + BY_CAUGHT) - carried * load(per_visit, own + AFTER))
        work.by_logit[cell] += by_caught * caught * work.missed[cell]
        change = load(per_visit, own + BY_AFTER) - caught * carried
        add_to(per_time, row + BY_STAYS, change + by_seen * caught * load(per_visit, own + BEFORE))
        carried += change


@borrowing
def long_stays_gradient(
    layout: SpanLayout,
    work: Workspace,
    means: Floats2,
    shape: Floats1,
    by_chance: Floats1,
    by_means: Floats2,
    by_shape: Floats1,
) -> None:
    factor, years, per_time = _factorise(shape[0], shape[1], shape[2]), layout.years, work.per_time
    blocks, sharp_in, sharp_out = _blocks_needed(factor), 1 / factor[1], 1 / factor[3]
    by_loading_in = by_rest_in = by_loading_out = by_rest_out = zeros()
    for block in range(blocks):
        _place_nodes(work.nodes, block, blocks)
        node, weight = load(work.nodes, 0), load(work.nodes, 1)
        for y in range(len(years) - 1):
            arrival = means[y, 0] + factor[0] * node
            departure = means[y, 0] + means[y, 1] + 1 + factor[2] * node
            for t in range(years[y, TIMES], years[y + 1, TIMES]):
                row, time = TIME_ROWS * (t - years[y, TIMES]), layout.times[t]
                came, came_slope = normal_cdf((time - arrival) * sharp_in)
                stays, stays_slope = normal_cdf((departure - time) * sharp_out)
                store(per_time, row + CAME, came)
                store(per_time, row + STAYS, weight * stays)
                store(per_time, row + CAME_SLOPE, came_slope * sharp_in)
                store(per_time, row + STAYS_SLOPE, weight * stays_slope * sharp_out)
                store(per_time, row + BY_CAME, 0.0)
                store(per_time, row + BY_STAYS, 0.0)
            for s in range(years[y, SEASONS], years[y + 1, SEASONS]):
                _unseen(layout, work, s)
                _unseen_gradient(layout, work, s, by_chance)
            by_arrival = by_departure = zeros()
            for t in range(years[y, TIMES], years[y + 1, TIMES]):
                row, time = TIME_ROWS * (t - years[y, TIMES]), layout.times[t]
                early = load(per_time, row + BY_CAME) * load(per_time, row + CAME_SLOPE)
                late = load(per_time, row + BY_STAYS) * load(per_time, row + STAYS_SLOPE)
                by_arrival, by_departure = by_arrival - early, by_departure + late
                by_rest_in -= early * (time - arrival)
                by_rest_out -= late * (departure - time)
            by_means[y, 0] += total(by_arrival + by_departure)
            by_means[y, 1] += total(by_departure)
            by_loading_in += by_arrival * node
            by_loading_out += by_departure * node
    by_in = total(by_loading_in), total(by_rest_in) * sharp_in
    by_out = total(by_loading_out), total(by_rest_out) * sharp_out
    _factor_gradient(shape, by_in + by_out, by_shape)


@borrowing
def _factor_gradient(shape: Floats1, by_factor: tuple[float, ...], by_shape: Floats1) -> None:
    """Central differences of so small and smooth a map are right to nine digits."""
    for k in range(3):
        step = NUDGE * (shape[2] / shape[0] if k == 1 else shape[k])
        one, two, three = step * (k == 0), step * (k == 1), step * (k == 2)
        up = _factorise(shape[0] + one, shape[1] + two, shape[2] + three)
        down = _factorise(shape[0] - one, shape[1] - two, shape[2] - three)
        for i in range(4):
            by_shape[k] += by_factor[i] * (up[i] - down[i]) / (2 * step)


# One vector of nodes will do for an integrand that changes over at least this distance.
SMOOTH = 0.9
FAR = 5.5


@inlined
def _matters(after: float, mean: float, shape: Floats1) -> bool:
    """Whether a short stay is within `FAR` standard deviations, so long after the mean arrival."""
    along, across = (after - 0.5) / shape[0], mean + shape[1] * (after - 0.5) - abs(shape[1]) / 2
    return max(abs(along) - 0.5 / shape[0], 0) ** 2 + (max(across, 0) / shape[2]) ** 2 < FAR**2


@borrowing
def _vectors_needed(shape: Floats1) -> int:
    width, vectors = min(2 * shape[0], shape[2] / max(1, abs(shape[1]) / 2)), 1
    while vectors * width < SMOOTH and 2 * vectors < 2**RULES:
        vectors *= 2
    return vectors


@borrowing
def add_short_stays(
    layout: SpanLayout, work: Workspace, means: Floats2, shape: Floats1, chances: Floats1
) -> None:
    years, pairs, nodes, vectors = layout.years, layout.pairs, layout.nodes, _vectors_needed(shape)
    sharp_in, slope, sharp_stay = 1 / shape[0], shape[1], 1 / shape[2]
    for y in range(len(years) - 1):
        for k in range(years[y, PAIRS], years[y + 1, PAIRS]):
            after, extra = layout.times[pairs[k, LATER]] - means[y, 0], zeros()
            for vector in range(
                vectors - 1, (2 * vectors - 1) * _matters(after, means[y, 1], shape)
            ):
                row = RULE_ROWS * pairs[k, GAP] + 3 * vector
                stay = load(nodes, row)
                centre = means[y, 1] + slope * (after - stay)
                upper = normal_cdf((stay - 1.0 - centre) * sharp_stay)[0]
                lower = normal_cdf((load(nodes, row + 1) - centre) * sharp_stay)[0]
                density = normal_cdf((after - stay) * sharp_in)[1]
                extra += load(nodes, row + 2) * density * (upper - lower)
            work.extra[k] = total(extra) * sharp_in
    for k in range(len(layout.terms)):
        chances[layout.terms[k, TARGET]] += work.factors[k] * work.extra[layout.terms[k, PAIR]]


@borrowing
def short_stays_gradient(
    layout: SpanLayout,
    work: Workspace,
    means: Floats2,
    shape: Floats1,
    by_chance: Floats1,
    by_means: Floats2,
    by_shape: Floats1,
) -> None:
    years, pairs, nodes, terms = layout.years, layout.pairs, layout.nodes, layout.terms
    sharp_in, slope, sharp_stay, vectors = (
        1 / shape[0],
        shape[1],
        1 / shape[2],
        _vectors_needed(shape),
    )
    for k in range(len(pairs)):
        work.by_extra[k] = 0
    for k in range(len(terms)):
        work.by_extra[terms[k, PAIR]] += work.factors[k] * by_chance[terms[k, TARGET]]
    by_spread = by_slope = by_rest = zeros()
    for y in range(len(years) - 1):
        by_arrival = by_centre = zeros()
        for k in range(years[y, PAIRS], years[y + 1, PAIRS]):
            after, extra = layout.times[pairs[k, LATER]] - means[y, 0], zeros()
            for vector in range(
                vectors - 1, (2 * vectors - 1) * _matters(after, means[y, 1], shape)
            ):
                row = RULE_ROWS * pairs[k, GAP] + 3 * vector
                stay = load(nodes, row)
                centre, score = means[y, 1] + slope * (after - stay), (after - stay) * sharp_in
                high = (stay - 1.0 - centre) * sharp_stay
                low = (load(nodes, row + 1) - centre) * sharp_stay
                (upper, upper_slope), (lower, lower_slope) = normal_cdf(high), normal_cdf(low)
                density = load(nodes, row + 2) * normal_cdf(score)[1] * sharp_in
                extra += density * (upper - lower)
                density *= work.by_extra[k]
                by_log, shift = density * (upper - lower), density * (lower_slope - upper_slope)
                by_arrival += by_log * score
                by_spread += by_log * (score * score - 1.0)
                by_centre += shift
                by_slope += shift * (after - stay)
                by_rest += density * (lower_slope * low - upper_slope * high)
            work.extra[k] = total(extra)
        by_means[y, 0] += total(by_arrival) * sharp_in - slope * total(by_centre) * sharp_stay
        by_means[y, 1] += total(by_centre) * sharp_stay
    by_shape[0] += total(by_spread) * sharp_in
    by_shape[1] += total(by_slope) * sharp_stay
    by_shape[2] += total(by_rest) * sharp_stay
    for k in range(len(terms)):
        work.by_factor[k] += work.extra[terms[k, PAIR]] * by_chance[terms[k, TARGET]]
