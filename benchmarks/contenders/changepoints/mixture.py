"""Section 5.2 of the paper: the blocked Gibbs sampler, given every animal's visits."""

import math

import numpy as np

from benchmarks.contenders.changepoints.state import (
    ANIMAL,
    ANIMALS,
    ARRIVAL,
    CAPTURE,
    CATCH,
    CATCHES,
    CYCLES,
    DEPARTURE,
    RISKS,
    STAYS,
    VISITS,
    WEIGHT,
    Chain,
    log_visit,
    take_logarithms,
    tally_visit,
)
from custom_steps.backend.kernels import Floats1, borrowing, inlined, inner
from custom_steps.core.numerics import accepts, copy_into, log_gamma, nudge, poisson

# Metropolis steps on a parameter cost next to nothing beside the animals, so each gets several.
STEPS = 5
VAGUE, EDGE = 0.1, 1e-12


@inlined
def allocate(chain: Chain, i: int, chances: Floats1, rng: np.random.Generator) -> None:
    """Draw an animal's component, and tally it there."""
    number, captures, most = chain.number[0], chain.caught[i, -1], -math.inf
    arrive, depart = chain.arrive, chain.depart
    for c in range(number):
        density = chain.rows[c, ANIMAL] + captures * chain.rows[c, CATCH]
        for v in range(chain.visits[i]):
            density += log_visit(chain, c, arrive[i, v], depart[i, v], arrive[i, v + 1])
        chances[c], most = density, max(most, density)
    total = 0.0
    for c in range(number):
        total += math.exp(chances[c] - most) if chances[c] > most - 37 else 0.0
        chances[c] = total
    point, c = rng.random() * total, 0
    while chances[c] <= point and c < number - 1:
        c += 1
    chain.label[i] = c
    chain.tallies[c, ANIMALS] += 1
    chain.tallies[c, CATCHES] += captures
    for v in range(chain.visits[i]):
        tally_visit(chain, c, arrive[i, v], depart[i, v], arrive[i, v + 1])


@inner
def draw_components(chain: Chain, rng: np.random.Generator) -> int:
    """Returns the number that are occupied."""
    places, occupied = np.zeros(chain.number[0], np.int64), 0
    for c in range(chain.number[0]):
        if chain.tallies[c, ANIMALS]:
            copy_into(chain.tallies[occupied], chain.tallies[c])
            copy_into(chain.rows[occupied], chain.rows[c])
            places[c], occupied = occupied, occupied + 1
    for i in range(len(chain.label)):
        chain.label[i] = places[chain.label[i]]
    _move_settings(chain, occupied, rng)
    extra, shape, rate = np.exp(chain.settings)
    mean = extra * (rate / (1 + rate)) ** shape
    empty = poisson(mean, rng) + (rng.random() * (mean + occupied) < mean)
    chain.number[0] = min(occupied + empty, len(chain.rows))
    chain.tallies[occupied : chain.number[0]] = 0
    for c in range(chain.number[0]):
        row, tally, priors = chain.rows[c], chain.tallies[c], chain.priors
        row[WEIGHT] = rng.gamma(shape + tally[ANIMALS], 1 / (1 + rate))
        misses = tally[RISKS] - tally[CATCHES]
        row[CAPTURE] = _inside(rng.beta(priors[2, 0] + tally[CATCHES], priors[2, 1] + misses))
        for which in (ARRIVAL, DEPARTURE):
            if c < occupied:
                _move_rate(chain, c, which, rng)
            else:
                row[which] = _inside(rng.beta(priors[which - 1, 0], priors[which - 1, 1]))
        take_logarithms(chain, c)
    return occupied


@borrowing
def _inside(probability: float) -> float:
    return min(max(probability, EDGE), 1 - EDGE)


@borrowing
def _move_rate(chain: Chain, c: int, which: int, rng: np.random.Generator) -> None:
    value = chain.rows[c, which]
    current = _rate_density(chain, c, which, value)
    for _ in range(STEPS):
        odds = value / (1 - value) * math.exp(nudge(2.5 / chain.tallies[c, VISITS] ** 0.5, rng))
        trial = _inside(odds / (1 + odds))
        proposed = _rate_density(chain, c, which, trial)
        if accepts(proposed - current, rng):
            value, current = trial, proposed
    chain.rows[c, which] = value


@borrowing
def _rate_density(chain: Chain, c: int, which: int, value: float) -> float:
    """On the logit scale."""
    tally, days, log_not = chain.tallies[c], len(chain.is_open) - 1, math.log1p(-value)
    density = (chain.priors[which - 1, 0] + tally[VISITS]) * math.log(value)
    density += chain.priors[which - 1, 1] * log_not
    if which == ARRIVAL:
        density += (days * tally[ANIMALS] - tally[VISITS]) * log_not
        return density - tally[ANIMALS] * math.log(-math.expm1(days * log_not))
    staying = 1.0
    for length in range(1, days + 1):
        staying *= 1 - value
        if tally[CYCLES + length]:
            density -= tally[CYCLES + length] * math.log1p(-staying)
    return density + tally[STAYS] * log_not


@borrowing
def _move_settings(chain: Chain, occupied: int, rng: np.random.Generator) -> None:
    """Each in turn, and then η and ζ together along their ridge."""
    settings, current = chain.settings, _partition_density(chain, occupied)
    for turn in range(4 * STEPS):
        first, last = (turn % 4, turn % 4) if turn % 4 < 3 else (1, 2)
        step = nudge(1.5, rng)
        for k in range(first, last + 1):
            settings[k] += step
        proposed = _partition_density(chain, occupied)
        if accepts(proposed - current, rng):
            current = proposed
        else:
            for k in range(first, last + 1):
                settings[k] -= step


@borrowing
def _partition_density(chain: Chain, occupied: int) -> float:
    """Equation 5, times the priors of the settings' logarithms."""
    logs = chain.settings
    extra, shape, rate = math.exp(logs[0]), math.exp(logs[1]), math.exp(logs[2])
    log_empty = -shape * math.log1p(1 / rate)
    density = VAGUE * (logs[0] + logs[1] + logs[2] - extra - shape - rate)
    for c in range(occupied):
        size = chain.tallies[c, ANIMALS]
        density += log_gamma(size + shape) - log_gamma(shape) - size * math.log1p(rate)
    density += occupied * (logs[0] + log_empty) + extra * math.expm1(log_empty)
    return density + math.log(math.exp(log_empty) * extra + occupied) - logs[0]
