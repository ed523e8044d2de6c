"""The fast update, for trees that drive one `MarkovCounts` and nothing else.

Take the animals that are present at the end of a window of occasions and are counted later. Given
their number, the later counts do not depend on the window. So candidate rates are judged by
filtering their window alone, and then counting those animals as if on one more visit.
"""

import math
from typing import Self

import numpy as np
import pymc as pm
import pytensor
from numba.typed import List
from numpy.random import Generator
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from scipy.special import logit

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints2, Kernel, borrowing, inner
from custom_steps.backend.ops import kernel_of
from custom_steps.core.tensors import INTERPRETED, dist_params
from custom_steps.likelihoods.markov_counts.filtering import (
    CountSeries,
    finish_filter,
    forward_filter,
    initial_state,
    series_of,
)
from custom_steps.likelihoods.markov_counts.smoothing import AWAITED, draw_path
from custom_steps.mcmc.flat_model import Point
from custom_steps.samplers.optional_tree.distribution import lineages, parents, tree_rates

# Draws of each series' own departures that a split is judged by.
PARTICLES = 3
STOPPED = -1


class ParticleGibbs:
    """Gibbs updates of all the indicators of one level at a time.

    A split is weighed by its mean likelihood over some draws of the series' own departures, of
    which the current ones are the first. That is exact, as in particle Gibbs.
    """

    def __init__(self, model: pm.Model, counts: TensorVariable, slot: int) -> None:
        rates = dist_params(counts)
        inputs = rates[slot].owner.inputs
        shared, own, *_, stopped = map(_uncast, inputs[:6])
        values = map(model.rvs_to_values.get, (shared, own, stopped))
        self._names = [getattr(value, "name", None) for value in values]
        self._slot, self._has_own = slot, own in model.free_RVs
        outputs = model.replace_rvs_by_values([*rates, *inputs, *dist_params(stopped)])
        outputs.append(model.rvs_to_values[counts])
        self._inputs = [value.name for value in model.value_vars]
        self._evaluate = pytensor.function(
            model.value_vars, outputs, mode=INTERPRETED, on_unused_input="ignore"
        )
        starts, leaf = inputs[6].data, inputs[9].data
        self._lineages, self._owner = lineages(starts), parents(starts)[starts[0] :]
        self._depth = (np.diff(self._lineages, axis=1) != 0).sum(axis=1)
        above = self._lineages[parents(starts)[len(self._depth) + leaf]]
        # The occasions under each node, as (first, stop).
        self._windows = np.array(
            [np.searchsorted(above[:, -1 - d], [v, v + 1]) for v, d in enumerate(self._depth)]
        )

    @classmethod
    def find(cls, model: pm.Model, stopped: TensorVariable) -> Self | None:
        for counts in model.observed_RVs:
            if not hasattr(counts.tag, "markov_counts"):
                continue
            for slot, rate in enumerate(dist_params(counts)[:2]):
                if _is_sole_use(model, counts, slot, rate, stopped):
                    return cls(model, counts, slot)
        return None

    def __call__(self, point: Point, sweeps: int, rng: Generator) -> Point:
        *values, counts = self._evaluate(*(point[name] for name in self._inputs))
        rates, given = [np.atleast_2d(rate) for rate in values[:3]], values[5:8]
        (shared, own), (stopped, *layout, stop) = values[3:5], values[8:]
        counts = np.atleast_2d(counts).astype(np.int64)
        shared, own, stopped = shared.copy(), own.copy(), stopped.copy()
        stop = np.broadcast_to(np.asarray(stop, float), stopped.shape)
        for depth in list(range(self._depth.max() + 1)) * sweeps:
            hidden = self._redraw_hidden(shared, own, stopped, stop, rng)
            particles, below = [own], self._depth[self._owner] >= depth
            for _ in range((PARTICLES - 1) * self._has_own):
                particles.append(own.copy())
                particles[-1][:, below] = rng.standard_normal((len(own), below.sum()))
            level = self._depth == depth
            tried = [(each, stopped & ~level) for each in particles] + [(own, stopped | level)]
            candidates = [tree_rates(shared, x, *given, y, *layout) for x, y in tried]
            (nodes,) = np.nonzero(level & ~hidden & (np.diff(self._windows)[:, 0] > 0))
            windows, odds = self._windows[nodes], logit(stop[nodes])
            chosen = choose_in_windows(*rates, counts, np.stack(candidates), windows, odds, rng)
            unseen = level & (np.diff(self._windows)[:, 0] == 0)
            stopped[unseen] = rng.random(unseen.sum()) < stop[unseen]
            stopped[nodes] = chosen[:, 0] == STOPPED
            by_node = np.zeros((len(stopped), len(own)), np.int64)
            by_node[nodes] = chosen.clip(0)
            ancestor = self._lineages[np.arange(len(stopped)), (self._depth - depth).clip(0)]
            own = np.choose(by_node[ancestor[self._owner]].T, particles)
            rates[self._slot] = tree_rates(shared, own, *given, stopped, *layout)
        self._redraw_hidden(shared, own, stopped, stop, rng)
        moved = zip(self._names, (shared, own, stopped), strict=True)
        return {name: value.astype(point[name].dtype) for name, value in moved if name}

    def _redraw_hidden(
        self,
        shared: np.ndarray,
        own: np.ndarray,
        stopped: np.ndarray,
        stop: np.ndarray,
        rng: Generator,
    ) -> np.ndarray:
        """What a stopped node hides follows its prior. Return which nodes are hidden."""
        hidden = stopped[self._lineages[:, 1:]].any(axis=1) & (self._depth > 0)
        stopped[hidden] = rng.random(hidden.sum()) < stop[hidden]
        idle = stopped[self._lineages].any(axis=1)[self._owner]
        shared[idle] = rng.standard_normal(idle.sum())
        if self._has_own:
            own[:, idle] = rng.standard_normal((len(own), idle.sum()))
        return hidden


def _uncast(tensor: TensorVariable) -> TensorVariable:
    is_cast = type(getattr(getattr(tensor.owner, "op", None), "scalar_op", None)).__name__ == "Cast"
    return tensor.owner.inputs[0] if is_cast else tensor


def _is_sole_use(
    model: pm.Model,
    counts: TensorVariable,
    slot: int,
    rate: TensorVariable,
    stopped: TensorVariable,
) -> bool:
    """Whether a tree gives this parameter of the counts, and has no other part in the model."""
    if rate.owner is None or kernel_of(rate.owner.op) is not tree_rates:
        return False
    if rate.owner.inputs[-1].data[0] != slot:  # Rates in the place of survival, or the reverse.
        return False
    shared, own, *given, indicators = map(_uncast, rate.owner.inputs[:6])
    if indicators is not stopped or shared not in model.free_RVs or own in model.observed_RVs:
        return False
    tree = [rv for rv in (shared, own, stopped) if rv in model.free_RVs]
    others = [x for rv in model.basic_RVs if rv is not counts for x in rv.owner.inputs]
    others += [x for k, x in enumerate(dist_params(counts)) if k != slot]
    return set(tree).isdisjoint(ancestors([*others, *given, *model.potentials], model.basic_RVs))


@Kernel
def choose_in_windows(
    arrivals: Floats2,
    survival: Floats2,
    detection: Floats2,
    counts: Ints2,
    candidates: Floats3,
    windows: Ints2,
    log_odds: Floats1,
    rng: Generator,
) -> Ints2:
    """For each window and series, the candidate that was drawn, or `STOPPED` for all series.

    `candidates` replace the arrivals or the survival, whichever has their shape. The last is for
    a stopped window. `log_odds` are the prior's, of stopping.
    """
    size, splits = counts.shape[1], len(candidates) - 1
    every, works, states = List(), List(), List()
    paths, later = np.empty((len(counts), 3, size), np.int64), np.empty(counts.shape)
    for s in range(len(counts)):
        every.append(series_of(arrivals, survival, detection, counts, s))
        works.append(draw_path(every[s], paths[s], rng))
        states.append(initial_state(works[s]))
        _fill_counted_later(later[s], every[s])
    chosen, done = np.empty((len(windows), len(counts)), np.int64), 0
    weights = np.empty((len(counts), splits + 1))
    for w in range(len(windows)):
        first, stop, odds = windows[w, 0], windows[w, 1], log_odds[w]
        for s in range(len(counts)):
            series, work, awaited = every[s], works[s], paths[s, AWAITED, stop - 1]
            states[s] = forward_filter(series, work, states[s], done, first)
            for k in range(splits + 1):
                _set_rates(series, candidates[k, s], first, stop)
                state = forward_filter(series, work, states[s], first, stop)
                weights[s, k] = finish_filter(work, state, later[s, stop - 1], awaited)
            chosen[w, s], mean = _draw(weights[s, :splits], rng)
            odds += weights[s, splits] - mean
        stops = rng.random() < 1 / (1 + math.exp(-odds))
        for s in range(len(counts)):
            _set_rates(every[s], candidates[splits if stops else chosen[w, s], s], first, stop)
            chosen[w, s] = STOPPED if stops else chosen[w, s]
        done = first
    return chosen


@borrowing
def _fill_counted_later(chance: Floats1, series: CountSeries) -> None:
    """For an animal present on each occasion."""
    chance[-1] = 0.0
    for t in range(len(chance) - 1, 0, -1):
        seen = series.detection[t]
        chance[t - 1] = series.stayed[t] * (seen + (1 - seen) * chance[t])


@borrowing
def _set_rates(series: CountSeries, candidate: Floats1, first: int, stop: int) -> None:
    skip = len(series.counts) - len(candidate)
    target = series.stayed if skip else series.arrivals
    for t in range(max(first, skip), stop):
        target[t] = candidate[t - skip]


@inner
def _draw(logs: Floats1, rng: Generator) -> tuple[int, float]:
    """An index in proportion to exp(logs), and the logarithm of their mean."""
    top, total, chosen = -np.inf, 0.0, 0
    for value in logs:
        top = max(top, value)
    if top == -np.inf:
        return 0, top
    for k in range(len(logs)):
        weight = math.exp(logs[k] - top)
        total += weight
        chosen = k if rng.random() * total < weight else chosen
    return chosen, top + math.log(total / len(logs))
