import numpy as np
import pytest
from polyagamma import random_polyagamma
from scipy import stats

from custom_steps.samplers.polya_gamma.moves import polya_gamma

SHAPES = (1, 2, 7, 50, 51, 60, 300, 10_000, 60_000, 10**8)
TILTS = (0, 0.01, 0.7, -4.9, 5.1, 10, 19.9, 20.1, -40, 300)
LIMIT = stats.norm.isf(1e-3 / 2000)


def errors(draws, shape, tilt):
    """Of the mean, variance and skewness, in standard errors."""
    # The law is that of a sum of Gamma variables with these scales.
    scales = 2 / (4 * np.pi**2 * (np.arange(20_000) + 0.5) ** 2 + tilt**2)
    mean = shape * (np.tanh(tilt / 2) / (2 * tilt) if tilt else 0.25)
    variance, third = shape * (scales**2).sum(), 2 * shape * (scales**3).sum()
    u = (draws - mean) / np.sqrt(variance)
    series = u, u * u - 1, u * (u * u - 3) - third / variance**1.5
    return np.array([each.mean() / (each.std() + 1e-12) for each in series]) * np.sqrt(len(u))


@pytest.mark.parametrize("size", [20_000, pytest.param(500_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("shape", SHAPES)
def test_three_cumulants_are_exact(shape, size):
    rng = np.random.default_rng(1)
    for tilt in TILTS:
        draws = polya_gamma(np.full(size, float(shape)), np.full(size, float(tilt)), rng)
        assert np.abs(errors(draws, shape, tilt)).max() < LIMIT, tilt


def test_the_check_sees_a_normal_approximation():
    draws = random_polyagamma(60, 0, size=20_000, random_state=np.random.default_rng(1))
    assert abs(errors(draws, 60, 0)[2]) > LIMIT


def test_each_element_of_a_mixed_vector_has_its_own_law():
    shape, tilt = np.array([0, 0, 3, 900, 0.5, 80]), np.array([1, 50, 2, 1, 0, -40.0])
    draws = polya_gamma(np.tile(shape, 20_000), np.tile(tilt, 20_000), np.random.default_rng(1))
    draws = draws.reshape(-1, 6).T
    assert not draws[:2].any()
    for case in zip(draws[2:], shape[2:], tilt[2:], strict=True):
        assert np.abs(errors(*case)).max() < LIMIT


@pytest.mark.parametrize(("shape", "tilt"), [(1, np.nan), (-1, 0), (np.inf, 0)])
def test_what_would_hang_is_refused(shape, tilt):
    with pytest.raises(FloatingPointError):
        polya_gamma(np.array([shape]), np.array([tilt]), np.random.default_rng(1))
