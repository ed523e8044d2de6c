import numpy as np
import pytest
from scipy.special import expit, logsumexp

from custom_steps.likelihoods.visits.filtering import prefix_tree
from custom_steps.likelihoods.visits.likelihood import histories_logp
from custom_steps.likelihoods.visits.smoothing import visits_density
from tests.custom_steps.likelihoods.visits.patterns import every_history, joint

pytestmark = pytest.mark.one_stack
CAPTURE = np.array([0.3, 0.8, 0.0, 0.15, 0.5, 0.4])
RATES = [(0.2, 0.35), (0.9, 0.02), (0.01, 0.97)]


def scored(histories, arrival, departure, capture):
    rates = (np.array([x], float) for x in (arrival, departure, capture))
    (scores,), (seen,) = histories_logp(*rates, prefix_tree(histories))
    return scores, seen


@pytest.mark.parametrize(("arrival", "departure"), RATES)
@pytest.mark.parametrize("capture", [CAPTURE, [1.0, 0.4, 1.0], [0.3]])
def test_each_history_has_the_sum_over_every_pattern_of_visits(arrival, departure, capture):
    histories = every_history(len(capture))
    scores, seen = scored(histories, arrival, departure, capture)
    expected = joint(histories, arrival, departure, np.array(capture))[1].sum(axis=1)
    np.testing.assert_allclose(np.exp(scores), expected, rtol=1e-10)
    np.testing.assert_allclose(seen, expected[1:].sum(), rtol=1e-10)


def test_the_worked_values_of_a_week_with_a_closed_day():
    histories = [[*map(int, x)] for x in ("0100110", "0000000", "1000001")]
    scores, _ = scored(histories, 0.2, 0.35, 0.3 * (np.arange(1, 8) != 3))
    expected = [0.00138521943515, 0.478463617877, 0.00367931811691]
    np.testing.assert_allclose(np.exp(scores), expected, rtol=1e-11)


@pytest.mark.parametrize("days", [7, 8, 9, 17, 100, 400])
def test_the_fast_pass_equals_the_rescaled_one_at_any_rates(days):
    """The density's pass is always rescaled. Many of these rates make the fast one overflow."""
    rng = np.random.default_rng(days)
    histories = rng.random((12, days)) < rng.beta(0.5, 1.5, (12, 1))
    histories[:, rng.integers(days)] = True
    prefixes, counts = prefix_tree(histories), rng.integers(1, 9, len(histories))
    by_node = np.bincount(prefixes.node, counts, len(prefixes.day)).astype(int)
    for logits in rng.normal(0, 1, (30, 3)) * rng.choice([1, 4, 10], (30, 1)):
        rates = (*expit(logits[:2]), expit(logits[2] + rng.normal(0, 0.5, days)))
        scores, seen = scored(histories, *rates)
        arrays = (np.array([x], float) for x in (0, *rates))
        (density,), *_ = visits_density(*arrays, *prefixes[:4], by_node)
        assert counts @ scores - seen == pytest.approx(density, rel=1e-10)


def test_histories_sum_to_one():
    scores, _ = scored(every_history(12), 0.15, 0.3, np.linspace(0.1, 0.9, 12))
    assert logsumexp(scores) == pytest.approx(0, abs=1e-12)


def test_the_order_and_company_of_a_history_do_not_matter():
    rng = np.random.default_rng(1)
    histories, capture = rng.random((40, 30)) < 0.1, rng.random(30)
    together, _ = scored(np.vstack([histories, histories[::-1]]), 0.1, 0.3, capture)
    alone = [scored([history], 0.1, 0.3, capture)[0][0] for history in histories]
    np.testing.assert_allclose(together, [*alone, *alone[::-1]], rtol=1e-12)


def test_a_long_history_does_not_underflow():
    """Caught every day, an animal was always there, so capture enters as a plain power."""
    always = np.ones((1, 365))
    (rare,), (sure,) = (scored(always, 0.1, 0.3, np.full(365, p))[0] for p in (1e-6, 1))
    assert rare == pytest.approx(sure + 365 * np.log(1e-6))


def test_a_tiny_chance_of_being_seen_keeps_its_digits():
    _, chances = joint(np.eye(6), 0.2, 0.35, np.full(6, 1e-18))
    assert scored(np.eye(6), 0.2, 0.35, np.full(6, 1e-18))[1] / chances.sum() == pytest.approx(1)


@pytest.mark.parametrize(("arrival", "departure"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_rates_of_zero_and_one_are_their_limits(arrival, departure):
    near = (abs(x - 1e-9) for x in (arrival, departure))
    scores, limit = (scored(every_history(6), *x, CAPTURE)[0] for x in ((arrival, departure), near))
    np.testing.assert_allclose(np.exp(scores), np.exp(limit), atol=1e-7)


@pytest.fixture(scope="module")
def mixture():
    rng = np.random.default_rng(2)
    histories = every_history(6)[1:]
    histories = histories[(histories[:, 2] == 0) & (rng.random(len(histories)) < 0.5)]
    counts, prefixes = rng.integers(1, 5, len(histories)), prefix_tree(histories)
    by_node = np.bincount(prefixes.node, counts, len(prefixes.day)).astype(int)
    arrival, departure = np.transpose(RATES)
    point = [np.log([30, 5, 12]), arrival, departure, CAPTURE * [[1], [0.4], [1.2]]]
    return histories, counts, point, lambda *x: visits_density(*x, *prefixes[:4], by_node)


def test_a_mixture_is_a_poisson_process_of_histories(mixture):
    histories, counts, (log_sizes, *rates), density = mixture
    listed = np.vstack([np.zeros(6), histories])
    chances = np.array([joint(listed, *own)[1].sum(axis=1) for own in zip(*rates, strict=True)])
    for sizes in (np.exp(log_sizes), np.exp(log_sizes) * [1, 0, 1]):
        unseen, *means = sizes @ chances
        with np.errstate(divide="ignore"):
            found = density(np.log(sizes), *rates)[0][0]
        assert found == pytest.approx(counts @ np.log(means) - sizes.sum() + unseen, rel=1e-11)


def test_the_gradient_matches_differences(mixture):
    *_, point, density = mixture
    _, *gradients = density(*point)
    for k, values in enumerate(point):
        for index in zip(*np.nonzero(values), strict=True):
            step = np.zeros(values.shape)
            step[index] = 1e-6
            up, down = (density(*point[:k], values + s * step, *point[k + 1 :])[0] for s in (1, -1))
            assert gradients[k][index] == pytest.approx((up - down)[0] / 2e-6, rel=1e-5, abs=1e-6)


def test_a_capture_on_a_closed_day_is_impossible(mixture):
    *_, (*others, capture), density = mixture
    assert density(*others, capture * [0, 1, 1, 1, 1, 1])[0][0] == -np.inf
