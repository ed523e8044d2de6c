"""A random effect of time, a trap response, a missing covariate and the animals' own effects."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator
from scipy.special import expit

import ptecol
from ptecol import simulate
from studies.calibration.case import RATES, SIZE, Case

ANIMALS, OCCASIONS = 150, 6
COEFFICIENTS = {"capture_coefficients": pm.Normal.dist(0, 0.7)}


def mended_cjs(random_seed: Generator) -> Any:
    """Each capture tells the sex with a chance of a half, so bold animals are known more often."""
    rng, first = random_seed, np.arange(ANIMALS) % (OCCASIONS - 1)
    mean, sd, males = rng.logistic(), abs(rng.normal()), rng.random()
    effects, (a, b, c) = rng.normal(0, sd, OCCASIONS - 1), rng.normal(0, 0.7, 3)
    is_male, alive = rng.random(ANIMALS) < males, np.ones(ANIMALS, bool)
    caught = np.eye(OCCASIONS, dtype=bool)[first]
    for t in range(1, OCCASIONS):
        alive &= (first >= t) | (rng.random(ANIMALS) < expit(mean + effects[t - 1]))
        chance = expit(a + b * is_male + c * caught[:, t - 1])
        caught[:, t] |= (first < t) & alive & (rng.random(ANIMALS) < chance)
    sex = np.where(rng.binomial(caught.sum(axis=1), 0.5) > 0, np.where(is_male, "m", "f"), None)
    # With one sex unseen there is no model. Drawing again depends on the data alone, so is fair.
    if len(set(sex)) < 3:
        return mended_cjs(rng)
    return ptecol.Histories(caught, covariates={"sex": sex}), {
        "survival": expit(mean + effects),
        "survival_coefficients": np.array([mean]),
        "survival_sd": np.array([sd]),
        "capture_coefficients": np.array([a, b, c]),
        "capture": expit(a + b * np.arange(2)[:, None] + c * np.arange(2)),
        "sex_shares": np.array([1 - males, males]),
    }


def mended_jolly_seber(random_seed: Generator) -> Any:
    rng = random_seed
    a, b = rng.normal(0, 0.7, 2)
    data, truth = simulate.jolly_seber(
        rng.gamma(20, 5),
        OCCASIONS,
        entry=rng.dirichlet(np.ones(OCCASIONS)),
        survival=rng.beta(6, 3),
        capture=expit(a),
        trap_response=b,
        capture_sd=abs(rng.normal()),
        random_seed=rng,
    )
    return data, truth | {"capture": expit(np.array([a, a + b]))}


_POPULATION = {"survival": RATES["survival"], "entry": pm.Dirichlet.dist(np.ones(OCCASIONS))}
CASES = {
    "mended_cjs": Case(
        partial(
            ptecol.cjs, survival="~ (1|time)", capture="~ sex + caught_last", priors=COEFFICIENTS
        ),
        mended_cjs,
        "NUTS",
    ),
    "mended_jolly_seber": Case(
        partial(
            ptecol.jolly_seber,
            capture="~ caught_last + (1|animal)",
            priors=COEFFICIENTS | _POPULATION | SIZE,
        ),
        mended_jolly_seber,
        "NUTS",
    ),
}
