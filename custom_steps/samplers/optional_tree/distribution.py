"""`OptionalTree`: its variables, the rate that they give on each occasion, and its gradient.

The kernels share their arguments. `shared` (parts,) and `own` (series, parts) are standard normal
for each set but the roots, and `spreads` (2, parts) scales them. `offsets` (series, parts) are the
logits' prior means. `flat` (series, occasions) is the rate if nothing is split. Node v's parts are
the sets from ``starts[v]`` up to ``starts[v + 1]``. `factor` has the rows of a Cholesky factor
among each node's parts. With `as_survival`, the result is exp(−rate) from the second occasion on.
"""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Kernel, borrowing, inner
from custom_steps.mcmc.adapter import register

# The share of a shared mean's variance that is its own. Without it, smooth means are singular.
NUGGET = 0.01


class OptionalTree:
    """Add logistic trees over nested periods, any of which may be left unsplit, to the open model.

    A split period gives each part a share in proportion to its size times exp(logit). The logits
    are shared means from a Gaussian process, plus a normal departure for each series. A stopped
    period is flat in all series. ``pm.sample()`` gives the indicators to `OptionalTreeStep`.

    Parameters
    ----------
    name : str
        The variables are ``<name>_stopped``, ``<name>_deviates`` and ``<name>_own_deviates``.
    nesting : sequence of int
        The parts of a period at each level, such as (4, 7).
    roots : int
        Periods at the top, each with its own tree.
    series : int
    sizes : array, shape (leaves,) or (series, leaves), optional
        The lengths of the finest periods. By default they are equal.
    centre : array or tensor, shape (leaves,) or (series, leaves), optional
        Positive masses, which take the place of the sizes in sharing out a split period.
    stop : float or tensor
        The prior probability that a period is not split.
    shared_spread, spread : float or tensor
        The standard deviations of the shared means, and of the series about them: one value, or
        one for each level.
    level_scales : sequence of float, optional
        A factor on both, for the parts at each level.
    length_scale : float
        Shared means d parts apart have the correlation 0.99·exp(−d²/length_scale²).
    dims : (str, str, str), optional
        Dimensions for the series, the nodes (the roots in order, then their parts, and so on), and
        all parts of nodes.

    Attributes
    ----------
    stopped : TensorVariable, shape (nodes,)
    split : TensorVariable, shape (nodes,)
        Whether each period is really split: neither it nor any period around it is stopped.
    """

    def __init__(
        self,
        name: str,
        nesting: Sequence[int],
        *,
        roots: int = 1,
        series: int = 1,
        sizes: ArrayLike | None = None,
        centre: TensorLike | None = None,
        stop: TensorLike = 0.1,
        shared_spread: TensorLike = 1.0,
        spread: TensorLike = 0.0,
        level_scales: ArrayLike = 1.0,
        length_scale: float = 1.0,
        dims: tuple[str, str, str] | None = None,
    ) -> None:
        if not len(nesting) or not all(isinstance(n, Integral) and n > 1 for n in nesting):
            raise ValueError(f"nesting needs whole numbers of 2 or more, not {nesting!r}.")
        counts = roots * np.cumprod([1, *nesting])
        parts = np.repeat(nesting, counts[:-1])
        self._starts = roots + np.append(0, parts.cumsum())
        leaves = np.broadcast_to(1.0 if sizes is None else sizes, (series, counts[-1]))
        if not (leaves > 0).all():
            raise ValueError("sizes must be positive.")
        self._sizes = np.hstack([leaves.reshape(series, n, -1).sum(axis=2) for n in counts])
        self._offsets: TensorLike = np.zeros((series, parts.sum()))
        if centre is not None:
            masses = pt.as_tensor(centre) * np.ones(leaves.shape)
            by_part = [masses.reshape((series, n, counts[-1] // n)).sum(axis=2) for n in counts[1:]]
            self._offsets = pt.log(pt.concatenate(by_part, axis=1) / self._sizes[:, roots:])
        factors = [np.pad(sibling_factor(n, length_scale), (0, parts.max() - n))[:n] for n in parts]
        self._factor = np.vstack(factors)
        of_series, of_nodes, of_parts = dims or (None, None, None)
        self.stopped = pm.Bernoulli(f"{name}_stopped", stop, shape=len(parts), dims=of_nodes)
        self.stopped.tag.optional_tree = True
        register("optional_tree", self.stopped)
        self._shared = pm.Normal(f"{name}_deviates", shape=len(self._factor), dims=of_parts)
        self._own: TensorLike = np.zeros((series, parts.sum()))
        if not (isinstance(spread, Real) and spread == 0):
            own_dims = dims and (of_series, of_parts)
            self._own = pm.Normal(f"{name}_own_deviates", shape=self._own.shape, dims=own_dims)
        scales = np.broadcast_to(np.asarray(level_scales, float), len(nesting))
        by_level = pt.stack([pt.as_tensor(x) * scales for x in (shared_spread, spread)])
        self._spreads = by_level[:, np.arange(len(nesting)).repeat(counts[1:])]
        self.split = pt.eq(self.stopped[lineages(self._starts)].max(axis=1), 0).astype("int8")

    def shares(self) -> TensorVariable:
        """Each leaf's share of its root, with the shape (series, leaves)."""
        roots, leaves = self._sizes[:, : self._starts[0]], self._sizes[:, len(self._starts) - 1 :]
        return self.rates(leaves / roots.repeat(leaves.shape[1] // roots.shape[1], axis=1))

    def rates(self, flat: TensorLike, leaf: ArrayLike | None = None) -> TensorVariable:
        """Shape a rate, such as the arrivals of `MarkovCounts`.

        `flat` (series, occasions) is the rate if no period is split. `leaf` says in which leaf
        each occasion lies, in order; by default each has its own.
        """
        return self._apply(flat, leaf, as_survival=False)

    def survival(self, flat: TensorLike, leaf: ArrayLike | None = None) -> TensorVariable:
        """`rates` for the hazard before each occasion, given as the survival of `MarkovCounts`."""
        return self._apply(flat, leaf, as_survival=True)

    def _apply(
        self, flat: TensorLike, leaf: ArrayLike | None, *, as_survival: bool
    ) -> TensorVariable:
        series, leaves = len(self._sizes), self._sizes.shape[1] - len(self._starts) + 1
        leaf = np.arange(leaves) if leaf is None else np.asarray(leaf)
        if leaf.ndim != 1 or (np.diff(leaf) < 0).any() or leaf[0] < 0 or leaf[-1] >= leaves:
            raise ValueError(f"leaf must not decrease, and must lie in 0..{leaves - 1}.")
        flat, shape = pt.as_tensor(flat).astype("float64"), (series, len(leaf))
        if flat.type.shape != shape:
            flat = pt.specify_shape(pt.broadcast_to(flat, shape), shape)
        return ops.transform(
            tree_rates,
            tree_rates_pullback,
            [self._shared, self._own, self._spreads, self._offsets, flat],
            [self.stopped, self._starts, self._sizes, self._factor, leaf, [int(as_survival)]],
            (series, len(leaf) - as_survival),
        )


def sibling_factor(parts: int, length_scale: float) -> np.ndarray:
    """The Cholesky factor of the Gaussian process over the parts of one period."""
    if not 0 < length_scale < np.inf:
        raise ValueError(f"length_scale must be a positive number, not {length_scale!r}.")
    distance = np.subtract.outer(np.arange(parts), np.arange(parts)) / length_scale
    return np.linalg.cholesky((1 - NUGGET) * np.exp(-(distance**2)) + NUGGET * np.eye(parts))


def parents(starts: np.ndarray) -> np.ndarray:
    """Each set's node. A root is its own."""
    return np.append(np.arange(starts[0]), np.arange(len(starts) - 1).repeat(np.diff(starts)))


def lineages(starts: np.ndarray) -> np.ndarray:
    """Each node and those above it, as (nodes, levels), with the root repeated to fill."""
    above, found = parents(starts), [np.arange(len(starts) - 1)]
    while found[-1].max() >= starts[0]:
        found.append(above[found[-1]])
    return np.stack(found, axis=1)


@Kernel
def tree_rates(
    shared: Floats1,
    own: Floats2,
    spreads: Floats2,
    offsets: Floats2,
    flat: Floats2,
    stopped: Ints1,
    starts: Ints1,
    sizes: Floats2,
    factor: Floats2,
    leaf: Ints1,
    as_survival: Ints1,
) -> Floats2:
    skip, means = as_survival[0], _correlated(shared, starts, factor)
    result, ratio = np.empty((len(flat), len(leaf) - skip)), np.empty(sizes.shape[1])
    for s in range(len(flat)):
        _fill_ratios(ratio, means, own[s], spreads, offsets[s], stopped, starts, sizes[s])
        for t in range(skip, len(leaf)):
            rate = flat[s, t] * ratio[len(stopped) + leaf[t]]
            result[s, t - skip] = math.exp(-rate) if skip else rate
    return result


@Kernel
def tree_rates_pullback(
    shared: Floats1,
    own: Floats2,
    spreads: Floats2,
    offsets: Floats2,
    flat: Floats2,
    stopped: Ints1,
    starts: Ints1,
    sizes: Floats2,
    factor: Floats2,
    leaf: Ints1,
    as_survival: Ints1,
    cotangent: Floats2,
) -> tuple[Floats1, Floats2, Floats2, Floats2, Floats2]:
    skip, roots, means = as_survival[0], starts[0], _correlated(shared, starts, factor)
    by_means, by_own = np.zeros(len(shared)), np.zeros(own.shape)
    by_spreads, by_offsets = np.zeros(spreads.shape), np.zeros(offsets.shape)
    by_flat, ratio = np.zeros(flat.shape), np.empty(sizes.shape[1])
    for s in range(len(flat)):
        _fill_ratios(ratio, means, own[s], spreads, offsets[s], stopped, starts, sizes[s])
        by_log = np.zeros(len(ratio))
        for t in range(skip, len(leaf)):
            c = len(stopped) + leaf[t]
            slope = -math.exp(-flat[s, t] * ratio[c]) if skip else 1.0
            by_flat[s, t] = cotangent[s, t - skip] * slope * ratio[c]
            by_log[c] += by_flat[s, t] * flat[s, t]
        for v in range(len(stopped) - 1, -1, -1):
            for c in range(starts[v], starts[v + 1]):
                by_log[v] += by_log[c]
            if ratio[v] > 0 and not _is_idle(v, stopped, starts):
                per_mass = by_log[v] / (sizes[s, v] * ratio[v])
                for c in range(starts[v], starts[v + 1]):
                    by_logit = by_log[c] - per_mass * sizes[s, c] * ratio[c]
                    by_offsets[s, c - roots] = by_logit
                    by_means[c - roots] += by_logit
                    by_own[s, c - roots] = by_logit * spreads[1, c - roots]
                    by_spreads[0, c - roots] += by_logit * means[c - roots]
                    by_spreads[1, c - roots] += by_logit * own[s, c - roots]
    by_shared = np.zeros(len(shared))
    for v in range(len(stopped)):
        first = starts[v] - roots
        for c in range(first, starts[v + 1] - roots):
            for k in range(first, c + 1):
                by_shared[k] += by_means[c] * spreads[0, c] * factor[c, k - first]
    return by_shared, by_own, by_spreads, by_offsets, by_flat


@inner
def _correlated(shared: Floats1, starts: Ints1, factor: Floats2) -> Floats1:
    means = np.zeros(len(shared))
    for v in range(len(starts) - 1):
        first = starts[v] - starts[0]
        for c in range(first, starts[v + 1] - starts[0]):
            for k in range(first, c + 1):
                means[c] += factor[c, k - first] * shared[k]
    return means


@borrowing
def _is_idle(node: int, stopped: Ints1, starts: Ints1) -> bool:
    """Whether a node, or one above it, is stopped."""
    while not stopped[node] and node >= starts[0]:
        low, high = 0, node
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if starts[middle] <= node else (low, middle)
        node = low
    return stopped[node] != 0


@borrowing
def _fill_ratios(
    ratio: Floats1,
    means: Floats1,
    own: Floats1,
    spreads: Floats2,
    offsets: Floats1,
    stopped: Ints1,
    starts: Ints1,
    sizes: Floats1,
) -> None:
    """Each set's mean rate, over what it would be if nothing were split."""
    roots = starts[0]
    for v in range(roots):
        ratio[v] = 1.0
    for v in range(len(stopped)):
        parts = range(starts[v], starts[v + 1])
        if _is_idle(v, stopped, starts):
            for c in parts:
                ratio[c] = ratio[v]
            continue
        top, total = -np.inf, 0.0
        for c in parts:
            part = c - roots
            ratio[c] = offsets[part] + spreads[0, part] * means[part] + spreads[1, part] * own[part]
            top = max(top, ratio[c])
        for c in parts:
            ratio[c] = math.exp(ratio[c] - top)
            total += ratio[c] * sizes[c]
        scale = ratio[v] * sizes[v] / total
        for c in parts:
            ratio[c] *= scale
