"""Choose the buffer, the nodes and the room for centres, from a pilot fit without interaction."""

import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import expit

from custom_steps import Window
from custom_steps.likelihoods.traps.layout import COUNT, to_arrays
from custom_steps.likelihoods.traps.likelihood import log_integrals, nearest_nodes
from custom_steps.samplers.points.distribution import MOST_POINTS
from ptecol.core.arguments import as_positive
from ptecol.core.errors import DataWarning, ModelError
from ptecol.core.text import plural
from ptecol.models.softcore_scr.geometry import Habitat, Nodes, ScaledSurvey

# The default prior of log σ, about the trap spacing.
SCALE_SD = 1.5
MOST_PILOT_NODES, NUDGE = 3000, 0.02

# In σ: the default buffer, and how far from the region an animal's captures may lie: without
# a warning, and at all.
BUFFER, OUTSIDE, FARTHEST = 4.0, 2.0, 10.0
# Nodes lie at most this many σ apart, and this many standard errors of the best known centre. The
# midpoint rule then errs by under 1% in that animal's likelihood, and far less in the others'.
STEP, STEP_IN_ERRORS = 0.8, 1.8
# Where centres are sampled, nodes serve only WAIC and the map.
MOST_NODES, MOST_SAMPLED_NODES, NODES_PER_TRAP = 40_000, 2500, 10


class Pilot(NamedTuple):
    """By species: σ and the chance of being seen, each with the error of its logarithm."""

    scale: np.ndarray
    scale_error: np.ndarray
    seen: np.ndarray
    seen_error: np.ndarray


@dataclass(frozen=True)
class StateSpace:
    """The region in which centres may lie, and the pilot fit within it."""

    scaled: ScaledSurvey
    window: Window
    buffer: float | None
    pilot: Pilot

    @classmethod
    def of(
        cls, scaled: ScaledSurvey, habitat: Habitat, buffer: float | None, scale: np.ndarray | None
    ) -> Self:
        """`scale` is σ, if the user has fixed it."""
        traps = scaled.places[scaled.survey.usage.any(axis=1)]
        guess = np.maximum(scaled.pooled_sd, 0.5) if scale is None else scale
        if buffer is not None:
            buffer = round(as_positive("buffer", buffer) / scaled.spacing, 9)
        elif not habitat.is_given:
            first = pilot_fit(scaled, habitat.window(traps, 6 * guess.max()), guess)
            high = first.scale * np.exp(np.minimum(2 * first.scale_error, 0.7))
            buffer = float(f"{BUFFER * (high if scale is None else scale).max():.2g}")
        window = habitat.window(traps, buffer)
        gaps = KDTree(window.centres).query(scaled.animals[:, :2])[0]
        if (is_far := gaps > FARTHEST * guess[scaled.species] + window.size.max()).any():
            raise ModelError(
                f"Animal {scaled.survey.animals['individual'][is_far.argmax()]} was caught far "
                "from the region. See that it covers the traps, and has their coordinates and unit."
            )
        if outside := int((gaps > OUTSIDE * guess[scaled.species] + window.size.max()).sum()):
            message = (
                f"The captures of {plural(outside, 'animal')} lie well outside the region, so σ "
                "will be too high unless they truly live inside it. See that it covers the traps."
            )
            warnings.warn(message, DataWarning, stacklevel=3)
        pilot = pilot_fit(scaled, window, guess)
        return cls(scaled, window, buffer, pilot if scale is None else pilot._replace(scale=scale))

    def step(self, *, is_sampled: bool) -> float:
        """The distance between nodes, for a σ that is on the low side."""
        low = self.pilot.scale * np.exp(-np.minimum(self.pilot.scale_error, 0.5))
        most = MOST_SAMPLED_NODES if is_sampled else MOST_NODES
        most = max(most, NODES_PER_TRAP * len(self.scaled.places))
        return float(f"{max(widest_step(self.scaled, low), np.sqrt(self.window.area / most)):.2g}")

    def capacity(self, given: int | None) -> int:
        """The most centres that there is room for: by default far above any likely population."""
        caught = self.scaled.survey.caught.to_numpy()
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
        """Starting points: each animal seen, near its captures and apart from every other."""
        rng, window = np.random.default_rng(0), self.window
        middles = self.scaled.animals[:, :2]
        near = middles + 0.1 * self.pilot.scale.min() * rng.standard_normal(middles.shape)
        pixel = KDTree(window.centres).query(near)[1]
        moved = window.centres[pixel] + window.size * rng.uniform(-0.45, 0.45, near.shape)
        is_inside = window.locate(near)[:, None] >= 0
        return np.column_stack([np.where(is_inside, near, moved), self.scaled.species])


def widest_step(scaled: ScaledSurvey, scale: np.ndarray) -> float:
    """The widest step at which nodes still integrate well, at this σ for each species."""
    errors = scale[scaled.species] / np.sqrt(scaled.animals[:, COUNT])
    return min(STEP * scale.min(), STEP_IN_ERRORS * errors.min())


def pilot_fit(scaled: ScaledSurvey, window: Window, guess: np.ndarray) -> Pilot:
    """The mode of logit p₀ and log σ, given the numbers seen."""
    most = max(MOST_PILOT_NODES, 10 * len(scaled.places))
    nodes = Nodes.of(window, max(0.6 * guess.min(), np.sqrt(window.area / most))).strips
    traps, caught = scaled.trap_data(guess.mean()), scaled.survey.caught.to_numpy()
    data = [*to_arrays(traps), *nodes, nearest_nodes(traps, nodes)]

    def table(values: np.ndarray) -> np.ndarray:
        """Shape (2, species, 3): the histories' sum and being seen, with slopes in the values."""
        logit, log_scale = values.reshape(2, -1)
        found = log_integrals(np.log(expit(logit)), log_scale, *data)
        histories = np.add.reduceat(found[: caught.sum()], caught.cumsum() - caught)
        both = np.stack([histories, found[caught.sum() :]])
        both[..., 1] *= expit(-logit)
        return both

    def cost(values: np.ndarray) -> tuple[float, np.ndarray]:
        histories, seen = table(values)
        terms = histories - caught[:, None] * seen
        centred = (values.reshape(2, -1).T - [-2, 0]) / [3, SCALE_SD]
        slopes = centred / [3, SCALE_SD] - terms[:, 1:]
        return (centred**2).sum() / 2 - terms[:, 0].sum(), slopes.T.ravel()

    start, kinds = np.append(np.full(len(caught), -2.0), np.log(guess)), len(caught)
    bounds = [(-12, 6)] * kinds + [(x - 3, x + 3) for x in np.log(guess)]
    best = minimize(cost, start, jac=True, bounds=bounds, options={"ftol": 1e-7, "maxfun": 60})
    # The species are independent, so one nudge serves them all.
    nudges = (NUDGE * np.repeat(axis, kinds) for axis in np.eye(2))
    bends = np.array([cost(best.x + nudge)[1] - best.jac for nudge in nudges]) / NUDGE
    sizes, axes = np.linalg.eigh(bends.reshape(2, 2, kinds).transpose(2, 0, 1))
    covariance = axes / np.maximum(sizes, 0.1)[:, None] @ axes.transpose(0, 2, 1)
    seen = table(best.x)[1]
    variance = np.einsum("si,sij,sj->s", seen[:, 1:], covariance, seen[:, 1:])
    scale, chance = np.exp(best.x[kinds:]), np.exp(seen[:, 0]) / window.area
    return Pilot(scale, np.sqrt(covariance[:, 1, 1]), chance, np.sqrt(variance))
