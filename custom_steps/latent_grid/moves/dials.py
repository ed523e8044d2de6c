"""Move along the ridge on which more animals are each detected less often."""

import math

import numpy as np

from custom_steps.kernels import Floats1, borrowing, inner
from custom_steps.latent_grid.moves.numerics import binomial, call, poisson
from custom_steps.latent_grid.moves.state import (
    ATOMS,
    MOST_ANIMALS,
    TOGETHER,
    Atoms,
    Chain,
    Classes,
    Parameters,
)
from custom_steps.latent_grid.moves.tallies import count_tallies, find_rates, log_ways


@inner
def turn_dial(
    classes: Classes,
    atoms: Atoms,
    parameters: Parameters,
    chain: Chain,
    dial: int,
    shift: float,
    rates: Floats1,
    new_rates: Floats1,
    tallies: Floats1,
    rng: np.random.Generator,
) -> float:
    """Shift detection, scale the intensities against it, and add or remove animals to match.

    Thinning and superposition take one Poisson population to another, so the animals' own
    density cancels. What is left of the Metropolis ratio, but for the remainder, is returned.
    """
    count_tallies(classes, chain.animals, tallies)
    log_ratio = -_log_detections(classes, rates, tallies) - _log_prior(atoms, chain)
    if parameters.dials[dial] >= 0:
        chain.position[parameters.dials[dial]] += shift
    elif parameters.dials[dial] == TOGETHER:
        # Remembered states lie along the ridge, on which a slope must change with the intercept.
        one = chain.memory[int(rng.random() * len(chain.memory))]
        other = chain.memory[int(rng.random() * len(chain.memory))]
        for k in range(len(parameters.free)):
            gap = one[len(atoms.place) + k] - other[len(atoms.place) + k]
            if parameters.in_detection[k] and not math.isnan(gap):
                chain.position[parameters.free[k]] += shift * gap
    if parameters.dials[dial] != ATOMS:
        call(chain.callback, chain.position, chain.model)
    logs = chain.log_atoms
    for s in range(len(atoms.form)):
        if parameters.dial_splits[dial, s]:
            a = atoms.splits[s]
            logit = logs[a] - logs[a + 1] + shift
            logs[a] = min(logit, 0) - math.log1p(math.exp(-abs(logit)))
            logs[a + 1] = logs[a] - logit
    find_rates(atoms, chain.model, logs, classes.cells, new_rates)
    for g in range(len(atoms.prior_rate)):
        a = atoms.splits[-1] + g
        for o in range(len(classes.detected)):
            r = classes.cells + o
            logs[a] += parameters.dial_weights[g, o] * (rates[r] - new_rates[r])
        chain.position[atoms.place[a]] = math.exp(logs[a])
    find_rates(atoms, chain.model, logs, 0, new_rates)
    for c in range(len(chain.animals)):
        old, new = rates[classes.cell[c]], new_rates[classes.cell[c]]
        if not max(old, new) < math.log(MOST_ANIMALS) or math.isnan(new):
            return -np.inf
        if new > old:
            chain.animals[c] += poisson(math.exp(new) - math.exp(old), rng)
        elif chain.animals[c]:
            chain.animals[c] = binomial(chain.animals[c], math.exp(new - old), rng)
    count_tallies(classes, chain.animals, tallies)
    return log_ratio + _log_detections(classes, new_rates, tallies) + _log_prior(atoms, chain)


@borrowing
def _log_detections(classes: Classes, rates: Floats1, tallies: Floats1) -> float:
    total = 0.0
    for o in range(len(classes.detected)):
        seen, missed = classes.cells + o, classes.cells + len(classes.detected) + o
        if tallies[missed] < 0:
            return -np.inf
        total += tallies[seen] * rates[seen] + tallies[missed] * rates[missed]
        if classes.is_count[o]:
            total += log_ways(tallies[missed], classes.detected[o])
    return total


@borrowing
def _log_prior(atoms: Atoms, chain: Chain) -> float:
    """Of the splits' logits and the intensities' logarithms. No dial changes their weights."""
    weights, total = len(atoms.starts) - 1, 0.0
    for a in range(len(chain.log_atoms)):
        total += chain.model[weights + a] * chain.log_atoms[a]
    for g in range(len(atoms.prior_rate)):
        total -= atoms.prior_rate[g] * math.exp(chain.log_atoms[atoms.splits[-1] + g])
    return total
