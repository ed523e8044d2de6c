"""Centres summed out over nodes, which are `Bands` whose third column is an area."""

import math

import numpy as np
from scipy.spatial import KDTree

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints1, Kernel, borrowing, inner
from custom_steps.traps.bands import Bands, bands_near, places_near
from custom_steps.traps.hazards import joined, log_history, sum_hazards
from custom_steps.traps.layout import CEILING, COUNT, SCATTER, SPECIES, Catches

# A node is passed over if it must be less likely than the animal's home by this logarithm.
SLACK = 14.0


def homes_of(catches: Catches, nodes: Bands) -> np.ndarray:
    """The node nearest to the middle of each animal's captures."""
    return KDTree(nodes.table[:, :2]).query(catches.animals[:, :2])[1].astype(np.int64)


@inner
def node_hazards(catches: Catches, nodes: Bands, baseline: float, scale: float) -> Floats3:
    table = np.empty((len(nodes.table), catches.traps.table.shape[1] - 2, 3))
    _fill(catches, nodes.table, baseline, scale, table)
    return table


@borrowing
def _fill(catches: Catches, nodes: Floats2, baseline: float, scale: float, table: Floats3) -> None:
    for k in range(len(nodes)):
        sum_hazards(catches, nodes[k, 0], nodes[k, 1], baseline, scale, table[k], True)


@borrowing
def likely_nodes(
    catches: Catches,
    animal: int,
    home: int,
    nodes: Bands,
    baseline: float,
    scale: float,
    hazards: Floats3,
    found: Floats2,
) -> tuple[int, float]:
    """List each node that matters, its area times the likelihood, and the two slopes of its log.

    Returns their number, and the logarithm of the factor that was taken out. No capture is likelier
    than g times its usage, which bounds the likelihood by a bell about the captures' middle.
    """
    own, table, count = catches.animals[animal], nodes.table, 0
    x, y = table[home, 0], table[home, 1]
    best = log_history(catches, animal, x, y, baseline, scale, hazards[home])[0]
    peak = own[CEILING] + own[COUNT] * math.log(baseline) - own[SCATTER] / (2 * scale * scale)
    reach = scale * math.sqrt(2 * (max(peak - best, 0.0) + SLACK) / own[COUNT])
    reach = max(reach, 1.001 * math.hypot(x - own[0], y - own[1]) + 1e-9)
    low, high = bands_near(nodes, own[1], reach)
    for band in range(low, high):
        first, end = places_near(nodes, band, own[0], own[1], reach)
        for k in range(first, end):
            x, y = table[k, 0], table[k, 1]
            found[count, 1], found[count, 2], found[count, 3] = log_history(
                catches, animal, x, y, baseline, scale, hazards[k]
            )
            found[count, 0], best = k, max(best, found[count, 1])
            count += 1
    for k in range(count):
        found[k, 1] = table[int(found[k, 0]), 2] * math.exp(found[k, 1] - best)
    return count, best


@Kernel
def integrate(
    log_baseline: Floats1,
    log_scale: Floats1,
    traps: Floats2,
    starts: Ints1,
    frame: Floats1,
    lanes: Floats2,
    captures: Floats2,
    animals: Floats2,
    node_table: Floats2,
    node_starts: Ints1,
    node_frame: Floats1,
    homes: Ints1,
) -> Floats2:
    """Logarithms of integrals over the region, each with its slopes in log p₀ and log σ.

    First comes that of each animal's history, and then for each species that of being seen.
    """
    catches = joined(traps, starts, frame, lanes, captures, animals)
    nodes = Bands(node_table.copy(), node_starts.copy(), node_frame.copy())
    result = np.zeros((len(animals) + len(log_scale), 3))
    found, hazards, before = np.empty((len(node_table), 4)), np.empty((0, 0, 0)), (0.0, 0.0)
    for kind in range(len(log_scale)):
        baseline, scale = math.exp(log_baseline[kind]), math.exp(log_scale[kind])
        if not (1e-100 < baseline <= 1 and 1e-50 < scale < 1e50):
            result[:] = np.nan
            return result
        if (baseline, scale) != before:
            hazards, before = node_hazards(catches, nodes, baseline, scale), (baseline, scale)
        for animal in range(len(animals)):
            if animals[animal, SPECIES] == kind:
                count, shift = likely_nodes(
                    catches, animal, homes[animal], nodes, baseline, scale, hazards, found
                )
                total = first = second = 0.0
                for k in range(count):
                    total += found[k, 1]
                    first += found[k, 1] * found[k, 2]
                    second += found[k, 1] * found[k, 3]
                _keep(result[animal], total, first, second, shift)
        total, first, second = 1e-300, 0.0, 0.0
        for k in range(len(node_table)):
            area, seen = node_table[k, 2], -math.expm1(-hazards[k, 0, 0])
            total += area * seen
            first += area * (1 - seen) * hazards[k, 0, 1]
            second += area * (1 - seen) * hazards[k, 0, 2]
        _keep(result[len(animals) + kind], total, first, second, 0.0)
    return result


@borrowing
def _keep(row: Floats1, total: float, first: float, second: float, shift: float) -> None:
    row[0], row[1], row[2] = math.log(total) + shift, first / total, second / total


@Kernel
def spread_centres(
    catches: Catches, nodes: Bands, homes: Ints1, rates: Floats1, baseline: Floats1, scale: Floats1
) -> tuple[Floats2, Floats2]:
    """The animals of each species expected at each node, and E[x, y, x², y²] of each one seen."""
    table, animals = nodes.table, catches.animals
    expected, moments = np.zeros((len(rates), len(table))), np.zeros((len(animals), 4))
    found = np.empty((len(table), 4))
    for kind in range(len(rates)):
        hazards = node_hazards(catches, nodes, baseline[kind], scale[kind])
        for k in range(len(table)):
            expected[kind, k] = rates[kind] * table[k, 2] * math.exp(-hazards[k, 0, 0])
        for animal in range(len(animals)):
            if animals[animal, SPECIES] == kind:
                count, _ = likely_nodes(
                    catches,
                    animal,
                    homes[animal],
                    nodes,
                    baseline[kind],
                    scale[kind],
                    hazards,
                    found,
                )
                total = 0.0
                for k in range(count):
                    total += found[k, 1]
                for k in range(count):
                    node, share = int(found[k, 0]), found[k, 1] / total
                    expected[kind, node] += share
                    for axis in range(2):
                        moments[animal, axis] += share * table[node, axis]
                        moments[animal, 2 + axis] += share * table[node, axis] ** 2
    return expected, moments
