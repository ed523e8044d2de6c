"""What the kernels know of a model and of one chain, and the density that they share.

The observations are a Poisson process. A component of weight S, which is seen with probability π,
adds S P(y) to its intensity at y. The moves hold log Sπ, the expected number seen, since the data
fix that whatever the component's parameters are.
"""

import math
from typing import NamedTuple

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Ints2,
    borrowing,
    inlined,
    summing,
)
from custom_steps.backend.linking import call_address
from custom_steps.core.numerics import copy_into

# The callback's result: the log-density of the rest of the model, Λ, η and ζ. Then, for the
# component in the first place: its log prior, π, and the log-probability of each observation.
REST, EXTRA, SHAPE, RATE, PRIOR, SEEN, SCORES = range(7)
# A component's row: log Sπ, log π, its log prior, and then its parameters as PyMC transforms them.
LOG_COUNT, LOG_SEEN, LOG_PRIOR, VALUES = range(4)
# The chain's counters: the number of components, of draws from the prior that it has used, and of
# times that π was over 1.
NUMBER, USED, OVER_ONE = range(3)
# A row of `Proposals.tallies`: the draws learnt from, the share of proposals lately accepted,
# whether the posterior passes for normal, and whether there is a proposal.
LEARNT, ACCEPTED, IS_NORMAL, IS_READY = range(4)
LEAST_SEEN, LARGEST_LOG = 1e-100, 600.0


class MixtureConstants(NamedTuple):
    """Slots are places in the model's position.

    Attributes
    ----------
    address : int
        Of the callback. It reads a position of `size`, the length of its data or −1, and its data.
    counts : shape (observations,)
    value_slots : shape (most, parameters)
    weight_slots : shape (most,)
    number_slot : int
        −1 if there are always `most` components.
    hyper_slots, shared_slots
        Those to sample, of what Λ, η and ζ depend on, and of what the likelihood does.
    spread : shape (parameters,)
        Of each parameter's prior.
    """

    address: int
    size: int
    counts: Floats1
    value_slots: Ints2
    weight_slots: Ints1
    number_slot: int
    hyper_slots: Ints1
    shared_slots: Ints1
    spread: Floats1


class Proposals(NamedTuple):
    """What tuning has learnt of blocks, by their number of components.

    `means` and `covariances` are of their points and of their gradients. `centres` and `roots` are
    the location and the Cholesky factor of their proposals.
    """

    means: Floats3
    covariances: Floats4
    centres: Floats2
    roots: Floats3
    tallies: Floats2


class ChainArrays(NamedTuple):
    """Row c is component c, row most + c is a copy to go back to, and the last is for trials.

    Attributes
    ----------
    given, result
        The callback's.
    hyper : shape (PRIOR,)
        The first part of its result.
    logs, densities : shape (rows, observations)
        log(P/π), and P/π over exp(`reference`).
    totals : shape (observations,)
        The intensity over exp(`reference`), as `log_density` last found it.
    prior_draws : shape (draws, parameters)
        From the prior. Each is used once.
    drifts : shape (most + 1,)
        How far scoring goes towards the mode, by the number of components that it moves.
    """

    given: Floats1
    result: Floats1
    hyper: Floats1
    rows: Floats2
    logs: Floats2
    densities: Floats2
    reference: Floats1
    totals: Floats1
    counters: Ints1
    prior_draws: Floats2
    drifts: Floats1
    proposals: Proposals


@borrowing
def read_hyper(const: MixtureConstants, state: ChainArrays) -> None:
    length, state.given[const.size] = state.given[const.size], -1
    call_address(const.address, state.given, state.result)
    state.given[const.size] = length
    copy_into(state.hyper, state.result[:PRIOR])


@borrowing
def evaluate(const: MixtureConstants, state: ChainArrays, c: int) -> None:
    """Work out all that follows from a component's parameters."""
    row, result = state.rows[c], state.result
    for j in range(len(const.spread)):
        state.given[const.value_slots[0, j]] = row[VALUES + j]
    call_address(const.address, state.given, result)
    is_valid = result[PRIOR] > -math.inf and result[SEEN] >= 0
    state.counters[OVER_ONE] += is_valid and result[SEEN] > 1 + 1e-9
    row[LOG_PRIOR] = result[PRIOR] if is_valid else -math.inf
    row[LOG_SEEN] = math.log(max(result[SEEN], LEAST_SEEN)) if is_valid else 0.0
    for h in range(len(const.counts)):
        score = result[SCORES + h]
        state.logs[c, h] = score - row[LOG_SEEN] if is_valid and score < math.inf else -math.inf
    _exponentiate(state, c)


@borrowing
def rescale(state: ChainArrays) -> None:
    """Put each observation's largest term at 1."""
    state.reference.fill(-1e300)
    for c in range(state.counters[NUMBER]):
        for h in range(len(state.reference)):
            term = state.rows[c, LOG_COUNT] + state.logs[c, h]
            state.reference[h] = max(state.reference[h], term)
    for c in range(state.counters[NUMBER]):
        _exponentiate(state, c)


@inlined
def _exponentiate(state: ChainArrays, c: int) -> None:
    for h in range(len(state.reference)):
        state.densities[c, h] = math.exp(min(state.logs[c, h] - state.reference[h], LARGEST_LOG))


@inlined
def log_prior(state: ChainArrays, c: int) -> float:
    """Of a component's log-weight, but for a constant, and of its parameters."""
    row, log_weight = state.rows[c], state.rows[c, LOG_COUNT] - state.rows[c, LOG_SEEN]
    shape, rate = state.hyper[SHAPE], state.hyper[RATE]
    return shape * log_weight - rate * math.exp(log_weight) + row[LOG_PRIOR]


@summing
def log_density(const: MixtureConstants, state: ChainArrays) -> float:
    """Of all that the marginal moves change, with every observation's component summed out."""
    density, totals = state.hyper[REST], state.totals
    totals.fill(0.0)
    for c in range(state.counters[NUMBER]):
        count = math.exp(state.rows[c, LOG_COUNT])
        density += log_prior(state, c) - count
        for h in range(len(totals)):
            totals[h] += count * state.densities[c, h]
    for h in range(len(totals)):
        if const.counts[h]:
            density += const.counts[h] * math.log(totals[h])
    return density


@borrowing
def copy_component(state: ChainArrays, target: int, source: int) -> None:
    copy_into(state.rows[target], state.rows[source])
    copy_into(state.logs[target], state.logs[source])
    copy_into(state.densities[target], state.densities[source])


@borrowing
def draw_from_prior(state: ChainArrays, c: int) -> None:
    copy_into(state.rows[c, VALUES:], state.prior_draws[state.counters[USED]])
    state.counters[USED] += 1


@borrowing
def swap_components(state: ChainArrays, one: int, other: int) -> None:
    spare = len(state.rows) - 1
    copy_component(state, spare, one)
    copy_component(state, one, other)
    copy_component(state, other, spare)
