"""A mixture's goodness of fit: even p-values under the truth, and small ones otherwise."""

import numpy as np
import pytest
from scipy import stats

import ptecol
from ptecol import simulate
from ptecol.mixtures.building import distinct_histories, sampled_occasions
from ptecol.mixtures.checks import find_discrepancies
from ptecol.mixtures.results import RateTables, as_rates

TESTS = ["new catches", "recaptures", "times caught", "spans", "transience", "trap response"]
# A robust design with unequal lags. A whole period is not sampled, and so is one more occasion.
DESIGN = {"times": [0, 1, 1.5, 4, 5, 6], "secondaries": [2, 1, 1, 3, 2, 1]}
SAMPLED = ~np.isin(np.arange(10), [2, 5])
TRUTH = {
    "intensity": 500,
    "shares": np.array([0.6, 0.4]),
    "entry": np.array([[0.5, 0.2, 0.1, 0.1, 0.05, 0.05], [0.1, 0.1, 0.2, 0.3, 0.2, 0.1]]),
    "survival": np.array([[0.9], [0.6]]),
    "capture": np.outer([0.25, 0.7], np.linspace(1.2, 0.8, 10)),
}


def survey(seed, **changes):
    values = TRUTH | changes
    values["capture"] = np.where(SAMPLED, values["capture"], np.nan)
    return simulate.mixture_jolly_seber(**values, **DESIGN, random_seed=seed)[0]


def p_values(histories, rng, pool=None, draws=99, **changes):
    """Of a fit whose every draw is the truth, or the truth with these changes."""
    values, schedule = TRUTH | changes, histories.schedule
    tables = (
        np.log(values["intensity"] * values["shares"]),
        values["entry"],
        np.log(values["survival"]) * schedule.intervals,
        values["capture"] * SAMPLED,
    )
    rates = as_rates(RateTables(*(np.repeat(x[None], draws, axis=0) for x in tables)), schedule)
    distinct, sampled = distinct_histories(histories), sampled_occasions(histories)
    found = find_discrepancies(distinct, sampled, pool, [rates], rng)
    return {test.name: test.p_value for test in found}


def assert_even(values):
    """A p-value from 99 replicates is one of 100 ranks."""
    ranks = np.round(np.multiply(values, 99)).astype(int)
    assert stats.chisquare(np.bincount(ranks // 20, minlength=5)).pvalue > 1e-3


def test_p_values_are_even_under_the_true_values():
    rng = np.random.default_rng(0)
    found = [p_values(survey(seed), rng) for seed in range(1, 201)]
    assert list(found[0]) == TESTS
    for name in TESTS:
        assert_even([each[name] for each in found])


def test_losses_on_capture_are_not_taken_for_misfit():
    histories = survey(1, intensity=50_000, loss=np.linspace(0.3, 0, 10))
    found = p_values(histories, np.random.default_rng(0), draws=1000, intensity=50_000)
    assert min(found.values()) > 0.002


def test_a_small_pool_leaves_less_room_for_the_total_catch():
    """With one sampled occasion, the new catch is a binomial share of the pool."""
    histories = ptecol.Histories([[1, np.nan]], freq=[85])
    one = np.ones((20_000, 1, 1))
    tables = RateTables(np.log(100 * one[:, 0]), one * [1, 0], 0 * one, one * [0.8, 0])
    arguments = (distinct_histories(histories), sampled_occasions(histories))
    for pool, catch in ((100, stats.binom(100, 0.8)), (None, stats.poisson(80))):
        rates, rng = [as_rates(tables, histories.schedule)], np.random.default_rng(1)
        found = find_discrepancies(*arguments, pool, rates, rng)[0].replicated
        exact = catch.pmf(range(200)) @ (np.sqrt(range(200)) - np.sqrt(80)) ** 2
        assert found.mean() == pytest.approx(exact, abs=4 * stats.sem(found))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("new catches", {"entry": np.full((2, 6), 1 / 6)}),
        ("recaptures", {"capture": TRUTH["capture"] * np.resize([1, 0.5], 10)}),
        ("times caught", {"capture": np.full((2, 10), 0.45)}),
        ("spans", {"survival": np.array([[0.6], [0.6]])}),
        ("transience", {"survival": np.array([[0.1], [0.95]]), "capture": np.full((2, 10), 0.6)}),
        ("trap response", {"capture": np.outer([0.1, 0.95], np.ones(10))}),
    ],
)
def test_each_finds_data_from_other_values(name, changes):
    histories = survey(1, intensity=5000, **changes)
    assert p_values(histories, np.random.default_rng(0), draws=500, intensity=5000)[name] < 0.01


@pytest.mark.one_stack
def test_one_component_does_not_fit_residents_and_transients():
    histories, _ = simulate.residency_mixture(occasions=20, random_seed=1)
    model = ptecol.mixture_jolly_seber(histories, components=1, capture="constant+time")
    table = ptecol.check(ptecol.fit(model, random_seed=1, progressbar=False))
    assert (table.loc[["times caught", "transience"], "p_value"] < 0.01).all()
