"""The density of a pairwise interaction process, and what follows from it for a pattern."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from numbers import Real

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Kernel, inlined
from custom_steps.likelihoods.traps.layout import (
    SPECIES,
    StripIndex,
    TrapData,
    no_traps,
    places_near,
    strips_near,
)
from custom_steps.likelihoods.traps.likelihood import likely_nodes, node_hazards
from custom_steps.samplers.intractable.distribution import IntractableDensity, Parameters, Values
from custom_steps.samplers.points.birth_death import (
    Detection,
    PatternChain,
    birth_death,
    draw_exactly,
    thinned_patterns,
)
from custom_steps.samplers.points.neighbours import (
    Repulsion,
    link,
    log_weights,
    new_cells,
    pair_product,
    repulsion_of,
    softcore,
    used_rows,
)
from custom_steps.samplers.points.window import Window

# The lifetimes before a lone draw: from a pattern that suits the parameters, and from any other.
RENEWAL, FRESH_LIFETIMES = 6, 30
# Beyond these the points jam, or the species part, and births and deaths no longer simulate them.
MOST_PRESSURE, MOST_SEGREGATION, STEEPNESS = 1000, 0.5, 1e4
UNUSED = (0.0, 0.0, -1.0)
# The variance of a softcore pair's score in log γ, for each pair that repulsion removes: 2ζ(3) − 2.
PAIR_INFORMATION = 0.404
# Latent points say far more of their interaction than the data do, and less so of their number.
# Overstating the latter gives more of each proposal to what mixes slowly.
COUNT_EMPHASIS = 3.0


@dataclass(frozen=True, eq=False)
class PairwiseDensity(IntractableDensity):
    """Its parameters are β, γ and a radius.

    It is conditioned on having at most `capacity` points. `densities` are rough, by species.
    """

    window: Window
    species: int
    kind: str
    capacity: int
    densities: np.ndarray
    max_segregation: float = MOST_SEGREGATION

    def __post_init__(self) -> None:
        check_segregation(self.max_segregation)

    @cached_property
    def is_soft(self) -> bool:
        return self.kind == "softcore"

    def repulsion(self, parameters: Parameters) -> Repulsion:
        return repulsion_of(*parameters, self.is_soft)

    def allows(self, parameters: Parameters) -> bool:
        rates, strength, radius = (each.tolist() for each in parameters)
        most = 1e100 if self.is_soft else 1
        is_in_range = all(0 < x < 1e100 for x in rates) and all(0 <= x <= most for x in strength)
        return is_in_range and all(0 <= x < 1e50 for x in radius)

    def crowding(self, parameters: Parameters) -> tuple[float, float]:
        """The pressure, and the segregation, each as a share of its limit.

        Pressure is the number of points that would overlap one, were there no repulsion.
        Segregation is how far repulsion lowers the least eigenvalue of the counts' mean-field
        precision from the Poisson's 1. Were that 0, the species would part like oil and water.
        """
        pressure, added = overlaps(*parameters, self.is_soft, self.densities)
        least = lapack.dsyev(added, compute_v=0)[0][0]
        return pressure / MOST_PRESSURE, -least / self.max_segregation

    def barrier(self, parameters: Parameters) -> float:
        return STEEPNESS * sum(math.log(max(share, 1)) for share in self.crowding(parameters))

    def log_densities(self, values: Values, parameters: Parameters) -> np.ndarray:
        return log_weights(values, *parameters, self.is_soft, self.window.area)

    def counts(self, pattern: np.ndarray) -> np.ndarray:
        kinds = pattern[:, 2]
        return np.bincount(kinds[: _used(kinds)].astype(int), minlength=self.species)

    def padded(self, pattern: np.ndarray) -> np.ndarray:
        full, used = np.empty((self.capacity, 3)), _used(pattern[:, 2])
        full[:used], full[used:] = pattern[:used], UNUSED
        return full

    def advance(
        self,
        points: np.ndarray,
        parameters: Parameters,
        steps: int,
        rng: Generator,
        *,
        shares: np.ndarray,
        moving: float = 0.0,
        traps: Detection | None = None,
    ) -> float:
        """Change the points in place. Returns the share of the steps that changed their number."""
        kept, masses = np.empty((0, len(points), 3)), parameters[0] * self.window.area
        chain = PatternChain(points, kept, masses, shares / shares.sum(), int(steps), float(moving))
        _, changes = birth_death(
            chain, self.window.pixels, self.repulsion(parameters), traps or _no_detection(), rng
        )
        return changes / max(steps, 1)

    def chain(
        self, start: Floats2, count: int, parameters: Parameters, rng: Generator
    ) -> np.ndarray:
        given = (*parameters, self.is_soft, self.window.pixels, _no_detection(), rng)
        return thinned_patterns(start, self.capacity, int(count), *given)

    def exact(self, parameters: Parameters, rng: Generator) -> np.ndarray:
        for _ in range(1000):
            pattern = draw_exactly(self.window, parameters[0], self.repulsion(parameters), rng)
            if len(pattern) <= self.capacity:
                return self.padded(pattern)
        raise RuntimeError(f"Exact draws have more points than the {self.capacity} allowed.")

    def draw(self, start: Floats2, parameters: Parameters, rng: Generator) -> np.ndarray:
        points = self.padded(start)
        # Short runs come first, in which the number of points can grow many times over.
        for count in (*[2] * 8, FRESH_LIFETIMES):
            points = self.padded(self.chain(points, count, parameters, rng)[-1])
        return points

    def renewed(self, pattern: np.ndarray, parameters: Parameters, rng: Generator) -> np.ndarray:
        """An independent pattern, from one that suits the parameters already."""
        return self.padded(self.chain(pattern, RENEWAL, parameters, rng)[-1])

    def information(self, value: np.ndarray, parameters: Parameters) -> np.ndarray:
        return rough_information(value, *parameters, self.is_soft, self.window.area)


def check_segregation(most: object) -> None:
    if not (isinstance(most, Real) and 0 < float(most) <= MOST_SEGREGATION):
        raise ValueError(
            f"max_segregation must be above 0 and at most {MOST_SEGREGATION}, not {most!r}."
        )


def _used(kinds: np.ndarray) -> int:
    """Rows after the first unused one may hold anything."""
    is_unused = kinds < 0
    return int(is_unused.argmax()) if is_unused.any() else len(kinds)


@cache
def _no_detection() -> Detection:
    return Detection(no_traps(), np.zeros(0), np.zeros(0), np.zeros(0))


@Kernel
def overlaps(
    rates: Floats1, strength: Floats1, radius: Floats1, is_soft: bool, densities: Floats1
) -> tuple[float, Floats2]:
    """The most points that would overlap one, and what repulsion adds to the counts' precision."""
    species, pair = len(rates), 0
    pressures, added = np.zeros(species), np.empty((species, species))
    for one in range(species):
        for other in range(one, species):
            denied = _excluded_area(strength[pair], radius[pair], is_soft)
            pressures[one] += denied * rates[other]
            pressures[other] += denied * rates[one] * (one != other)
            added[one, other] = denied * np.sqrt(densities[one] * densities[other])
            added[other, one], pair = added[one, other], pair + 1
    return pressures.max(), added


@inlined
def _excluded_area(strength: float, radius: float, is_soft: bool) -> float:
    """The area that one point denies another."""
    return np.pi * (strength if is_soft else (1 - strength) * radius**2)


@Kernel
def rough_information(
    points: Floats2, rates: Floats1, strength: Floats1, radius: Floats1, is_soft: bool, area: float
) -> Floats2:
    """By the virial expansion. Counts tell of β less the crowding, and close pairs of the rest."""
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
            denied = _excluded_area(strength[pair], radius[pair], is_soft) / area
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


@Kernel
def conditional_scores(
    points: Floats2,
    repulsion: Repulsion,
    catches: TrapData,
    nodes: StripIndex,
    homes: Ints1,
    baseline: Floats1,
    scale: Floats1,
) -> Floats1:
    """The log-probability of each animal's history, given that it was seen and the other centres.

    Its own centre is summed over the nodes, weighted by its interactions with the others.
    """
    table, scores = nodes.table, np.empty(len(catches.animals))
    cells = new_cells(len(scale), len(points), used_rows(points), table[:, 2].sum())
    for row in range(used_rows(points)):
        link(cells, points, row)
    found, space, seen = np.empty((len(table), 4)), np.empty(len(table)), np.empty(len(table))
    for kind in range(len(scale)):
        hazards, all_seen = node_hazards(catches, nodes, baseline[kind], scale[kind]), 0.0
        for k in range(len(table)):
            space[k] = pair_product(cells, repulsion, table[k, 0], table[k, 1], kind)
            seen[k] = -table[k, 2] * space[k] * math.expm1(-hazards[k, 0, 0])
            all_seen += seen[k]
        for animal in range(len(scores)):
            if catches.animals[animal, SPECIES] != kind:
                continue
            x, y, reach = points[animal, 0], points[animal, 1], repulsion.reach[kind, kind]
            count, shift = likely_nodes(
                catches, animal, homes[animal], nodes, baseline[kind], scale[kind], hazards, found
            )
            history, total = 0.0, all_seen
            for k in range(count):
                node = int(found[k, 0])
                own = _own_factor(repulsion, kind, table[node], x, y)
                history += found[k, 1] * space[node] / own
            low, high = strips_near(nodes, y, reach)
            for band in range(low, high):
                first, end = places_near(nodes, band, x, y, reach)
                for k in range(first, end):
                    total += seen[k] * (1 / _own_factor(repulsion, kind, table[k], x, y) - 1)
            scores[animal] = math.log(history / total) + shift
    return scores


@inlined
def _own_factor(repulsion: Repulsion, kind: int, node: Floats1, x: float, y: float) -> float:
    """What the animal's present centre takes from a node's product, to be given back."""
    squared, strength = (node[0] - x) ** 2 + (node[1] - y) ** 2, repulsion.strength[kind, kind]
    if squared >= repulsion.reach[kind, kind] ** 2:
        return 1.0
    return max(softcore(squared / strength) if repulsion.is_soft else strength, 1e-300)
