"""Random terms and smooths: how they are read, the prior that they have, and where they reach."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit, logit

import ptecol
from ptecol import simulate
from ptecol.families.survey_model import attached_to
from ptecol.parameters.formula import Formula
from ptecol.parameters.random_terms import random_terms
from ptecol.sampling.traces import as_draws
from tests.probing import MODE, assert_gradient_matches_differences, probe, random_point
from tests.unsampled import scattered

RAIN = np.array([610.0, 850, 720, 990, 640, 800, 905])


def birds(animals=240, **covariates):
    survey, rng = simulate.cjs(animals, 7, random_seed=1)[0], np.random.default_rng(1)
    columns = {"site": rng.choice(list("abc"), animals), "mass": rng.normal(20, 2, animals).round()}
    columns |= {"plot": rng.integers(2, size=animals), "island": "Skomer"} | covariates
    return ptecol.Histories(survey.captures, covariates=columns, occasion_covariates={"rain": RAIN})


@pytest.mark.parametrize(
    ("formula", "fixed", "random"),
    [
        ("~ rain + s(mass) + (1|time)", ("Intercept", "rain"), ("1|time", "s(mass)")),
        ("~(1 | site)+rain", ("Intercept", "rain"), ("1|site",)),
        ("~ 0 + site + (rain|plot)", ("site[a]", "site[b]", "site[c]"), ("1|plot", "rain|plot")),
        ("~ (0 + rain|site) + (1|site) + (1|site)", ("Intercept",), ("rain|site", "1|site")),
        ("~ (1|site/plot)", ("Intercept",), ("1|site", "1|site:plot")),
        ("~ s(time, k=5) + s(mass, rain)", ("Intercept",), ("s(Time)", "s(mass, rain)")),
        ("~ s(log(mass)) + I((rain > 700) | (mass > 20))", None, ("s(log(mass))",)),
    ],
)
def test_the_coefficients_are_the_fixed_terms_and_each_other_term_has_an_sd(formula, fixed, random):
    coords = ptecol.cjs(birds(), survival=formula).coords
    assert coords["survival_random_term"] == random
    assert fixed is None or coords["survival_term"] == fixed


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("~ island", "island has only one level"),
        ("~ (1|island)", "island has only one level"),
        ("~ time + (1|time)", "fixed terms already say all"),
        ("~ time + s(rain)", "fixed terms already say all"),
        ("~ (1|time) + (1|period)", "have the same levels"),
        ("~ s(site)", r"site is a factor. Use \(1\|site\)"),
        ("~ s(I(1 * (mass > 20)))", "too few different values"),
        ("~ s(mass, by=site)", r"Write a smooth as s\(x\)"),
        ("~ rain*(1|site)", "as a term of its own"),
        ("~ rain | site", "as a term of its own"),
        ("~ (1|nest)", "A factor must follow the bar"),
        ("~ (0|site)", "Something must vary"),
    ],
)
def test_a_term_that_cannot_be_estimated_is_refused(formula, reason):
    with pytest.raises(ptecol.ModelError, match=reason):
        ptecol.cjs(birds(), survival=formula)


def test_the_parameter_is_the_sum_of_its_terms():
    survey = birds()
    at = probe(ptecol.cjs(survey, survival="~ rain + (rain|site) + (1|time)"))
    effects = at.values["survival_random_effects"].to_series()
    a, b = at("survival_coefficients")
    for site, t in [("a", 0), ("c", 4)]:
        slope = effects[f"rain|site[{site}]"] * (RAIN[t] - RAIN[:-1].mean())
        random = effects[f"1|site[{site}]"] + slope + effects[f"1|time[{t + 1}]"]
        assert at("survival", site=site, interval=t + 1) == pytest.approx(
            expit(a + b * RAIN[t] + random)
        )
    variance, sd = np.var(b * RAIN[:-1], ddof=1), at("survival_sd", survival_random_term="1|time")
    assert at("survival_variance_explained") == pytest.approx([variance / (variance + sd**2)])


@pytest.mark.parametrize("sites", [3, 150])
def test_the_form_that_is_sampled_has_exactly_the_prior_that_is_stated(sites):
    """Its density is that of normal effects and logistic coefficients, times the Jacobian."""
    model = ptecol.cjs(birds(600, site=np.arange(600) % sites), survival="~ rain + (1|site)")
    names = ["survival_standardised", "survival_random_effects", "survival_sd"]
    outputs = [*model.replace_rvs_by_values([model[x] for x in names]), model.varlogp]
    function = model.compile_fn(
        outputs, inputs=model.value_vars, mode=MODE, on_unused_input="ignore"
    )
    moved, gaps = ["survival_offset_coefficient", "survival_random_scores"], []
    for point in (random_point(model, seed) for seed in range(3)):
        coefficients, effects, sd, density = function(point)
        steps = [(name, step) for name in moved for step in np.eye(len(point[name]))]
        columns = [np.concatenate(function(point | {x: point[x] + step})[:2]) for x, step in steps]
        jacobian = np.linalg.slogdet(columns - np.append(coefficients, effects))[1]
        stated = stats.logistic.logpdf(coefficients).sum() + stats.norm.logpdf(effects, 0, sd).sum()
        stated += (
            stats.halfnorm.logpdf(sd[0])
            + np.log(sd[0])
            + stats.logistic.logpdf(point["capture_logodds__"])
        )
        gaps.append(density - stated - jacobian)
    assert gaps == pytest.approx([0, 0, 0], abs=1e-6)


def test_the_gradient_is_that_of_the_density():
    formulas = {"survival": "~ rain + s(mass, k=4) + (1|time)", "capture": "~ (rain|site)"}
    assert_gradient_matches_differences(ptecol.cjs(birds(60), **formulas))


def smooth_of(table, text):
    formula = Formula(f"~ {text}", "x", tuple(table))
    (term,) = random_terms(formula, table, formula.evaluate(table)[0].to_numpy())
    return term


def test_a_smooth_has_a_free_line_and_a_curve_of_unit_variance_whatever_the_units():
    table = pd.DataFrame({"x": np.random.default_rng(1).gamma(3, size=200)})
    basis = smooth_of(table, "s(x)").basis(table).toarray()
    assert basis[:, 0] == pytest.approx(stats.zscore(table["x"]))
    assert (basis[:, 1:] ** 2).sum(axis=1).mean() == pytest.approx(1)
    assert basis[:, 0] @ basis[:, 1:] == pytest.approx(0, abs=1e-6)
    other = smooth_of(moved := 1000 * table + 7, "s(x)").basis(moved).toarray()
    assert other @ other.T == pytest.approx(basis @ basis.T, abs=1e-6)
    assert smooth_of(table, "x + s(x)").free == 0


def test_a_smooth_is_penalised_by_its_squared_second_derivative():
    table = pd.DataFrame({"x": np.linspace(0, 1, 2001)})
    curves = smooth_of(table, "s(x, k=8)").basis(table).toarray()[:, 1:]
    bends = np.diff(curves, 2, axis=0)
    penalty = bends.T @ bends
    assert penalty / penalty[0, 0] == pytest.approx(np.eye(6), abs=1e-3)


def test_a_surface_can_follow_a_hill():
    table = pd.DataFrame(np.random.default_rng(1).uniform(-1, 1, (300, 2)), columns=["x", "y"])
    hill = np.exp(-3 * (table**2).sum(axis=1))
    basis = np.column_stack([np.ones(300), smooth_of(table, "s(x, y)").basis(table).toarray()])
    assert abs(basis @ np.linalg.lstsq(basis, hill)[0] - hill).max() < 0.03


def test_a_formula_with_too_many_cells_to_store_gives_the_same_likelihood():
    survey = birds(600, mass=np.random.default_rng(1).normal(20, 2, 600))
    at = probe(ptecol.cjs(survey, survival="~ s(mass) + (1|time)"))
    assert "survival" not in at.values
    assert at.pointwise.sum() == pytest.approx(at.log_likelihood)


def test_the_users_priors_take_the_place_of_the_defaults():
    priors = {"survival_sd": pm.Uniform.dist(2, 3), "survival_coefficients": pm.Uniform.dist(5, 6)}
    at = probe(ptecol.cjs(birds(), survival="~ (1|time)", priors=priors))
    assert 2 < at("survival_sd") < 3
    assert logit(at("survival")) - at("survival_random_effects") == pytest.approx(
        [*at("survival_coefficients")] * 6
    )
    assert 5 < at("survival_coefficients") < 6


def test_entry_with_random_terms_leaves_the_first_share_free():
    survey = simulate.jolly_seber(100, 20, random_seed=1)[0]
    shares = pm.draw(
        ptecol.jolly_seber(survey, entry="~ (1|time)")["entry"], 300, random_seed=1, mode=MODE
    )
    assert (shares[:, 0] > 0.5).mean() > 0.25


def test_a_random_effect_of_time_does_not_count_as_confounded():
    fit = scattered(ptecol.cjs(birds(), survival="~ (1|time)", capture="time"))
    assert not ptecol.summary(fit)["note"].str.contains("identifiable").any()


@pytest.mark.parametrize(
    ("family", "keyword", "formula"),
    [
        ("batch_mark", "entry", "~ s(Time)"),
        ("removal", "capture", "~ (1|time)"),
        ("ring_recovery", "survival", "~ I(age > 0) + (1|time)"),
        ("ring_recovery", "survival", "~ s(Age)"),
        ("mixture_jolly_seber", "capture", "~ component + (1|time)"),
        ("residency_mixture", "capture", "~ s(Time)"),
        ("temporary_emigration", "capture", "~ s(Time, k=5)"),
        ("hddp_mixture", "capture", "~ (1|year)"),
    ],
)
def test_the_effects_reach_the_likelihood_of_each_family(family, keyword, formula):
    sizes = {"hddp_mixture": (2, 3), "temporary_emigration": (40, 12)}.get(family, ())
    survey = getattr(simulate, family)(*sizes, random_seed=1)[0]
    model = getattr(ptecol, family)(survey, **{keyword: formula})
    (described,) = attached_to(model)
    assert len(described.predictors[keyword].random_terms) == 1
    named = model.free_RVs + model.deterministics
    function = model.compile_fn(
        model.replace_rvs_by_values(named),
        inputs=model.value_vars,
        mode=MODE,
        on_unused_input="ignore",
    )
    start, name, scores = model.initial_point(1), f"{keyword}_random_scores", []
    for point in (start, start | {name: start[name] + 1}):
        values = {x.name: y[None, None] for x, y in zip(named, function(point), strict=True)}
        scores.append(described.log_likelihood(as_draws(model, values), slice(None)))
    assert np.isfinite(scores).all()
    assert not np.allclose(*scores)
