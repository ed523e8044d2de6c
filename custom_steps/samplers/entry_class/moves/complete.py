"""Moves given every animal's component, entry and exit."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints3, borrowing, inlined, inner
from custom_steps.core.numerics import (
    accepts,
    adapt,
    log_expit,
    log_gamma,
    log_gamma_variate,
    nudge,
)
from custom_steps.samplers.entry_class.latents import ENTRIES, EXITS, PRESENT
from custom_steps.samplers.entry_class.moves.dials import log_total, partner, settle_slots, shift
from custom_steps.samplers.entry_class.moves.priors import PRECISION, row_density
from custom_steps.samplers.entry_class.moves.rates import expit
from custom_steps.samplers.entry_class.moves.state import Layout, Plan, Work
from custom_steps.samplers.entry_class.sightings import CAUGHT, LOST
from custom_steps.samplers.entry_class.tables import CAPTURE

STEPS = 3


@inner
def draw_entry(plan: Plan, x: Floats1, lives: Ints3, row: int, rng: np.random.Generator) -> None:
    """Move the evenness with the shares integrated out, and then draw them."""
    moves = plan.moves
    first, slot, weights = moves.entries[row, 0], moves.entries[row, 1], moves.weights[row]
    entries = np.zeros(len(weights))
    for g in range(len(lives)):
        for k in range(len(weights)):
            entries[k] += moves.entering[row, g] * lives[g, ENTRIES, k]
    apart = moves.entries[row, 3]
    at_start, own, weights, entries = entries[0], weights[0], weights[apart:], entries[apart:]
    if moves.entries[row, 2]:
        current = _evenness_density(plan.priors.rows, slot, x[slot], weights, entries)
        for _ in range(STEPS):
            value = x[slot] + nudge(0.8, rng)
            proposed = _evenness_density(plan.priors.rows, slot, value, weights, entries)
            if accepts(proposed - current, rng):
                x[slot], current = value, proposed
    evenness, start, later, rest = math.exp(x[slot]), first + apart, 0.0, 0.0
    for k in range(len(weights)):
        x[start + k] = log_gamma_variate(evenness * weights[k] + entries[k], rng)
        later += entries[k]
    if apart:
        logit = log_gamma_variate(own + at_start, rng) - log_gamma_variate(own + later, rng)
        x[first], rest = log_expit(logit), log_expit(-logit)
    total = log_total(x, start, start + len(weights))
    for k in range(len(weights)):
        x[start + k] = x[start + k] - total + rest


@borrowing
def _evenness_density(
    rows: Floats2, slot: int, u: float, weights: Floats1, entries: Floats1
) -> float:
    """The prior, and the Dirichlet-multinomial probability of the entries."""
    density, evenness, weight, animals = row_density(rows, slot, u), math.exp(u), 0.0, 0.0
    for k in range(len(weights)):
        weight, animals = weight + evenness * weights[k], animals + entries[k]
        density += _log_rising(evenness * weights[k], entries[k])
    return density - _log_rising(weight, animals)


@borrowing
def _log_rising(start: float, count: float) -> float:
    if count > 12:
        return log_gamma(start + count) - log_gamma(start)
    product = 1.0
    for k in range(int(count)):
        product *= start + k
    return math.log(product) if count else 0.0


@borrowing
def move_columns(
    plan: Plan, work: Work, lives: Ints3, scales: Floats1, gain: float, rng: np.random.Generator
) -> None:
    """A Metropolis step for each slot that applies at one time alone."""
    x, layout, dials, columns = work.x, plan.layout, plan.moves.dials, plan.moves.columns
    first = len(dials) - len(columns)
    for k in range(len(columns)):
        slot, rate = dials[first + k, 0], dials[first + k, 1]
        other = partner(slot, dials[first + k, 2], dials[first + k, 3], rng)
        one, another = columns[k], columns[k + other - slot]
        log_ratio = -_column_density(layout, x, work.tallies, lives, rate, one, another)
        log_ratio += shift(plan, work, slot, other, nudge(scales[slot], rng), False)
        log_ratio += _column_density(layout, x, work.tallies, lives, rate, one, another)
        accepted = accepts(log_ratio, rng)
        settle_slots(work, slot, other, accepted)
        adapt(scales, slot, accepted, gain)


@inlined
def _column_density(
    layout: Layout, x: Floats1, tallies: Floats2, lives: Ints3, rate: int, one: int, another: int
) -> float:
    """The binomial log-likelihood of capture or survival at one time, or at two."""
    density, spread = 0.0, math.exp(x[layout.spread[rate]])
    for g in range(len(lives)):
        if layout.twin[rate, g] < g:
            continue
        absence = x[layout.absence[g]]
        in_area = 1.0 if absence == -math.inf else expit(-absence)
        for k in range(1 + (another != one)):
            t = another if k else one
            successes, failures = _outcomes(layout, tallies, lives, rate, g, t)
            value = expit(x[layout.level[rate, g, t]] + spread * x[layout.effect[rate, t]])
            value = value * in_area if rate == CAPTURE else value ** layout.lags[t]
            if successes:
                density += successes * math.log(value)
            if failures:
                density += failures * math.log(1 - value)
    return density


@inlined
def _outcomes(
    layout: Layout, tallies: Floats2, lives: Ints3, rate: int, twin: int, t: int
) -> tuple[float, float]:
    """Those caught and missed, or those that stayed and left, in a component and its twins."""
    successes = failures = 0.0
    width = lives.shape[2]
    for g in range(twin, len(lives)):
        if layout.twin[rate, g] == twin and rate == CAPTURE:
            successes += tallies[g, CAUGHT * width + t]
            failures += lives[g, PRESENT, t] - tallies[g, CAUGHT * width + t]
        elif layout.twin[rate, g] == twin:
            last = layout.starts[t + 1] - 1
            released = lives[g, PRESENT, last] - tallies[g, LOST * width + last]
            successes += released - lives[g, EXITS, t]
            failures += lives[g, EXITS, t]
    return successes, failures


@borrowing
def move_spreads(plan: Plan, x: Floats1, rng: np.random.Generator) -> None:
    """Move each spread with its effects on the logit held, so that the data have no say."""
    rows, spreads = plan.priors.rows, plan.moves.spreads
    for k in range(len(spreads)):
        slot, start, stop = spreads[k, 0], spreads[k, 1], spreads[k, 2]
        squares, factor = 0.0, 1.0
        for place in range(start, stop):
            squares += rows[place, PRECISION] * x[place] ** 2
        for _ in range(STEPS):
            step = nudge(1.5 / math.sqrt(stop - start), rng)
            log_ratio = row_density(rows, slot, x[slot] + step) - row_density(rows, slot, x[slot])
            log_ratio -= squares * math.expm1(-2 * step) / 2 + (stop - start - 1) * step
            if accepts(log_ratio, rng):
                x[slot] += step
                squares, factor = squares * math.exp(-2 * step), factor * math.exp(-step)
        # Rounding must not carry the sum away from zero, as the factors would compound it.
        mean = 0.0
        for place in range(start, stop):
            mean += x[place] / (stop - start)
        for place in range(start, stop):
            x[place] = (x[place] - mean) * factor
