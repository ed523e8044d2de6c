import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import expit, gammaln, logit

import ptecol
from custom_steps.samplers.random_mixture.sampler import RandomMixtureSampler
from ptecol import elicit, simulate
from ptecol.models.temporary_emigration.model import day_numbers
from tests.custom_steps.likelihoods.visits.patterns import every_history, joint
from tests.probing import assert_gradient_matches_differences, probe

ROWS, FREQ = ["10100", "00010", "11001", "00010"], [2, 3, 1, 1]
RAIN = np.array([0.2, 1.5, -0.3, 0.8, -1.0])
# Six days, of which the survey skips the third.
SURVEY = ptecol.Histories(
    ROWS, freq=FREQ, times=[2, 4, 8, 10, 12], occasion_covariates={"rain": RAIN}
)


def intensities(at, capture):
    """Of no capture, and then of each distinct history, from every pattern of visits."""
    histories = np.insert([[*map(int, row)] for row in ["00000", *ROWS[:3]]], 2, 0, axis=1)
    weights = np.exp(at("captures_log_weights"))
    number = int(at.values.get("captures_components", len(weights)))
    by_day = np.insert(np.broadcast_to(capture, (len(weights), 5)), 2, 0, axis=1)
    rates = zip(*np.broadcast_arrays(at("arrival"), at("departure")), by_day, strict=True)
    chances = [joint(histories, *own)[1].sum(axis=1) for own in list(rates)[:number]]
    return weights[:number] @ chances, weights[:number].sum()


@pytest.mark.parametrize(
    ("keywords", "capture"),
    [
        ({"max_components": 6}, lambda at: at("capture")[:, None]),
        ({"components": 2, "capture": 0.3, "departure": "constant"}, lambda at: 0.3),
        ({"components": 2, "capture": [0.1, 1, 0.3, 0.4, 0.5]}, lambda at: [0.1, 1, 0.3, 0.4, 0.5]),
        (
            {"components": 2, "capture": "~ rain"},
            lambda at: expit(
                logit(at("capture"))[:, None] + at("capture_coefficients") * (RAIN - RAIN.mean())
            ),
        ),
        (
            {"components": 2, "capture": "constant+time"},
            lambda at: expit(logit(at("capture")) + at("capture_time_effect")),
        ),
    ],
)
def test_the_likelihood_is_a_sum_over_every_pattern_of_visits(keywords, capture):
    model = ptecol.temporary_emigration(SURVEY, **keywords)
    assert list(map(set, RandomMixtureSampler.claims(model))) == [set(model.free_RVs)]
    at, counts = probe(model), np.array([2, 4, 1])
    (unseen, *means), total = intensities(at, capture(at))
    expected = counts @ np.log(means) - total + unseen - gammaln(counts + 1).sum()
    assert at.log_likelihood == pytest.approx(expected)
    np.testing.assert_allclose(
        at.pointwise, np.log(np.repeat([*means, means[1]], FREQ) / (total - unseen))
    )


@pytest.mark.parametrize("latents", ["integrated", "sampled"])
def test_the_gradient_matches_differences(latents):
    model = ptecol.temporary_emigration(SURVEY, components=2, capture="~ rain", latents=latents)
    assert_gradient_matches_differences(model)


def test_the_simulator_makes_each_history_as_often_as_it_should():
    rates = {"arrival": 0.25, "departure": 0.4, "capture": 0.6}
    found, _ = simulate.temporary_emigration(
        8000, 4, shares=[1], closed=[2], random_seed=1, **rates
    )
    counts = np.bincount((found.captures == 1) @ [8, 4, 2, 1], minlength=16)
    counts[0] = 8000 - found.n_animals
    means = 8000 * joint(every_history(4), 0.25, 0.4, np.array([0.6, 0, 0.6, 0.6]))[1].sum(axis=1)
    assert (abs(counts - means) <= 4 * np.sqrt(means)).all()


@pytest.mark.parametrize(
    ("times", "days"),
    [
        ([1, 2, 3], [0, 1, 2]),
        ([10, 24, 31], [0, 2, 3]),
        ([0, 10, 27], [0, 10, 27]),
        ([0.5, 1.5, 3], [0, 2, 5]),
        (pd.to_datetime(["2024-06-01", "2024-06-08", "2024-06-22"]), [0, 1, 3]),
    ],
)
def test_times_are_laid_on_their_longest_common_step(times, days):
    assert day_numbers(ptecol.Histories(["101"], times=times).schedule).tolist() == days


@pytest.mark.parametrize("closed", [["2024-06-02"], [False, True, False], None])
def test_closed_days_are_unsampled_however_they_are_given(closed):
    dates = pd.to_datetime(["2024-06-01", "2024-06-02", "2024-06-04"])
    survey = ptecol.Histories(["1.1" if closed is None else "101"], times=dates)
    (described,) = ptecol.families.survey_model.attached_to(
        ptecol.temporary_emigration(survey, closed=closed)
    )
    np.testing.assert_array_equal(described.survey.captures, [[1, np.nan, np.nan, 1]])
    assert list(described.survey.schedule.times) == list(pd.date_range(dates[0], dates[-1]))


def test_statements_about_visits_become_priors():
    arrival, departure = elicit.visits(1, 12, 92), elicit.visit_length(3, 7, prob=0.5)
    for prior, ends, tail in (
        (arrival, [1 / 92, 12 / 92], 0.025),
        (departure, [1 / 7, 1 / 3], 0.25),
    ):
        found = np.exp(pm.logcdf(prior, np.array(ends)).eval(mode="FAST_COMPILE"))
        np.testing.assert_allclose(found, [tail, 1 - tail], rtol=1e-4)
    with pytest.raises(ptecol.ModelError, match="between 0 and the 10 occasions"):
        elicit.visits(1, 12, 10)
    with pytest.raises(ptecol.ModelError, match="at least one occasion"):
        elicit.visit_length(0.5, 3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"components": 0}, "components must be a whole number"),
        ({"max_components": 2.5}, "max_components must be"),
        ({"components": 2, "extra_components": 1}, "is learnt"),
        ({"weight_rate": -1}, "positive number"),
        ({"closed": [3]}, "from 2 to 12"),
        ({"closed": [True, False]}, "2 flags"),
        ({"arrival": "time"}, "Use 'constant'; 'component'; numbers"),
        ({"arrival": [0.1, 0.2]}, "Give one value"),
        ({"departure": 0}, "fixed at 0"),
        ({"capture": "time*component"}, "not understood"),
        ({"capture": [0.1, 0.2]}, "one per occasion"),
        ({"capture": [0, 0.2, 0.2, 0.2, 0.2]}, "fixed at 0"),
        (dict.fromkeys(["arrival", "departure", "capture"], "constant"), "At least one"),
        ({"max_components": 2, "priors": {"capture": pm.Beta.dist([1, 2], 1)}}, "one fixed prior"),
        ({"priors": {"intensity": pm.Gamma.dist(1, 1)}}, "no use for a prior"),
    ],
)
def test_nonsense_is_refused(keywords, message):
    with pytest.raises(ptecol.ModelError, match=message):
        ptecol.temporary_emigration(SURVEY, **keywords)


@pytest.mark.parametrize(
    ("survey", "closed", "message"),
    [
        (ptecol.Histories(ROWS, times=[1, 2, 3.37, 4, 5]), None, "no common step"),
        (ptecol.Histories(ROWS, times=[1, 2, 3, 4, 900]), None, "at most 400 days"),
        (ptecol.Histories(ROWS, secondaries=[2, 3]), None, "no primary periods"),
        (ptecol.Histories(ROWS, lost=[0, 1, 0, 0]), None, "no losses"),
        (ptecol.Histories(["1.1", "011"]), None, "for all animals or for none"),
        (ptecol.Histories(ROWS), [3], "Occasion 3 is closed"),
    ],
)
def test_data_that_the_model_cannot_use_are_refused(survey, closed, message):
    with pytest.raises((ptecol.DataError, ptecol.ModelError), match=message):
        ptecol.temporary_emigration(survey, closed=closed)
