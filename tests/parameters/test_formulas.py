"""A formula means the same whatever its covariates' origin, unit and coding."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize
from scipy.special import expit, logit

import ptecol
from ptecol.data.surveys.covariates import has_label_name
from ptecol.families.survey_model import attached_to
from ptecol.parameters.design import Regression, aliased_terms
from ptecol.parameters.formula import Formula
from tests.awkward import surveys

YEARS = np.arange(2001, 2021)
TABLE = pd.DataFrame(
    {
        "year": np.tile(YEARS, 4),
        "sex": pd.Categorical(np.repeat(list("fmfm"), 20)),
        "flood": np.repeat([0, 0, 1, 1], 20),
        "mass": np.random.default_rng(1).gamma(20, 2, 80),
    }
)
LOGISTIC_SD = np.pi / np.sqrt(3)


def evaluate(text, table=TABLE):
    return Formula(text, "x", tuple(table)).evaluate(table)[0]


def columns(text, table=TABLE):
    """The design, and the columns on whose coefficients the default prior lies."""
    regression = Regression.of(Formula(text, "x", tuple(table)), table)
    return regression.matrix, regression.matrix.to_numpy() @ regression.to_raw


@pytest.mark.parametrize(
    "formula",
    [
        "~ year + I(year**2)",
        "~ I(year**2) + year",
        "~ year + I(year**2) + I(year**3) + I(year**4)",
        "~ sex*year",
        "~ 0 + sex + sex:year",
        "~ sex*flood",
        "~ flood*(year + I(year**2)) + np.log(mass)",
        "~ year*mass",
        "~ poly(year, 2) + sex*np.log(mass)",
    ],
)
def test_the_prior_depends_on_no_origin_or_unit(formula):
    moved = TABLE.assign(
        year=(TABLE["year"] - 2007) / 10, flood=TABLE["flood"] * 5 + 1, mass=TABLE["mass"] / 1000
    )
    # Rounding: 2010⁴ holds its curve in the last five of its sixteen digits.
    tolerance = 1e-3 if "**4" in formula else 1e-8
    np.testing.assert_allclose(columns(formula)[1], columns(formula, moved)[1], atol=tolerance)


@pytest.mark.parametrize(
    "formula",
    ["~ mass", "~ sex*year", "~ poly(year, 8)*mass", "~ 0 + mass + year", "~ sex*year*mass"],
)
def test_the_prior_is_as_wide_however_many_columns_there_are(formula):
    variance = (columns(formula)[1] ** 2).sum(axis=1).mean()
    assert LOGISTIC_SD * np.sqrt(variance) == pytest.approx(2.565, abs=0.001)


def test_factors_are_only_centred():
    design, found = columns("~ sex*flood + C(year)")
    np.testing.assert_allclose(found[:, 1:], (design - design.mean()).iloc[:, 1:], atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "aliased"),
    [
        ("~ year + I(year - 2000)", ["I(year - 2000)"]),
        ("~ year + I(year**2) + I((year - 2010.3)**2)", ["I((year - 2010.3) ** 2)"]),
        ("~ mass + I(mass / 3) + year", ["I(mass / 3)"]),
    ],
)
def test_a_repeated_term_is_found_through_rounding(formula, aliased):
    assert aliased_terms(evaluate(formula, TABLE)) == aliased


def test_a_curve_in_calendar_years_is_not_shrunk():
    table = pd.DataFrame({"year": YEARS})
    design, standard = columns("~ year + I(year**2)", table)
    truth = -0.02 * (YEARS - 2010.0) ** 2 + 1

    def cost(z):
        logits = standard @ z
        likelihood = 200 * (expit(truth) * logits - np.logaddexp(0, logits)).sum()
        return -likelihood - (z - 2 * np.logaddexp(0, z)).sum()

    fitted = standard @ optimize.minimize(cost, np.zeros(3)).x
    assert np.polyfit(design["year"] - 2010, fitted, 2)[0] == pytest.approx(-0.02, rel=0.01)


def at_one_point(model, *names):
    """Variables, where every standardised coefficient is set and the rest are as they start."""
    point = {}
    for variable in model.free_RVs:
        shape = tuple(len(model.coords[x]) for x in model.named_vars_to_dims.get(variable.name, ()))
        if variable.name.endswith("_standardised"):
            point[variable] = np.linspace(0.3, -0.8, np.prod(shape)).reshape(shape)
    return [
        model[name].eval(point, mode="FAST_COMPILE", on_unused_input="ignore") for name in names
    ]


def with_years(factory, years):
    (tell, *others), keywords = surveys.FACTORIES[factory]
    survey = tell("gaps")
    covariates = {"year": years(np.arange(survey.n_occasions))}
    survey = type(survey)(**survey.arguments() | {"occasion_covariates": covariates})
    return (survey, *(other("gaps") for other in others)), keywords


@pytest.mark.parametrize(
    ("factory", "keyword", "start"),
    [
        ("cjs", "survival", "~"),
        ("jolly_seber", "entry", "~"),
        ("ring_recovery", "recovery", "~"),
        ("temporary_emigration", "capture", "~ component +"),
    ],
)
def test_each_kind_of_regression_has_the_same_curve_in_any_years(factory, keyword, start):
    curves = []
    for years in (lambda k: 2001 + k, lambda k: (k - 2) / 10):
        data, keywords = with_years(factory, years)
        formula = f"{start} I(year^2) + year"
        model = getattr(ptecol, factory)(*data, **keywords | {keyword: formula})
        ((square, slope),) = (x[-2:] for x in at_one_point(model, f"{keyword}_coefficients"))
        year = years(np.arange(5.0))
        curves.append(np.diff(square * year**2 + slope * year))
        assert attached_to(model)[0].choices[f"covariate year in {keyword}"].startswith("a number")
    np.testing.assert_allclose(*curves, atol=1e-6)
    assert abs(np.diff(curves[0])).min() > 0.01


def test_coefficients_are_in_the_covariates_own_units():
    (survey,), _ = with_years("cjs", lambda k: 2001 + k)
    model = ptecol.cjs(survey, survival="~ year + I(year**2)")
    coefficients, survival = at_one_point(model, "survival_coefficients", "survival")
    expected = np.polyval(coefficients[::-1], 2001 + np.arange(len(survival)))
    np.testing.assert_allclose(logit(survival), expected, atol=1e-6)


def test_a_hierarchy_has_the_same_effects_in_any_unit():
    counts = ptecol.Counts(np.ones((5, 4)), series=list("abcde"))
    curves = []
    for x in (2001.0 + np.arange(5), np.arange(5) / 10):
        model = ptecol.hierarchical_counts(counts, covariates={"x": x, "square": x**2})
        (coefficients,) = at_one_point(model, "entry_coefficients")
        curves.append(np.diff(coefficients @ [x, x**2]))
    np.testing.assert_allclose(*curves, atol=1e-6)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("~ year + I(year^2)", "~ year + I(year**2)"),
        ("~ {2 * year^2} + np.log(mass^-0.5)", "~ {2 * year**2} + np.log(mass**-0.5)"),
        ("~ (sex + year + mass)^2", "~ sex*year + sex*mass + year*mass"),
        ("~ I(year^6)", "~ I((1.0 * year)**6)"),
    ],
)
def test_a_caret_is_a_power(typed, meant):
    one, other = (evaluate(formula, TABLE) for formula in (typed, meant))
    np.testing.assert_allclose(np.sort(one), np.sort(other))


def test_a_caret_in_a_name_or_a_label_stays():
    table = pd.DataFrame({"m^2": [1.0, 2, 3], "kind": ["a^b", "c", "c"]})
    design = evaluate("~ 0 + I(`m^2`^2) + I(kind == 'a^b')", table)
    assert design.to_numpy().tolist() == [[1, 1], [4, 0], [9, 0]]


def birds(**covariates):
    size = len(next(iter(covariates.values())))
    histories = np.resize(["1101", "0110", "1010"], size).tolist()
    return ptecol.Histories(histories, covariates=covariates, ids=[f"B{k}" for k in range(size)])


def test_names_of_labels_are_told_from_names_of_measures():
    labels = ["site", "SITE", "Sex", "site_id", "siteID", "Plot.No", "release site", "groupcode"]
    assert all(map(has_label_name, labels))
    measures = ["group_size", "sex_ratio", "distance_to_site", "parasite", "lipid", "year", "", "_"]
    assert not any(map(has_label_name, measures))


@pytest.mark.parametrize("codes", [[1, 2, 10], [1.0, 2.0, 10.0], pd.array([1, 2, 10])], ids=str)
def test_numbered_sites_are_a_factor(codes):
    model = ptecol.cjs(birds(Site=codes), survival="~ Site", capture="~ I(Site == 2)")
    assert model.coords["survival_term"] == ("Intercept", "Site[T.2]", "Site[T.10]")
    read = attached_to(model)[0].choices["covariate Site in survival"]
    assert read == "a factor with 3 levels: 1, 2, 10"


def test_numbered_labels_are_factors_on_occasions_and_series():
    survey = ptecol.Histories(["1101", "0110"], occasion_covariates={"observer": [1, 1, 2, 3]})
    assert len(ptecol.cjs(survey, capture="~ observer").coords["capture_term"]) == 3
    counts = ptecol.Counts(np.ones((4, 4)), series=list("abcd"))
    model = ptecol.hierarchical_counts(counts, covariates={"habitat": [1, 2, 3, 3]})
    assert model.coords["split_term"] == ("habitat=2", "habitat=3")


def test_a_ringing_scheme_predicts_for_a_numbered_label():
    sites = surveys.site_captures("gaps")
    years = pd.DataFrame({"method": [3, 7]}, index=[2001, 2002])
    survey = ptecol.SiteCaptures(sites.captures, sites.visits, year_covariates=years)
    (described,) = attached_to(ptecol.hddp_mixture(survey, timing="~ method"))
    assert described.timing_covariates() == {"method": True}
    new = pd.DataFrame({"method": [7]})
    assert described.timing.at(new).tolist() == [[1, 1]]
    np.testing.assert_allclose(described._basis_at(new)[0][0, :2], described.basis.matrix[1, :2])


WEIGHTS = [f"{10 + k / 10:.1f}" for k in range(60)]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([*WEIGHTS, "1O.5", "12,5"], "except '1O.5' for animal B60, '12,5' for animal B61"),
        ([*map(float, WEIGHTS), "?"], r"except '\?' for animal B60"),
        ([*(x.replace(".", ",") for x in WEIGHTS), "12 g"], "except '12 g' for animal B60. "),
        (["1", "2"] * 30 + ["l"], "except 'l' for animal B60"),
        (WEIGHTS, "60 different numbers as text"),
    ],
)
def test_numbers_with_a_slip_are_refused_where_they_are_used(values, message):
    survey = birds(weight=values)
    with pytest.raises(ptecol.DataError, match=message):
        ptecol.cjs(survey, survival="~ weight")
    assert survey.covariates["weight"].tolist() == values
    ptecol.cjs(survey, survival="~ C(weight)")


def test_a_slip_is_named_on_occasions_and_series():
    rain = [0.1, 0.5, "O.2", 0.3]
    survey = ptecol.Histories(["1101", "0110"], occasion_covariates={"rain": rain})
    with pytest.raises(ptecol.DataError, match=r"'O\.2' for occasion 3"):
        ptecol.cjs(survey, capture="~ rain")
    counts = ptecol.Counts(np.ones((4, 4)), series=list("abcd"))
    with pytest.raises(ptecol.DataError, match=r"'O\.2' for c"):
        ptecol.hierarchical_counts(counts, covariates={"rain": rain})


def test_classes_that_are_partly_numerals_stay_a_factor():
    model = ptecol.cjs(birds(stage=["1", "2", "3+"] * 20), survival="~ stage")
    assert len(model.coords["survival_term"]) == 3


def test_numbers_held_as_objects_are_numbers():
    survey = birds(weight=pd.Series(list(map(float, WEIGHTS)), dtype=object))
    assert ptecol.cjs(survey, survival="~ weight").coords["survival_term"] == (
        "Intercept",
        "weight",
    )


def test_a_files_slips_are_named_by_line(tmp_path):
    rows = [f"110,{weight}" for weight in ["1O.5", *WEIGHTS, "?"]]
    (path := tmp_path / "birds.csv").write_text("\n".join(["ch,weight", *rows]))
    with pytest.warns(ptecol.DataWarning, match=r"'1O\.5' on line 2, '\?' on line 63"):
        survey = ptecol.read_histories(path)
    with pytest.raises(ptecol.DataError, match=r"'1O\.5' for history 1"):
        ptecol.cjs(survey, survival="~ weight")


@pytest.mark.parametrize(
    ("typed", "suggested"),
    [("constant+time", "~ time"), ("sex+Time", r"~ sex \+ Time"), ("sex+tiem", "~ time")],
)
def test_an_error_suggests_only_a_valid_formula(typed, suggested):
    with pytest.raises(ptecol.ModelError, match=f"such as '{suggested}';"):
        ptecol.cjs(birds(sex=list("fmf")), survival=typed)


def test_an_error_has_no_colours():
    with pytest.raises(ptecol.ModelError, match="cannot be evaluated") as raised:
        ptecol.cjs(birds(sex=list("fmf")), survival="~ sex time")
    assert "\x1b" not in str(raised.value)


def test_the_example_for_users_of_rmark_runs_on_the_dippers(shared_data):
    dippers = ptecol.read_histories(shared_data / "dipper.inp", groups=["male", "female"])
    terms = ptecol.cjs(dippers, survival="~ sex + time").coords["survival_term"]
    assert terms[:3] == ("Intercept", "group[T.female]", "time[T.2]")


def test_only_groups_that_are_sexes_answer_to_sex():
    with pm.Model() as model:
        ptecol.cjs(birds(group=["Male", "Female"]), survival="~ sex")
    assert model.coords["survival_term"] == ("Intercept", "group[T.Male]")
    with pytest.raises(ptecol.ModelError, match="are the covariate group"):
        ptecol.cjs(birds(group=["north", "south"]), survival="~ sex")


@pytest.mark.parametrize("factory", ["open_counts", "removal", "hierarchical_counts"])
def test_a_grid_too_large_is_refused_before_anything_is_built(factory):
    counts = ptecol.Counts(np.ones((2, 3000)), series=["a", "b"])
    with pm.Model() as model, pytest.raises(ptecol.ModelError, match="too many to sample"):
        getattr(ptecol, factory)(counts, latents="sampled")
    assert not model.named_vars
