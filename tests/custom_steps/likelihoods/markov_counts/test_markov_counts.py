import itertools

import numba
import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from custom_steps import MarkovCounts, draw_animals
from custom_steps.likelihoods.markov_counts.filtering import (
    CountSeries,
    finish_filter,
    forward_filter,
    initial_state,
    new_workspace,
)
from custom_steps.likelihoods.markov_counts.smoothing import counts_density
from tests.probing import MODE, assert_gradient_matches_differences


def density(arrivals, survival, detection, counts):
    counts = np.array([counts], float)
    rates = [np.array([x], float) for x in (arrivals, survival, detection)]
    rates[2] = np.where(np.isnan(counts), 0, rates[2])
    total, *slopes = counts_density(*rates, np.nan_to_num(counts).astype(int))
    return total[0], np.concatenate([slope[0] for slope in slopes])


def over_all_present(arrivals, survival, detection, counts, most):
    """The textbook pass, over the whole number present and in logarithms."""
    n = np.arange(most + 1)
    logs = np.where(n == 0, 0.0, -np.inf)
    for t, count in enumerate(counts):
        if t:
            logs = logsumexp(logs + stats.binom.logpmf(n[:, None], n, survival[t - 1]), axis=1)
        logs = logsumexp(logs + stats.poisson.logpmf(n[:, None] - n, arrivals[t]), axis=1)
        if not np.isnan(count):
            logs += stats.binom.logpmf(count, n, detection[t])
    return logsumexp(logs)


def test_the_worked_value():
    with pm.Model() as model:
        MarkovCounts("counts", [12, 9, 6, 3], 0.7, 0.4, observed=[3, 7, np.nan, 4])
    assert model.compile_logp(mode=MODE)({}) == pytest.approx(-5.8531447459, abs=1e-9)


PROBABILITIES = st.sampled_from([0, 1e-9, 0.05, 0.3, 0.8, 1 - 1e-9, 1])


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1e-30, 1e-3, 0.5, 6]),
            PROBABILITIES,
            PROBABILITIES,
            st.sampled_from([np.nan, 0, 0, 1, 2, 9]),
        ),
        min_size=1,
        max_size=5,
    )
)
def test_the_likelihood_is_a_sum_over_the_animals_however_unlikely_the_counts(visits):
    arrivals, survival, detection, counts = np.transpose(visits)
    expected = over_all_present(arrivals, survival, detection, counts, 110)
    found, _ = density(arrivals, survival[:-1], detection, counts)
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    "counts",
    [[60, 130, 150, 90, 40], [100, 0, 0, 180, 0], [5, 5, 200, 5, 5], [150, 20, 140, 10, 150]],
    ids=["as expected", "a gap", "a spike", "a saw"],
)
def test_cutting_long_runs_short_loses_nothing(counts):
    rates = [150, 200, 120, 20, 0.01], [0.9, 0.7, 0.6, 0.5], [0.4] * 5
    assert density(*rates, counts)[0] == pytest.approx(over_all_present(*rates, counts, 800), 1e-9)


@pytest.mark.slow
def test_runs_are_lengthened_for_wild_counts_in_the_tens_of_thousands():
    arrivals, counts = (
        np.array([172_393.0] + [18_719] * 5),
        [14607, 24580, 18546, 33841, 40358, 30109],
    )
    series = CountSeries(arrivals, np.full(6, 0.89), np.full(6, 0.17), np.array(counts))
    found, _ = density(arrivals, [0.89] * 5, series.detection, counts)
    assert found == pytest.approx(with_tolerance(series, 1e-200), abs=1e-4)
    assert found > with_tolerance(series, 1e-14) + 1


@numba.njit
def with_tolerance(series, tolerance):
    work = new_workspace(series.counts, tolerance)
    return finish_filter(
        work, forward_filter(series, work, initial_state(work), 0, len(series.counts)), 0.0, 0
    )


def test_the_gradient():
    counts = [[0, 3, np.nan, 40, 0, 0, 25, 0], [2, 0, 0, 0, 1, 7, np.nan, 3], [0] * 8]
    with pm.Model() as model:
        arrivals = pm.LogNormal("arrivals", 2, shape=(3, 8))
        survival = pm.Beta("survival", 4, 2, shape=(3, 7))
        detection = pm.Beta("detection", 2, 3, shape=(3, 8))
        MarkovCounts("counts", arrivals, survival, detection, observed=counts)
    assert_gradient_matches_differences(model)


def test_impossible_parameters_have_no_density():
    assert density([1, -1], [0.5], [0.5, 0.5], [0, 0])[0] == -np.inf
    assert density([1, 1], [1.5], [0.5, 0.5], [0, 0])[0] == -np.inf
    assert density([1, 1], [0.5], [0.5, np.nan], [0, 1])[0] == -np.inf


def listed_paths(arrivals, survival, detection, counts, most=9):
    """Every run of arrivals and of animals that stay, with its posterior probability."""
    size = len(counts)
    first = np.array(list(itertools.product(range(most), repeat=size)))
    rows, weights = first, stats.poisson.pmf(first, arrivals).prod(axis=1)
    present = first[:, 0]
    for t in range(size):
        if not np.isnan(counts[t]):
            weights = weights * stats.binom.pmf(counts[t], present, detection[t])
        stay = survival[t] if t + 1 < size else 0
        chances = stats.binom.pmf(np.arange(3 * most), present[:, None], 1 - stay)
        row, leaving = np.nonzero(weights[:, None] * chances > 1e-13)
        rows, weights = np.c_[rows[row], leaving], weights[row] * chances[row, leaving]
        present = present[row] - leaving + rows[:, (t + 1) % size]
    return rows, weights / weights.sum()


@pytest.mark.parametrize("counts", [[1, 0, 2, 1], [2, np.nan, 0, 0], [0, 3, 2, np.nan]])
@pytest.mark.parametrize("broken", [False, True], ids=["as it is", "broken"])
def test_drawn_animals_follow_the_posterior_found_by_listing(counts, broken):
    arrivals, survival, detection = [0.9, 0.7, 0.3, 0.2], [0.8, 0.5, 0.7], [0.5, 0.4, 0.6, 0.3]
    rows, chances = listed_paths(arrivals, survival, detection, counts)
    used = np.tile(np.multiply(survival, 0.9 if broken else 1), (20_000, 1))
    drawn = np.hstack(draw_animals(arrivals, used, detection, counts, random_seed=1))
    common = chances > 10 / len(drawn)
    seen = np.array([(drawn == row).all(axis=1).sum() for row in rows[common]])
    observed = np.append(seen, len(drawn) - seen.sum())
    expected = len(drawn) * np.append(chances[common], chances[~common].sum())
    assert (stats.chisquare(observed, expected).pvalue < 1e-4) == broken


def test_new_counts_have_the_moments_of_the_model():
    with pm.Model():
        counts = MarkovCounts("counts", [10, 0], 0.5, [0.4, 0.8], observed=[1, 1])
    drawn = pm.draw(counts, 4000, random_seed=1, mode=MODE)
    # Each count is Poisson(4), and Poisson(1.6) animals are in both.
    assert abs(drawn.mean(axis=0) - 4).max() < 4 * np.sqrt(4 / 4000)
    assert abs(np.cov(drawn.T)[0, 1] - 1.6) < 4 * np.sqrt((16 + 2 * 1.6**2) / 4000)


@pytest.mark.parametrize(
    ("survival", "counts", "message"),
    [(0.5, [1, -1], "negative"), (0.5, [1, 0.5], "whole"), ([0.5] * 3, [1, 1, 1], "survival")],
)
def test_bad_arguments_are_refused(survival, counts, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        MarkovCounts("counts", 1.0, survival, 0.5, observed=counts)
