"""Move the counted animals, with the atoms integrated out.

After each walk or turnover move the intensities are drawn, and the remainder has its say.
"""

import numpy as np

from custom_steps.kernels import Floats1, inner
from custom_steps.latent_grid.moves.margins import (
    draw_animals,
    find_coordinates,
    shift_turnover,
    slopes_hold,
)
from custom_steps.latent_grid.moves.parameters import draw_intensities, move_free
from custom_steps.latent_grid.moves.refresh import weigh_classes
from custom_steps.latent_grid.moves.remainder import copy_chain, keeps
from custom_steps.latent_grid.moves.state import ATOMS, Chain, Plan
from custom_steps.latent_grid.moves.walk import find_shape, find_terms, log_density, walk
from custom_steps.numerics import accepts, adapt, call, copy_into, nudge


@inner
def move_counted(
    plan: Plan,
    chain: Chain,
    before: Chain,
    tallies: Floats1,
    atom_tallies: Floats1,
    gain: float,
    rng: np.random.Generator,
) -> int:
    """Returns the steps that the walks accepted. The tallies are stale afterwards."""
    atoms, lattice, parameters = plan.atoms, plan.lattice, plan.parameters
    size, first = len(lattice.sign), len(lattice.plus)
    terms, earlier, base, slope = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    find_coordinates(lattice, chain.animals, terms)
    find_terms(plan.classes, atoms, lattice, tallies, atom_tallies, terms)
    current_tallies, accepted = terms[first : first + len(atom_tallies)], 0
    for move in range(plan.walks + len(parameters.turnover)):
        copy_chain(before, chain)
        copy_into(earlier, terms)
        turnover, kept = move - plan.walks, True
        if turnover < 0:
            _shape_lattice(plan, chain.model, base, slope)
            # Some walks are short, in case the remainder would refuse every long one.
            steps = plan.steps if rng.random() < 0.7 else int(plan.steps ** rng.random())
            accepted += walk(lattice, terms, base, slope, steps, rng)
        else:
            kept = _turn_over(plan, chain, before, turnover, terms, base, slope, rng)
        if kept:
            draw_intensities(atoms, chain, current_tallies, rng)
            if plan.watched:
                draw_animals(lattice, terms, chain.animals, rng)
            kept = keeps(chain, before, plan.place, 0.0, rng)
        if not kept:
            copy_chain(chain, before)
            copy_into(terms, earlier)
        if turnover >= 0:
            adapt(chain.scales, len(parameters.free) + turnover, kept, gain)
        elif parameters.hyper:
            # These change no rate, so the rates' stale tallies cancel.
            hyper = parameters.free[: parameters.hyper]
            move_free(atoms, hyper, chain, tallies, current_tallies, gain, rng)
    if not plan.watched:
        draw_animals(lattice, terms, chain.animals, rng)
    return accepted


@inner
def _turn_over(
    plan: Plan,
    chain: Chain,
    before: Chain,
    move: int,
    terms: Floats1,
    base: Floats1,
    slope: Floats1,
    rng: np.random.Generator,
) -> bool:
    """Change survival and the margins together. If False, the caller must put both back."""
    lattice, cell, place = plan.lattice, plan.classes.cell, plan.parameters.turnover[move]
    constant = _shape_lattice(plan, chain.model, base, slope)
    current = constant + log_density(lattice, terms, base, slope)
    shift = nudge(chain.scales[len(plan.parameters.free) + move], rng)
    if place != ATOMS:
        chain.position[place] += shift
        shift = 0.0
        call(chain.callback, chain.position, chain.model)
        if not (chain.model[-2] < np.inf and slopes_hold(lattice, cell, chain.model)):
            return False
        constant = _shape_lattice(plan, chain.model, base, slope)
    shift_turnover(lattice, cell, terms, before.model, chain.model, shift)
    return accepts(constant + log_density(lattice, terms, base, slope) - current, rng)


@inner
def _shape_lattice(plan: Plan, model: Floats1, base: Floats1, slope: Floats1) -> float:
    classes = plan.classes
    running, weights = np.empty(len(classes.detected) + 1), np.empty(len(classes.cell))
    weigh_classes(classes, model, True, running, weights)
    return find_shape(plan.atoms, plan.lattice, model, weights, base, slope)
