"""Give a rare component much of another's weight at one site, or take it back, in one step.

A site whose animals are unusual may or may not have a component of its own. Moves that are given
the members grow such a component an animal at a time, and so seldom pass from one state to the
other. Here the animals are summed out. The part t of two components' weight that the rare one holds
has a Beta prior, and is proposed across `SLIGHT`: uniformly above, and as t^(a − 1) below.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Ints2, borrowing, inner, summing
from custom_steps.likelihoods.stopover.layout import SITE, SPANS, SpanLayout
from custom_steps.samplers.hddp.moves.field import Field, least_shape
from custom_steps.samplers.hddp.moves.franchise import shape_of
from custom_steps.samplers.hddp.moves.state import State

# A component is rare if its shape is below this, which leaves most sites next to none of it.
RARE, SLIGHT = 1.0, 0.05
# For each rare component at each site.
TRIES = 6


class Site(NamedTuple):
    """One site at a time, with a row for each listed component and a column for each span.

    Attributes
    ----------
    chances, counts, mixed
        Of a span under each component, its animals, and its chance under the mixture.
    caught, slopes, log_weights
        By component: the expected catch were all the weight its own, and the slope of the
        log-likelihood in its weight.
    """

    chances: Floats2
    counts: Floats1
    mixed: Floats1
    caught: Floats1
    slopes: Floats1
    log_weights: Floats1


@inner
def transfer_weights(
    state: State, field: Field, layout: SpanLayout, listed: Ints1, rng: np.random.Generator
) -> None:
    """Pairs are chosen by their shapes, which stay as they are, among those sure to be listed."""
    shapes, odds = np.empty(len(listed)), np.empty(len(listed))
    latest, earlier, spans = _seasons_by_site(len(field.seasons), layout.seasons)
    for i, k in enumerate(listed):
        shapes[i] = shape_of(state, k)
        odds[i] = math.sqrt(shapes[i]) * (shapes[i] > least_shape(field))
    rows = np.empty(len(listed)), np.empty(len(listed)), np.empty(len(listed))
    site = Site(np.empty((len(listed), spans)), np.empty(spans), np.empty(spans), *rows)
    for j in range(len(field.seasons)):
        for i, k in enumerate(listed):
            site.caught[i], site.log_weights[i] = 0.0, state.log_weights[j, k]
        spans = _gather(field, layout.seasons, listed, latest[j], earlier, site)
        for i in range(len(listed)):
            site.caught[i] *= field.kept * state.given[field.intensity[j]]
        _mix(site, spans)
        for rare in range(len(listed)):
            for _ in range(TRIES * (odds[rare] > 0 and shapes[rare] < RARE)):
                other = _pick(odds, rng)
                if other != rare and _transfer(site, spans, shapes, rare, other, rng):
                    _mix(site, spans)
        for i, k in enumerate(listed):
            state.log_weights[j, k] = site.log_weights[i]


@inner
def _seasons_by_site(sites: int, seasons: Ints2) -> tuple[Ints1, Ints1, int]:
    """Each site's latest season, the one before each season or −1, and the most spans of a site."""
    latest, earlier = np.empty(sites, np.int64), np.empty(len(seasons), np.int64)
    spans, most = np.zeros(sites, np.int64), 0
    for j in range(sites):
        latest[j] = -1
    for s in range(len(seasons) - 1):
        j = seasons[s, SITE]
        latest[j], earlier[s] = s, latest[j]
        spans[j] += seasons[s + 1, SPANS] - seasons[s, SPANS]
        most = max(most, spans[j])
    return latest, earlier, most


@borrowing
def _gather(
    field: Field, seasons: Ints2, listed: Ints1, season: int, earlier: Ints1, site: Site
) -> int:
    """From a site's latest season back. Returns how many spans it has."""
    spans = 0
    while season >= 0:
        for i in range(len(listed)):
            site.caught[i] += field.columns[listed[i], len(field.counts) + season]
        for h in range(seasons[season, SPANS], seasons[season + 1, SPANS]):
            for i in range(len(listed)):
                site.chances[i, spans] = field.columns[listed[i], h]
            site.counts[spans] = field.counts[h]
            spans += field.counts[h] > 0
        season = earlier[season]
    return spans


@summing
def _mix(site: Site, spans: int) -> None:
    for h in range(spans):
        site.mixed[h] = 0
    for i in range(len(site.slopes)):
        weight = math.exp(site.log_weights[i])
        for h in range(spans):
            site.mixed[h] += weight * site.chances[i, h]
    for i in range(len(site.slopes)):
        slope = -site.caught[i]
        for h in range(spans):
            slope += site.counts[h] * site.chances[i, h] / site.mixed[h]
        site.slopes[i] = slope


@inner
def _pick(odds: Floats1, rng: np.random.Generator) -> int:
    left, chosen = rng.random() * odds.sum(), 0
    for i in range(len(odds)):
        if odds[i] > 0 and left >= 0:
            chosen, left = i, left - odds[i]
    return chosen


@inner
def _transfer(
    site: Site, spans: int, shapes: Floats1, rare: int, other: int, rng: np.random.Generator
) -> bool:
    own, rest, a, b = site.log_weights[rare], site.log_weights[other], shapes[rare], shapes[other]
    both = max(own, rest) + math.log1p(math.exp(-abs(own - rest)))
    is_slight = own - both < math.log(SLIGHT)
    if is_slight:
        part = math.log(SLIGHT + (1 - SLIGHT) * rng.random())
    else:
        part = math.log(SLIGHT) - rng.standard_exponential() / a
    left, moved = math.log(-math.expm1(part)), math.exp(both + part) - math.exp(own)
    needed = _prior_over_proposal(own - both, rest - both, a, b, is_slight)
    needed -= _prior_over_proposal(part, left, a, b, not is_slight) + rng.standard_exponential()
    # The log-likelihood is concave in the weights, so its tangent refuses most tries.
    if not moved * (site.slopes[rare] - site.slopes[other]) > needed:
        return False
    gain = moved * (site.caught[other] - site.caught[rare])
    for h in range(spans):
        change = moved * (site.chances[rare, h] - site.chances[other, h]) / site.mixed[h]
        gain += site.counts[h] * math.log(1 + change)
    if gain > needed:
        site.log_weights[rare], site.log_weights[other] = both + part, both + left
    return gain > needed


@borrowing
def _prior_over_proposal(part: float, left: float, a: float, b: float, is_slight: bool) -> float:
    """From the logarithms of t and 1 − t, to that of the ratio."""
    if is_slight:
        return (b - 1) * left + a * math.log(SLIGHT) - math.log(a)
    return (b - 1) * left + (a - 1) * part + math.log(1 - SLIGHT)
