"""The order of the moves.

A sweep first moves with the splits integrated out: the counted animals, and then the free
parameters. It draws the splits and intensities, and ends with the moves that need their values.
"""

import numpy as np

from custom_steps.kernels import Floats1, Kernel, inner
from custom_steps.latent_grid.moves.dials import turn_conjugate_dial, turn_free_dial
from custom_steps.latent_grid.moves.marginal import (
    apply_shift,
    log_marginal,
    propose_shift,
)
from custom_steps.latent_grid.moves.margins import (
    draw_animals,
    find_coordinates,
    shift_turnover,
    slopes_hold,
)
from custom_steps.latent_grid.moves.numerics import (
    accepts,
    adapt,
    call,
    copy_into,
    jittered,
    nudge,
)
from custom_steps.latent_grid.moves.parameters import (
    draw_intensities,
    draw_splits,
    move_free,
    store_splits,
)
from custom_steps.latent_grid.moves.refresh import (
    counts_allow,
    redraw_closed,
    redraw_open,
    weigh_classes,
)
from custom_steps.latent_grid.moves.remainder import copy_chain, keeps, spare, store_animals
from custom_steps.latent_grid.moves.state import ATOMS, Chain, Plan
from custom_steps.latent_grid.moves.tallies import count_atoms, count_tallies, find_rates
from custom_steps.latent_grid.moves.walk import find_shape, find_terms, log_density, walk


@Kernel
def run_sweeps(plan: Plan, chain: Chain, sweeps: int, gain: float, rng: np.random.Generator) -> int:
    """Change the chain in place. Proposals adapt at the rate `gain`. Returns the steps accepted."""
    classes, atoms, before = plan.classes, plan.atoms, spare(chain)
    rates = np.empty(len(atoms.starts) - 1)
    tallies, atom_tallies = np.empty(len(rates) + 1), np.empty(len(atoms.place))
    call(chain.callback, chain.position, chain.model)
    accepted = 0
    for _ in range(sweeps):
        count_tallies(classes, chain.animals, tallies)
        count_atoms(atoms, tallies, atom_tallies)
        if plan.walks and slopes_hold(plan.lattice, classes.cell, chain.model):
            accepted += _move_counted(plan, chain, before, tallies, atom_tallies, gain, rng)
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
            _move_marginally(plan, chain, before, rates, gain, rng)
        if plan.moves_animals:
            find_rates(atoms, chain.model, chain.log_atoms, 0, rates)
            _refresh(plan, chain, before, rates, tallies, gain, rng)
            _turn_dials(plan, chain, before, rates, tallies, gain, rng)
    store_animals(chain, plan.place)
    store_splits(atoms, chain)
    return accepted


@inner
def _move_counted(
    plan: Plan,
    chain: Chain,
    before: Chain,
    tallies: Floats1,
    atom_tallies: Floats1,
    gain: float,
    rng: np.random.Generator,
) -> int:
    """Walks on the lattice, then the turnover moves. After each, the remainder has its say."""
    classes, atoms, lattice, turnover = (
        plan.classes,
        plan.atoms,
        plan.lattice,
        plan.parameters.turnover,
    )
    size = len(lattice.sign)
    terms, earlier, base, slope = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    running, weights = np.empty(len(classes.detected) + 1), np.empty(len(chain.animals))
    find_coordinates(lattice, chain.animals, terms)
    find_terms(classes, atoms, lattice, tallies, atom_tallies, terms)
    accepted = 0
    for move in range(-plan.walks, len(turnover)):
        copy_chain(before, chain)
        copy_into(earlier, terms)
        weigh_classes(classes, chain.model, True, running, weights)
        constant = find_shape(atoms, lattice, chain.model, weights, base, slope)
        scale, kept = len(plan.parameters.free) + move, True
        if move < 0:
            # Some walks are short, in case the remainder would refuse every long one.
            steps = plan.steps if rng.random() < 0.7 else int(plan.steps ** rng.random())
            accepted += walk(lattice, terms, base, slope, steps, rng)
        else:
            current = constant + log_density(lattice, terms, base, slope)
            shift = nudge(chain.scales[scale], rng)
            if turnover[move] != ATOMS:
                chain.position[turnover[move]] += shift
                shift = 0.0
                call(chain.callback, chain.position, chain.model)
                weigh_classes(classes, chain.model, True, running, weights)
                constant = find_shape(atoms, lattice, chain.model, weights, base, slope)
            kept = chain.model[-2] < np.inf and slopes_hold(lattice, classes.cell, chain.model)
            if kept:
                shift_turnover(lattice, classes.cell, terms, before.model, chain.model, shift)
                kept = accepts(constant + log_density(lattice, terms, base, slope) - current, rng)
        if kept:
            for a in range(len(atom_tallies)):
                atom_tallies[a] = terms[len(lattice.plus) + a]
            draw_intensities(atoms, chain, atom_tallies, rng)
            if plan.watched:
                draw_animals(lattice, terms, chain.animals, rng)
            kept = keeps(chain, before, plan.place, 0.0, rng)
        if not kept:
            copy_chain(chain, before)
            copy_into(terms, earlier)
        if move >= 0:
            adapt(chain.scales, scale, kept, gain)
        elif plan.parameters.hyper:
            # These change no rate, so the rates' stale tallies cancel.
            hyper, first = plan.parameters.free[: plan.parameters.hyper], len(lattice.plus)
            current_tallies = terms[first : first + len(atom_tallies)]
            move_free(atoms, hyper, chain, tallies, current_tallies, gain, rng)
    if not plan.watched:
        draw_animals(lattice, terms, chain.animals, rng)
    return accepted


@inner
def _move_marginally(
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
            along = propose_shift(chain.memory, chain.scales[scale], shift, rng)
            apply_shift(atoms, chain, free, shift)
            call(chain.callback, chain.position, chain.model)
        density = chain.model[-1]
        if density > -np.inf:
            find_rates(atoms, chain.model, chain.log_atoms, 0, rates)
            weigh_classes(classes, rates, False, running, weights)
            density += log_marginal(classes, atoms, chain, rates, weights)
        kept = step < 0 or accepts(density - current, rng)
        if kept:
            current = density
        else:
            copy_chain(chain, before)
        if along:
            adapt(chain.scales, scale, kept, gain)


@inner
def _refresh(
    plan: Plan,
    chain: Chain,
    before: Chain,
    rates: Floats1,
    tallies: Floats1,
    gain: float,
    rng: np.random.Generator,
) -> None:
    """Redraw each slice: exactly, or in part where counts or the remainder must agree."""
    classes, animals = plan.classes, chain.animals
    running, drawn = np.empty(len(classes.detected) + 1), np.empty(len(animals), np.int64)
    weights, shares = np.empty(len(animals)), np.empty(len(animals))
    weigh_classes(classes, rates, False, running, weights)
    for s in range(len(classes.open)):
        start, stop = classes.starts[s], classes.starts[s + 1]
        scale, fraction, kept = len(chain.scales) - len(classes.open) + s, 1.0, True
        if classes.counted[s] or plan.watched:
            fraction = min(jittered(chain.scales[scale], rng), 1.0)
        if classes.open[s]:
            redraw_open(animals, weights, start, stop, fraction, drawn, rng)
        else:
            redraw_closed(
                animals, classes.joins, weights, start, stop, fraction, shares, drawn, rng
            )
        if classes.counted[s]:
            kept = counts_allow(classes, animals, drawn, start, stop, rates, tallies, running, rng)
        if kept:
            if plan.watched:
                copy_chain(before, chain)
            for c in range(start, stop):
                animals[c] = drawn[c]
            if plan.watched and not keeps(chain, before, plan.place, 0.0, rng):
                kept = False
                count_tallies(classes, animals, tallies)
        adapt(chain.scales, scale, kept, gain)
        chain.scales[scale] = min(chain.scales[scale], 5.0)


@inner
def _turn_dials(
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
            log_ratio = turn_conjugate_dial(plan, chain, dial, size, rates, new_rates, tallies, rng)
        else:
            log_ratio = turn_free_dial(plan, chain, dial, size, rates, new_rates, tallies, rng)
        kept = keeps(chain, before, plan.place, log_ratio, rng)
        if kept:
            copy_into(rates, new_rates)
        adapt(chain.scales, scale, kept, gain)
