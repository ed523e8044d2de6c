"""Moves of a grid's parameters: given the animals, with them summed out, and along ridges."""

import math

import numpy as np
from numpy.random import Generator

from custom_steps.backend.kernels import Floats1, Ints1, borrowing, inner
from custom_steps.backend.linking import call_address
from custom_steps.core.numerics import (
    JITTER,
    accepts,
    adapt,
    binomial,
    copy_into,
    log_expit,
    log_gamma,
    log_gamma_variate,
    nudge,
    poisson,
)
from custom_steps.samplers.latent_grid.state import (
    ALL_DETECTION,
    FACTORS,
    FREE,
    LOGIT,
    MARGINAL,
    MOST_ANIMALS,
    RIDGE,
    SHARE,
    Factors,
    GridChain,
    GridConstants,
    Workspace,
    accept_or_restore,
    copy_chain,
    count_tallies,
    find_rates,
    log_ways,
    tally_factors,
    weigh_classes,
)

# A share stays this far inside (0, 1), where the model's transform of it is finite.
LEAST, MOST = 1e-300, 1 - 2.0**-53


@inner
def move_free(
    factors: Factors, free: Ints1, chain: GridChain, work: Workspace, rng: Generator
) -> None:
    """Metropolis on each value that is not conjugate, with the splits integrated out."""
    proposed = np.empty(len(chain.model))
    current = _log_collapsed(factors, chain.model, chain.log_factors, work)
    for k in range(len(free)):
        before = chain.position[free[k]]
        chain.position[free[k]] += nudge(chain.scales[FREE, k], rng)
        call_address(work.callback, chain.position, proposed)
        density = _log_collapsed(factors, proposed, chain.log_factors, work)
        accepted = accepts(density - current, rng)
        if accepted:
            current = density
            copy_into(chain.model, proposed)
        else:
            chain.position[free[k]] = before
        adapt(chain.scales[FREE], k, accepted, work.gain)


@borrowing
def _log_collapsed(factors: Factors, model: Floats1, logs: Floats1, work: Workspace) -> float:
    weights, tallies, factor_tallies = len(work.rates), work.tallies, work.factor_tallies
    totals = weights + len(logs)
    density = model[-1] - model[-2]
    if not math.isfinite(density):
        return -np.inf
    for r in range(weights):
        density += tallies[r] * model[r]
    for g in range(len(factors.prior_rate)):
        density -= math.exp(logs[factors.splits[-1] + g]) * model[totals + g]
    for s in range(len(factors.form)):
        weight, tally = 0.0, 0.0
        for f in range(factors.splits[s], factors.splits[s + 1]):
            if not model[weights + f] > 0:
                return -np.inf
            weight += model[weights + f]
            tally += factor_tallies[f]
            if factor_tallies[f]:
                density += log_gamma(model[weights + f] + factor_tallies[f])
                density -= log_gamma(model[weights + f])
        if tally:
            density -= log_gamma(weight + tally) - log_gamma(weight)
    return density


@borrowing
def draw_conjugates(
    constants: GridConstants, chain: GridChain, work: Workspace, rng: Generator
) -> None:
    """Each Beta or Dirichlet from its full conditional, and then the intensities."""
    factors, weights, tallies = constants.factors, len(work.rates), work.factor_tallies
    for f in range(factors.splits[-1]):
        chain.log_factors[f] = log_gamma_variate(chain.model[weights + f] + tallies[f], rng)
    _normalise_splits(factors, chain.log_factors)
    if len(factors.prior_rate):
        copy_chain(work.before, chain)
        draw_intensities(factors, chain, tallies, rng)
        accept_or_restore(chain, work, constants.place, 0.0, rng)


@borrowing
def _normalise_splits(factors: Factors, logs: Floats1) -> None:
    for s in range(len(factors.form)):
        largest, total = -np.inf, 0.0
        for f in range(factors.splits[s], factors.splits[s + 1]):
            largest = max(largest, logs[f])
        for f in range(factors.splits[s], factors.splits[s + 1]):
            total += math.exp(logs[f] - largest)
        total = math.log(total)
        for f in range(factors.splits[s], factors.splits[s + 1]):
            logs[f] = logs[f] - largest - total


@inner
def draw_intensities(factors: Factors, chain: GridChain, tallies: Floats1, rng: Generator) -> None:
    """From their conditionals under Gamma priors. The other terms hold the true priors' share."""
    weights = len(factors.starts) - 1
    totals = weights + len(chain.log_factors)
    for g in range(len(factors.prior_rate)):
        f = factors.splits[-1] + g
        drawn = log_gamma_variate(chain.model[weights + f] + tallies[f], rng)
        chain.log_factors[f] = drawn - math.log(factors.prior_rate[g] + chain.model[totals + g])
        chain.position[factors.place[f]] = max(math.exp(chain.log_factors[f]), LEAST)


@borrowing
def store_splits(factors: Factors, chain: GridChain) -> None:
    """Write the splits into the position, as the model holds them."""
    logs = chain.log_factors
    for s in range(len(factors.form)):
        first = factors.splits[s]
        if factors.form[s] == LOGIT:
            chain.position[factors.place[first]] = logs[first] - logs[first + 1]
        else:
            for f in range(first, first + 1 if factors.form[s] == SHARE else factors.splits[s + 1]):
                chain.position[factors.place[f]] = min(max(math.exp(logs[f]), LEAST), MOST)


@inner
def move_marginally(
    constants: GridConstants, chain: GridChain, work: Workspace, rng: Generator
) -> None:
    """Move the parameters with the animals summed out, which is possible where none is counted.

    Drawing animals and parameters in turn is slow wherever the data say far less than the animals
    would, as of the ages of birds marked as adults. The animals are stale after this, until every
    slice has been drawn afresh.
    """
    factors, free, logs = constants.factors, constants.parameters.free, chain.log_factors
    history, shift = chain.history, np.empty(chain.history.shape[1])
    current = _log_marginal(constants, chain, work)
    for _ in range(constants.marginal_steps):
        copy_chain(work.before, chain)
        # A step is along the difference of two earlier draws, or else in one value.
        one, other = int(rng.random() * len(history)), int(rng.random() * len(history))
        are_distinct = one != other and not math.isnan(history[one, 0] + history[other, 0])
        along = rng.random() < 0.7 and are_distinct
        size = nudge(chain.scales[MARGINAL, 0] if along else 0.4, rng)
        for k in range(len(shift)):
            shift[k] = size * (history[one, k] - history[other, k]) if along else 0.0
        if not along:
            shift[int(rng.random() * len(shift))] = size
        for k in range(len(free)):
            chain.position[free[k]] += shift[len(logs) + k]
        for f in range(len(logs)):
            logs[f] += shift[f]
            if f >= factors.splits[-1]:
                chain.position[factors.place[f]] = math.exp(logs[f])
        _normalise_splits(factors, logs)
        call_address(work.callback, chain.position, chain.model)
        density = _log_marginal(constants, chain, work)
        kept = accepts(density - current, rng)
        if kept:
            current = density
        else:
            copy_chain(chain, work.before)
        if along:
            adapt(chain.scales[MARGINAL], 0, kept, work.gain)


@borrowing
def _log_marginal(constants: GridConstants, chain: GridChain, work: Workspace) -> float:
    """The log-density of the factors' logarithms and the free values."""
    if not chain.model[-1] > -np.inf:
        return chain.model[-1]
    classes, factors, rates = constants.classes, constants.factors, work.rates
    priors, logs, total = len(rates), chain.log_factors, -chain.model[-2]
    find_rates(factors, chain.model, logs, 0, rates)
    weigh_classes(classes, rates, False, work)
    for s in range(len(factors.form)):
        weight = 0.0
        for f in range(factors.splits[s], factors.splits[s + 1]):
            if not chain.model[priors + f] > 0:
                return -np.inf
            weight += chain.model[priors + f]
            total += chain.model[priors + f] * logs[f] - log_gamma(chain.model[priors + f])
        total += log_gamma(weight)
    for g in range(len(factors.prior_rate)):
        f = factors.splits[-1] + g
        rate = factors.prior_rate[g] + chain.model[priors + len(logs) + g]
        total += chain.model[priors + f] * logs[f] - rate * math.exp(logs[f])
    for o in range(len(classes.detected)):
        # The weights count every chance of detection as a miss.
        odds = rates[classes.cells + o] - rates[classes.cells + len(classes.detected) + o]
        total += classes.detected[o] * odds
    for s in range(len(classes.open)):
        weights, largest, later = work.weights, -np.inf, 0.0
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
    return chain.model[-1] + total


@borrowing
def move_along_ridges(
    constants: GridConstants, chain: GridChain, work: Workspace, rng: Generator
) -> None:
    """Move along the ridge on which more animals are each detected less often.

    Both kinds of proposal scale the intensities, and add or remove animals to match. Thinning and
    superposition take one Poisson population to another, so the animals' own density cancels.
    """
    for move in range(len(constants.parameters.ridge_moves)):
        copy_chain(work.before, chain)
        count_tallies(constants.classes, chain.animals, work.tallies)
        current, log_ratio = _log_on_ridge(constants, chain, work.rates, work.tallies), -np.inf
        if constants.parameters.ridge_moves[move] == FACTORS:
            is_valid = _scale_animals(constants, chain, work, move, rng)
        else:
            is_valid = _shift_detection(constants, chain, work, move, rng)
        if is_valid:
            log_ratio = _log_on_ridge(constants, chain, work.new_rates, work.tallies) - current
        kept = accept_or_restore(chain, work, constants.place, log_ratio, rng)
        if kept:
            copy_into(work.rates, work.new_rates)
        adapt(chain.scales[RIDGE], move, kept, work.gain)


@borrowing
def _shift_detection(
    constants: GridConstants, chain: GridChain, work: Workspace, move: int, rng: Generator
) -> bool:
    """Shift the free values behind detection, and keep the expected counts as they were."""
    classes, factors, parameters = constants.classes, constants.factors, constants.parameters
    shift = nudge(chain.scales[RIDGE, move], rng)
    if parameters.ridge_moves[move] == ALL_DETECTION:
        # Earlier draws lie along the ridge, on which a slope must change with the intercept.
        one = chain.history[int(rng.random() * len(chain.history))]
        other = chain.history[int(rng.random() * len(chain.history))]
        for k in range(len(parameters.free)):
            gap = one[len(factors.place) + k] - other[len(factors.place) + k]
            if parameters.in_detection[k] and not math.isnan(gap):
                chain.position[parameters.free[k]] += shift * gap
    else:
        chain.position[parameters.ridge_moves[move]] += shift
    call_address(work.callback, chain.position, chain.model)
    find_rates(factors, chain.model, chain.log_factors, classes.cells, work.new_rates)
    for g in range(len(factors.prior_rate)):
        for o in range(len(classes.detected)):
            fall = work.rates[classes.cells + o] - work.new_rates[classes.cells + o]
            chain.log_factors[factors.splits[-1] + g] += parameters.ridge_weights[g, o] * fall
    return _match_animals(constants, chain, work, rng)


@inner
def _scale_animals(
    constants: GridConstants, chain: GridChain, work: Workspace, move: int, rng: Generator
) -> bool:
    """Scale the animals first. The odds of detection then follow the misses that came of it."""
    factors, logs, new = constants.factors, chain.log_factors, work.factor_tallies
    moved, scale = constants.parameters.ridge_factors[move], chain.scales[RIDGE, move]
    old = np.empty(len(logs))
    tally_factors(factors, work.tallies, old)
    # Where few animals are missed, there is little room to scale them.
    growth = nudge(scale, rng) * _share_missed(factors, moved, old)
    for f in range(factors.splits[-1], len(logs)):
        logs[f] += growth * moved[f]
    if not _match_animals(constants, chain, work, rng):
        return False
    tally_factors(factors, work.tallies, new)
    # Sizes are log-uniform, so the way back is as likely as the way here, if it is in range.
    if abs(math.log(abs(growth) / (scale * _share_missed(factors, moved, new)))) > JITTER:
        return False
    for f in range(factors.splits[-1]):
        if moved[f]:
            logit = logs[f] - logs[f + 1] + math.log((old[f + 1] + 1) / (new[f + 1] + 1))
            logs[f] = log_expit(logit)
            logs[f + 1] = logs[f] - logit
    find_rates(factors, chain.model, logs, constants.classes.cells, work.new_rates)
    return True


@borrowing
def _share_missed(factors: Factors, moved: Ints1, factor_tallies: Floats1) -> float:
    detected, missed = 0.0, 1.0
    for f in range(factors.splits[-1]):
        if moved[f]:
            detected, missed = detected + factor_tallies[f], missed + factor_tallies[f + 1]
    return missed / (detected + missed)


@borrowing
def _match_animals(
    constants: GridConstants, chain: GridChain, work: Workspace, rng: Generator
) -> bool:
    """Bring the animals and their tallies to the chain's new rates. False if they cannot be."""
    classes, factors = constants.classes, constants.factors
    for f in range(factors.splits[-1], len(chain.log_factors)):
        chain.position[factors.place[f]] = math.exp(chain.log_factors[f])
    find_rates(factors, chain.model, chain.log_factors, 0, work.new_rates)
    for c in range(len(chain.animals)):
        old, new = work.rates[classes.cell[c]], work.new_rates[classes.cell[c]]
        if not (old < math.log(MOST_ANIMALS) and new < math.log(MOST_ANIMALS)):
            return False
        if new > old:
            chain.animals[c] += poisson(math.exp(new) - math.exp(old), rng)
        elif chain.animals[c]:
            chain.animals[c] = binomial(chain.animals[c], math.exp(new - old), rng)
    count_tallies(classes, chain.animals, work.tallies)
    for r in range(classes.cells + len(classes.detected), len(work.rates)):
        if work.tallies[r] < 0:
            return False
    return True


@borrowing
def _log_on_ridge(
    constants: GridConstants, chain: GridChain, rates: Floats1, tallies: Floats1
) -> float:
    """The log-density of the counts, the splits' logits and the intensities' logarithms.

    No ridge move changes the weights of the priors, so their constants cancel.
    """
    classes, factors, total = constants.classes, constants.factors, 0.0
    for o in range(len(classes.detected)):
        seen, missed = classes.cells + o, classes.cells + len(classes.detected) + o
        total += tallies[seen] * rates[seen] + tallies[missed] * rates[missed]
        total += log_ways(tallies[missed], classes.detected[o])
    for f in range(len(chain.log_factors)):
        total += chain.model[len(rates) + f] * chain.log_factors[f]
    for g in range(len(factors.prior_rate)):
        total -= factors.prior_rate[g] * math.exp(chain.log_factors[factors.splits[-1] + g])
    return total
