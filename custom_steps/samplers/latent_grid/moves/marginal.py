"""Move the parameters with the animals summed out, which is possible where none is counted.

Drawing animals and parameters in turn is slow wherever the data say far less than the animals
would, as of the ages of birds marked as adults. These moves do not feel that.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, borrowing, inner
from custom_steps.backend.linking import call_address
from custom_steps.core.numerics import accepts, adapt, log_gamma, nudge
from custom_steps.samplers.latent_grid.moves.parameters import normalise_splits
from custom_steps.samplers.latent_grid.moves.refresh import weigh_classes
from custom_steps.samplers.latent_grid.moves.remainder import copy_chain
from custom_steps.samplers.latent_grid.moves.state import MOST_ANIMALS, Atoms, Chain, Classes, Plan
from custom_steps.samplers.latent_grid.moves.tallies import find_rates


@inner
def move_marginally(
    plan: Plan, chain: Chain, before: Chain, rates: Floats1, gain: float, rng: np.random.Generator
) -> None:
    """The animals are stale after this, until every slice has been drawn afresh."""
    classes, atoms, free = plan.classes, plan.atoms, plan.parameters.free
    running, weights = np.empty(len(classes.detected) + 1), np.empty(len(chain.animals))
    shift, scale = np.empty(chain.memory.shape[1]), len(chain.scales) - len(classes.open) - 1
    current, along = 0.0, False
    for step in range(-1, plan.marginal_steps):
        if step >= 0:
            copy_chain(before, chain)
            along = _propose_shift(chain.memory, chain.scales[scale], shift, rng)
            _apply_shift(atoms, chain, free, shift)
            call_address(chain.callback, chain.position, chain.model)
        density = chain.model[-1]
        if density > -np.inf:
            find_rates(atoms, chain.model, chain.log_atoms, 0, rates)
            weigh_classes(classes, rates, False, running, weights)
            density += _log_marginal(classes, atoms, chain, rates, weights)
        kept = step < 0 or accepts(density - current, rng)
        if kept:
            current = density
        else:
            copy_chain(chain, before)
        if along:
            adapt(chain.scales, scale, kept, gain)


@inner
def _propose_shift(memory: Floats2, scale: float, shift: Floats1, rng: np.random.Generator) -> bool:
    """A step in one value, or along the difference of two remembered states: True for that."""
    one, other = int(rng.random() * len(memory)), int(rng.random() * len(memory))
    along = (
        rng.random() < 0.7 and one != other and not math.isnan(memory[one, 0] + memory[other, 0])
    )
    size = nudge(scale if along else 0.4, rng)
    for k in range(len(shift)):
        shift[k] = size * (memory[one, k] - memory[other, k]) if along else 0.0
    if not along:
        shift[int(rng.random() * len(shift))] = size
    return along


@borrowing
def _apply_shift(atoms: Atoms, chain: Chain, free: Ints1, shift: Floats1) -> None:
    """Add to the free values and to the atoms' logarithms, and make each split add up again."""
    logs = chain.log_atoms
    for k in range(len(free)):
        chain.position[free[k]] += shift[len(logs) + k]
    for a in range(len(logs)):
        logs[a] += shift[a]
        if a >= atoms.splits[-1]:
            chain.position[atoms.place[a]] = math.exp(logs[a])
    normalise_splits(atoms, logs)


@borrowing
def _log_marginal(
    classes: Classes, atoms: Atoms, chain: Chain, rates: Floats1, weights: Floats1
) -> float:
    """The log-density of the atoms' logarithms and the free values, but for the remainder."""
    priors, logs = len(rates), chain.log_atoms
    total = -chain.model[-2]
    for s in range(len(atoms.form)):
        weight = 0.0
        for a in range(atoms.splits[s], atoms.splits[s + 1]):
            if not chain.model[priors + a] > 0:
                return -np.inf
            weight += chain.model[priors + a]
            total += chain.model[priors + a] * logs[a] - log_gamma(chain.model[priors + a])
        total += log_gamma(weight)
    for g in range(len(atoms.prior_rate)):
        a = atoms.splits[-1] + g
        rate = atoms.prior_rate[g] + chain.model[priors + len(logs) + g]
        total += chain.model[priors + a] * logs[a] - rate * math.exp(logs[a])
    for o in range(len(classes.detected)):
        # The weights count every chance of detection as a miss.
        odds = rates[classes.cells + o] - rates[classes.cells + len(classes.detected) + o]
        total += classes.detected[o] * odds
    for s in range(len(classes.open)):
        largest, later = -np.inf, 0.0
        for c in range(classes.starts[s + 1] - 1, classes.starts[s] - 1, -1):
            if classes.open[s]:
                if not weights[c] < math.log(MOST_ANIMALS):
                    return -np.inf
                total += math.exp(weights[c])
            elif weights[c] > largest:
                largest, later = weights[c], later * math.exp(largest - weights[c]) + 1
            else:
                later += math.exp(weights[c] - largest)
            if classes.joins[c]:
                total += classes.joins[c] * (largest + math.log(later))
    return total
