"""Spatial capture–recapture: two species at nine traps, one apart, in a square of side 3."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator

import ptecol
from studies.calibration.case import RATES, Case

SQUARE = 3 * np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) - 0.5
# Repulsion between the species is weak enough for the limit on segregation to cut nothing off.
MOST_GAMMA, CAPACITY = np.array([0.3, 0.05, 0.3]), 60


def softcore_scr(random_seed: Generator) -> Any:
    rng = random_seed
    intensity = rng.uniform(5, 15, 2)
    chosen = {"baseline": rng.beta(4, 5, 2), "scale": rng.uniform(0.3, 0.8, 2)}
    chosen |= {"gamma": rng.uniform(0, MOST_GAMMA), "poisson_density": intensity / 9}
    try:
        survey, truth = ptecol.simulate.softcore_scr(
            (3, 3), 3, spacing=1, polygon=SQUARE, random_seed=rng, **chosen
        )
    except ptecol.ModelError:  # A species was not caught.
        return softcore_scr(rng)
    # The model holds the animals seen first, and marks its empty rows by a species of −1.
    centres, seen = truth["centres"], survey.animals["individual"].to_numpy(int) - 1
    rows = np.tile([0.0, 0, -1], (CAPACITY, 1))
    rows[: len(centres)] = np.vstack([centres[seen], np.delete(centres, seen, axis=0)])
    return survey, truth | {"intensity": intensity, "scaled_centres": rows}


_PRIORS = {
    "intensity": pm.Uniform.dist(5, 15),
    "baseline": RATES["capture"],
    "scale": pm.Uniform.dist(0.3, 0.8),
    "interaction": pm.Uniform.dist(0, MOST_GAMMA),
}
_RANKED = ["population", "intensity", "baseline", "scale", "interaction"]
CASES = {
    "softcore_scr": Case(
        partial(
            ptecol.softcore_scr,
            polygon=SQUARE,
            priors=_PRIORS,
            max_population=CAPACITY,
            max_segregation=0.5,
        ),
        softcore_scr,
        "`BirthDeathStep` and `MCMHStep`",
        {"var_names": _RANKED, "draws": 100, "tune": 40, "ranked_among": 50},
    )
}
