"""Covariates of the animals in the finite mixtures and in temporary emigration."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit, softmax

import ptecol
from custom_steps import VisitsLikelihood
from custom_steps.likelihoods.visits.classes import ClassVisitsLikelihood
from ptecol.families.survey_model import attached_to
from tests import studies
from tests.individuals.lives import chance
from tests.probing import assert_gradient_matches_differences, probe, repeated
from tests.studies import INTERVALS, PERIOD, RAIN

SURVEY = studies.histories()
SURVEY = ptecol.Histories(**SURVEY.arguments() | {"captures": np.nan_to_num(SURVEY.captures)})
ROWS = np.flatnonzero(SURVEY.freq)
IS_MALE, WEIGHT = SURVEY.covariates["group"] == "m", SURVEY.covariates["weight"]


def assert_scores_and_membership(model, at, joint):
    """`joint(row, history, lost)` is P(component and history), for an animal like that row's."""
    chances = np.array([joint(row, SURVEY.captures[row], SURVEY.lost[row]) for row in ROWS])
    seen = [1 - np.sum(joint(row, np.zeros(6), False)) for row in ROWS]
    logs = np.log(chances.sum(axis=1) / seen)
    assert at.pointwise == pytest.approx(np.repeat(logs, SURVEY.freq[ROWS]))
    (survey,) = attached_to(model)
    found = survey.membership(repeated(at.values, 1))[survey.distinct.of_row]
    assert found == pytest.approx(chances / chances.sum(axis=1, keepdims=True))
    return seen


def test_covariates_change_the_rates_and_the_membership_of_a_mixture():
    keywords = {"capture": "~ component + sex + caught_last", "membership": "~ sex"}
    model = ptecol.mixture_jolly_seber(SURVEY, components=3, **keywords)
    at = probe(model)

    def joint(row, history, lost):
        male = int(IS_MALE[row])
        odds = np.append(0, at("membership_coefficients")) * (male - 0.5)
        return softmax(np.log(at("shares")) + odds) * chance(
            history,
            lambda _, k: at("survival") ** INTERVALS[k],
            lambda t, last, _: at("capture", group="fm"[male], caught_last=last),
            PERIOD,
            lost=lost,
            entry=at("entry"),
        )

    seen = assert_scores_and_membership(model, at, joint)
    counts = stats.poisson.logpmf([12, 10], at("intensity") * [seen[0], seen[-1]])
    assert at.log_likelihood == pytest.approx(at.pointwise.sum() + counts.sum())


def residency():
    return ptecol.residency_mixture(SURVEY, capture="~ weight + rain")


def test_a_part_timers_absence_applies_beside_a_covariate():
    model = residency()
    at = probe(model)
    a, b, c = at("capture_coefficients")

    def joint(row, history, lost):
        present = np.array([1, 1 - at("absence"), 1])
        return at("shares") * chance(
            history,
            lambda _, k: at("survival") ** INTERVALS[k],
            lambda t, *_: present * expit(a + b * WEIGHT[row] + c * RAIN[t]),
            PERIOD,
            lost=lost,
            entry=at("entry").T,
        )

    assert_scores_and_membership(model, at, joint)
    assert_gradient_matches_differences(model)


def test_the_components_sizes_hold_every_animal_seen():
    model = residency()
    derived = attached_to(model)[0].derive(
        repeated(probe(model).values, 50), np.random.default_rng(1)
    )
    sizes = derived["component_superpopulation"].sum("component")
    assert (sizes >= SURVEY.n_animals).all()
    assert (derived["exits"].sum("exit_interval") == sizes).all()
    assert (derived["abundance"] >= SURVEY.freq @ SURVEY.captures).all()


def anglers(**covariates):
    survey, _ = ptecol.simulate.temporary_emigration(40, 8, arrival=0.2, capture=0.5, random_seed=1)
    rows = len(survey.freq)
    columns = {name: np.resize(values, rows) for name, values in covariates.items()}
    return ptecol.Histories(survey.captures, covariates=columns)


def test_each_class_of_visitor_has_the_likelihood_of_its_own_rates():
    survey, settings = anglers(sex=["f", "m", "m"]), {"weight_shape": 1, "weight_rate": 0.1}
    model = ptecol.temporary_emigration(
        survey, components=2, arrival="~ sex", capture="~ sex", **settings
    )
    at, total = probe(model), 0
    for k, sex in enumerate("fm"):
        own = (survey.covariates["sex"] == sex).to_numpy()
        plain = ptecol.temporary_emigration(
            ptecol.Histories(survey.captures[own]), components=2, **settings
        )
        shifted = {
            x: logit(at(x)) + at(f"{x}_coefficients") * (k - 0.5) for x in ("arrival", "capture")
        }
        values = {name: expit(x) for name, x in shifted.items()} | {"departure": at("departure")}
        values["captures_log_weights"] = at("captures_log_weights") + np.log(at("class_shares")[k])
        point = at.values.assign({name: ("component", x) for name, x in values.items()})
        (alone,) = attached_to(plain)
        scores = alone.log_likelihood(repeated(point, 1), slice(None))[0, alone.units().distinct]
        assert at.pointwise[own] == pytest.approx(scores)
        given = {
            f"{name}_logodds__": logit(values[name]) for name in ("arrival", "departure", "capture")
        }
        given["captures_log_weights"] = values["captures_log_weights"]
        total += plain.compile_fn(plain.observedlogp, inputs=plain.value_vars, mode="FAST_COMPILE")(
            given
        )
    assert at.log_likelihood == pytest.approx(total)


def test_the_samplers_kernel_agrees_with_the_filter_of_each_class():
    caught, classes = np.array([[1, 0, 1, 0], [0, 1, 1, 0], [0, 0, 0, 1]]), np.array([0, 0, 1])
    rates = np.array([[0.3, 0.2, 0.4, 0.5, 0.6, 0.5, 0.3], [0.7, 0.1, 0.3, 0.2, 0.4, 0.3, 0.6]])
    found = ClassVisitsLikelihood(caught, classes, None).scores(rates.ravel())
    each = [VisitsLikelihood(caught[classes == k], None).scores(rates[k, 1:]) for k in (0, 1)]
    assert found[0] == pytest.approx(0.3 * each[0][0] + 0.7 * each[1][0])
    assert found[1:] == pytest.approx(np.log([0.3, 0.3, 0.7]) + np.append(each[0][1:], each[1][1:]))


def test_a_visitors_number_is_grouped_with_a_note_and_may_not_change_with_the_day():
    survey = anglers(age=np.arange(20.0, 70))
    with pytest.warns(ptecol.DataWarning, match="grouped into 8 classes"):
        assert len(ptecol.temporary_emigration(survey, departure="~ age").coords["class"]) == 8
    with pytest.raises(ptecol.ModelError, match="not on the day"):
        ptecol.temporary_emigration(survey, arrival="~ Time")
