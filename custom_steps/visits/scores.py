"""The probability of each history, by the faster pass wherever that is safe."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Kernel, inner
from custom_steps.visits.forward import score_rescaled
from custom_steps.visits.prefixes import Prefixes
from custom_steps.visits.unscaled import score_unscaled


@inner
def score(
    arrival: float, departure: float, capture: Floats1, prefixes: Prefixes, scores: Floats1
) -> float:
    """Set each history's log-probability in one component, and return the chance of being seen."""
    seen = score_unscaled(arrival, departure, capture, prefixes, scores)
    if math.isnan(seen):
        seen = score_rescaled(arrival, departure, capture, prefixes, scores)
    return seen


@Kernel
def score_histories(
    arrival: Floats1, departure: Floats1, capture: Floats2, prefixes: Prefixes
) -> tuple[Floats2, Floats1]:
    """For each component: the log-probability of each history, and the chance of being seen."""
    components, captures = len(capture), capture.copy()
    scores, seen = np.empty((components, len(prefixes.node))), np.empty(components)
    for g in range(components):
        seen[g] = score(arrival[g], departure[g], captures[g], prefixes, scores[g])
    return scores, seen
