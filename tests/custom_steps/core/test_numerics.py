"""The moves' own special functions. Python may not call them, so a kernel stands between."""

import numpy as np
import pytest
from scipy import special, stats

from custom_steps.backend.kernels import Floats1, Ints1, Kernel
from custom_steps.core.numerics import hypergeometric, log_gamma, log_gamma_variate
from tests.custom_steps.samplers.latent_grid.checking import COMPARISONS, FAMILY_LEVEL

DRAWS, LEVEL = 40_000, FAMILY_LEVEL / COMPARISONS


@Kernel
def log_gammas(x: Floats1) -> Floats1:
    values = np.empty(len(x))
    for k in range(len(x)):
        values[k] = log_gamma(x[k])
    return values


@Kernel
def log_gamma_variates(shape: float, rng: np.random.Generator) -> Floats1:
    values = np.empty(DRAWS)
    for k in range(DRAWS):
        values[k] = log_gamma_variate(shape, rng)
    return values


@Kernel
def hypergeometrics(good: int, bad: int, wanted: int, rng: np.random.Generator) -> Ints1:
    values = np.empty(DRAWS, np.int64)
    for k in range(DRAWS):
        values[k] = hypergeometric(good, bad, wanted, rng)
    return values


def test_log_gamma_matches_scipy():
    x = np.r_[np.geomspace(1e-300, 1e13, 2000), np.arange(0.125, 20, 0.125)]
    np.testing.assert_allclose(log_gammas(x), special.gammaln(x), rtol=1e-14, atol=1e-12)


@pytest.mark.parametrize("shape", [1e-4, 0.3, 1.0, 4000.0])
def test_log_gamma_variates_match_scipy(shape):
    draws = log_gamma_variates(shape, np.random.default_rng(0))
    assert stats.kstest(draws, stats.loggamma(shape).cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("good", "bad", "wanted"),
    [(3, 4, 2), (3, 9, 10), (10, 12, 9), (2, 500, 250), (70, 30, 85), (4000, 9000, 5000)],
)
def test_hypergeometric_matches_scipy(good, bad, wanted):
    draws = hypergeometrics(good, bad, wanted, np.random.default_rng(0))
    law = stats.hypergeom(good + bad, good, wanted)
    assert law.pmf(np.unique(draws)).all()
    edges = np.unique(law.ppf(np.linspace(0.01, 0.99, 30)))
    edges = edges[edges < law.support()[1]]
    found = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    assert stats.chisquare(found, DRAWS * np.diff(np.r_[0, law.cdf(edges), 1])).pvalue > LEVEL


@pytest.mark.parametrize(
    ("good", "bad", "wanted", "taken"), [(0, 5, 3, 0), (5, 0, 3, 3), (5, 4, 0, 0), (50, 40, 90, 50)]
)
def test_hypergeometric_without_a_choice(good, bad, wanted, taken):
    assert (hypergeometrics(good, bad, wanted, np.random.default_rng(0)) == taken).all()
