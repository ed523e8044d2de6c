import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from ptecol.models.batch_mark.likelihood import batch_density, draw_last_recaptures


def arguments(size, caught, survival, capture):
    """One batch, marked on the occasion before the first of `caught`."""
    return (
        np.array(survival, float)[None, None],
        np.array([0.5, *capture])[None, None],
        np.array([[0, *caught]]),
        np.array([[0] + [size] * len(caught)]),
        np.array([0]),
    )


def forward_pass(size, caught, survival, capture):
    """The same likelihood by another road: a hidden Markov model on the number alive."""
    alive = np.arange(size + 1)
    log_mass = np.where(alive == size, 0.0, -np.inf)
    for m, phi, p in zip(caught, survival, capture, strict=True):
        log_mass = logsumexp(log_mass[:, None] + stats.binom.logpmf(alive, alive[:, None], phi), 0)
        log_mass += stats.binom.logpmf(m, alive, p)
    return logsumexp(log_mass)


def test_worked_value():
    value, *_ = batch_density(
        *arguments(30, (9, 7, 2, 5), (0.8, 0.6, 0.7, 0.9), (0.3, 0.5, 0.2, 0.4))
    )
    assert value[0] == pytest.approx(-7.0567879234, abs=1e-9)


def test_probabilities_of_all_catches_sum_to_one():
    total = sum(
        np.exp(batch_density(*arguments(4, caught, (0.8, 0.6, 0.7), (0.3, 0.5, 0.2)))[0][0])
        for caught in itertools.product(range(5), repeat=3)
    )
    assert total == pytest.approx(1, abs=1e-12)


@st.composite
def any_batch(draw):
    """Catches unrelated to the rates, as a sampler meets them far from the posterior."""
    size = draw(st.sampled_from([1, 2, 7, 40, 150, 400]))
    rate = st.one_of(st.floats(0.01, 0.99), st.sampled_from([1e-8, 1e-3, 1 - 1e-3, 1 - 1e-8]))
    rows = draw(st.lists(st.tuples(st.integers(0, size), rate, rate), min_size=1, max_size=8))
    return size, *zip(*rows, strict=True)


@given(any_batch())
def test_matches_forward_pass_however_unlikely_the_catches(batch):
    value, *gradients = batch_density(*arguments(*batch))
    assert value[0] == pytest.approx(forward_pass(*batch), rel=1e-8, abs=1e-8)
    assert all(np.isfinite(gradient).all() for gradient in gradients)


LARGE = (2000, (850, 610, 3, 400, 0, 270), (0.85,) * 6, (0.5, 0.42, 0.003, 0.4, 0.001, 0.35))


def test_coarse_lattices_lose_nothing_on_large_catches():
    assert batch_density(*arguments(*LARGE))[0][0] == pytest.approx(forward_pass(*LARGE), abs=1e-9)


def test_long_study_with_sparse_recaptures():
    rng = np.random.default_rng(1)
    survival, capture = np.full(500, 0.997), np.full(500, 0.03)
    caught = rng.binomial((60 * np.cumprod(survival)).astype(int), capture)
    value, *_ = batch_density(*arguments(60, caught, survival, capture))
    assert value[0] == pytest.approx(forward_pass(60, caught, survival, capture), abs=1e-8)


@pytest.mark.parametrize("scale", [1, 100])
def test_exact_draws_have_the_mean_that_the_gradient_implies(scale):
    """With survival φ into an occasion, dlogL/dφ ties the sum to the draws' first column."""
    size, caught = 30 * scale, np.array([12, 9, 6]) * scale
    survival, capture = (0.8, 0.8, 0.8), (0.5, 0.5, 0.4)
    phi, p, *data = arguments(size, caught, survival, capture)
    draws = 4000
    last = draw_last_recaptures(
        np.broadcast_to(phi, (draws, *phi.shape)),
        np.broadcast_to(p, (draws, *p.shape)),
        *data,
        np.random.default_rng(2),
    )[:, 0]
    seen = last.sum(axis=1)
    unseen_later = 0.2 + 0.8 * 0.5 * (0.2 + 0.8 * 0.6)
    chi = 0.2 + 0.8 * 0.5 * unseen_later
    score = seen / 0.8 + (size - seen) * (0.5 * unseen_later - 1) / chi
    gradient = batch_density(phi, p, *data)[1][0, 0, 0]
    assert abs(score.mean() - gradient) < 4 * score.std() / np.sqrt(draws)
    # A lattice that is never shifted would leave some remainders out.
    remainders = np.bincount(seen % 4, minlength=4)
    assert scale == 1 or stats.chisquare(remainders).pvalue > 1e-4
