"""One component's chances, and the likelihood of a Poisson process that is a mixture of them.

A component has `means` of ζ and η, shape (years, 2), and a `shape`: the standard deviation of ζ,
the slope of η on ζ, and the standard deviation of η about that line.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints1, Ints2, Kernel, borrowing
from custom_steps.likelihoods.stopover.layout import (
    CELL,
    CORE_FROM,
    CORE_TO,
    FROM,
    SITE,
    SPAN_SITE,
    TO,
    SpanLayout,
    Workspace,
    new_workspace,
)
from custom_steps.likelihoods.stopover.quadrature import (
    add_long_stays,
    add_short_stays,
    long_stays_gradient,
    short_stays_gradient,
)

# No span is impossible, though rounding could make it so.
LEAST = 1e-100


@borrowing
def set_capture(layout: SpanLayout, work: Workspace, logits: Floats1) -> None:
    """Set the capture probabilities and each term's factor, and clear their gradients.

    Summing by parts, an animal present from one end of a term to the other counts −p at an end
    outside the core, and 1 − p at each other visit outside it.
    """
    for c in range(len(work.caught)):
        odds = math.exp(-abs(logits[c]))
        greater, lesser = 1 / (1 + odds), odds / (1 + odds)
        work.caught[c] = greater if logits[c] > 0 else lesser
        work.missed[c] = lesser if logits[c] > 0 else greater
        work.by_logit[c] = 0
    terms = layout.terms
    for k in range(len(terms)):
        # The chance of being seen is 1 less that of being missed throughout.
        factor = -1.0 if terms[k, CORE_FROM] > terms[k, CORE_TO] else 1.0
        for v in range(terms[k, FROM], terms[k, TO] + 1):
            if not terms[k, CORE_FROM] <= v <= terms[k, CORE_TO]:
                cell, is_end = layout.visits[v, CELL], v == terms[k, FROM] or v == terms[k, TO]
                factor *= -work.caught[cell] if is_end else work.missed[cell]
        work.factors[k], work.by_factor[k] = factor, 0


@borrowing
def within_span_logp(
    layout: SpanLayout, work: Workspace, catches: Floats1, misses: Floats1
) -> float:
    """Complete the gradient in the logits, and return the log-likelihood within the spans."""
    terms, caught, missed = layout.terms, work.caught, work.missed
    for k in range(len(terms)):
        by_log = work.by_factor[k] * work.factors[k]
        for v in range(terms[k, FROM], terms[k, TO] + 1):
            if not terms[k, CORE_FROM] <= v <= terms[k, CORE_TO]:
                cell, is_end = layout.visits[v, CELL], v == terms[k, FROM] or v == terms[k, TO]
                work.by_logit[cell] += by_log * (missed[cell] if is_end else -caught[cell])
    within = 0.0
    for c in range(len(catches)):
        within += catches[c] * math.log(caught[c]) if catches[c] else 0.0
        within += misses[c] * math.log(missed[c]) if misses[c] else 0.0
        work.by_logit[c] += catches[c] * missed[c] - misses[c] * caught[c]
    return within


@borrowing
def span_chances(
    layout: SpanLayout, work: Workspace, means: Floats2, shape: Floats1, chances: Floats1
) -> None:
    """Fill in one component's `chances`, shape (spans + seasons,), after `set_capture`."""
    for k in range(len(chances)):
        chances[k] = 0
    add_long_stays(layout, work, means, shape, chances)
    add_short_stays(layout, work, means, shape, chances)
    for k in range(len(chances)):
        chances[k] = LEAST if chances[k] < LEAST else chances[k]


@borrowing
def span_gradient(
    layout: SpanLayout,
    work: Workspace,
    means: Floats2,
    shape: Floats1,
    by_chance: Floats1,
    by_means: Floats2,
    by_shape: Floats1,
) -> None:
    """Given the gradient in the chances, add to those in the means, shape and capture."""
    long_stays_gradient(layout, work, means, shape, by_chance, by_means, by_shape)
    short_stays_gradient(layout, work, means, shape, by_chance, by_means, by_shape)


@Kernel
def mixed_span_chances(
    layout: SpanLayout, rates: Floats2, means: Floats3, shapes: Floats2, logits: Floats1
) -> Floats1:
    """The components' chances, summed with the weights `rates`, of shape (components, sites)."""
    work, spans = new_workspace(layout, len(logits)), len(layout.spans)
    set_capture(layout, work, logits.copy())
    mixed = np.zeros(spans + len(layout.seasons) - 1)
    chances = np.zeros(len(mixed))
    for k in range(len(rates)):
        span_chances(layout, work, means[k].copy(), shapes[k].copy(), chances)
        for i in range(len(mixed)):
            mixed[i] += rates[k, _site_of(layout, i)] * chances[i]
    return mixed


@borrowing
def _site_of(layout: SpanLayout, place: int) -> int:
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
    """The log-likelihood but for factorials, and its gradient in the first four arguments.

    `Sightings.tallying` gives the next three, and the rest are the fields of a `SpanLayout`.
    """
    early = years.copy(), times.copy(), seasons.copy(), visits.copy()
    layout = SpanLayout(*early, spans.copy(), pairs.copy(), terms.copy(), nodes.copy())
    work, size = new_workspace(layout, len(logits)), len(spans) + len(seasons) - 1
    own_means, own_shapes = means.copy(), shapes.copy()
    set_capture(layout, work, logits.copy())
    chances, mixed, density = np.zeros((len(rates), size)), np.zeros(size), np.zeros(1)
    for k in range(len(rates)):
        span_chances(layout, work, own_means[k], own_shapes[k], chances[k])
        for i in range(size):
            mixed[i] += rates[k, _site_of(layout, i)] * chances[k, i]
    for i in range(size):
        if i >= len(spans):
            density[0], mixed[i] = density[0] - mixed[i], -1
        elif counts[i]:
            density[0], mixed[i] = density[0] + counts[i] * math.log(mixed[i]), counts[i] / mixed[i]
        else:
            mixed[i] = 0
    by_rates, by_means = np.zeros(rates.shape), np.zeros(means.shape)
    by_shapes, by_chance = np.zeros(shapes.shape), np.zeros(size)
    for k in range(len(rates)):
        for i in range(size):
            by_rates[k, _site_of(layout, i)] += mixed[i] * chances[k, i]
            by_chance[i] = mixed[i] * rates[k, _site_of(layout, i)]
        span_gradient(
            layout, work, own_means[k], own_shapes[k], by_chance, by_means[k], by_shapes[k]
        )
    density[0] += within_span_logp(layout, work, catches.copy(), misses.copy())
    return density, by_rates, by_means, by_shapes, work.by_logit
