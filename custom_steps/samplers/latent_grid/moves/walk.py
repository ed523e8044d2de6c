"""Metropolis moves on the `Lattice`, of any size from one animal to all that could move."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, borrowing, inner
from custom_steps.core.numerics import accepts, log_gamma
from custom_steps.samplers.latent_grid.moves.state import MOST_ANIMALS, Atoms, Classes, Lattice


@borrowing
def find_terms(
    classes: Classes,
    atoms: Atoms,
    lattice: Lattice,
    tallies: Floats1,
    atom_tallies: Floats1,
    terms: Floats1,
) -> None:
    """Fill in the terms that follow the coordinates."""
    k = len(lattice.plus)
    for a in range(len(atom_tallies)):
        terms[k + a] = atom_tallies[a]
    k += len(atom_tallies)
    for s in range(len(atoms.form)):
        terms[k + s] = 0
        for a in range(atoms.splits[s], atoms.splits[s + 1]):
            terms[k + s] += atom_tallies[a]
    k += len(atoms.form)
    for n in range(len(lattice.counts)):
        o = lattice.counts[n]
        missed = tallies[classes.cells + len(classes.detected) + o]
        terms[k + n], terms[k + len(lattice.counts) + n] = missed + classes.detected[o], missed


@borrowing
def find_shape(
    atoms: Atoms, lattice: Lattice, model: Floats1, weights: Floats1, base: Floats1, slope: Floats1
) -> float:
    """Fill in each term's base and slope. Return what the totals add to the log-density."""
    priors = len(atoms.starts) - 1
    totals = priors + len(atoms.place)
    for k in range(len(base)):
        base[k], slope[k] = 1.0, 0.0
    coordinates = len(lattice.plus)
    for k in range(coordinates):
        if lattice.plus[k] >= 0:
            slope[k] += weights[lattice.plus[k]]
        if lattice.minus[k] >= 0:
            slope[k] -= weights[lattice.minus[k]]
    for a in range(len(atoms.place)):
        base[coordinates + a], slope[coordinates + a] = model[priors + a], -atoms.neutral[a]
    for s in range(len(atoms.form)):
        k = coordinates + len(atoms.place) + s
        base[k] = 0.0
        for a in range(atoms.splits[s], atoms.splits[s + 1]):
            base[k] += model[priors + a]
    constant = -model[-2]
    for g in range(len(atoms.prior_rate)):
        k = coordinates + atoms.splits[-1] + g
        slope[k] = -math.log(atoms.prior_rate[g] + model[totals + g])
        constant += base[k] * slope[k]
    return constant


@borrowing
def log_density(lattice: Lattice, terms: Floats1, base: Floats1, slope: Floats1) -> float:
    total = 0.0
    for k in range(len(terms)):
        if terms[k] < 0:
            return -np.inf
        total += lattice.sign[k] * log_gamma(base[k] + terms[k]) + slope[k] * terms[k]
    return total


@inner
def walk(
    lattice: Lattice,
    terms: Floats1,
    base: Floats1,
    slope: Floats1,
    steps: int,
    rng: np.random.Generator,
) -> int:
    """Take steps in random directions, and return how many were accepted."""
    term, change, sign, coordinates = lattice.term, lattice.change, lattice.sign, len(lattice.plus)
    current, proposed = np.empty(len(terms)), np.empty(len(terms))
    for k in range(len(terms)):
        current[k] = log_gamma(base[k] + terms[k])
    accepted = 0
    for _ in range(steps):
        pick, forwards = divmod(int(rng.random() * 2 * len(lattice.menu)), 2)
        first, stop = lattice.starts[lattice.menu[pick]], lattice.starts[lattice.menu[pick] + 1]
        way = 1.0 if forwards else -1.0
        # How far the coordinates could go, backwards and onwards, before one of them is empty.
        behind = ahead = np.inf
        for n in range(first, stop):
            if term[n] >= coordinates:
                break
            if change[n] * way > 0:
                behind = min(behind, terms[term[n]])
            else:
                ahead = min(ahead, terms[term[n]])
        if ahead == 0:
            continue
        # Sizes are log-uniform up to the line's length, or to its one end if it has no other.
        reach = 1 + (behind + ahead if max(behind, ahead) < np.inf else min(behind, ahead))
        size = math.floor((reach + 1) ** rng.random())
        log_ratio = 0.0
        if max(behind, ahead) == np.inf:
            back = reach + (size if ahead == np.inf else -size)
            if size > back or back > MOST_ANIMALS:
                continue
            log_ratio = math.log(math.log(reach + 1) / math.log(back + 1))
        if size > ahead:
            continue
        for n in range(first, stop):
            k, step = term[n], way * size * change[n]
            if terms[k] + step < 0:
                log_ratio = -np.inf
                break
            proposed[k] = log_gamma(base[k] + (terms[k] + step))
            log_ratio += sign[k] * (proposed[k] - current[k]) + slope[k] * step
        if log_ratio > -40 and accepts(log_ratio, rng):
            accepted += 1
            for n in range(first, stop):
                terms[term[n]] += way * size * change[n]
                current[term[n]] = proposed[term[n]]
    return accepted
