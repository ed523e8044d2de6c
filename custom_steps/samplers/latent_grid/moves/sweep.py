"""The order of the moves.

A sweep first moves with the splits integrated out: the counted animals, and then the free
parameters. It draws the splits and intensities, and ends with the moves that need their values.
"""

import numpy as np

from custom_steps.backend.kernels import Kernel
from custom_steps.backend.linking import call_address
from custom_steps.samplers.latent_grid.moves.counted import move_counted
from custom_steps.samplers.latent_grid.moves.dials import turn_dials
from custom_steps.samplers.latent_grid.moves.marginal import move_marginally
from custom_steps.samplers.latent_grid.moves.margins import slopes_hold
from custom_steps.samplers.latent_grid.moves.parameters import (
    draw_intensities,
    draw_splits,
    move_free,
    store_splits,
)
from custom_steps.samplers.latent_grid.moves.refresh import refresh
from custom_steps.samplers.latent_grid.moves.remainder import (
    copy_chain,
    keeps,
    spare,
    store_animals,
)
from custom_steps.samplers.latent_grid.moves.state import Chain, Plan
from custom_steps.samplers.latent_grid.moves.tallies import count_atoms, count_tallies, find_rates


@Kernel
def run_sweeps(plan: Plan, chain: Chain, sweeps: int, gain: float, rng: np.random.Generator) -> int:
    """Change the chain in place. Proposals adapt at the rate `gain`. Returns the steps accepted."""
    classes, atoms, before = plan.classes, plan.atoms, spare(chain)
    rates = np.empty(len(atoms.starts) - 1)
    tallies, atom_tallies = np.empty(len(rates) + 1), np.empty(len(atoms.place))
    call_address(chain.callback, chain.position, chain.model)
    accepted = 0
    for _ in range(sweeps):
        count_tallies(classes, chain.animals, tallies)
        count_atoms(atoms, tallies, atom_tallies)
        if plan.walks and slopes_hold(plan.lattice, classes.cell, chain.model):
            accepted += move_counted(plan, chain, before, tallies, atom_tallies, gain, rng)
            count_tallies(classes, chain.animals, tallies)
            count_atoms(atoms, tallies, atom_tallies)
        if len(plan.parameters.free):
            move_free(atoms, plan.parameters.free, chain, tallies, atom_tallies, gain, rng)
        draw_splits(atoms, chain, atom_tallies, rng)
        if len(atoms.prior_rate):
            copy_chain(before, chain)
            draw_intensities(atoms, chain, atom_tallies, rng)
            keeps(chain, before, plan.place, 0.0, rng)
        if plan.marginal_steps:
            move_marginally(plan, chain, before, rates, gain, rng)
        if plan.moves_animals:
            find_rates(atoms, chain.model, chain.log_atoms, 0, rates)
            refresh(plan, chain, before, rates, tallies, gain, rng)
            turn_dials(plan, chain, before, rates, tallies, gain, rng)
    store_animals(chain, plan.place)
    store_splits(atoms, chain)
    return accepted
