"""From the keywords and a pilot fit to the region, its nodes, and room for the animals."""

import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from custom_steps import Window
from custom_steps.likelihoods.traps.layout import COUNT
from custom_steps.samplers.points.process import MOST_POINTS
from ptecol.core.arguments import as_positive
from ptecol.core.errors import DataWarning, ModelError
from ptecol.core.text import plural
from ptecol.models.softcore_scr.layout import Layout
from ptecol.models.softcore_scr.pilot import Pilot, pilot_fit
from ptecol.models.softcore_scr.regions import Habitat

# In σ: the default buffer, and how far from the region an animal's captures may lie: without
# a warning, and at all.
BUFFER, OUTSIDE, FARTHEST = 4.0, 2.0, 10.0
# Nodes lie at most this many σ apart, and this many standard errors of the best known centre. The
# midpoint rule then errs by under 1% in that animal's likelihood, and far less in the others'.
STEP, STEP_IN_ERRORS = 0.8, 1.8
# Where centres are sampled, nodes serve only WAIC and the map.
MOST_NODES, MOST_SAMPLED_NODES, NODES_PER_TRAP = 40_000, 2500, 10


@dataclass(frozen=True)
class Plan:
    layout: Layout
    window: Window
    buffer: float | None
    pilot: Pilot

    @classmethod
    def of(cls, layout: Layout, habitat: Habitat, buffer: Any, scale: np.ndarray | None) -> Self:
        """`scale` is σ, if the user has fixed it."""
        traps = layout.places[layout.survey.usage.any(axis=1)]
        guess = np.maximum(layout.ranging, 0.5) if scale is None else scale
        if buffer is not None:
            buffer = round(as_positive("buffer", buffer) / layout.spacing, 9)
        elif not habitat.is_given:
            first = pilot_fit(layout, habitat.window(traps, 6 * guess.max()), guess)
            high = first.scale * np.exp(np.minimum(2 * first.scale_error, 0.7))
            buffer = float(f"{BUFFER * (high if scale is None else scale).max():.2g}")
        window = habitat.window(traps, buffer)
        gaps = KDTree(window.centres).query(layout.animals[:, :2])[0]
        if (is_far := gaps > FARTHEST * guess[layout.species] + window.size.max()).any():
            raise ModelError(
                f"Animal {layout.survey.animals['individual'][is_far.argmax()]} was caught far "
                "from the region. See that it covers the traps, and has their coordinates and unit."
            )
        if outside := int((gaps > OUTSIDE * guess[layout.species] + window.size.max()).sum()):
            message = (
                f"The captures of {plural(outside, 'animal')} lie well outside the region, so σ "
                "will be too high unless they truly live inside it. See that it covers the traps."
            )
            warnings.warn(message, DataWarning, stacklevel=3)
        pilot = pilot_fit(layout, window, guess)
        return cls(layout, window, buffer, pilot if scale is None else pilot._replace(scale=scale))

    def step(self, *, is_sampled: bool) -> float:
        """Between nodes, for a σ that is on the low side."""
        low = self.pilot.scale * np.exp(-np.minimum(self.pilot.scale_error, 0.5))
        most = MOST_SAMPLED_NODES if is_sampled else MOST_NODES
        most = max(most, NODES_PER_TRAP * len(self.layout.places))
        return float(f"{max(widest_step(self.layout, low), np.sqrt(self.window.area / most)):.2g}")

    def capacity(self, given: Any) -> int:
        """By default far above any likely population, within reason."""
        caught = self.layout.survey.caught.to_numpy()
        if given is None:
            sizes, error = caught / self.pilot.seen, np.sqrt(self.pilot.seen_error**2 + 1 / caught)
            high = min((sizes * np.exp(4.5 * error)).sum(), 2000 + 3 * sizes.sum())
            given = int(float(f"{high + 8 * np.sqrt(high) + 20:.2g}"))
            if given > MOST_POINTS / 50:
                raise ModelError(
                    f"The region seems to hold about {sizes.sum():,.0f} animals, which is too many "
                    "to sample by default. Use a smaller one, or interaction=None, or give "
                    "max_population."
                )
        if not isinstance(given, Integral) or not caught.sum() < int(given) <= MOST_POINTS:
            raise ModelError(
                f"max_population must be a whole number above the {caught.sum():,} animals seen, "
                f"and at most {MOST_POINTS:,}, not {given!r}."
            )
        return int(given)

    def first_centres(self) -> np.ndarray:
        """Each animal seen, near its captures and apart from every other."""
        rng, window = np.random.default_rng(0), self.window
        middles = self.layout.animals[:, :2]
        near = middles + 0.1 * self.pilot.scale.min() * rng.standard_normal(middles.shape)
        pixel = KDTree(window.centres).query(near)[1]
        moved = window.centres[pixel] + window.size * rng.uniform(-0.45, 0.45, near.shape)
        is_inside = window.locate(near)[:, None] >= 0
        return np.column_stack([np.where(is_inside, near, moved), self.layout.species])


def widest_step(layout: Layout, scale: np.ndarray) -> float:
    """That at which nodes still integrate well, at this σ for each species."""
    errors = scale[layout.species] / np.sqrt(layout.animals[:, COUNT])
    return min(STEP * scale.min(), STEP_IN_ERRORS * errors.min())
