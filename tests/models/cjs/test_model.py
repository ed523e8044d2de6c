import numpy as np
import pymc as pm
import pytest
from scipy.special import expit

import ptecol
from ptecol import trees
from tests import oracles, studies
from tests.probing import assert_gradient_matches_differences, probe
from tests.studies import INTERVALS, PERIOD, RAIN, TIMES

FIXED = np.array([[0.9, 0.5, 0.7], [0.6, 0.8, 0.4]])


def constant(name):
    return lambda at, animal, cohort, time: at(name)


def weight_and_rain(at, animal, cohort, t):
    b = at("capture_coefficients", capture_term=["Intercept", "weight", "rain"])
    return expit(b @ [1, animal.weight, RAIN[t]])


def by_cell(at, animal, cohort, k):
    return at("survival", survival_cell=f"cohort={TIMES[cohort]}, time={TIMES[k]}")


# Keywords, then how to read survival and capture off the posterior's labels.
CASES = {
    "constant": ({}, constant("survival"), constant("capture")),
    "time": (
        {"survival": "time", "capture": "time"},
        lambda at, animal, cohort, k: at("survival", interval=TIMES[k]),
        lambda at, animal, cohort, t: at("capture", occasion=t + 1),
    ),
    "age": (
        {"survival": "age", "capture": "age"},
        lambda at, animal, cohort, k: at("survival", age=k - cohort),
        lambda at, animal, cohort, t: at("capture", capture_age=PERIOD[t] - cohort),
    ),
    "cohort": (
        {"survival": "cohort*time", "capture": "period"},
        by_cell,
        lambda at, animal, cohort, t: at("capture", period=TIMES[PERIOD[t]]),
    ),
    "group and formula": (
        {"survival": "group*time", "capture": "~ weight + rain"},
        lambda at, animal, cohort, k: at("survival", group=animal.group, interval=TIMES[k]),
        weight_and_rain,
    ),
    "fixed": (
        {"survival": FIXED},
        lambda at, animal, cohort, k: FIXED["fm".index(animal.group), k],
        constant("capture"),
    ),
    "tree": ({"tree": trees.Replicate("age", trees.Backward())}, by_cell, constant("capture")),
}


@pytest.mark.parametrize("case", CASES)
def test_likelihood_is_the_sum_over_every_life(case):
    keywords, survival, capture = CASES[case]
    data = studies.histories()
    at = probe(ptecol.cjs(data, **keywords))
    expected = [
        oracles.given_first_capture(
            data.captures[row],
            lambda cohort, k, a=animal: survival(at, a, cohort, k) ** INTERVALS[k],
            lambda cohort, t, a=animal: capture(at, a, cohort, t),
            PERIOD,
            data.lost[row],
        )
        for row, animal in enumerate(data.covariates.itertuples())
        for _ in range(data.freq[row])
    ]
    np.testing.assert_allclose(at.pointwise, np.log(expected), atol=1e-10)
    assert at.log_likelihood == pytest.approx(np.log(expected).sum(), abs=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_gradient(case):
    assert_gradient_matches_differences(ptecol.cjs(studies.histories(), **CASES[case][0]))


def test_users_variable_may_differ_by_animal():
    data = studies.histories()
    weight = data.covariates["weight"].to_numpy()
    with pm.Model() as model:
        ptecol.cjs(data, survival=pm.math.sigmoid(pm.Normal("b") * weight / 10), capture=0.4)
    at = probe(model)
    fixed = ptecol.cjs(data, survival=expit(at("b") * weight / 10)[:, None], capture=0.4)
    assert at.log_likelihood == pytest.approx(probe(fixed).log_likelihood)
    assert at.values["survival"].dims == ("history",)


def test_users_variable_outside_the_unit_interval_is_impossible():
    data = ptecol.Histories(["101", "110"], times=[0, 2, 4])  # A square would hide the sign.
    with pm.Model() as model:
        ptecol.cjs(data, survival=pm.Normal("survival"), capture=0.5)
    logp = model.compile_logp(mode="FAST_COMPILE")
    assert np.isfinite(logp({"survival": 0.5}))
    assert logp({"survival": -0.5}) == logp({"survival": 1.1}) == -np.inf


def test_five_hundred_occasions_do_not_underflow():
    data = ptecol.Histories(["1" + "0" * 498 + "1"])
    at = probe(ptecol.cjs(data, survival=0.1, capture=0.9))
    assert at.log_likelihood == pytest.approx(997 * np.log(0.1) + np.log(0.9))


def test_a_single_primary_period_has_no_survival():
    at = probe(ptecol.cjs(ptecol.Histories(["101", "011"], secondaries=[3])))
    assert "survival" not in at.values
    assert at.log_likelihood == pytest.approx(np.log(at("capture") ** 2 * (1 - at("capture"))))


def test_simulated_histories_have_the_models_frequencies():
    survival, capture = [0.8, 0.5, 0.7], [0.3, 0.6, 0.4]
    data, _ = ptecol.simulate.cjs(60_000, 4, survival=survival, capture=capture, random_seed=1)
    first_cohort = data.captures[data.captures[:, 0] == 1]
    kinds, counts = np.unique(first_cohort, axis=0, return_counts=True)
    chance = np.exp(
        probe(ptecol.cjs(ptecol.Histories(kinds), survival=survival, capture=capture)).pointwise
    )
    assert chance.sum() == pytest.approx(1)
    expected = chance * counts.sum()
    assert (abs(counts - expected) < 4 * np.sqrt(expected)).all()
