import numpy as np
import pymc as pm
import pytest
from pytensor.graph.traversal import ancestors
from scipy.special import expit, logit, softmax

import ptecol
from custom_steps import HDDPStep
from custom_steps.samplers.hddp.distribution import unpack_roots
from ptecol import ModelError
from ptecol.families.survey_model import attached_to
from ptecol.sampling.job import run_length
from ptecol.sampling.traces import as_draws
from tests import examples
from tests.custom_steps.likelihoods.stopover.lives import chance_of, grid_of
from tests.probing import MODE, assert_gradient_matches_differences, random_point

SURVEY = examples.ringing()
VISITS = {"site": list("aaabbbaa"), "year": [1] * 6 + [3] * 2, "visit": [1, 2, 3] * 2 + [1, 2]}
VISITS |= {"time": [130, 100, 101, 95, 140, 140, 90, 150], "net": [1, 2, 4, 3, 3, 1, 2, 5]}
ROWS = {"one": [1, 0], "two": [2], "three": [2], "four": [3, 4, 5], "five": [5], "six": [6, 7]}


def small(scale=1, shift=0):
    rows = [(name, row) for name, own in ROWS.items() for row in own]
    captures = {key: [VISITS[key][row] for _, row in rows] for key in ("site", "year", "visit")}
    return ptecol.SiteCaptures(
        captures | {"individual": [name for name, _ in rows]},
        VISITS | {"time": shift + scale * np.array(VISITS["time"])},
        year_covariates={"year": [1, 2, 3], "x": [5, 0, 7]},
    )


def built(survey):
    return ptecol.hddp_mixture(
        survey, timing="~ x", capture="~ net", max_components=2, short_stay=20
    )


def test_the_likelihood_is_a_sum_over_lives_at_each_visits_own_time_and_effort():
    model = built(small())
    named = model.free_RVs + model.deterministics
    outputs = [model.observedlogp, *model.replace_rvs_by_values(named)]
    function = model.compile_fn(
        outputs, inputs=model.value_vars, mode=MODE, on_unused_input="ignore"
    )
    density, *values = function(random_point(model))
    values = {rv.name: x for rv, x in zip(named, values, strict=True)}
    (survey,) = attached_to(model)
    means, roots = (
        survey.basis.matrix @ values["mixture_coefficients"],
        unpack_roots(values["mixture_roots"]),
    )
    rates = softmax(values["mixture_log_weights"], axis=1) * values["intensity"][:, None]
    times, net = (np.array(VISITS["time"]) - 90) / 20, np.array(VISITS["net"])
    exact, given_seen = -np.log(2), {}
    for site, year, rows in [(0, 0, [1, 2, 0]), (1, 0, [3, 4, 5]), (0, 1, [6, 7])]:
        effort = values["capture_coefficients"] * (net[rows] - net.mean())
        capture, grid = expit(logit(values["capture"][site]) + effort), 0
        for k, root in enumerate(roots):
            shape = (1 / root[0, 0], -root[1, 0] / root[1, 1], 1 / root[1, 1])
            grid += rates[site, k] * grid_of(times[rows], means[k, year], shape)
        seen = grid.sum() - chance_of(np.zeros(len(rows), bool), grid, capture)
        exact -= seen
        for name in (name for name, own in ROWS.items() if own[0] in rows):
            exact += (each := np.log(chance_of(np.isin(rows, ROWS[name]), grid, capture)))
            given_seen[name] = each - np.log(seen)
    assert density == pytest.approx(exact, abs=0.01)
    posterior = as_draws(model, {k: x[None, None] for k, x in values.items()})
    units = survey.units()
    pointwise = survey.log_likelihood(posterior, slice(None))[0, units.distinct]
    found = {label.split()[0]: x for label, x in zip(units.labels, pointwise, strict=True)}
    assert found == pytest.approx(given_seen, abs=0.005)
    part = survey.log_likelihood(posterior, slice(3, 5))
    np.testing.assert_allclose(part, survey.log_likelihood(posterior, slice(None))[:, 3:5])


def test_the_gradient_of_the_whole_model_matches_differences():
    assert_gradient_matches_differences(
        ptecol.hddp_mixture(small(), timing="~ x", max_components=2)
    )


def test_days_and_weeks_give_one_model():
    days, weeks = (ptecol.hddp_mixture(x, timing="~ x") for x in (small(), small(1 / 7, -3)))
    point = random_point(days)
    assert days.compile_logp(mode=MODE)(point) == pytest.approx(
        weeks.compile_logp(mode=MODE)(point)
    )
    effects = [pm.draw(each["timing_effect"], random_seed=1, mode=MODE) for each in (days, weeks)]
    np.testing.assert_allclose(effects[0] / 7 - [[3, 0], [0, 0]], effects[1])


def test_the_default_priors_are_as_the_docs_say():
    model, rng = ptecol.hddp_mixture(SURVEY, max_components=1), np.random.default_rng(0)
    names = [
        "mixture_roots",
        "mixture_coefficients",
        "capture",
        "capture_typical",
        "capture_spread",
    ]
    roots, coefficients, capture, typical, spread = pm.draw(
        [model[x] for x in names], 3000, 1, mode=MODE
    )
    (survey,) = attached_to(model)
    noise = np.linalg.solve(unpack_roots(roots[:, 0]), rng.normal(size=(3000, 2, 1)))[..., 0]
    arrival = (
        (survey.basis.matrix[0] @ coefficients[:, 0] + noise)[:, 0] * survey.time_step / survey.span
    )
    assert np.mean((arrival > -1 / 6) & (arrival < 1)) == pytest.approx(0.95, abs=4 * 0.004)
    np.testing.assert_allclose(logit(capture).mean(axis=1), logit(typical), atol=1e-6)
    ratios = logit(capture).var(axis=1, ddof=1) / spread**2
    assert ratios.mean() == pytest.approx(1, abs=4 / np.sqrt(3000))


@pytest.mark.parametrize(
    "keywords",
    [
        {"capture": "constant", "concentration": 0.5, "site_concentration": 10},
        {"capture": [0.2, 0.3, 0.4], "drift": 0, "season": (80, 160)},
        {"capture": "~ C(year) + time", "timing": "~ year", "drift_over": "x"},
        {"priors": {"capture": pm.Beta.dist(2, 8), "intensity": pm.Uniform.dist(0, 500)}},
        {"priors": {"timing_effect": pm.Normal.dist([120, 20], 10)}, "name": "robins"},
    ],
)
def test_the_step_takes_every_variable(keywords):
    with ptecol.hddp_mixture(SURVEY, **keywords) as model:
        assert all(HDDPStep.competence(rv) == 3 for rv in model.free_RVs)
    assert attached_to(model)[0].basis.matrix.shape[0] == 4


def test_labelled_captures_go_to_their_own_sites():
    (survey,) = attached_to(ptecol.hddp_mixture(SURVEY, capture={3: 0.1, 1: 0.2, 2: 0.3}))
    assert survey.capture_fixed.tolist() == [0.2, 0.3, 0.1]
    with pm.Model(coords={"place": ["3", "1", "2"]}), pytest.raises(ModelError, match="order"):
        ptecol.hddp_mixture(SURVEY, capture=pm.Beta("own", 1, 1, dims="place"))


def test_the_mixture_follows_a_timing_effect_that_is_set():
    model = ptecol.hddp_mixture(SURVEY, timing="~ x")
    model = pm.do(model, {"timing_effect": np.array([[120.0, 20], [0, 0]])})
    assert model["timing_scores"] not in ancestors([model["mixture_coefficients"]])


def with_gap():
    visits = SURVEY.visits
    visits.loc[8, "net"] = np.nan
    return ptecol.SiteCaptures(SURVEY.captures, visits)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"site_captures": [[1, 0]]}, "takes ptecol.SiteCaptures"),
        ({"site_captures": with_gap(), "capture": "~ net"}, "missing for site 1, year 2003"),
        ({"site_captures": small(0)}, "at the same time"),
        ({"timing": "x"}, "must be a formula"),
        ({"timing": "~ rain"}, "can use year, x"),
        ({"timing": "~ 0 + x"}, "needs its intercept"),
        ({"timing": "~ x + I(2 * x)"}, "repeats what"),
        ({"capture": "~ site"}, "Leave site out"),
        ({"capture": "time"}, "takes a formula"),
        ({"capture": [0.1, 0.2]}, r"one per site \(3\)"),
        ({"capture": SURVEY.visits["net"] / 200}, "must be labelled"),
        ({"capture": 1.5}, "is a probability"),
        ({"capture": 0}, "fixed at 0"),
        ({"capture": 1}, "missed an animal"),
        ({"drift": -1}, "positive number"),
        ({"drift_over": "rain"}, "one of"),
        ({"season": (1, 18)}, "holds no visit"),
        ({"season": 5}, "two numbers"),
        ({"max_components": 0}, "whole number"),
        ({"priors": {"survival": pm.Beta.dist(1, 1)}}, "no use for a prior"),
    ],
)
def test_bad_arguments_are_refused(keywords, message):
    with pytest.raises(ModelError, match=message):
        ptecol.hddp_mixture(**{"site_captures": SURVEY} | keywords)


@pytest.mark.parametrize(("sites", "draws"), [(49, 1000), (50, 1500)])
def test_a_scheme_of_many_sites_gets_longer_chains(sites, draws):
    rows = [(site, visit) for site in range(sites) for visit in (1, 2)]
    site, visit = np.transpose(rows)
    visits = {"site": site, "year": np.ones_like(site), "visit": visit}
    survey = ptecol.SiteCaptures(visits | {"individual": site}, visits | {"time": 10 * visit})
    assert run_length(ptecol.hddp_mixture(survey), None, None) == (draws, 250)
