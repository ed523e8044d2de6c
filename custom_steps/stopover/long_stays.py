"""A column as it would be if every stay were η + 1, and its gradient.

Arrival and departure are then bivariate normal, and so independent given one normal factor. At a
node of that factor, a span's chance is that of arriving unseen times that of leaving unseen, and
each is a recursion along the visits. The trapezoid rule converges geometrically here.
"""

import math

from custom_steps.backend.kernels import Floats1, Floats2, borrowing, inlined
from custom_steps.backend.simd import LANES, add_to, load, store, total, zeros
from custom_steps.stopover.layout import (
    CELL,
    FIRST,
    LAST,
    SEASONS,
    SPANS,
    TIME,
    TIMES,
    VISITS,
    Layout,
)
from custom_steps.stopover.normal import normal
from custom_steps.stopover.scratch import Scratch

# Nodes cover so many standard deviations, and are at most so many of the integrand's apart.
RANGE, SPACING, MOST_BLOCKS = 10.2, 1.5, 64
# The rows of `Scratch.timed` for each time, and of `Scratch.walked` for each visit.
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
def _blocks(factor: tuple[float, float, float, float]) -> int:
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
def _walk(layout: Layout, scratch: Scratch, season: int) -> float:
    """The chances of coming unseen to each visit and of going unseen from it; that of a catch."""
    visits, timed, walked = layout.visits, scratch.timed, scratch.walked
    start, end = layout.seasons[season, VISITS], layout.seasons[season + 1, VISITS]
    unseen = previous = seen = zeros()
    for v in range(start, end):
        row, cell = TIME_ROWS * visits[v, TIME], visits[v, CELL]
        came = load(timed, row + CAME)
        unseen += came - previous
        store(walked, VISIT_ROWS * (v - start) + BEFORE, unseen)
        seen += scratch.caught[cell] * unseen * load(timed, row + STAYS)
        unseen, previous = unseen * scratch.missed[cell], came
    unseen = previous = zeros()
    for v in range(end - 1, start - 1, -1):
        stays = load(timed, TIME_ROWS * visits[v, TIME] + STAYS)
        unseen += stays - previous
        store(walked, VISIT_ROWS * (v - start) + AFTER, unseen)
        unseen, previous = unseen * scratch.missed[visits[v, CELL]], stays
    return total(seen)


@borrowing
def add_long_stays(
    layout: Layout, scratch: Scratch, means: Floats2, shape: Floats1, column: Floats1
) -> None:
    factor = _factorise(shape[0], shape[1], shape[2])
    years, seasons, spans = layout.years, layout.seasons, layout.spans
    blocks, walked, sharp_in, sharp_out = (
        _blocks(factor),
        scratch.walked,
        1 / factor[1],
        1 / factor[3],
    )
    for block in range(blocks):
        _place_nodes(scratch.nodes, block, blocks)
        node, weight = load(scratch.nodes, 0), load(scratch.nodes, 1)
        for y in range(len(years) - 1):
            arrival = means[y, 0] + factor[0] * node
            departure = means[y, 0] + means[y, 1] + 1 + factor[2] * node
            for t in range(years[y, TIMES], years[y + 1, TIMES]):
                row, time = TIME_ROWS * (t - years[y, TIMES]), layout.times[t]
                store(scratch.timed, row + CAME, normal((time - arrival) * sharp_in)[0])
                store(
                    scratch.timed, row + STAYS, weight * normal((departure - time) * sharp_out)[0]
                )
            for s in range(years[y, SEASONS], years[y + 1, SEASONS]):
                column[len(spans) + s] += _walk(layout, scratch, s)
                for h in range(seasons[s, SPANS], seasons[s + 1, SPANS]):
                    before = load(walked, VISIT_ROWS * spans[h, FIRST] + BEFORE)
                    column[h] += total(before * load(walked, VISIT_ROWS * spans[h, LAST] + AFTER))


@inlined
def _walk_back(layout: Layout, scratch: Scratch, season: int, by_column: Floats1) -> None:
    visits, spans, timed, walked = layout.visits, layout.spans, scratch.timed, scratch.walked
    start, end = layout.seasons[season, VISITS], layout.seasons[season + 1, VISITS]
    by_seen = by_column[len(spans) + season]
    for v in range(end - start):
        store(walked, VISIT_ROWS * v + BY_BEFORE, 0.0)
        store(walked, VISIT_ROWS * v + BY_AFTER, 0.0)
    for h in range(layout.seasons[season, SPANS], layout.seasons[season + 1, SPANS]):
        first, last = VISIT_ROWS * spans[h, FIRST], VISIT_ROWS * spans[h, LAST]
        add_to(walked, first + BY_BEFORE, by_column[h] * load(walked, last + AFTER))
        add_to(walked, last + BY_AFTER, by_column[h] * load(walked, first + BEFORE))
    carried = zeros()
    for v in range(end - 1, start - 1, -1):
        row, own, cell = TIME_ROWS * visits[v, TIME], VISIT_ROWS * (v - start), visits[v, CELL]
        before = load(walked, own + BEFORE)
        by_catch = by_seen * load(timed, row + STAYS) - carried
        store(walked, own + BY_CAUGHT, before * by_catch)
        change = load(walked, own + BY_BEFORE) + scratch.caught[cell] * by_catch
        add_to(timed, row + BY_CAME, change)
        carried += change
    carried = zeros()
    for v in range(start, end):
        row, own, cell = TIME_ROWS * visits[v, TIME], VISIT_ROWS * (v - start), visits[v, CELL]
        caught = scratch.caught[cell]
        by_caught = total(load(walked, own + BY_CAUGHT) - carried * load(walked, own + AFTER))
        scratch.by_logit[cell] += by_caught * caught * scratch.missed[cell]
        change = load(walked, own + BY_AFTER) - caught * carried
        add_to(timed, row + BY_STAYS, change + by_seen * caught * load(walked, own + BEFORE))
        carried += change


@borrowing
def pull_long_stays(
    layout: Layout,
    scratch: Scratch,
    means: Floats2,
    shape: Floats1,
    by_column: Floats1,
    by_means: Floats2,
    by_shape: Floats1,
) -> None:
    factor, years, timed = _factorise(shape[0], shape[1], shape[2]), layout.years, scratch.timed
    blocks, sharp_in, sharp_out = _blocks(factor), 1 / factor[1], 1 / factor[3]
    by_loading_in = by_rest_in = by_loading_out = by_rest_out = zeros()
    for block in range(blocks):
        _place_nodes(scratch.nodes, block, blocks)
        node, weight = load(scratch.nodes, 0), load(scratch.nodes, 1)
        for y in range(len(years) - 1):
            arrival = means[y, 0] + factor[0] * node
            departure = means[y, 0] + means[y, 1] + 1 + factor[2] * node
            for t in range(years[y, TIMES], years[y + 1, TIMES]):
                row, time = TIME_ROWS * (t - years[y, TIMES]), layout.times[t]
                came, came_slope = normal((time - arrival) * sharp_in)
                stays, stays_slope = normal((departure - time) * sharp_out)
                store(timed, row + CAME, came)
                store(timed, row + STAYS, weight * stays)
                store(timed, row + CAME_SLOPE, came_slope * sharp_in)
                store(timed, row + STAYS_SLOPE, weight * stays_slope * sharp_out)
                store(timed, row + BY_CAME, 0.0)
                store(timed, row + BY_STAYS, 0.0)
            for s in range(years[y, SEASONS], years[y + 1, SEASONS]):
                _walk(layout, scratch, s)
                _walk_back(layout, scratch, s, by_column)
            by_arrival = by_departure = zeros()
            for t in range(years[y, TIMES], years[y + 1, TIMES]):
                row, time = TIME_ROWS * (t - years[y, TIMES]), layout.times[t]
                early = load(timed, row + BY_CAME) * load(timed, row + CAME_SLOPE)
                late = load(timed, row + BY_STAYS) * load(timed, row + STAYS_SLOPE)
                by_arrival, by_departure = by_arrival - early, by_departure + late
                by_rest_in -= early * (time - arrival)
                by_rest_out -= late * (departure - time)
            by_means[y, 0] += total(by_arrival + by_departure)
            by_means[y, 1] += total(by_departure)
            by_loading_in += by_arrival * node
            by_loading_out += by_departure * node
    by_in = total(by_loading_in), total(by_rest_in) * sharp_in
    by_out = total(by_loading_out), total(by_rest_out) * sharp_out
    _pull_factor(shape, by_in + by_out, by_shape)


@borrowing
def _pull_factor(shape: Floats1, by_factor: tuple[float, ...], by_shape: Floats1) -> None:
    """Central differences of so small and smooth a map are right to nine digits."""
    for k in range(3):
        step = NUDGE * (shape[2] / shape[0] if k == 1 else shape[k])
        one, two, three = step * (k == 0), step * (k == 1), step * (k == 2)
        up = _factorise(shape[0] + one, shape[1] + two, shape[2] + three)
        down = _factorise(shape[0] - one, shape[1] - two, shape[2] - three)
        for i in range(4):
            by_shape[k] += by_factor[i] * (up[i] - down[i]) / (2 * step)
