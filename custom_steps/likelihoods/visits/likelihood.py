"""Repeated visits as the likelihood of a `RandomMixture`, by the faster filter where it is safe.

That filter works in units that need no rescaling. It is several times as fast, but can overflow.
Let R(t) be the weight of being present on every day before t, without the factors for captures. An
arrival on day a is held as its weight over R(a). That number never changes as the history goes on,
so all the nodes write into one array, each only after its own day. Siblings come latest first, and
so none disturbs what another needs.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats1, Floats2, Kernel, borrowing, inner
from custom_steps.backend.simd import LANES, weigh_rows
from custom_steps.likelihoods.component import ComponentLikelihood
from custom_steps.likelihoods.visits.filtering import (
    PrefixTree,
    clip_rate,
    dot,
    logp_rescaled,
    prefix_tree,
)
from custom_steps.likelihoods.visits.smoothing import visits_density

# The chance of being seen is found as a difference, so a smaller one would lose too many digits.
LEAST_SEEN = 1e-3
LARGEST = 1e250
# Up to so many days are quicker one at a time than as a vector that is mostly unused.
FEW_DAYS = 3


class UnscaledTables(NamedTuple):
    """A cycle from a to b, with presence last known on c, weighs ``lapse[b − a] × link[c, b]``.

    `weigh_rows` reads beyond the days, so zeros pad them to a width W of T + 2 × LANES.

    Attributes
    ----------
    absent : shape (W,)
        Of no visit before each day.
    lapse : shape (W,)
        One over the probability of leaving within so many days.
    reverse : shape (W,)
        The same, at LANES + T less the days.
    link : shape (T, W)
    quiet : shape ((T + LANES) × W,)
        In row a: of any cycles without a capture from an arrival on a to one on each day.
    ending : shape (T, W)
        At [c, a]: of all that follows c, without a capture, for an animal there since a.
    """

    absent: Floats1
    lapse: Floats1
    reverse: Floats1
    link: Floats2
    quiet: Floats1
    ending: Floats2


@inner
def logp_unscaled(
    arrival: float, departure: float, capture: Floats1, prefixes: PrefixTree, logps: Floats1
) -> float:
    """Set each history's log-probability, and return the chance of being seen. NaN if it cannot."""
    days, arrival, departure = len(capture), clip_rate(arrival), clip_rate(departure)
    width, log_wait, log_stay = days + 2 * LANES, math.log1p(-arrival), math.log1p(-departure)
    absent, lapse, log_odds = np.zeros(width), np.zeros(width), np.empty(days)
    absent[0] = 1.0
    for t in range(days):
        absent[t + 1] = absent[t] / ((1 - departure) * (1 - capture[t]))
        lapse[t + 1] = -1 / math.expm1((t + 1) * log_stay)
        is_same = t > 0 and capture[t] == capture[t - 1]
        log_odds[t] = log_odds[t - 1] if is_same else math.log(capture[t] / (1 - capture[t]))
    if not 0 < absent[days] < LARGEST:
        return math.nan
    link, ending = np.zeros((days, width)), np.empty((days, width))
    weights = UnscaledTables(
        absent, lapse, np.zeros(width), link, np.zeros((days + LANES) * width), ending
    )
    _fill(weights, arrival / (1 - arrival) * departure / (1 - departure), np.zeros((2, width)))

    nodes = len(prefixes.day)
    totals, log_scales = np.empty(nodes), np.empty(nodes)
    log_scales[0] = days * log_wait - math.log(-math.expm1(days * log_wait) * absent[days])
    _unscaled_filter(
        weights, log_odds, prefixes, np.zeros(width), np.zeros(width), totals, log_scales
    )
    for h, node in enumerate(prefixes.node):
        if not totals[node] < LARGEST:
            return math.nan
        logps[h] = log_scales[node] + math.log(totals[node])
    seen = -math.expm1(log_scales[0] + math.log(totals[0]))
    return seen if seen >= LEAST_SEEN else math.nan


@borrowing
def _fill(weights: UnscaledTables, visit: float, spare: Floats2) -> None:
    absent, lapse, reverse, link, quiet, ending = weights
    (days, width), cycles, closing = link.shape, spare[0], spare[1]
    for t in range(days):
        reverse[LANES + t] = lapse[days - t]
    quiet[days * width + days] = closing[days] = 1.0
    for c in range(days - 1, -1, -1):
        own, later = link[c, c + 1 :], link[min(c + 1, days - 1), c + 1 :]
        share, waits, ends = visit / absent[c + 1], absent[c + 1 :], closing[c + 1 :]
        for k in range(days - c):
            own[k] = later[k] + share * waits[k]
            cycles[k] = own[k] * lapse[k + 1]
        quiet[c * width + c] = 1.0
        for b in range(c + 1, days + 1, LANES):
            weigh_rows(quiet[c * width + b :], cycles, 0, b - c, quiet, (c + 1) * width + b, width)
        closing[c] = quiet[c * width + days]
        for k in range(days - c):
            cycles[k] = own[k] * ends[k]
        for a in range(0, c + 1, LANES):
            weigh_rows(ending[c, a:], cycles, 0, days - c, reverse, LANES + days - c - 1 + a, -1)


@borrowing
def _unscaled_filter(
    weights: UnscaledTables,
    log_odds: Floats1,
    prefixes: PrefixTree,
    padded: Floats1,
    direct: Floats1,
    totals: Floats1,
    log_scales: Floats1,
) -> None:
    """`direct` is for the first arrival after a node's day, and `padded` for any, after zeros."""
    (absent, lapse, reverse, link, quiet, ending), (days, width) = weights, weights.link.shape
    arrivals, totals[0] = padded[LANES:], 0.0
    for a in range(days):
        totals[0] += absent[a] * quiet[a * width + days]
    for b in range(0, days, LANES):
        weigh_rows(arrivals[b:], absent, 0, b + 1, quiet, b, width)
    for node in range(1, len(totals)):
        c, reach = prefixes.day[node], prefixes.reach[node]
        log_scales[node] = log_scales[prefixes.parent[node]] + log_odds[c]
        if prefixes.is_history[node]:
            totals[node] = dot(arrivals, ending[c], c + 1)
        extra = LANES - 1 - (c & (LANES - 1))
        for b in range(c + 1, reach + 1, LANES):
            if reach - b < FEW_DAYS:
                for day in range(b, reach + 1):
                    direct[day] = link[c, day] * dot(arrivals, reverse[LANES + days - day :], c + 1)
                    total = direct[day]
                    for first in range(c + 1, day):
                        total += direct[first] * quiet[first * width + day]
                    arrivals[day] = total
                break
            own, links = direct[b:], link[c, b:]
            weigh_rows(own, padded, LANES - extra, c + 1, lapse, b + extra, -1)
            for k in range(LANES):
                own[k] *= links[k]
            weigh_rows(arrivals[b:], direct, c + 1, b - c, quiet, (c + 1) * width + b, width)


@inner
def component_logp(
    arrival: float, departure: float, capture: Floats1, prefixes: PrefixTree, logps: Floats1
) -> float:
    """Set each history's log-probability in one component, and return the chance of being seen."""
    seen = logp_unscaled(arrival, departure, capture, prefixes, logps)
    if math.isnan(seen):
        seen = logp_rescaled(arrival, departure, capture, prefixes, logps)
    return seen


@Kernel
def histories_logp(
    arrival: Floats1, departure: Floats1, capture: Floats2, prefixes: PrefixTree
) -> tuple[Floats2, Floats1]:
    """Log-probabilities, shape (components, histories), and each component's chance of capture."""
    components, captures = len(capture), capture.copy()
    logps, seen = np.empty((components, len(prefixes.node))), np.empty(components)
    for g in range(components):
        seen[g] = component_logp(arrival[g], departure[g], captures[g], prefixes, logps[g])
    return logps, seen


@Kernel
def packed_logp(arguments: Floats1, data: Floats1) -> Floats1:
    """`data` has the number of nodes, and then the `PrefixTree`, as the bits of their integers."""
    capture, packed = arguments[2:].copy(), np.ascontiguousarray(data).view(np.int64)
    end = 1 + 5 * packed[0]
    fields = packed[1:end].reshape(5, packed[0])
    prefixes = PrefixTree(fields[0], fields[1], fields[2], fields[3], fields[4], packed[end:])
    logps = np.empty(1 + len(prefixes.node))
    logps[0] = component_logp(arguments[0], arguments[1], capture, prefixes, logps[1:])
    return logps


class VisitsLikelihood(ComponentLikelihood):
    """The likelihood of distinct capture histories, with each animal's visits summed out.

    Parameters
    ----------
    caught : array of 0 and 1, shape (histories, days)
    rates : function
        From a component's parameters and the shared ones, to its probabilities of arrival, of
        departure, and of capture on each day.

    Examples
    --------
    >>> caught = [[1, 0, 1], [0, 1, 1]]
    >>> likelihood = custom_steps.VisitsLikelihood(caught, lambda come, go: (come, go, 0.4))
    """

    kernel = packed_logp

    def __init__(
        self, caught: ArrayLike, rates: Callable[..., tuple[TensorLike, TensorLike, TensorLike]]
    ) -> None:
        caught = np.asarray(caught)
        if caught.ndim != 2 or not (np.isin(caught, (0, 1)).all() and caught.any(axis=1).all()):
            raise ValueError("Each history must be of 0 and 1, with at least one capture.")
        super().__init__(rates)
        (self.observations, self.days), self.prefixes = caught.shape, prefix_tree(caught)
        self.data = np.concatenate([[len(self.prefixes.day)], *self.prefixes]).view(np.float64)
        self.work = len(self.prefixes.day) * (10 + self.days // 2) + self.days**3 // 20

    def arguments(self, *inputs: TensorVariable) -> TensorVariable:
        arrival, departure, capture = (
            pt.as_tensor(x).astype("float64") for x in self.function(*inputs)
        )
        return pt.concatenate([pt.stack([arrival, departure]), capture * np.ones(self.days)])

    def log_density(
        self, log_weights: TensorVariable, arguments: TensorVariable, counts: TensorVariable
    ) -> TensorVariable:
        arguments = pt.specify_shape(arguments, (*log_weights.type.shape, 2 + self.days))
        by_node = pt.zeros(len(self.prefixes.day), "int64")[self.prefixes.node].inc(counts)
        rates = [log_weights, arguments[:, 0], arguments[:, 1], arguments[:, 2:]]
        return ops.log_density(visits_density, rates, [*self.prefixes[:4], by_node])
