"""From a fit to a paper: predictions, their figure, the table and the methods paragraph."""

import functools
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import ptecol
from ptecol.analysis.tables import _estimate
from ptecol.cli import main
from tests.unsampled import scattered

RAIN = np.array([610.0, 850, 720, 990, 640, 800])
YEARS = pd.to_datetime([f"{year}-05-01" for year in range(2001, 2007)])


@functools.cache
def birds():
    """Three females for each male."""
    survey = ptecol.simulate.jolly_seber(110, 6, random_seed=1)[0]
    rows = np.arange(len(survey.freq))
    covariates = {"group": np.where(rows % 4, "female", "male"), "mass": 15.0 + rows % 9}
    covariates["wing"] = np.where(rows % 5, 70.0 + rows % 11, np.nan)
    schedule = {"times": YEARS, "time_unit": "year", "occasion_covariates": {"rain": RAIN}}
    return ptecol.Histories(survey.captures, covariates=covariates, **schedule)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    formulas = {"survival": "~ rain + sex + s(mass) + (1|time)", "capture": "~ wing + caught_last"}
    with warnings.catch_warnings(action="ignore", category=ptecol.DataWarning):
        model = ptecol.cjs(birds(), **formulas)
    ptecol.save(scattered(model), path := tmp_path_factory.mktemp("fit") / "fit.nc")
    return path


@pytest.fixture(scope="module")
def fit(saved):
    return ptecol.load(saved)


def draws(fit, name, **labels):
    values = fit.posterior[name].sel(labels)
    return values.to_numpy().reshape(-1, *values.shape[2:])


def test_a_prediction_at_a_fitted_place_is_the_parameter_there(fit):
    new = {"sex": "male", "mass": 18, "time": YEARS[[1, 3]]}
    found = ptecol.predict(fit, "survival", new, prob=0.5)
    expected = draws(fit, "survival", group="male", mass=18)[:, [1, 3]]
    assert found["mean"].to_numpy() == pytest.approx(expected.mean(axis=0))
    assert found["upper"].to_numpy() == pytest.approx(np.quantile(expected, 0.75, axis=0))
    assert list(found) == [*new, "mean", "sd", "median", "lower", "upper"]


def test_covariates_left_out_are_averaged_over_the_animals_and_random_terms_are_zero(fit):
    covariates, (_, slope, _) = birds().covariates, draws(fit, "survival_coefficients").T
    first = fit.posterior["survival"].isel(interval=0)
    logits = (
        np.log(first / (1 - first))
        - fit.posterior["survival_random_effects"][..., 0].to_numpy()[..., None, None]
    )
    by_animal = np.column_stack(
        [logits.sel(group=x.group, mass=x.mass).to_numpy().ravel() for x in covariates.itertuples()]
    )
    expected = expit(by_animal + slope[:, None] * (1200 - RAIN[0])).mean()
    assert ptecol.predict(fit, "survival", {"rain": [1200]})["mean"].item() == pytest.approx(
        expected
    )


def test_a_trap_response_and_a_covariate_with_gaps_are_predicted_like_any_other(fit):
    new = pd.DataFrame({"wing": [60, 75.5], "caught_last": [0, 1], "mass": 3}, ["a", "b"])
    expected = expit(draws(fit, "capture_coefficients") @ [[1, 1], [60, 75.5], [0, 1]]).mean(axis=0)
    assert ptecol.predict(fit, "capture", new)["mean"].to_dict() == pytest.approx(
        dict(zip("ab", expected, strict=True))
    )


def test_words_are_predicted_at_their_levels():
    fit = scattered(ptecol.jolly_seber(birds(), survival="group", recruitment="~ rain"))
    share = (birds().covariates["group"] == "female").mean()
    by_group = draws(fit, "survival").mean(axis=0)
    assert ptecol.predict(fit, "survival", {"group": "male"})["mean"].item() == pytest.approx(
        by_group[1]
    )
    assert ptecol.predict(fit, "survival", {})["mean"].item() == pytest.approx(
        by_group @ [share, 1 - share]
    )
    expected = np.exp(draws(fit, "recruitment_coefficients") @ [1, 700]).mean()
    assert ptecol.predict(fit, "recruitment", {"rain": 700})["mean"].item() == pytest.approx(
        expected
    )


def test_a_mixture_predicts_by_component_and_predicts_membership(tmp_path):
    model = ptecol.mixture_jolly_seber(birds(), capture="~ component + sex", membership="~ mass")
    ptecol.save(scattered(model), tmp_path / "fit.nc")
    fit = ptecol.load(tmp_path / "fit.nc")
    capture, sizes = draws(fit, "capture", group="male"), draws(fit, "component_superpopulation")
    found = ptecol.predict(fit, "capture", {"sex": "male", "component": [1, 2]})
    assert found["mean"].to_numpy() == pytest.approx(capture.mean(axis=0))
    overall = ((capture * sizes).sum(axis=1) / sizes.sum(axis=1)).mean()
    assert ptecol.predict(fit, "capture", {"sex": "male"})["mean"].item() == pytest.approx(overall)
    odds = draws(fit, "membership_coefficients") * [0, 25 - 19]
    second = softmax(np.log(draws(fit, "shares")) + odds, axis=1)[:, 1].mean()
    assert ptecol.predict(fit, "membership", {"mass": 25})["mean"].item() == pytest.approx(second)


@pytest.mark.parametrize(
    ("parameter", "new", "reason"),
    [
        ("survival", {"sex": "juvenile"}, "no level 'juvenile'.*female and male"),
        ("survival", {"time": "2030-05-01"}, "no level '2030-05-01'"),
        ("survival", {"Rain": 700}, "does not depend on 'Rain'"),
        ("survival", {"rain": ["wet"]}, "must be a number"),
        ("survival", {"rain": [1, 2], "mass": [1, 2, 3]}, "as many as the others"),
        ("survival", [700], "table or a dict"),
        ("entry", {}, "It has them for survival and capture"),
    ],
)
def test_what_cannot_be_predicted_is_refused(fit, parameter, new, reason):
    with pytest.raises(ptecol.ModelError, match=reason):
        ptecol.predict(fit, parameter, new)


def drawn(figure, gid):
    plt.close(figure)
    return [line for line in figure.axes[0].lines if line.get_gid() == gid]


def test_the_figure_draws_the_prediction_over_a_rug_of_the_data(fit):
    figure = ptecol.plots.effect(fit, "survival", "mass", by="sex")
    x, y = drawn(figure, "means")[1].get_data()
    expected = ptecol.predict(fit, "survival", {"mass": x, "sex": "male"})["mean"]
    assert y == pytest.approx(expected.to_numpy())
    assert drawn(figure, "rug")[0].get_xdata().tolist() == list(range(15, 24))
    (points,) = drawn(ptecol.plots.effect(fit, "capture", "caught_last"), "means")
    assert points.get_ydata() == pytest.approx(
        ptecol.predict(fit, "capture", {"caught_last": [0, 1]})["mean"].to_numpy()
    )
    with pytest.raises(ptecol.ModelError, match="cannot be drawn along 'wing'"):
        ptecol.plots.effect(fit, "survival", "wing")


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((0.5617, 0.5121, 0.6109), "0.56 (0.51–0.61)"),
        ((0.56174, 0.5561, 0.5672), "0.562 (0.556–0.567)"),
        ((2713.4, 2416, 3031), "2710 (2420–3030)"),
        ((-0.553, -1.124, 0.024), "-0.6 (-1.1 to 0.0)"),
        ((0.00123, 0.0004, 0.0021), "0.0012 (0.0004–0.0021)"),
        ((412.0, 135, 52_345), "410 (140–52,000)"),
    ],
)
def test_an_estimate_is_rounded_by_its_own_uncertainty(values, text):
    row = pd.Series(values, ["mean", "lower", "upper"])
    assert (
        _estimate(pd.concat([row, pd.Series({"median": round(values[0], 3), "sd": 1})]), "mean")
        == text
    )


def test_the_table_has_plain_labels_that_latex_takes_as_they_are(fit):
    table = ptecol.table(fit)
    assert {
        "Survival: intercept (logit scale)",
        "Survival: group male (logit scale)",
        "Survival: SD by time (logit scale)",
        "Survival: share of variance explained by rain among levels of time",
        "Capture: caught last (logit scale)",
        "Wing mean",
    } <= set(table.index)
    assert table.index.is_unique
    assert len(table) < 60 < len(ptecol.table(fit, ["survival"]))
    assert not re.search(r"[_%|]", table.to_latex())


def test_the_report_has_an_effect_for_each_covariate_and_a_methods_paragraph(fit, tmp_path):
    page = ptecol.report(fit, tmp_path / "report.html").read_text("utf-8")
    effects = re.findall(r"Effect of (\w+) on (\w+)", page)
    assert sorted(x for x, _ in effects) == ["caught_last", "group", "mass", "rain", "wing"]
    assert "share of the variance that is explained by rain" in page
    paragraph, _, *works = ptecol.methods(fit).splitlines()
    for part in (
        "~ wing + caught_last on the logit scale",
        "half-normal with a scale of 1 and 2",
        "2 chains",
        "wing was missing for",
    ):
        assert part in paragraph
    assert {re.sub(r" \((\d+)\).*", r" \1", work) in paragraph for work in works} == {True}
    assert works[0] in page


def test_the_commands_give_the_same_from_a_saved_fit(saved, fit, tmp_path, capsys):
    out = tmp_path / "predicted.csv"
    assert (
        main(
            [
                "predict",
                str(saved),
                "survival",
                "rain=600,800",
                "sex=male,female",
                "--out",
                str(out),
            ]
        )
        == 0
    )
    expected = ptecol.predict(
        fit, "survival", {"rain": [600, 600, 800, 800], "sex": ["male", "female"] * 2}
    )
    pd.testing.assert_frame_equal(pd.read_csv(out), expected, check_dtype=False)
    assert (
        main(["effect", str(saved), "survival", "mass", "--out", str(tmp_path / "mass.png")]) == 0
    )
    assert (tmp_path / "mass.png").read_bytes().startswith(b"\x89PNG")
    assert main(["table", str(saved), "survival_sd"]) == 0
    assert "Survival: SD by time" in capsys.readouterr().out
    assert main(["predict", str(saved), "survival", "sex=chick"]) == 1
    assert "no level 'chick'" in capsys.readouterr().err
    assert main(["table", str(saved), "--out", str(out)]) == 1
    assert pd.read_csv(out).shape == expected.shape
