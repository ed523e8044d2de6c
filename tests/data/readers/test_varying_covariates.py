"""Covariates that change are found in long tables and in numbered columns, and written back."""

import warnings

import numpy as np
import pytest

import ptecol

NA = np.nan
MASS = [[20.5, NA, 22], [NA, 18, NA], [19, 19.5, NA]]
BIRDS = ptecol.Histories(
    ["101", "010", "110"], covariates={"sex": ["f", "m", "m"]}, varying_covariates={"mass": MASS}
)
LONG = "id,occasion,sex,mass\na,1,f,20.5\na,3,f,22\nb,2,m,18\nc,1,m,19\nc,2,m,19.5\n"


def read(tmp_path, text, name="birds.csv", **keywords):
    (tmp_path / name).write_text(text)
    with warnings.catch_warnings(record=True, action="always") as notes:
        return ptecol.read_histories(tmp_path / name, **keywords), " ".join(
            str(x.message) for x in notes
        )


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        "ch,sex,mass1,mass2,mass3\n101,f,20.5,NA,22\n010,m,,18,\n110,m,19,19.5,NA\n",
        "ch,mass_3,mass_1,mass_2,sex\n101,22,20.5,NA,f\n010,NA,NA,18,m\n110,NA,19,19.5,m\n",
        "y1,y2,y3,sex,mass.1,mass.2,mass.3\n1,0,1,f,20.5,NA,22\n0,1,0,m,NA,18,NA\n1,1,0,m,19,19.5,NA\n",
        "y1,mass1,y2,mass2,y3,mass3,sex\n1,20.5,0,NA,1,22,f\n0,NA,1,18,0,NA,m\n1,19,1,19.5,0,NA,m\n",
    ],
)
def test_each_layout_gives_the_same_survey_and_says_what_changes(tmp_path, text):
    survey, notes = read(tmp_path, text)
    assert survey == BIRDS
    assert "change" in notes


def test_a_mark_file_may_leave_out_the_last_occasion(tmp_path):
    text = "101 1 20.5 .;\n010 1 . 18;\n110 1 19 19.5;\n"
    survey, _ = read(tmp_path, text, "birds.inp", covariates=["mass1", "mass2"])
    np.testing.assert_array_equal(survey.varying_covariates["mass"], np.where([1, 1, 0], MASS, NA))


def test_columns_may_be_numbered_by_year_or_by_primary_period(tmp_path):
    by_year = (
        "2001,2002,2003,m2001,m2002,m2003\n1,0,1,20.5,NA,22\n0,1,0,NA,18,NA\n1,1,0,19,19.5,NA\n"
    )
    np.testing.assert_array_equal(read(tmp_path, by_year)[0].varying_covariates["m"], MASS)
    robust, _ = read(tmp_path, "ch,m1,m2\n100011,3,4\n000010,NA,5\n", secondaries=[3, 3])
    np.testing.assert_array_equal(
        robust.varying_covariates["m"], [[3, NA, NA, NA, 4, 4], [NA] * 4 + [5, NA]]
    )


def test_a_few_numbered_columns_stay_as_they_are(tmp_path):
    survey, _ = read(tmp_path, "ch,pc1,pc2\n10101,0.3,1.5\n01011,-1,0.2\n")
    assert list(survey.covariates) == ["pc1", "pc2"]
    assert not survey.varying_covariates


def test_two_measurements_on_one_occasion_are_averaged_with_a_note(tmp_path):
    survey, notes = read(tmp_path, LONG + "a,3,f,23\n")
    assert survey.varying_covariates["mass"][0, 2] == 22.5
    assert "their mean was taken" in notes


def test_a_label_that_changes_is_no_measurement(tmp_path):
    survey, notes = read(tmp_path, LONG.replace("mass", "site").replace(".5", ""))
    assert not survey.varying_covariates
    assert "left out" in notes


@pytest.mark.parametrize("layout", ["ch", "wide", "long", "inp"])
def test_every_writer_keeps_them(tmp_path, layout):
    survey = ptecol.Histories(
        BIRDS.captures, varying_covariates={"mass": MASS, "pc1": np.eye(3) / 2}
    )
    with warnings.catch_warnings(action="ignore", category=ptecol.DataWarning):
        keywords = ptecol.write_histories(survey, tmp_path / "birds.txt", layout)
        assert ptecol.read_histories(tmp_path / "birds.txt", **keywords) == survey


@pytest.mark.parametrize(
    "text",
    [
        LONG.replace("20.5", "about 20"),
        "ch,mass1,mass2,mass3\n101,about 20,NA,22\n010,,18,\n110,19,19.5,NA\n",
    ],
)
def test_a_typing_error_is_named_and_leaves_no_covariate_with_part_of_the_data(tmp_path, text):
    survey, notes = read(tmp_path, text)
    assert not survey.varying_covariates
    assert "because of 'about 20' on line 2" in notes
