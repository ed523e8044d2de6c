"""One component's column, and the likelihood of a Poisson process that is a mixture of them.

A component has `means` of ζ and η for each year, and a `shape`: the standard deviation of ζ, the
slope of η on ζ, and the standard deviation of η about that line.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints1, Ints2, Kernel, borrowing
from custom_steps.stopover.layout import SITE, SPAN_SITE, Layout
from custom_steps.stopover.long_stays import add_long_stays, pull_long_stays
from custom_steps.stopover.scratch import Scratch, finish_capture, new_scratch, set_capture
from custom_steps.stopover.short_stays import add_short_stays, pull_short_stays

# No span is impossible, though rounding could make it so.
LEAST = 1e-100


@borrowing
def fill_column(
    layout: Layout, scratch: Scratch, means: Floats2, shape: Floats1, column: Floats1
) -> None:
    for k in range(len(column)):
        column[k] = 0
    add_long_stays(layout, scratch, means, shape, column)
    add_short_stays(layout, scratch, means, shape, column)
    for k in range(len(column)):
        column[k] = LEAST if column[k] < LEAST else column[k]


@borrowing
def pull_column(
    layout: Layout,
    scratch: Scratch,
    means: Floats2,
    shape: Floats1,
    by_column: Floats1,
    by_means: Floats2,
    by_shape: Floats1,
) -> None:
    """Add to the gradients in the means, the shape and the capture."""
    pull_long_stays(layout, scratch, means, shape, by_column, by_means, by_shape)
    pull_short_stays(layout, scratch, means, shape, by_column, by_means, by_shape)


@Kernel
def mixed_columns(
    layout: Layout, rates: Floats2, means: Floats3, shapes: Floats2, logits: Floats1
) -> Floats1:
    """The sum of the components' columns, each times its intensity at the site.

    `rates` is components × sites.
    """
    scratch, spans = new_scratch(layout, len(logits)), len(layout.spans)
    set_capture(layout, scratch, logits.copy())
    mixed = np.zeros(spans + len(layout.seasons) - 1)
    column = np.zeros(len(mixed))
    for k in range(len(rates)):
        fill_column(layout, scratch, means[k].copy(), shapes[k].copy(), column)
        for i in range(len(mixed)):
            mixed[i] += rates[k, _site_of(layout, i)] * column[i]
    return mixed


@borrowing
def _site_of(layout: Layout, place: int) -> int:
    spans = len(layout.spans)
    return layout.spans[place, SPAN_SITE] if place < spans else layout.seasons[place - spans, SITE]


@Kernel
def stopover_density(
    rates: Floats2,
    means: Floats3,
    shapes: Floats2,
    logits: Floats1,
    counts: Ints1,
    catches: Floats1,
    misses: Floats1,
    years: Ints2,
    times: Floats1,
    seasons: Ints2,
    visits: Ints2,
    spans: Ints2,
    pairs: Ints2,
    terms: Ints2,
    nodes: Floats2,
) -> tuple[Floats1, Floats2, Floats3, Floats2, Floats1]:
    """The log-likelihood, less the factorials of the counts, and its gradient."""
    early = years.copy(), times.copy(), seasons.copy(), visits.copy()
    layout = Layout(*early, spans.copy(), pairs.copy(), terms.copy(), nodes.copy())
    scratch, size = new_scratch(layout, len(logits)), len(spans) + len(seasons) - 1
    own_means, own_shapes = means.copy(), shapes.copy()
    set_capture(layout, scratch, logits.copy())
    columns, mixed, density = np.zeros((len(rates), size)), np.zeros(size), np.zeros(1)
    for k in range(len(rates)):
        fill_column(layout, scratch, own_means[k], own_shapes[k], columns[k])
        for i in range(size):
            mixed[i] += rates[k, _site_of(layout, i)] * columns[k, i]
    for i in range(size):
        if i >= len(spans):
            density[0], mixed[i] = density[0] - mixed[i], -1
        elif counts[i]:
            density[0], mixed[i] = density[0] + counts[i] * math.log(mixed[i]), counts[i] / mixed[i]
        else:
            mixed[i] = 0
    by_rates, by_means = np.zeros(rates.shape), np.zeros(means.shape)
    by_shapes, by_column = np.zeros(shapes.shape), np.zeros(size)
    for k in range(len(rates)):
        for i in range(size):
            by_rates[k, _site_of(layout, i)] += mixed[i] * columns[k, i]
            by_column[i] = mixed[i] * rates[k, _site_of(layout, i)]
        pull_column(
            layout, scratch, own_means[k], own_shapes[k], by_column, by_means[k], by_shapes[k]
        )
    density[0] += finish_capture(layout, scratch, catches.copy(), misses.copy())
    return density, by_rates, by_means, by_shapes, scratch.by_logit
