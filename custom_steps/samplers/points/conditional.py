"""The probability of each animal's history, given that it was seen and the other centres."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Kernel, inlined
from custom_steps.likelihoods.traps.layout import (
    SPECIES,
    StripIndex,
    TrapData,
    places_near,
    strips_near,
)
from custom_steps.likelihoods.traps.likelihood import likely_nodes, node_hazards
from custom_steps.samplers.points.cells import link, new_cells
from custom_steps.samplers.points.neighbours import Forces, room, softcore, used_rows


@Kernel
def conditional_scores(
    points: Floats2,
    forces: Forces,
    catches: TrapData,
    nodes: StripIndex,
    homes: Ints1,
    baseline: Floats1,
    scale: Floats1,
) -> Floats1:
    """Its own centre is summed over the nodes, weighted by its interactions with the others."""
    table, scores = nodes.table, np.empty(len(catches.animals))
    cells = new_cells(len(scale), len(points), used_rows(points), table[:, 2].sum())
    for row in range(used_rows(points)):
        link(cells, points, row)
    found, space, seen = np.empty((len(table), 4)), np.empty(len(table)), np.empty(len(table))
    for kind in range(len(scale)):
        hazards, whole = node_hazards(catches, nodes, baseline[kind], scale[kind]), 0.0
        for k in range(len(table)):
            space[k] = room(cells, forces, table[k, 0], table[k, 1], kind)
            seen[k] = -table[k, 2] * space[k] * math.expm1(-hazards[k, 0, 0])
            whole += seen[k]
        for animal in range(len(scores)):
            if catches.animals[animal, SPECIES] != kind:
                continue
            x, y, reach = points[animal, 0], points[animal, 1], forces.reach[kind, kind]
            count, shift = likely_nodes(
                catches, animal, homes[animal], nodes, baseline[kind], scale[kind], hazards, found
            )
            history, total = 0.0, whole
            for k in range(count):
                node = int(found[k, 0])
                history += found[k, 1] * space[node] / _own(forces, kind, table[node], x, y)
            low, high = strips_near(nodes, y, reach)
            for band in range(low, high):
                first, end = places_near(nodes, band, x, y, reach)
                for k in range(first, end):
                    total += seen[k] * (1 / _own(forces, kind, table[k], x, y) - 1)
            scores[animal] = math.log(history / total) + shift
    return scores


@inlined
def _own(forces: Forces, kind: int, node: Floats1, x: float, y: float) -> float:
    """What the animal's present centre takes from a node's room, to be given back."""
    squared, strength = (node[0] - x) ** 2 + (node[1] - y) ** 2, forces.strength[kind, kind]
    if squared >= forces.reach[kind, kind] ** 2:
        return 1.0
    return max(softcore(squared / strength) if forces.is_soft else strength, 1e-300)
