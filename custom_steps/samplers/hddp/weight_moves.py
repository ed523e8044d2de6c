"""Moves of the weights, shares and intensities of a mixture that is seen through captures."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Ints2, borrowing, inner, summing
from custom_steps.core.numerics import (
    LARGEST_MEAN,
    accepts,
    binomial,
    copy_into,
    log_gamma_variate,
    poisson,
)
from custom_steps.likelihoods.stopover.layout import SITE, SPAN_SITE, SPANS, SpanLayout, Workspace
from custom_steps.likelihoods.stopover.likelihood import span_chances
from custom_steps.samplers.hddp.gibbs import (
    ALPHA,
    GAMMA,
    REST,
    HDDPChain,
    HDDPConstants,
    draw_tables,
    evaluate,
    fill_means,
    normalise,
    shape_of,
)

# A component whose log-weight is below this at every site has no animals, and costs nothing.
NEGLIGIBLE = -18.0
RATE_UPDATES = 6  # In each call of `update_rates`.
# A component is rare if its shape is below this, which leaves most sites next to none of it.
RARE, SLIGHT = 1.0, 0.05
TRIES = 6  # For each rare component at each site.


class Captures(NamedTuple):
    """The data, and each component's column: its chance of each span, and of being seen."""

    counts: Ints1  # (spans,)
    catches: Floats1  # (cells,), within the spans
    misses: Floats1
    kept: float  # The share of the animals that these are: below 1 only as tuning begins.
    alpha: int  # The place of log α in a position, or −1 if it has none.
    seasons: Floats1  # (sites,): how many each has.
    intensity: Ints1  # (sites,): places in a position.
    in_hmc: Ints1  # Places too, as in `HDDPTerms`.
    columns: Floats2  # (K, spans + seasons)
    is_current: Ints1  # (K,): whether a column suits the component and capture as they are now.


@borrowing
def least_shape(data: Captures) -> float:
    """Below this, α times a share has little chance of giving any site an animal."""
    return 0.02 / len(data.seasons)


@inner
def refresh_columns(
    model: HDDPConstants,
    state: HDDPChain,
    data: Captures,
    layout: SpanLayout,
    scratch: Workspace,
    least: float,
) -> Ints1:
    """List the active components and any with a shape above `least`, and update their columns."""
    listed, means, shape = data.is_current.copy(), np.empty((len(model.basis), 2)), np.empty(3)
    count = 0
    for k in range(len(listed)):
        most = math.inf if shape_of(state, k) > least else -math.inf
        for j in range(len(data.seasons)):
            most = max(most, state.log_weights[j, k])
        listed[count], count = k, count + (most > NEGLIGIBLE)
    active = listed[:count].copy()
    for k in active:
        if not data.is_current[k]:
            fill_means(model.basis, state.coefficients[k], means)
            shape[0], shape[2] = 1 / state.roots[k, 0, 0], 1 / state.roots[k, 1, 1]
            shape[1] = -state.roots[k, 1, 0] * shape[2]
            span_chances(layout, scratch, means, shape, data.columns[k])
            data.is_current[k] = 1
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
    members: Ints2,
    data: Captures,
    layout: SpanLayout,
    listed: Ints1,
    rates: Floats2,
    rng: Generator,
) -> None:
    """Make the animals that were caught the members. `rates` has a row for each listed."""
    columns, count = data.columns, len(listed)
    for j in range(len(members)):
        for k in range(members.shape[1]):
            members[j, k] = 0
    sums = np.empty(count)
    for h in range(len(data.counts)):
        left, j, total = data.counts[h], layout.spans[h, SPAN_SITE], 0.0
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
    state: HDDPChain, data: Captures, layout: SpanLayout, listed: Ints1, rng: Generator
) -> None:
    """Add the animals that were never caught to the members, by thinning."""
    seen = np.empty(len(data.seasons))
    for k in listed:
        sum_by_site(layout, data.columns[k], seen)
        for j in range(len(seen)):
            rate = data.kept * state.given[data.intensity[j]] * math.exp(state.log_weights[j, k])
            mean = min(rate * (data.seasons[j] - seen[j]), LARGEST_MEAN)
            state.members[j, k] += poisson(mean, rng)


@inner
def update_rates(
    model: HDDPConstants,
    state: HDDPChain,
    data: Captures,
    layout: SpanLayout,
    listed: Ints1,
    rng: Generator,
) -> None:
    """Draw each component's share and intensities, and leave the caught in `HDDPChain.members`.

    The uncaught are summed out: a component that is seldom caught can hold most of the animals, and
    drawing those would fix its weight. With u[j] ~ Gamma(α, ω[j]), the intensities λ[j, k] are
    independent Gamma(a[k], u[j]), for a = α × the shares, but for a factor p(ω) ω. Given the caught
    and their tables, a and λ are conjugate. The priors of α and ω accept or refuse that draw.
    """
    (sites, components), given, result = state.members.shape, state.given, state.result
    # The last row is for the components that are not listed.
    rates, seen = np.zeros((len(listed) + 1, sites)), np.zeros((len(listed), sites))
    shapes, proposed, scales = state.log_shares.copy(), np.empty(sites), np.empty(sites)
    for k in range(components):
        shapes[k], row = shape_of(state, k), len(listed)
        for i in range(len(listed)):
            row = i if listed[i] == k else row
        for j in range(sites):
            state.log_weights[j, k] += math.log(given[data.intensity[j]])
            rates[row, j] += math.exp(state.log_weights[j, k])
    for i, k in enumerate(listed):
        sum_by_site(layout, data.columns[k], seen[i])
    current, before = _set_rates(model, state, data, rates, result[ALPHA]), proposed.copy()
    log_alpha = math.log(result[ALPHA])
    for _ in range(RATE_UPDATES):
        allocate(state.members, data, layout, listed, rates, rng)
        for j in range(sites):
            scales[j] = math.exp(log_gamma_variate(result[ALPHA], rng)) / given[data.intensity[j]]
        for i, k in enumerate(listed):
            shape, alpha, tables, exposure = shapes[k], result[ALPHA], 0, 0.0
            if shape > least_shape(data) and data.alpha >= 0:
                for j in range(sites):
                    tables += draw_tables(state.members[j, k], shape, rng)
                    exposure += math.log1p(data.kept * seen[i, j] / scales[j])
                power = result[GAMMA] / components + tables
                shape = math.exp(log_gamma_variate(power, rng)) / exposure
            if not shape > least_shape(data):
                continue
            copy_into(before, rates[i])
            for j in range(sites):
                proposed[j] = log_gamma_variate(shape + state.members[j, k], rng)
                proposed[j] -= math.log(scales[j] + data.kept * seen[i, j])
                rates[i, j] = math.exp(proposed[j])
            others = 0.0
            for other in range(components):
                others += shapes[other] * (other != k)
            density = _set_rates(model, state, data, rates, others + shape)
            if accepts(density - current, rng):
                current, shapes[k] = density, shape
                for j in range(sites):
                    state.log_weights[j, k] = proposed[j]
            else:
                copy_into(rates[i], before)
                _set_rates(model, state, data, rates, alpha)
    for k in range(components):
        if shapes[k] > least_shape(data):
            state.log_shares[k] = math.log(shapes[k])
        else:
            state.log_shares[k] += log_alpha
    normalise(state.log_shares)
    for j in range(sites):
        normalise(state.log_weights[j])


@borrowing
def _set_rates(
    model: HDDPConstants, state: HDDPChain, data: Captures, rates: Floats2, alpha: float
) -> float:
    """Put ω and α in the position, and return the part of the density that is not conjugate."""
    density = 0.0
    for j in range(rates.shape[1]):
        intensity = 0.0
        for i in range(len(rates)):
            intensity += rates[i, j]
        state.given[data.intensity[j]], density = intensity, density + math.log(intensity)
    if data.alpha >= 0:
        state.given[data.alpha] = math.log(alpha)
    evaluate(model.address, state.given, state.result)
    density += state.result[REST] - state.result[GAMMA] * math.log(state.result[ALPHA])
    return density if math.isfinite(density) else -math.inf


class SiteArrays(NamedTuple):
    """One site at a time."""

    chances: Floats2  # (listed, spans): of a span under each component.
    counts: Floats1  # (spans,)
    mixed: Floats1  # (spans,): the chance under the mixture.
    caught: Floats1  # (listed,): a component's expected catch, were all the weight its own.
    slopes: Floats1  # (listed,): of the log-likelihood in its weight.
    log_weights: Floats1


@inner
def transfer_weights(
    state: HDDPChain, data: Captures, layout: SpanLayout, listed: Ints1, rng: Generator
) -> None:
    """Give a rare component much of another's weight at one site, or take it back, in one step.

    An unusual site may or may not have a component of its own. Moves that are given the members
    grow one an animal at a time, and so seldom pass between those states. Here the animals are
    summed out. The part t of two components' weight that the rare one holds has a Beta prior, and
    is proposed across `SLIGHT`: uniformly above, and as t^(a − 1) below. Pairs are chosen by their
    shapes, which stay as they are, among those sure to be listed.
    """
    shapes, odds = np.empty(len(listed)), np.empty(len(listed))
    latest, earlier, spans = _seasons_by_site(len(data.seasons), layout.seasons)
    for i, k in enumerate(listed):
        shapes[i] = shape_of(state, k)
        odds[i] = math.sqrt(shapes[i]) * (shapes[i] > least_shape(data))
    rows = np.empty(len(listed)), np.empty(len(listed)), np.empty(len(listed))
    site = SiteArrays(np.empty((len(listed), spans)), np.empty(spans), np.empty(spans), *rows)
    for j in range(len(data.seasons)):
        for i, k in enumerate(listed):
            site.caught[i], site.log_weights[i] = 0.0, state.log_weights[j, k]
        spans = _gather(data, layout.seasons, listed, latest[j], earlier, site)
        for i in range(len(listed)):
            site.caught[i] *= data.kept * state.given[data.intensity[j]]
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
    data: Captures, seasons: Ints2, listed: Ints1, season: int, earlier: Ints1, site: SiteArrays
) -> int:
    """From a site's latest season back. Returns how many spans it has."""
    spans = 0
    while season >= 0:
        for i in range(len(listed)):
            site.caught[i] += data.columns[listed[i], len(data.counts) + season]
        for h in range(seasons[season, SPANS], seasons[season + 1, SPANS]):
            for i in range(len(listed)):
                site.chances[i, spans] = data.columns[listed[i], h]
            site.counts[spans] = data.counts[h]
            spans += data.counts[h] > 0
        season = earlier[season]
    return spans


@summing
def _mix(site: SiteArrays, spans: int) -> None:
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
def _pick(odds: Floats1, rng: Generator) -> int:
    left, chosen = rng.random() * odds.sum(), 0
    for i in range(len(odds)):
        if odds[i] > 0 and left >= 0:
            chosen, left = i, left - odds[i]
    return chosen


@inner
def _transfer(
    site: SiteArrays, spans: int, shapes: Floats1, rare: int, other: int, rng: Generator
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
