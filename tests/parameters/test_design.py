"""A design is saved as data, and applied to new rows without running the formula as Python."""

import numpy as np
import pandas as pd
import pytest

import ptecol
from ptecol.core.fits import fit_from
from ptecol.families.survey_model import attached_to
from ptecol.parameters.design import Design, Regression
from ptecol.parameters.formula import Formula
from ptecol.storage import records
from tests.awkward import surveys

RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {
        "x": RNG.gamma(9, 1, 40),
        "wing (mm)": RNG.integers(60, 70, 40),
        "soil": np.resize(["dry", "wet", "a^b"], 40),
        "age": pd.Categorical(np.resize(range(4), 40), ordered=True),
        "year": np.repeat(range(2001, 2006), 8),
    }
)


def regression(text, table=TABLE):
    return Regression.of(Formula(text, "survival", tuple(table)), table)


@pytest.mark.parametrize(
    "text",
    [
        "~ 1",
        "~ I(-x**2 / 2) + np.sqrt(x) + log(x):soil",
        "~ center(`wing (mm)`) + I(scale(x)^2) + scale(x, ddof=0)",
        "~ 0 + soil*poly(x, 2)",
        "~ bs(x, df=4) + C(year)",
        "~ 0 + cr(x, df=3) + I(age > 0)",
        "~ I((soil == 'a^b') | (year % 2 < 1)) + np.maximum(x, 9) + {(x - 1)^3 // 50}",
        "~ C(soil, levels=['wet', 'dry', 'a^b']) + age",
    ],
)
def test_the_interpreter_gives_some_rows_what_formulaic_gave_them_among_all(text, monkeypatch):
    found, rows = regression(text), [31, 2, 17]
    monkeypatch.setattr("formulaic.materializers.base.stateful_eval", None)
    at_rows = found.design.at(TABLE.iloc[rows].astype({"age": int}))
    np.testing.assert_allclose(at_rows, found.matrix.iloc[rows], rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("~ I(x + len(open('made', 'w').name))", []),
        ("~ I(x + (x.to_csv('made') == 0))", ["to_csv", "made"]),
        ("~ I(x + (np.save('made', x) == 0))", ["save", "made"]),
        ("~ I(x + ('`' == open('made', 'w').name + '`'))", ["' == open('made', 'w').name + '"]),
        ("~ I([open('made', 'w') for k in x])", ["open", "k"]),
        ("~ scale(x, _state=x)", []),
        ("~ I(x.__class__)", []),
    ],
)
def test_a_saved_formula_can_do_nothing_but_the_listed_operations(
    text, columns, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({name: [0.0, 1.0] for name in ["x", *columns]})
    with pytest.raises(ptecol.ModelError, match="cannot be evaluated"):
        Design("timing", text, table, None).at(table)
    assert not list(tmp_path.iterdir())


def test_a_formula_of_ones_own_may_use_more_but_cannot_then_predict():
    found = regression("~ I(soil.isin(['wet']))")
    assert found.matrix.iloc[:3, 1].tolist() == [0, 1, 0]
    with pytest.raises(ptecol.ModelError, match=r"at new values: .*isin.*\n.*as a column"):
        found.design.at(TABLE)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"year": [2002.5], "soil": ["wet"]}, "year can only be one of"),
        ({"year": [2002], "soil": ["peat"]}, "soil can only be one of"),
        ({"year": [2002]}, "needs a value for 'soil'"),
    ],
)
def test_a_factor_is_predicted_only_at_its_own_levels(new, message):
    with pytest.raises(ptecol.ModelError, match=message):
        regression("~ C(year) + soil").design.at(pd.DataFrame(new))


def test_variables_are_found_by_the_parser_and_not_by_their_letters():
    names = ("time", "scale", "x", "soil", "wing (mm)", "age")
    formula = Formula("~ scale(x):I(soil == 'time') + log(`wing (mm)`) + age - age", "p", names)
    assert formula.variables == ("x", "soil", "wing (mm)")


def test_a_covariate_that_never_varies_is_refused_beside_levels():
    """Its mean is not exactly its value, so centring leaves a column of rounding errors."""
    histories = surveys.histories("gaps", occasion_covariates={"effort": [0.1] * 6})
    with pytest.raises(ptecol.ModelError, match=r"'effort' .* never varies"):
        ptecol.mixture_jolly_seber(histories, capture="~ component + effort")


@pytest.mark.parametrize(
    ("factory", "keyword", "text"),
    [
        ("cjs", "survival", "~ I(age > 0) + scale(rain)"),
        ("jolly_seber", "entry", "~ poly(rain, 2)"),
        ("open_counts", "capture", "~ log(rain)"),
        ("ring_recovery", "recovery", "~ Age + rain"),
        ("mixture_jolly_seber", "capture", "~ component + center(rain)"),
        ("temporary_emigration", "capture", "~ I(rain^2)"),
        ("hddp_mixture", "capture", "~ scale(time)"),
    ],
)
def test_every_kind_of_family_saves_its_design(factory, keyword, text, tmp_path):
    (tell, *_), keywords = surveys.FACTORIES[factory]
    survey = tell("gaps")
    if factory != "hddp_mixture":
        rain = {"rain": pd.array([1, 4, 2, 7, 3, 5])}
        survey = type(survey)(**survey.arguments() | {"occasion_covariates": rain})
    described = attached_to(getattr(ptecol, factory)(survey, **keywords | {keyword: text}))
    posterior = pd.DataFrame({"x": [0.0]}).to_xarray().expand_dims(chain=[0], draw=[0])
    idata = fit_from({"posterior": posterior, records.GROUP: records.record(described)})
    (loaded,) = records.survey_models(ptecol.load(ptecol.save(idata, tmp_path / "fit.nc")))
    built, saved = (each.predictors[keyword].design for each in (described[0], loaded))
    expected = built.parsed.evaluate(built.table)[0][built.terms]
    expected -= 0 if built.centre is None else built.centre
    np.testing.assert_allclose(saved.at(built.table.iloc[-2:]), expected.iloc[-2:], atol=1e-12)
