"""The tallies behind a mixture's checks, against a list of all that can befall an animal."""

import functools

import numpy as np
from scipy import stats

from ptecol.mixtures import checks
from ptecol.mixtures.checks import expected_recaptures, observed_recaptures, replicate_recaptures

# Two components on five occasions. One animal alone takes its own path through the replicate.
MARKED = np.array([[30, 1, 0, 12, 4], [9, 20, 15, 0, 2]])
SURVIVAL = np.array([[1, 0.9, 0.6, 1, 0.8], [1, 0.5, 0.7, 1, 0.95]])
CAPTURE = np.array([[0.3, 0.4, 0.2, 0.5, 0.35], [0.9, 0.7, 0.8, 0.6, 0.75]])
LOSS = np.array([0, 0.1, 0.3, 0, 0.2])


def fates(history, component):
    """Each history, whether it ends in a loss, and its chance, for an animal now at large."""
    t = len(history)
    if t == len(LOSS):
        yield history, False, 1
        return
    survival, capture, rest = SURVIVAL[component, t], CAPTURE[component, t], len(LOSS) - t
    yield history + [0] * rest, False, 1 - survival
    yield [*history, 1] + [0] * (rest - 1), True, survival * capture * LOSS[t]
    for seen, chance in ((0, 1 - capture), (1, capture * (1 - LOSS[t]))):
        for whole, lost, later in fates([*history, seen], component):
            yield whole, lost, survival * chance * later


@functools.cache
def exact_moments():
    mean = variance = 0
    for (component, first), animals in np.ndenumerate(MARKED):
        histories, losses, chances = zip(*fates([0] * first + [1], component), strict=True)
        tables = np.array(
            [
                observed_recaptures(np.array([history]), np.array([lost]), np.ones(1))
                for history, lost in zip(histories, losses, strict=True)
            ]
        )
        one = np.average(tables, 0, chances)
        mean += animals * one
        variance += animals * np.average((tables - one) ** 2, 0, chances)
    return mean, variance


def test_a_worked_tally():
    histories = ["1101", "1000", "0110", "0101", "0100", "0001"]
    caught = np.array([list(map(int, history)) for history in histories])
    lost = np.array([False, False, True, False, True, False])
    table = observed_recaptures(caught, lost, np.array([1, 2, 4, 8, 16, 32]))
    assert table[checks.ONCE].tolist() == [2, 0, 0, 32]
    assert table[checks.RECAPTURED].tolist() == [0, 1, 4, 9]
    assert table[checks.AT_ONCE].tolist() == [0, 1, 4, 0]
    assert table[checks.RELEASED].tolist() == [0, 1, 0, 9]
    assert table[checks.ENDED].tolist() == [0, 0, 0, 9]
    assert table[checks.TIMES].tolist() == [34, 12, 1, 0]
    assert table[checks.SPAN].tolist() == [34, 4, 8, 1]


def test_the_expected_tally_is_the_mean_over_every_fate():
    draws = [np.stack([x[::-1], x]).astype(float) for x in (MARKED, SURVIVAL, CAPTURE)]
    for table in expected_recaptures(*draws, LOSS):
        np.testing.assert_allclose(table, exact_moments()[0], atol=1e-12)


def test_replicates_have_the_exact_mean_and_variance():
    draws = [np.tile(x, (20_000, 1, 1)) for x in (MARKED, SURVIVAL, CAPTURE)]
    tables = replicate_recaptures(*draws, LOSS, np.random.default_rng(1))
    mean, variance = exact_moments()
    for found, exact in ((tables, mean), ((tables - mean) ** 2, variance)):
        assert (abs(found.mean(axis=0) - exact) <= 4 * stats.sem(found) + 1e-9).all()
