"""The working memory of a column, and the capture probabilities that all columns share."""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, borrowing, jit
from custom_steps.backend.simd import LANES
from custom_steps.stopover.layout import (
    CELL,
    CORE_FROM,
    CORE_TO,
    FROM,
    TIMES,
    TO,
    VISITS,
    Layout,
)


class Scratch(NamedTuple):
    """A name that begins with ``by_`` is the gradient in what follows.

    Attributes
    ----------
    caught, missed : shape (cells,)
        p and 1 − p.
    by_logit : shape (cells,)
    factors, by_factor : shape (terms,)
    extra, by_extra : shape (pairs,)
        What short stays add to G.
    timed, walked, nodes
        Tables of vectors, with several rows for each time of a year and each visit of a season.
    """

    caught: Floats1
    missed: Floats1
    by_logit: Floats1
    factors: Floats1
    by_factor: Floats1
    extra: Floats1
    by_extra: Floats1
    timed: Floats2
    walked: Floats2
    nodes: Floats2


@jit
def new_scratch(layout: Layout, cells: int) -> Scratch:
    times = visits = 0
    for y in range(len(layout.years) - 1):
        times = max(times, layout.years[y + 1, TIMES] - layout.years[y, TIMES])
    for s in range(len(layout.seasons) - 1):
        visits = max(visits, layout.seasons[s + 1, VISITS] - layout.seasons[s, VISITS])
    terms, pairs = len(layout.terms), len(layout.pairs)
    return Scratch(
        np.zeros(cells),
        np.zeros(cells),
        np.zeros(cells),
        np.zeros(terms),
        np.zeros(terms),
        np.zeros(pairs),
        np.zeros(pairs),
        np.zeros((6 * times, LANES)),
        np.zeros((5 * visits, LANES)),
        np.zeros((2, LANES)),
    )


@borrowing
def set_capture(layout: Layout, scratch: Scratch, logits: Floats1) -> None:
    """Also clears the gradient in the logits.

    Summing by parts, an animal present from one end of a term to the other counts −p at an end
    outside the core, and 1 − p at each other visit outside it.
    """
    for c in range(len(scratch.caught)):
        odds = math.exp(-abs(logits[c]))
        greater, lesser = 1 / (1 + odds), odds / (1 + odds)
        scratch.caught[c] = greater if logits[c] > 0 else lesser
        scratch.missed[c] = lesser if logits[c] > 0 else greater
        scratch.by_logit[c] = 0
    terms = layout.terms
    for k in range(len(terms)):
        # The chance of being seen is 1 less that of being missed throughout.
        factor = -1.0 if terms[k, CORE_FROM] > terms[k, CORE_TO] else 1.0
        for v in range(terms[k, FROM], terms[k, TO] + 1):
            if not terms[k, CORE_FROM] <= v <= terms[k, CORE_TO]:
                cell, is_end = layout.visits[v, CELL], v == terms[k, FROM] or v == terms[k, TO]
                factor *= -scratch.caught[cell] if is_end else scratch.missed[cell]
        scratch.factors[k], scratch.by_factor[k] = factor, 0


@borrowing
def finish_capture(layout: Layout, scratch: Scratch, catches: Floats1, misses: Floats1) -> float:
    """Complete the gradient in the logits, and return the log-likelihood within the spans."""
    terms, caught, missed = layout.terms, scratch.caught, scratch.missed
    for k in range(len(terms)):
        by_log = scratch.by_factor[k] * scratch.factors[k]
        for v in range(terms[k, FROM], terms[k, TO] + 1):
            if not terms[k, CORE_FROM] <= v <= terms[k, CORE_TO]:
                cell, is_end = layout.visits[v, CELL], v == terms[k, FROM] or v == terms[k, TO]
                scratch.by_logit[cell] += by_log * (missed[cell] if is_end else -caught[cell])
    within = 0.0
    for c in range(len(catches)):
        within += catches[c] * math.log(caught[c]) if catches[c] else 0.0
        within += misses[c] * math.log(missed[c]) if misses[c] else 0.0
        scratch.by_logit[c] += catches[c] * missed[c] - misses[c] * caught[c]
    return within
