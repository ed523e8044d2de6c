"""The steps, and their methods, that no factory uses by default."""

from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator
from scipy.special import expit

from custom_steps import Coefficients, Intractable, PolyaGammaStep, mark_collapsed
from ptecol.sampling.job import Job
from ptecol.sampling.routes import sample_by_steps
from studies.calibration.case import Case

DOSE, TRIALS, SPINS = np.array([-1.0, 0, 1, 2]), np.array([12, 3, 40, 8]), 16


def deaths(random_seed: Generator) -> Any:
    rng = random_seed
    truth = {"line": rng.normal(size=2), "site": rng.normal(size=4), "spread": abs(rng.normal())}
    logits = truth["line"][0] + truth["line"][1] * DOSE + truth["spread"] * truth["site"]
    return rng.binomial(TRIALS, expit(logits)), truth


def regression(observed: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        line, spread = Coefficients("line", shape=2), mark_collapsed(pm.HalfNormal("spread"))
        logits = line[0] + line[1] * DOSE + spread * Coefficients("site", shape=4)
        pm.Binomial("deaths", TRIALS, logit_p=logits, observed=observed)
    return model


def by_polya_gamma(model: pm.Model, random_seed: int) -> Any:
    job = Job(draws=200, tune=100, chains=1, cores=1, seed=random_seed, progressbar=False)
    return sample_by_steps(model, job, step=PolyaGammaStep(model=model))


def _agreement(spins: np.ndarray, coupling: Any) -> Any:
    return coupling * (spins[1:] @ spins[:-1] + spins[0] * spins[-1])


def _ring(rng: Generator, spins: Any, coupling: Any) -> np.ndarray:
    """An exact draw: the bonds are independent, but for an even number being broken."""
    while True:
        ring = np.where(rng.logistic(size=SPINS) < 2 * coupling, 1, -1).cumprod()
        if ring[-1] == 1:
            return ring


def spins(random_seed: Generator) -> Any:
    """By listing every ring."""
    coupling = random_seed.normal(0, 0.5)
    every = 1 - 2 * (np.arange(2**SPINS)[:, None] >> np.arange(SPINS) & 1)
    logs = coupling * (every * np.roll(every, 1, axis=1)).sum(axis=1)
    return every[(logs + random_seed.gumbel(size=len(logs))).argmax()], {"coupling": coupling}


def ising(observed: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        coupling = pm.Normal("coupling", 0, 0.5)
        Intractable("ring", coupling, log_density=_agreement, simulate=_ring, observed=observed)
    return model


def of_the_ring(values: dict[str, np.ndarray], observed: np.ndarray) -> np.ndarray:
    coupling = values["coupling"]
    constant = np.cosh(coupling) ** SPINS + np.sinh(coupling) ** SPINS
    return _agreement(observed, coupling) - np.log(constant)


CASES = {
    "logistic_regression": Case(
        regression, deaths, "`PolyaGammaStep`", {"sampler": by_polya_gamma}
    ),
    "ising_ring": Case(
        ising,
        spins,
        "`MCMHStep`, by MCMH-I",
        {
            "quantities": {"log_likelihood": of_the_ring},
            "draws": 100,
            "tune": 40,
            "ranked_among": 50,
        },
    ),
}
