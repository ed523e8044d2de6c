"""The pairwise interaction process as a `Law`. Its parameters are β, γ and a radius."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg import lapack

from custom_steps.likelihoods.traps.layout import no_traps
from custom_steps.samplers.intractable.law import Law, Parameters
from custom_steps.samplers.points.birth_death import Chain, Watch, birth_death, paced_copies
from custom_steps.samplers.points.information import overlaps, rough_information
from custom_steps.samplers.points.neighbours import Forces, forces_of, log_weights
from custom_steps.samplers.points.perfect import draw_exactly
from custom_steps.samplers.points.window import Window

KINDS = ("softcore", "strauss")
# The lifetimes before a lone draw: from a pattern that suits the parameters, and from any other.
RENEWAL, FRESH_LIFETIMES = 6, 30
# Beyond these the points jam, or the species part, and births and deaths no longer simulate them.
MOST_PRESSURE, MOST_SEGREGATION, STEEPNESS = 1000, 0.5, 1e4
UNUSED = (0.0, 0.0, -1.0)


@dataclass(frozen=True, eq=False)
class PairwiseLaw(Law):
    """It is conditioned on having at most `capacity` points. `densities` are rough, by species."""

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

    def forces(self, parameters: Parameters) -> Forces:
        return forces_of(*parameters, self.is_soft)

    def allows(self, parameters: Parameters) -> bool:
        rates, strength, radius = (each.tolist() for each in parameters)
        most = 1e100 if self.is_soft else 1
        is_in_range = all(0 < x < 1e100 for x in rates) and all(0 <= x <= most for x in strength)
        return is_in_range and all(0 <= x < 1e50 for x in radius)

    def strain(self, parameters: Parameters) -> tuple[float, float]:
        """The pressure, and the segregation, each as a share of its limit.

        Pressure is the number of points that would overlap one, were there no repulsion.
        Segregation is how far repulsion lowers the least eigenvalue of the counts' mean-field
        precision from the Poisson's 1. Were that 0, the species would part like oil and water.
        """
        pressure, added = overlaps(*parameters, self.is_soft, self.densities)
        least = lapack.dsyev(added, compute_v=0)[0][0]
        return pressure / MOST_PRESSURE, -least / self.max_segregation

    def barrier(self, parameters: Parameters) -> float:
        return STEEPNESS * sum(math.log(max(share, 1)) for share in self.strain(parameters))

    def log_densities(self, values: Any, parameters: Parameters) -> np.ndarray:
        return log_weights(values, *parameters, self.is_soft, self.window.area)

    def counts(self, pattern: np.ndarray) -> np.ndarray:
        kinds = pattern[:, 2]
        return np.bincount(kinds[: _used(kinds)].astype(int), minlength=self.species)

    def padded(self, pattern: np.ndarray) -> np.ndarray:
        full, used = np.empty((self.capacity, 3)), _used(pattern[:, 2])
        full[:used], full[used:] = pattern[:used], UNUSED
        return full

    def run(
        self,
        points: np.ndarray,
        parameters: Parameters,
        steps: int,
        rng: Any,
        *,
        shares: np.ndarray,
        moving: float = 0.0,
        watch: Watch | None = None,
    ) -> float:
        """Change the points in place. Returns the share of the steps that changed their number."""
        kept, masses = np.empty((0, len(points), 3)), parameters[0] * self.window.area
        chain = Chain(points, kept, masses, shares / shares.sum(), int(steps), float(moving))
        _, changes = birth_death(
            chain, self.window.pixels, self.forces(parameters), watch or _unwatched(), rng
        )
        return changes / max(steps, 1)

    def chain(self, start: Any, count: int, parameters: Parameters, rng: Any) -> np.ndarray:
        given = (*parameters, self.is_soft, self.window.pixels, _unwatched(), rng)
        return paced_copies(start, self.capacity, int(count), *given)

    def exact(self, parameters: Parameters, rng: Any) -> np.ndarray:
        for _ in range(1000):
            pattern = draw_exactly(self.window, parameters[0], self.forces(parameters), rng)
            if len(pattern) <= self.capacity:
                return self.padded(pattern)
        raise RuntimeError(f"Exact draws have more points than the {self.capacity} allowed.")

    def draw(self, start: Any, parameters: Parameters, rng: Any) -> np.ndarray:
        points = self.padded(start)
        # Short runs come first, in which the number of points can grow many times over.
        for count in (*[2] * 8, FRESH_LIFETIMES):
            points = self.padded(self.chain(points, count, parameters, rng)[-1])
        return points

    def renewed(self, pattern: np.ndarray, parameters: Parameters, rng: Any) -> np.ndarray:
        """An independent pattern, from one that suits the parameters already."""
        return self.padded(self.chain(pattern, RENEWAL, parameters, rng)[-1])

    def information(self, value: np.ndarray, parameters: Parameters) -> np.ndarray:
        return rough_information(value, *parameters, self.is_soft, self.window.area)


def check_segregation(most: Any) -> None:
    if not (isinstance(most, Real) and 0 < float(most) <= MOST_SEGREGATION):
        raise ValueError(
            f"max_segregation must be above 0 and at most {MOST_SEGREGATION}, not {most!r}."
        )


def _used(kinds: np.ndarray) -> int:
    """Rows after the first unused one may hold anything."""
    is_unused = kinds < 0
    return int(is_unused.argmax()) if is_unused.any() else len(kinds)


@cache
def _unwatched() -> Watch:
    return Watch(no_traps(), np.zeros(0), np.zeros(0), np.zeros(0))
