"""Move along the ridge on which more animals are each detected less often.

Both moves scale the intensities, and add or remove animals to match. Thinning and superposition
take one Poisson population to another, so the animals' own density cancels. Each returns what is
left of the Metropolis ratio, but for the remainder.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, borrowing, inner
from custom_steps.backend.linking import call_address
from custom_steps.core.numerics import JITTER, adapt, binomial, copy_into, log_expit, nudge, poisson
from custom_steps.samplers.latent_grid.moves.remainder import copy_chain, keeps
from custom_steps.samplers.latent_grid.moves.state import ATOMS, MOST_ANIMALS, TOGETHER, Chain, Plan
from custom_steps.samplers.latent_grid.moves.tallies import (
    count_atoms,
    count_tallies,
    find_rates,
    log_ways,
)


@inner
def turn_dials(
    plan: Plan,
    chain: Chain,
    before: Chain,
    rates: Floats1,
    tallies: Floats1,
    gain: float,
    rng: np.random.Generator,
) -> None:
    parameters, new_rates = plan.parameters, np.empty(len(rates))
    for dial in range(len(parameters.dials)):
        scale = len(parameters.free) + len(parameters.turnover) + dial
        size = chain.scales[scale]
        copy_chain(before, chain)
        if parameters.dials[dial] == ATOMS:
            log_ratio = _turn_conjugate_dial(
                plan, chain, dial, size, rates, new_rates, tallies, rng
            )
        else:
            log_ratio = _turn_free_dial(plan, chain, dial, size, rates, new_rates, tallies, rng)
        kept = keeps(chain, before, plan.place, log_ratio, rng)
        if kept:
            copy_into(rates, new_rates)
        adapt(chain.scales, scale, kept, gain)


@inner
def _turn_free_dial(
    plan: Plan,
    chain: Chain,
    dial: int,
    scale: float,
    rates: Floats1,
    new_rates: Floats1,
    tallies: Floats1,
    rng: np.random.Generator,
) -> float:
    """Shift the free values behind detection, and keep the expected counts as they were."""
    classes, atoms, parameters, shift = plan.classes, plan.atoms, plan.parameters, nudge(scale, rng)
    count_tallies(classes, chain.animals, tallies)
    before = _log_density(plan, chain, rates, tallies)
    if parameters.dials[dial] == TOGETHER:
        # Remembered states lie along the ridge, on which a slope must change with the intercept.
        one = chain.memory[int(rng.random() * len(chain.memory))]
        other = chain.memory[int(rng.random() * len(chain.memory))]
        for k in range(len(parameters.free)):
            gap = one[len(atoms.place) + k] - other[len(atoms.place) + k]
            if parameters.in_detection[k] and not math.isnan(gap):
                chain.position[parameters.free[k]] += shift * gap
    else:
        chain.position[parameters.dials[dial]] += shift
    call_address(chain.callback, chain.position, chain.model)
    find_rates(atoms, chain.model, chain.log_atoms, classes.cells, new_rates)
    for g in range(len(atoms.prior_rate)):
        for o in range(len(classes.detected)):
            fall = rates[classes.cells + o] - new_rates[classes.cells + o]
            chain.log_atoms[atoms.splits[-1] + g] += parameters.dial_weights[g, o] * fall
    if not _follow_intensities(plan, chain, rates, new_rates, tallies, rng):
        return -np.inf
    return _log_density(plan, chain, new_rates, tallies) - before


@inner
def _turn_conjugate_dial(
    plan: Plan,
    chain: Chain,
    dial: int,
    scale: float,
    rates: Floats1,
    new_rates: Floats1,
    tallies: Floats1,
    rng: np.random.Generator,
) -> float:
    """Scale the animals first. The odds of detection then follow the misses that came of it."""
    atoms, turned, logs = plan.atoms, plan.parameters.dial_atoms[dial], chain.log_atoms
    old, new = np.empty(len(logs)), np.empty(len(logs))
    count_tallies(plan.classes, chain.animals, tallies)
    count_atoms(atoms, tallies, old)
    before = _log_density(plan, chain, rates, tallies)
    # Where few animals are missed, there is little room to scale them.
    growth = nudge(scale, rng) * _share_missed(plan, dial, old)
    for a in range(atoms.splits[-1], len(logs)):
        logs[a] += growth * turned[a]
    if not _follow_intensities(plan, chain, rates, new_rates, tallies, rng):
        return -np.inf
    count_atoms(atoms, tallies, new)
    # Sizes are log-uniform, so the way back is as likely as the way here, if it is in range.
    if abs(math.log(abs(growth) / (scale * _share_missed(plan, dial, new)))) > JITTER:
        return -np.inf
    for a in range(atoms.splits[-1]):
        if turned[a]:
            logit = logs[a] - logs[a + 1] + math.log((old[a + 1] + 1) / (new[a + 1] + 1))
            logs[a] = log_expit(logit)
            logs[a + 1] = logs[a] - logit
    find_rates(atoms, chain.model, logs, plan.classes.cells, new_rates)
    return _log_density(plan, chain, new_rates, tallies) - before


@borrowing
def _share_missed(plan: Plan, dial: int, atom_tallies: Floats1) -> float:
    detected, missed = 0.0, 1.0
    for a in range(plan.atoms.splits[-1]):
        if plan.parameters.dial_atoms[dial, a]:
            detected, missed = detected + atom_tallies[a], missed + atom_tallies[a + 1]
    return missed / (detected + missed)


@inner
def _follow_intensities(
    plan: Plan,
    chain: Chain,
    rates: Floats1,
    new_rates: Floats1,
    tallies: Floats1,
    rng: np.random.Generator,
) -> bool:
    """Bring the animals and their tallies to the chain's new rates. False if they cannot be."""
    classes, atoms = plan.classes, plan.atoms
    for a in range(atoms.splits[-1], len(chain.log_atoms)):
        chain.position[atoms.place[a]] = math.exp(chain.log_atoms[a])
    find_rates(atoms, chain.model, chain.log_atoms, 0, new_rates)
    for c in range(len(chain.animals)):
        old, new = rates[classes.cell[c]], new_rates[classes.cell[c]]
        if not (old < math.log(MOST_ANIMALS) and new < math.log(MOST_ANIMALS)):
            return False
        if new > old:
            chain.animals[c] += poisson(math.exp(new) - math.exp(old), rng)
        elif chain.animals[c]:
            chain.animals[c] = binomial(chain.animals[c], math.exp(new - old), rng)
    count_tallies(classes, chain.animals, tallies)
    for r in range(classes.cells + len(classes.detected), len(rates)):  # noqa: SIM110
        if tallies[r] < 0:
            return False
    return True


@borrowing
def _log_density(plan: Plan, chain: Chain, rates: Floats1, tallies: Floats1) -> float:
    """Of the counts, the splits' logits and the intensities' logarithms.

    No dial changes the weights of the priors, so their constants cancel.
    """
    classes, atoms, total = plan.classes, plan.atoms, 0.0
    for o in range(len(classes.detected)):
        seen, missed = classes.cells + o, classes.cells + len(classes.detected) + o
        total += tallies[seen] * rates[seen] + tallies[missed] * rates[missed]
        total += log_ways(tallies[missed], classes.detected[o])
    for a in range(len(chain.log_atoms)):
        total += chain.model[len(rates) + a] * chain.log_atoms[a]
    for g in range(len(atoms.prior_rate)):
        total -= atoms.prior_rate[g] * math.exp(chain.log_atoms[atoms.splits[-1] + g])
    return total
