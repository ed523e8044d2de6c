"""Update the parameters, given the animals."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Ints1, borrowing, inner
from custom_steps.backend.linking import call_address
from custom_steps.core.numerics import (
    accepts,
    adapt,
    copy_into,
    log_gamma,
    log_gamma_variate,
    nudge,
)
from custom_steps.samplers.latent_grid.moves.state import LOGIT, SHARE, Atoms, Chain

# A share stays this far inside (0, 1), where the model's transform of it is finite.
LEAST, MOST = 1e-300, 1 - 2.0**-53


@inner
def move_free(
    atoms: Atoms,
    free: Ints1,
    chain: Chain,
    tallies: Floats1,
    atom_tallies: Floats1,
    gain: float,
    rng: np.random.Generator,
) -> None:
    """Metropolis on each value that is not conjugate, with the splits integrated out."""
    proposed = np.empty(len(chain.model))
    current = _log_density(atoms, chain.model, chain.log_atoms, tallies, atom_tallies)
    for k in range(len(free)):
        before = chain.position[free[k]]
        chain.position[free[k]] += nudge(chain.scales[k], rng)
        call_address(chain.callback, chain.position, proposed)
        density = _log_density(atoms, proposed, chain.log_atoms, tallies, atom_tallies)
        accepted = accepts(density - current, rng)
        if accepted:
            current = density
            copy_into(chain.model, proposed)
        else:
            chain.position[free[k]] = before
        adapt(chain.scales, k, accepted, gain)


@borrowing
def _log_density(
    atoms: Atoms, model: Floats1, log_atoms: Floats1, tallies: Floats1, atom_tallies: Floats1
) -> float:
    weights = len(atoms.starts) - 1
    totals = weights + len(log_atoms)
    density = model[-1] - model[-2]
    if not math.isfinite(density):
        return -np.inf
    for r in range(weights):
        density += tallies[r] * model[r]
    for g in range(len(atoms.prior_rate)):
        density -= math.exp(log_atoms[atoms.splits[-1] + g]) * model[totals + g]
    for s in range(len(atoms.form)):
        weight, tally = 0.0, 0.0
        for a in range(atoms.splits[s], atoms.splits[s + 1]):
            if not model[weights + a] > 0:
                return -np.inf
            weight += model[weights + a]
            tally += atom_tallies[a]
            if atom_tallies[a]:
                density += log_gamma(model[weights + a] + atom_tallies[a])
                density -= log_gamma(model[weights + a])
        if tally:
            density -= log_gamma(weight + tally) - log_gamma(weight)
    return density


@inner
def draw_splits(
    atoms: Atoms, chain: Chain, atom_tallies: Floats1, rng: np.random.Generator
) -> None:
    """Each Beta or Dirichlet from its full conditional."""
    weights = len(atoms.starts) - 1
    for a in range(atoms.splits[-1]):
        chain.log_atoms[a] = log_gamma_variate(chain.model[weights + a] + atom_tallies[a], rng)
    normalise_splits(atoms, chain.log_atoms)


@borrowing
def normalise_splits(atoms: Atoms, logs: Floats1) -> None:
    for s in range(len(atoms.form)):
        largest, total = -np.inf, 0.0
        for a in range(atoms.splits[s], atoms.splits[s + 1]):
            largest = max(largest, logs[a])
        for a in range(atoms.splits[s], atoms.splits[s + 1]):
            total += math.exp(logs[a] - largest)
        total = math.log(total)
        for a in range(atoms.splits[s], atoms.splits[s + 1]):
            logs[a] = logs[a] - largest - total


@inner
def draw_intensities(
    atoms: Atoms, chain: Chain, atom_tallies: Floats1, rng: np.random.Generator
) -> None:
    """From their conditionals under Gamma priors. The remainder holds the true priors' share."""
    weights = len(atoms.starts) - 1
    totals = weights + len(chain.log_atoms)
    for g in range(len(atoms.prior_rate)):
        a = atoms.splits[-1] + g
        drawn = log_gamma_variate(chain.model[weights + a] + atom_tallies[a], rng)
        chain.log_atoms[a] = drawn - math.log(atoms.prior_rate[g] + chain.model[totals + g])
        chain.position[atoms.place[a]] = max(math.exp(chain.log_atoms[a]), LEAST)


@borrowing
def store_splits(atoms: Atoms, chain: Chain) -> None:
    """Write the splits into the position, as the model holds them."""
    logs = chain.log_atoms
    for s in range(len(atoms.form)):
        first = atoms.splits[s]
        if atoms.form[s] == LOGIT:
            chain.position[atoms.place[first]] = logs[first] - logs[first + 1]
        else:
            for a in range(first, first + 1 if atoms.form[s] == SHARE else atoms.splits[s + 1]):
                chain.position[atoms.place[a]] = min(max(math.exp(logs[a]), LEAST), MOST)
