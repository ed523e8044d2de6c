"""From a tree's deviates and indicators to a rate on each occasion, and back for the gradient.

The kernels share their arguments. `shared` (parts,) and `own` (series, parts) are standard normal
for each set but the roots, and `spreads` (2, parts) scales them. `offsets` (series, parts) are the
logits' prior means. `flat` (series, occasions) is the rate if nothing is split. Node v's parts are
the sets from ``starts[v]`` up to ``starts[v + 1]``. `factor` has the rows of a Cholesky factor
among each node's parts. With `as_survival`, the result is exp(−rate) from the second occasion on.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Kernel, borrowing, inner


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
