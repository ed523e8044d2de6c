import numpy as np
import pytest

from custom_steps.likelihoods.visits.smoothing import ARRIVES, DEPARTS
from custom_steps.samplers.changepoint.distribution import known_density
from custom_steps.samplers.changepoint.moves import Animals, move_visits
from tests.custom_steps.likelihoods.visits.patterns import joint, p_value_of_patterns

SIZES, ARRIVAL, DEPARTURE = np.array([3.0, 2.0]), np.array([0.2, 0.5]), np.array([0.35, 0.6])
CAPTURE = np.array([[0.3, 0.8, 0.0, 0.15, 0.5], [0.2, 0.1, 0.0, 0.6, 0.3]])
RATES = [np.log(SIZES), ARRIVAL, DEPARTURE, CAPTURE]
CHAINS = 8000


def exact(history):
    """The patterns, and their intensities with the components summed out."""
    found = [joint([history], *own) for own in zip(*RATES[1:], strict=True)]
    return found[0][0], SIZES @ [chances[0] for _, chances in found]


def record_of(pattern):
    arrivals, departures = (np.isin(range(5), days) for days in np.transpose(pattern))
    return arrivals * ARRIVES + departures * DEPARTS


def p_value_after_moves(history, rates=RATES):
    """Independent chains of one animal, from one start, with weights that are far from even."""
    rng, caught = np.random.default_rng(1), np.tile(history, (CHAINS, 1))
    weights = np.tile(rng.lognormal(0, 0.5, (2, 5)), (CHAINS, 1, 1))
    animals = Animals(caught, caught * (ARRIVES | DEPARTS), weights.copy())
    for _ in range(40):
        move_visits(*rates, animals, 5, 0.0, rng)
    np.testing.assert_array_equal(animals.weights, weights)
    listed, chances = exact(history)
    flags = (animals.records & event for event in (ARRIVES, DEPARTS))
    return p_value_of_patterns(*flags, listed, chances / chances.sum())


@pytest.mark.parametrize("history", [[0, 0, 0, 1, 0], [1, 0, 0, 0, 1], [1, 1, 0, 1, 0]])
def test_an_animals_visits_reach_their_exact_distribution(history):
    assert p_value_after_moves(history) > 1e-4


def test_a_planted_error_is_caught():
    assert p_value_after_moves([0, 0, 0, 1, 0], [RATES[0], ARRIVAL * 1.2, *RATES[2:]]) < 1e-4


def test_tuning_favours_the_days_whose_moves_are_accepted():
    caught = np.array([[1, 0, 0, 0, 1]])
    animals = Animals(caught, caught * (ARRIVES | DEPARTS), np.ones((1, 2, 5)))
    move_visits(*RATES, animals, 2000, 0.001, np.random.default_rng(1))
    # The animal is caught on the first day, so that arrival can be neither added nor deleted.
    assert (animals.weights[0, :, 0] == 1).all()
    assert (animals.weights[0, :, 1:] > 1).all()


def test_the_density_of_known_visits_is_the_papers():
    history = [0, 1, 0, 0, 1]
    listed, chances = exact(history)
    records = np.array([record_of(each) for each in listed])
    found = [known_density(*RATES, x[None], np.array([history]))[0][0] for x in records]
    np.testing.assert_allclose(np.exp(found), chances, rtol=1e-10)

    possible = records[chances > 0]
    data = (possible, np.tile(history, (len(possible), 1)))
    _, *gradients = known_density(*RATES, *data)
    for k, values in enumerate(RATES):
        for index in zip(*np.nonzero(values), strict=True):
            step = np.zeros(values.shape)
            step[index] = 1e-6
            up, down = (
                known_density(*RATES[:k], values + s * step, *RATES[k + 1 :], *data)[0]
                for s in (1, -1)
            )
            assert gradients[k][index] == pytest.approx((up - down)[0] / 2e-6, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    "record", [[0, 1, 0, 0, 0], [0, 3, 2, 0, 0], [1, 3, 0, 0, 0], [0, 7, 0, 0, 0]]
)
def test_a_record_that_is_no_pattern_is_impossible(record):
    assert known_density(*RATES, np.array([record]), np.array([[0, 1, 0, 0, 0]]))[0][0] == -np.inf
