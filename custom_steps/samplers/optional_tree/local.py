"""The fast update, for trees that drive one `MarkovCounts` and nothing else."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors
from scipy.special import logit

from custom_steps.backend.ops import kernel_of
from custom_steps.core.tensors import INTERPRETED, dist_params
from custom_steps.mcmc.flat_model import Point
from custom_steps.samplers.optional_tree.distribution import lineages, parents
from custom_steps.samplers.optional_tree.rates import tree_rates
from custom_steps.samplers.optional_tree.windows import STOPPED, choose_in_windows

# Draws of each series' own departures that a split is judged by.
PARTICLES = 3


class LocalUpdate:
    """Gibbs updates of all the indicators of one level at a time.

    A split is weighed by its mean likelihood over some draws of the series' own departures, of
    which the current ones are the first. That is exact, as in particle Gibbs.
    """

    def __init__(self, model: pm.Model, counts: Any, slot: int) -> None:
        rates = dist_params(counts)
        inputs = rates[slot].owner.inputs
        self._slot = slot
        shared, own, *_, stopped = map(_uncast, inputs[:6])
        self._names = [
            getattr(model.rvs_to_values.get(x), "name", None) for x in (shared, own, stopped)
        ]
        self._has_own = own in model.free_RVs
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
    def find(cls, model: pm.Model, stopped: Any) -> "LocalUpdate | None":
        for counts in model.observed_RVs:
            if not hasattr(counts.tag, "markov_counts"):
                continue
            for slot, rate in enumerate(dist_params(counts)[:2]):
                if _is_sole_use(model, counts, slot, rate, stopped):
                    return cls(model, counts, slot)
        return None

    def __call__(self, point: Point, sweeps: int, rng: np.random.Generator) -> dict[str, Any]:
        *values, counts = self._evaluate(*(point[name] for name in self._inputs))
        rates, (shared, own), given = values[:3], values[3:5], values[5:8]
        stopped, *layout, stop = values[8:]
        rates, counts = [np.atleast_2d(rate) for rate in rates], np.atleast_2d(counts)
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
            chosen = choose_in_windows(
                *rates,
                counts.astype(np.int64),
                np.stack(candidates),
                self._windows[nodes],
                logit(stop[nodes]),
                rng,
            )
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
        rng: np.random.Generator,
    ) -> np.ndarray:
        """What a stopped node hides follows its prior. Return which nodes are hidden."""
        hidden = stopped[self._lineages[:, 1:]].any(axis=1) & (self._depth > 0)
        stopped[hidden] = rng.random(hidden.sum()) < stop[hidden]
        idle = stopped[self._lineages].any(axis=1)[self._owner]
        shared[idle] = rng.standard_normal(idle.sum())
        if self._has_own:
            own[:, idle] = rng.standard_normal((len(own), idle.sum()))
        return hidden


def _uncast(tensor: Any) -> Any:
    is_cast = type(getattr(getattr(tensor.owner, "op", None), "scalar_op", None)).__name__ == "Cast"
    return tensor.owner.inputs[0] if is_cast else tensor


def _is_sole_use(model: pm.Model, counts: Any, slot: int, rate: Any, stopped: Any) -> bool:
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
    return not _reaches([*others, *given, *model.potentials], tree, model)


def _reaches(graphs: Sequence[Any], variables: Sequence[Any], model: pm.Model) -> bool:
    return not set(variables).isdisjoint(ancestors(graphs, model.basic_RVs))
