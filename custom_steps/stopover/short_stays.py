"""What stays below 1 add to a column, since they last exp(η) and not η + 1, and its gradient.

For visits a and b it is the integral, over b − a < d < 1, of the density of arriving at b − d
times the chance that log d < η < d − 1.
"""

from custom_steps.backend.kernels import Floats1, Floats2, borrowing, inlined
from custom_steps.backend.simd import load, total, zeros
from custom_steps.stopover.layout import (
    GAP,
    LATER,
    PAIR,
    PAIRS,
    RULE_ROWS,
    RULES,
    TARGET,
    Layout,
)
from custom_steps.stopover.normal import normal
from custom_steps.stopover.scratch import Scratch

# One vector of nodes will do for an integrand that changes over at least this distance.
SMOOTH = 0.9
FAR = 5.5


@inlined
def _matters(after: float, mean: float, shape: Floats1) -> bool:
    """Whether a short stay is within `FAR` standard deviations, so long after the mean arrival."""
    along, across = (after - 0.5) / shape[0], mean + shape[1] * (after - 0.5) - abs(shape[1]) / 2
    return max(abs(along) - 0.5 / shape[0], 0) ** 2 + (max(across, 0) / shape[2]) ** 2 < FAR**2


@borrowing
def _vectors(shape: Floats1) -> int:
    width, vectors = min(2 * shape[0], shape[2] / max(1, abs(shape[1]) / 2)), 1
    while vectors * width < SMOOTH and 2 * vectors < 2**RULES:
        vectors *= 2
    return vectors


@borrowing
def add_short_stays(
    layout: Layout, scratch: Scratch, means: Floats2, shape: Floats1, column: Floats1
) -> None:
    years, pairs, nodes, vectors = layout.years, layout.pairs, layout.nodes, _vectors(shape)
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
                upper = normal((stay - 1.0 - centre) * sharp_stay)[0]
                lower = normal((load(nodes, row + 1) - centre) * sharp_stay)[0]
                density = normal((after - stay) * sharp_in)[1]
                extra += load(nodes, row + 2) * density * (upper - lower)
            scratch.extra[k] = total(extra) * sharp_in
    for k in range(len(layout.terms)):
        column[layout.terms[k, TARGET]] += scratch.factors[k] * scratch.extra[layout.terms[k, PAIR]]


@borrowing
def pull_short_stays(
    layout: Layout,
    scratch: Scratch,
    means: Floats2,
    shape: Floats1,
    by_column: Floats1,
    by_means: Floats2,
    by_shape: Floats1,
) -> None:
    years, pairs, nodes, terms = layout.years, layout.pairs, layout.nodes, layout.terms
    sharp_in, slope, sharp_stay, vectors = 1 / shape[0], shape[1], 1 / shape[2], _vectors(shape)
    for k in range(len(pairs)):
        scratch.by_extra[k] = 0
    for k in range(len(terms)):
        scratch.by_extra[terms[k, PAIR]] += scratch.factors[k] * by_column[terms[k, TARGET]]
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
                (upper, upper_slope), (lower, lower_slope) = normal(high), normal(low)
                density = load(nodes, row + 2) * normal(score)[1] * sharp_in
                extra += density * (upper - lower)
                density *= scratch.by_extra[k]
                by_log, shift = density * (upper - lower), density * (lower_slope - upper_slope)
                by_arrival += by_log * score
                by_spread += by_log * (score * score - 1.0)
                by_centre += shift
                by_slope += shift * (after - stay)
                by_rest += density * (lower_slope * low - upper_slope * high)
            scratch.extra[k] = total(extra)
        by_means[y, 0] += total(by_arrival) * sharp_in - slope * total(by_centre) * sharp_stay
        by_means[y, 1] += total(by_centre) * sharp_stay
    by_shape[0] += total(by_spread) * sharp_in
    by_shape[1] += total(by_slope) * sharp_stay
    by_shape[2] += total(by_rest) * sharp_stay
    for k in range(len(terms)):
        scratch.by_factor[k] += scratch.extra[terms[k, PAIR]] * by_column[terms[k, TARGET]]
