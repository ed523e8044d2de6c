"""Moves of the animals: a fresh draw of each slice, and walks on the `Lattice` of those counted.

Where exit does not depend on entry, those who leave are a random sample of those present. A walk
then sums out the grid's interior, and its coordinates are the margins, laid out by grid, kind
and interval. The lattice's last terms are the animals present, by grid and interval.
"""

import math

import numpy as np
from numpy.random import Generator

from custom_steps.backend.kernels import Floats1, Ints1, borrowing, inlined, inner
from custom_steps.backend.linking import call_address
from custom_steps.core.numerics import (
    accepts,
    adapt,
    binomial,
    copy_into,
    hypergeometric,
    jittered,
    log_gamma,
    nudge,
    poisson,
)
from custom_steps.samplers.latent_grid.parameter_moves import draw_intensities, move_free
from custom_steps.samplers.latent_grid.state import (
    ENTERING,
    FACTORS,
    LEAVING,
    MOST_ANIMALS,
    PASSING,
    REFRESH,
    RELIABLE,
    STAYING,
    TURNOVER,
    Classes,
    Factors,
    GridChain,
    GridConstants,
    Lattice,
    Workspace,
    accept_or_restore,
    copy_chain,
    count_tallies,
    find_rates,
    log_ways,
    weigh_classes,
)


@borrowing
def refresh(constants: GridConstants, chain: GridChain, work: Workspace, rng: Generator) -> None:
    """Redraw each slice: exactly, or in part where counts or the other terms must agree."""
    classes, animals, scales = constants.classes, chain.animals, chain.scales[REFRESH]
    find_rates(constants.factors, chain.model, chain.log_factors, 0, work.rates)
    weigh_classes(classes, work.rates, False, work)
    for s in range(len(classes.open)):
        members, fraction = range(classes.starts[s], classes.starts[s + 1]), 1.0
        if classes.counted[s] or constants.in_other_terms:
            fraction = min(jittered(scales[s], rng), 1.0)
        if classes.open[s]:
            # To replace a fraction of a Poisson population is reversible, whatever the fraction.
            for c in members:
                mean = min(fraction * math.exp(work.weights[c]), MOST_ANIMALS)
                work.drawn[c] = binomial(animals[c], 1 - fraction, rng) + poisson(mean, rng)
        else:
            _redraw_closed(classes, animals, s, fraction, work, rng)
        kept = not classes.counted[s] or _counts_agree(classes, animals, s, work, rng)
        if kept:
            if constants.in_other_terms:
                copy_chain(work.before, chain)
            for c in members:
                animals[c] = work.drawn[c]
            if constants.in_other_terms:
                kept = accept_or_restore(chain, work, constants.place, 0.0, rng)
                if not kept:
                    count_tallies(classes, animals, work.tallies)
        adapt(scales, s, kept, work.gain)
        scales[s] = min(scales[s], 5.0)


@inlined
def _redraw_closed(
    classes: Classes, animals: Ints1, s: int, fraction: float, work: Workspace, rng: Generator
) -> None:
    """Pick a fraction of the slice's known animals, and draw a possible class for each."""
    start, stop, joins = classes.starts[s], classes.starts[s + 1], classes.joins
    weights, shares = work.weights, work.shares
    largest, later = -np.inf, 0.0
    for c in range(stop - 1, start - 1, -1):
        if weights[c] > largest:
            later = later * math.exp(largest - weights[c]) + 1
            largest, shares[c] = weights[c], 1 / later
        else:
            own = math.exp(weights[c] - largest)
            later += own
            shares[c] = own / later
    # Of the animals still to be met in the old classes, and of the picked ones to be placed.
    picked = unpicked = waiting = 0
    for c in range(start, stop):
        if joins[c]:
            new = binomial(joins[c], fraction, rng)
            picked, unpicked, waiting = picked + new, unpicked + joins[c] - new, waiting + new
        lifted = animals[c]
        if lifted and unpicked:
            lifted = hypergeometric(picked, unpicked, lifted, rng)
        picked, unpicked = picked - lifted, unpicked - (animals[c] - lifted)
        placed = binomial(waiting, shares[c], rng) if waiting else 0
        waiting -= placed
        work.drawn[c] = animals[c] - lifted + placed


@inlined
def _counts_agree(
    classes: Classes, animals: Ints1, s: int, work: Workspace, rng: Generator
) -> bool:
    """The counts' Metropolis decision on slice s. If they agree, their tallies are kept up."""
    missed, change, drawn = classes.cells + len(classes.detected), work.running, work.drawn
    for o in range(len(change)):
        change[o] = 0
    for c in range(classes.starts[s], classes.starts[s + 1]):
        if drawn[c] != animals[c]:
            for k in range(len(classes.first)):
                change[classes.first[k, c]] += drawn[c] - animals[c]
                change[classes.stop[k, c]] -= drawn[c] - animals[c]
    log_ratio = 0.0
    for o in range(len(classes.detected)):
        change[o + 1] += change[o]
        if change[o] and classes.is_count[o]:
            before, detected = work.tallies[missed + o], classes.detected[o]
            if before + change[o] < 0:
                return False
            log_ratio += change[o] * work.rates[missed + o]
            log_ratio += log_ways(before + change[o], detected) - log_ways(before, detected)
    if not accepts(log_ratio, rng):
        return False
    for o in range(len(classes.detected)):
        work.tallies[missed + o] += change[o]
    return True


@inner
def move_counted(
    constants: GridConstants, chain: GridChain, work: Workspace, rng: Generator
) -> int:
    """Walks and turnover moves, with the factors integrated out. Returns the steps accepted.

    After each, the intensities are drawn and the other terms may veto it. The tallies go stale.
    """
    factors, lattice, parameters = constants.factors, constants.lattice, constants.parameters
    if not _slopes_are_reliable(lattice, constants.classes.cell, chain.model):
        return 0
    terms, earlier, accepted = work.terms, np.empty(len(work.terms)), 0
    _find_coordinates(lattice, chain.animals, terms)
    _find_totals(constants.classes, factors, lattice, work)
    for move in range(constants.walks + len(parameters.turnover)):
        copy_chain(work.before, chain)
        copy_into(earlier, terms)
        turnover, kept = move - constants.walks, True
        if turnover < 0:
            _find_coefficients(constants, chain.model, work)
            # Some walks are short, in case the other terms would refuse every long one.
            steps = constants.steps if rng.random() < 0.7 else int(constants.steps ** rng.random())
            accepted += _walk(lattice, work, steps, rng)
        else:
            kept = _move_turnover(constants, chain, work, turnover, rng)
        if kept:
            draw_intensities(factors, chain, work.factor_tallies, rng)
            if constants.in_other_terms:
                _draw_animals(lattice, terms, chain.animals, rng)
            kept = accept_or_restore(chain, work, constants.place, 0.0, rng)
        if not kept:
            copy_chain(chain, work.before)
            copy_into(terms, earlier)
        if turnover >= 0:
            adapt(chain.scales[TURNOVER], turnover, kept, work.gain)
        elif parameters.hyper:
            # These change no rate, so the rates' stale tallies cancel.
            move_free(factors, parameters.free[: parameters.hyper], chain, work, rng)
    if not constants.in_other_terms:
        _draw_animals(lattice, terms, chain.animals, rng)
    return accepted


@borrowing
def _move_turnover(
    constants: GridConstants, chain: GridChain, work: Workspace, move: int, rng: Generator
) -> bool:
    """Change survival and the margins together. If False, the caller must put both back."""
    lattice, cell = constants.lattice, constants.classes.cell
    constant = _find_coefficients(constants, chain.model, work)
    constant += _at_prior_means(constants.factors, chain.model, work.rates)
    copy_into(work.new_rates, work.rates)
    current = constant + _log_density(lattice, work)
    shift = nudge(chain.scales[TURNOVER, move], rng)
    if constants.parameters.turnover[move] != FACTORS:
        chain.position[constants.parameters.turnover[move]] += shift
        shift = 0.0
        call_address(work.callback, chain.position, chain.model)
        if not (chain.model[-2] < np.inf and _slopes_are_reliable(lattice, cell, chain.model)):
            return False
        constant = _find_coefficients(constants, chain.model, work)
        constant += _at_prior_means(constants.factors, chain.model, work.new_rates)
        if not math.isfinite(constant):  # The other terms must wait for the new intensities.
            return False
    _split_stays(lattice, cell, work, shift)
    return accepts(constant + _log_density(lattice, work) - current, rng)


@inner
def _at_prior_means(factors: Factors, model: Floats1, rates: Floats1) -> float:
    """Fill in the log-rates with each split at its prior mean. Return the priors' log-constant."""
    logs, constant = factors.neutral.copy(), 0.0
    for s in range(len(factors.form)):
        weight = 0.0
        for f in range(factors.splits[s], factors.splits[s + 1]):
            if not model[len(rates) + f] > 0:
                return -np.inf
            weight += model[len(rates) + f]
        for f in range(factors.splits[s], factors.splits[s + 1]):
            logs[f] = math.log(model[len(rates) + f] / weight)
            constant -= log_gamma(model[len(rates) + f])
        constant += log_gamma(weight)
    find_rates(factors, model, logs, 0, rates)
    return constant


@borrowing
def _find_totals(classes: Classes, factors: Factors, lattice: Lattice, work: Workspace) -> None:
    """Fill in the terms that follow the factors' tallies."""
    terms, k = work.terms, len(lattice.plus) + len(factors.place)
    for s in range(len(factors.form)):
        terms[k + s] = 0
        for f in range(factors.splits[s], factors.splits[s + 1]):
            terms[k + s] += work.factor_tallies[f]
    k += len(factors.form)
    for n in range(len(lattice.counts)):
        o = lattice.counts[n]
        missed = work.tallies[classes.cells + len(classes.detected) + o]
        terms[k + n], terms[k + len(lattice.counts) + n] = missed + classes.detected[o], missed


@borrowing
def _find_coefficients(constants: GridConstants, model: Floats1, work: Workspace) -> float:
    """Fill in each term's base and slope. Return what the totals add to the log-density."""
    factors, lattice, base, slope = constants.factors, constants.lattice, work.base, work.slope
    priors, totals = len(work.rates), len(work.rates) + len(factors.place)
    weigh_classes(constants.classes, model, True, work)
    for k in range(len(base)):
        base[k], slope[k] = 1.0, 0.0
    coordinates = len(lattice.plus)
    for k in range(coordinates):
        if lattice.plus[k] >= 0:
            slope[k] += work.weights[lattice.plus[k]]
        if lattice.minus[k] >= 0:
            slope[k] -= work.weights[lattice.minus[k]]
    for f in range(len(factors.place)):
        base[coordinates + f], slope[coordinates + f] = model[priors + f], -factors.neutral[f]
    for s in range(len(factors.form)):
        k = coordinates + len(factors.place) + s
        base[k] = 0.0
        for f in range(factors.splits[s], factors.splits[s + 1]):
            base[k] += model[priors + f]
    constant = -model[-2]
    for g in range(len(factors.prior_rate)):
        k = coordinates + factors.splits[-1] + g
        slope[k] = -math.log(factors.prior_rate[g] + model[totals + g])
        constant += base[k] * slope[k]
    return constant


@borrowing
def _log_density(lattice: Lattice, work: Workspace) -> float:
    terms, base, slope, total = work.terms, work.base, work.slope, 0.0
    for k in range(len(terms)):
        if terms[k] < 0:
            return -np.inf
        total += lattice.sign[k] * log_gamma(base[k] + terms[k]) + slope[k] * terms[k]
    return total


@inner
def _walk(lattice: Lattice, work: Workspace, steps: int, rng: Generator) -> int:
    """Metropolis steps of any size, from one animal to all that could move. Counts the accepted."""
    terms, base, slope, accepted = work.terms, work.base, work.slope, 0
    term, change, sign, coordinates = lattice.term, lattice.change, lattice.sign, len(lattice.plus)
    current, proposed = np.empty(len(terms)), np.empty(len(terms))
    for k in range(len(terms)):
        current[k] = log_gamma(base[k] + terms[k])
    for _ in range(steps):
        pick, forwards = divmod(int(rng.random() * 2 * len(lattice.schedule)), 2)
        direction, way = lattice.schedule[pick], 1.0 if forwards else -1.0
        first, stop = lattice.starts[direction], lattice.starts[direction + 1]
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


@borrowing
def _place(lattice: Lattice, grid: int, kind: int) -> int:
    return (4 * grid + kind) * lattice.grids.shape[1]


@borrowing
def _find_coordinates(lattice: Lattice, animals: Ints1, terms: Floats1) -> None:
    if not lattice.markov:
        for k in range(len(lattice.plus)):
            terms[k] = animals[lattice.plus[k]]
        return
    grids, size, _ = lattice.grids.shape
    for k in range(len(lattice.plus)):
        terms[k] = 0
    for g in range(grids):
        entering, leaving = _place(lattice, g, ENTERING), _place(lattice, g, LEAVING)
        present = 0.0
        for i in range(size):
            if lattice.grids[g, i, i] >= 0:
                terms[_place(lattice, g, PASSING) + i] = animals[lattice.grids[g, i, i]]
            for j in range(i + 1, size):
                terms[entering + i] += animals[lattice.grids[g, i, j]]
                terms[leaving + j] += animals[lattice.grids[g, i, j]]
            terms[len(terms) - (grids - g) * size + i] = present
            terms[_place(lattice, g, STAYING) + i] = present - terms[leaving + i]
            present += terms[entering + i] - terms[leaving + i]


@inner
def _draw_animals(lattice: Lattice, terms: Floats1, animals: Ints1, rng: Generator) -> None:
    """The classes' counts, given the coordinates."""
    if not lattice.markov:
        for k in range(len(lattice.plus)):
            animals[lattice.plus[k]] = int(terms[k])
        return
    grids, size, _ = lattice.grids.shape
    cohorts = np.empty(size, np.int64)
    for g in range(grids):
        for j in range(size):
            leaving = int(terms[_place(lattice, g, LEAVING) + j])
            others = leaving + int(terms[_place(lattice, g, STAYING) + j])
            for i in range(j):
                others -= cohorts[i]
                left = 0
                if leaving and cohorts[i]:
                    left = hypergeometric(cohorts[i], others, leaving, rng)
                animals[lattice.grids[g, i, j]] = left
                cohorts[i] -= left
                leaving -= left
            cohorts[j] = int(terms[_place(lattice, g, ENTERING) + j])
            if lattice.grids[g, j, j] >= 0:
                animals[lattice.grids[g, j, j]] = int(terms[_place(lattice, g, PASSING) + j])


@borrowing
def _slopes_are_reliable(lattice: Lattice, cell: Ints1, model: Floats1) -> bool:
    """Whether the margins' slopes can be read off: none of the cells that give them underflows."""
    if lattice.markov:
        for k in range(len(lattice.minus)):
            c = lattice.minus[k]
            if c >= 0 and not min(model[cell[c]], model[cell[lattice.plus[k]]]) > RELIABLE:
                return False
    return True


@borrowing
def _split_stays(lattice: Lattice, cell: Ints1, work: Workspace, shift: float) -> None:
    """Split or join stays in every interval, and keep the numbers present as they are.

    The share that leaves changes by `shift`, and by as much as it differs between the old rates and
    the new. Swapping those and negating the shift undoes the move.
    """
    (grids, size, _), terms = lattice.grids.shape, work.terms
    for g in range(grids):
        for i in range(1, size - 1):
            present = terms[len(terms) - (grids - g) * size + i]
            old = _share_leaving(lattice, cell, work.rates, g, i)
            new = _share_leaving(lattice, cell, work.new_rates, g, i)
            split, direction = np.rint((shift + (new - old)) * present), lattice.splitting[g, i]
            for n in range(lattice.starts[direction], lattice.starts[direction + 1]):
                terms[lattice.term[n]] += split * lattice.change[n]


@borrowing
def _share_leaving(lattice: Lattice, cell: Ints1, rates: Floats1, g: int, i: int) -> float:
    """Of the animals of grid g that are present as interval i opens."""
    first, total = rates[cell[lattice.grids[g, i - 1, i]]], 0.0
    for j in range(i, lattice.grids.shape[1]):
        total += math.exp(rates[cell[lattice.grids[g, i - 1, j]]] - first)
    return 1 / total
