"""A quick fit without interaction, which sizes the default buffer, the nodes and the capacity."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from custom_steps import Window
from custom_steps.likelihoods.traps.layout import to_arrays
from custom_steps.likelihoods.traps.likelihood import log_integrals, nearest_nodes
from ptecol.models.softcore_scr.layout import Layout
from ptecol.models.softcore_scr.regions import Nodes

# The default prior of log σ, about the trap spacing.
SCALE_SD = 1.5
MOST_NODES, NUDGE = 3000, 0.02


class Pilot(NamedTuple):
    """By species: σ and the chance of being seen, each with the error of its logarithm."""

    scale: np.ndarray
    scale_error: np.ndarray
    seen: np.ndarray
    seen_error: np.ndarray


def pilot_fit(layout: Layout, window: Window, guess: np.ndarray) -> Pilot:
    """The mode of logit p₀ and log σ, given the numbers seen."""
    most = max(MOST_NODES, 10 * len(layout.places))
    nodes = Nodes.of(window, max(0.6 * guess.min(), np.sqrt(window.area / most))).bands
    catches, caught = layout.catches(guess.mean()), layout.survey.caught.to_numpy()
    data = [*to_arrays(catches), *nodes, nearest_nodes(catches, nodes)]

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
