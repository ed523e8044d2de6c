"""From the start of the virial expansion: what a pattern says of its parameters, and crowding."""

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Kernel, inlined
from custom_steps.samplers.points.neighbours import used_rows

# The variance of a softcore pair's score in log γ, for each pair that repulsion removes: 2ζ(3) − 2.
PAIR_INFORMATION = 0.404
# Latent points say far more of their interaction than the data do, and less so of their number.
# Overstating the latter gives more of each proposal to what mixes slowly.
COUNT_EMPHASIS = 3.0


@Kernel
def overlaps(
    rates: Floats1, strength: Floats1, radius: Floats1, is_soft: bool, densities: Floats1
) -> tuple[float, Floats2]:
    """The most points that would overlap one, and what repulsion adds to the counts' precision."""
    species, pair = len(rates), 0
    pressures, added = np.zeros(species), np.empty((species, species))
    for one in range(species):
        for other in range(one, species):
            denied = _denied(strength[pair], radius[pair], is_soft)
            pressures[one] += denied * rates[other]
            pressures[other] += denied * rates[one] * (one != other)
            added[one, other] = denied * np.sqrt(densities[one] * densities[other])
            added[other, one], pair = added[one, other], pair + 1
    return pressures.max(), added


@inlined
def _denied(strength: float, radius: float, is_soft: bool) -> float:
    """The area that one point denies another."""
    return np.pi * (strength if is_soft else (1 - strength) * radius**2)


@Kernel
def rough_information(
    points: Floats2, rates: Floats1, strength: Floats1, radius: Floats1, is_soft: bool, area: float
) -> Floats2:
    """The numbers of points tell of β less the crowding, and the close pairs tell of the rest."""
    species, pairs = len(rates), len(strength)
    size, counts = species + 2 * pairs, np.full(species, 0.5)
    for row in range(used_rows(points)):
        counts[int(points[row, 2])] += 1
    # How each parameter changes the log-odds of adding a point, and the share of the window that
    # the points deny one of each species.
    push, crowding, own = np.zeros((species, size)), np.zeros(species), np.zeros(species)
    information, pair = np.zeros((size, size)), 0
    for one in range(species):
        for other in range(one, species):
            first, second = species + pair, species + pairs + pair
            disc = np.pi / area * (1.0 if is_soft else radius[pair] ** 2)
            denied = _denied(strength[pair], radius[pair], is_soft) / area
            by_radius = 0.0 if is_soft else 2 * denied / (radius[pair] + 1e-100)
            for kind, partner in ((one, other), (other, one)):
                push[kind, first] = counts[partner] * (-disc if is_soft else disc)
                push[kind, second] = -counts[partner] * by_radius
                crowding[kind] += counts[partner] * denied / (1 + (one == other))
            own[one] += denied * (one == other)
            couples = counts[one] * counts[other] / (1 + (one == other))
            information[first, first] = couples * disc / (strength[pair] + 1e-100)
            information[first, first] *= PAIR_INFORMATION if is_soft else 1.0
            # Pairs cross a radius one at a time, so the density is rough in it.
            information[second, second], pair = (couples * by_radius) ** 2, pair + 1
    for kind in range(species):
        growth = 1 + crowding[kind] / 3
        weight = COUNT_EMPHASIS / (1 / counts[kind] + own[kind] * growth) * growth**2
        push[kind, kind] = 1 / rates[kind] / growth
        for i in range(size):
            for j in range(size):
                information[i, j] += weight * push[kind, i] * push[kind, j]
    return information
