"""Move the counted animals, with the atoms integrated out.

After each walk or turnover move the intensities are drawn, and the remainder has its say.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, inner
from custom_steps.backend.linking import call_address
from custom_steps.core.numerics import accepts, adapt, copy_into, log_gamma, nudge
from custom_steps.samplers.latent_grid.moves.margins import (
    draw_animals,
    find_coordinates,
    shift_turnover,
    slopes_hold,
)
from custom_steps.samplers.latent_grid.moves.parameters import draw_intensities, move_free
from custom_steps.samplers.latent_grid.moves.refresh import weigh_classes
from custom_steps.samplers.latent_grid.moves.remainder import copy_chain, keeps
from custom_steps.samplers.latent_grid.moves.state import ATOMS, Atoms, Chain, Plan
from custom_steps.samplers.latent_grid.moves.tallies import find_rates
from custom_steps.samplers.latent_grid.moves.walk import find_shape, find_terms, log_density, walk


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
            kept = _turn_over(plan, chain, turnover, terms, base, slope, rng)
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
    move: int,
    terms: Floats1,
    base: Floats1,
    slope: Floats1,
    rng: np.random.Generator,
) -> bool:
    """Change survival and the margins together. If False, the caller must put both back."""
    lattice, cell, place = plan.lattice, plan.classes.cell, plan.parameters.turnover[move]
    rates, new_rates = np.empty(len(plan.atoms.starts) - 1), np.empty(len(plan.atoms.starts) - 1)
    constant = _shape_lattice(plan, chain.model, base, slope)
    constant += _at_prior_means(plan.atoms, chain.model, rates)
    copy_into(new_rates, rates)
    current = constant + log_density(lattice, terms, base, slope)
    shift = nudge(chain.scales[len(plan.parameters.free) + move], rng)
    if place != ATOMS:
        chain.position[place] += shift
        shift = 0.0
        call_address(chain.callback, chain.position, chain.model)
        if not (chain.model[-2] < np.inf and slopes_hold(lattice, cell, chain.model)):
            return False
        constant = _shape_lattice(plan, chain.model, base, slope)
        constant += _at_prior_means(plan.atoms, chain.model, new_rates)
        if not math.isfinite(constant):  # The remainder must wait for the new intensities.
            return False
    shift_turnover(lattice, cell, terms, rates, new_rates, shift)
    return accepts(constant + log_density(lattice, terms, base, slope) - current, rng)


@inner
def _at_prior_means(atoms: Atoms, model: Floats1, rates: Floats1) -> float:
    """Fill in the log-rates with each split at its prior mean. Return the priors' log-constant."""
    logs, constant = np.empty(len(atoms.neutral)), 0.0
    copy_into(logs, atoms.neutral)
    for s in range(len(atoms.form)):
        weight = 0.0
        for a in range(atoms.splits[s], atoms.splits[s + 1]):
            if not model[len(rates) + a] > 0:
                return -np.inf
            weight += model[len(rates) + a]
        for a in range(atoms.splits[s], atoms.splits[s + 1]):
            logs[a] = math.log(model[len(rates) + a] / weight)
            constant -= log_gamma(model[len(rates) + a])
        constant += log_gamma(weight)
    find_rates(atoms, model, logs, 0, rates)
    return constant


@inner
def _shape_lattice(plan: Plan, model: Floats1, base: Floats1, slope: Floats1) -> float:
    classes = plan.classes
    running, weights = np.empty(len(classes.detected) + 1), np.empty(len(classes.cell))
    weigh_classes(classes, model, True, running, weights)
    return find_shape(plan.atoms, plan.lattice, model, weights, base, slope)
