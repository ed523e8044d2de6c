"""A missing covariate is named, and no name or label is run as code."""

import numpy as np
import pandas as pd
import pytest

import ptecol
from tests.awkward import surveys

ANIMALS = len(surveys.captures("gaps"))
RAIN = {"rain": [1, 4, 2, np.nan, 3, 5]}
REFUSALS = (ptecol.DataError, ptecol.ModelError)
COUNTS = surveys.counts("gaps")
SITES = surveys.site_captures("gaps")


def with_occasion_covariates(survey, covariates):
    return type(survey)(**survey.arguments() | {"occasion_covariates": covariates})


def with_year_covariates(columns):
    years = pd.DataFrame(columns, index=[2001, 2002])
    return ptecol.SiteCaptures(SITES.captures, SITES.visits, year_covariates=years)


@pytest.mark.parametrize("missing", [np.nan, None, pd.NA], ids=str)
def test_an_animal_without_a_covariate_is_kept_or_else_refused(missing):
    sex = [missing if k == 7 else "fm"[k % 2] for k in range(ANIMALS)]
    histories = surveys.histories("gaps", covariates={"sex": sex})
    for factory in (ptecol.cjs, ptecol.jolly_seber):
        with pytest.warns(ptecol.DataWarning, match=f"'sex' is missing for 1 of the {ANIMALS}"):
            factory(histories, capture="~ sex")
    with pytest.raises(ptecol.ModelError, match="sex, which is missing for some animals"):
        ptecol.captures_and_counts(histories, COUNTS, capture="~ sex")


@pytest.mark.parametrize(
    "factory",
    [
        "cjs",
        "jolly_seber",
        "batch_mark",
        "removal",
        "open_counts",
        "hierarchical_counts",
        "long_series_counts",
        "captures_and_counts",
        "resightings_and_counts",
        "ring_recovery",
        "temporary_emigration",
    ],
)
def test_the_occasion_without_a_covariate_is_named(factory):
    (tell, *others), keywords = surveys.FACTORIES[factory]
    survey = tell("gaps")
    survey = with_occasion_covariates(survey, {"rain": np.resize(RAIN["rain"], survey.n_occasions)})
    keywords = keywords | {"recovery" if factory == "ring_recovery" else "capture": "~ rain"}
    with pytest.raises(REFUSALS, match=r"'rain' is missing on occasion 4\b"):
        getattr(ptecol, factory)(survey, *(other("gaps") for other in others), **keywords)


def test_the_series_without_a_covariate_is_named():
    with pytest.raises(ptecol.DataError, match="'depth' is missing for empty"):
        surveys.build("hierarchical_counts", "gaps", covariates={"depth": [1, np.nan]})


def test_the_series_and_occasion_without_a_covariate_are_named():
    depth = [np.arange(6), RAIN["rain"]]
    with pytest.raises(ptecol.DataError, match="'depth' is missing for empty on occasion 4"):
        surveys.build("hierarchical_counts", "gaps", covariates={"depth": depth})


def test_the_visit_or_year_without_a_covariate_is_named():
    visits = SITES.visits.assign(rain=np.resize(RAIN["rain"], len(SITES.visits)))
    with pytest.raises(REFUSALS, match="missing for site empty, year 2001, visit 4"):
        ptecol.hddp_mixture(ptecol.SiteCaptures(SITES.captures, visits), capture="~ rain")
    with pytest.raises(REFUSALS, match="missing for year 2002"):
        ptecol.hddp_mixture(with_year_covariates({"x": [1, np.nan]}), timing="~ x")


@pytest.fixture
def code(tmp_path, monkeypatch):
    """Python that leaves a file if it is ever run, which fails the test."""
    monkeypatch.chdir(tmp_path)
    yield "len(open('made', 'w').name)"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("template", ["{}", "~ `{}`", "~ C(`{}`)", "~ sex"])
def test_code_in_a_name_or_a_label_stays_text(code, template):
    labels = np.resize(["a", code], ANIMALS)
    histories = surveys.histories("gaps", covariates={code: labels, "sex": labels})
    model = ptecol.cjs(histories, survival=template.format(code))
    assert any(code in str(label) for labels in model.coords.values() for label in labels)


def test_code_in_a_name_stays_text_when_a_formula_takes_every_column(code):
    model = ptecol.hddp_mixture(with_year_covariates({code: [0, 1]}), timing="~ . - year")
    assert model.coords["term"][1].startswith(code)
