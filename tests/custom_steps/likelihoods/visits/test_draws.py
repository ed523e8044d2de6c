import numpy as np
import pytest
from scipy import stats

from custom_steps.likelihoods.visits.filtering import prefix_tree
from custom_steps.likelihoods.visits.smoothing import ARRIVES, DEPARTS, draw_visits
from tests.custom_steps.likelihoods.visits.patterns import joint, p_value_of_patterns

pytestmark = pytest.mark.one_stack
CAPTURE = np.array([[0.3, 0.8, 0.0, 0.15, 0.5, 0.4], [0.2, 0.1, 0.0, 0.6, 0.3, 0.7]])
ARRIVAL, DEPARTURE = np.array([0.2, 0.45]), np.array([0.35, 0.6])
HISTORIES = np.array([[*map(int, x)] for x in ("000000", "000100", "010011", "110000", "100001")])
DRAWS = 20_000


def drawn(history, component, unseen=(0, 0), departure=DEPARTURE, draws=DRAWS):
    animals = (np.full(draws, x) for x in (history, component))
    prefixes, rng = prefix_tree(HISTORIES), np.random.default_rng(1)
    return draw_visits(ARRIVAL, departure, CAPTURE, prefixes, *animals, np.array(unseen), rng)


def exact(history, g):
    listed, (chances,) = joint(HISTORIES[[history]], ARRIVAL[g], DEPARTURE[g], CAPTURE[g])
    return listed, chances / chances.sum()


@pytest.mark.parametrize("component", [0, 1])
@pytest.mark.parametrize("history", range(len(HISTORIES)))
def test_an_animals_visits_have_their_exact_distribution(history, component):
    records, _ = drawn(history, component)
    found = p_value_of_patterns(records & ARRIVES, records & DEPARTS, *exact(history, component))
    assert found > 1e-4


def test_the_flows_count_the_records_of_each_component():
    rng = np.random.default_rng(1)
    history, component = rng.integers(1, len(HISTORIES), 50), rng.integers(2, size=50)
    rates = (ARRIVAL, DEPARTURE, CAPTURE, prefix_tree(HISTORIES))
    records, flows = draw_visits(*rates, history, component, np.zeros(2, int), rng)
    events = np.stack([records & ARRIVES, records & DEPARTS], axis=1) > 0
    assert flows.tolist() == [events[component == g].sum(axis=0).tolist() for g in range(2)]
    present = (events[:, 0].cumsum(axis=1) - events[:, 1].cumsum(axis=1)) + events[:, 1]
    assert (present >= HISTORIES[history]).all()


def test_a_planted_error_is_caught():
    records, _ = drawn(2, 0, departure=DEPARTURE * 1.2)
    assert p_value_of_patterns(records & ARRIVES, records & DEPARTS, *exact(2, 0)) < 1e-4


@pytest.mark.parametrize("animals", [10_000, 10**12])
def test_the_unseen_come_and_go_as_they_would_one_by_one(animals):
    _, flows = drawn(1, 0, unseen=(animals, animals), draws=0)
    for g in range(2):
        listed, chances = exact(0, g)
        events = [[np.isin(range(6), days) for days in np.transpose(each)] for each in listed]
        mean = np.tensordot(chances, events, 1)
        errors = (flows[g] - animals * mean) / np.sqrt(animals * mean * (1 - mean))
        assert abs(errors).max() < stats.norm.isf(1e-4 / flows.size)
        assert flows[g, 0].sum() == flows[g, 1].sum()
