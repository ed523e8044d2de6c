"""What other programs find in the files, and what the writers say of anything left out."""

import csv
import warnings

import numpy as np
import pandas as pd
import pytest

import ptecol
from ptecol import Counts, DataError, DataWarning, Histories, Recoveries, SpatialCaptures

pytestmark = pytest.mark.filterwarnings("error::ptecol.core.errors.DataWarning")

TEXTS = ["101", "0.1"]
BIRDS = Histories(
    TEXTS,
    freq=[3, 1],
    lost=[False, True],
    covariates={"group": ["f", "m"], "weight": [12.5, 9]},
    ids=["A 1", "*/;\n%"],
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.csv"


def test_mark(tmp_path):
    assert ptecol.write_histories(BIRDS, tmp_path / "birds.INP") == {}
    assert (tmp_path / "birds.INP").read_text().splitlines() == [
        "/* ptecol groups: f m */",
        "/* ptecol covariates: weight */",
        "/* ptecol escaped: percent-encoding */",
        "/* 3 occasions */",
        "/* A 1 */ 101 3 0 12.5;",
        "/* %2A%2F%3B%0A%25 */ 0.1 0 -1 9;",
    ]


@pytest.mark.parametrize(
    ("layout", "text"),
    [
        (None, "ch,freq\n101,3\n0.1,-1\n"),
        ("wide", "1,2,3,freq\n1,0,1,3\n0,NA,1,-1\n"),
        (
            "long",
            "individual,occasion,captured,lost,n_animals\n1,1,1,0,3\n1,3,1,0,3\n2,2,NA,0,1\n2,3,1,1,1\n",
        ),
    ],
)
def test_tables_of_histories(path, layout, text):
    ptecol.write_histories(Histories(TEXTS, freq=[3, 1], lost=[False, True]), path, layout)
    assert path.read_text() == text


def test_recovery_matrices(path):
    ptecol.write_recoveries(Recoveries(adult=([40, 35], [[2, 1, 0], [3, 1]])), path, "inp")
    assert path.read_text().endswith("*/\nrecovery matrix group=1;\n2 1 0;\n3 1;\n40 35;\n")


def test_secr(tmp_path):
    captures = {"individual": ["a b"] * 2, "occasion": [1, 2], "trap": ["#1", "T"], "lost": [0, 1]}
    traps = {"trap": ["#1", "T"], "x": [0, 250.5], "y": [0, 0], "soil": ["wet/dry", "clay"]}
    stoats = SpatialCaptures(captures, traps, occasions=3, usage=[[1, 1, 0], [0, 1, 1]])
    paths = tmp_path / "captures.txt", tmp_path / "traps.txt"
    ptecol.write_spatial_captures(stoats, *paths, "secr")
    assert paths[0].read_text().endswith("Detector\nall a%20b 1 %231\nall a%20b -2 T\n")
    assert paths[1].read_text().endswith("\n%231 0 0 110 / wet%2Fdry\nT 250.5 0 011 / clay\n")


def test_formulas_stay_text(path):
    names = ["=1+1", "@a", "\tb", "\rc", "'=d", "-5"]
    counts = Counts(np.ones((6, 1)), series=names, occasion_covariates={"+rain": [-2.5]})
    ptecol.write_counts(counts, path)
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header[-1] == "'+rain"
    assert [row[0] for row in rows] == ["'=1+1", "'@a", "'\tb", "'\rc", "''=d", "-5"]
    assert rows[0][-1] == "-2.5"
    assert ptecol.read_counts(path) == counts


@pytest.mark.parametrize(
    ("keywords", "layout", "message"),
    [
        ({"covariates": {"sex": ["f", "m"]}}, "inp", "are numbers.*not keep column 'sex'"),
        ({"covariates": {"mass": [1, None]}}, "inp", "Missing values of 'mass' are dots"),
        ({"covariates": {"group": ["f", "m"]}, "freq": [1, 0]}, "inp", "1 history of frequency 0"),
        ({"covariates": {"code": ["1", "2"]}}, "ch", r"'code' .*\('1' reads back as 1\)"),
        ({"covariates": {"code": ["a", "NA"]}}, "ch", r"'code' .*\('NA' reads back as"),
        ({"ids": ["a", "a"]}, "long", "not keep the ids"),
        ({"times": [1, 2, 4], "time_unit": "year"}, "inp", "must be given times=, time_unit="),
        ({"secondaries": [2, 1]}, "wide", r"must be given secondaries=\."),
    ],
)
def test_what_is_left_out_is_named(path, keywords, layout, message):
    with pytest.warns(DataWarning, match=f"out.csv: .*{message}"):
        ptecol.write_histories(Histories(TEXTS, **keywords), path, layout)
    assert path.exists()


@pytest.mark.parametrize("layout", ["ch", "wide", "long"])
def test_covariates_with_the_names_of_other_columns(path, layout):
    birds = Histories(TEXTS, covariates={"ring": ["x", "y"], "year": [1, 2], "w1": 1, "w2": 2})
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        assert ptecol.read_histories(path, **ptecol.write_histories(birds, path, layout)) == birds


@pytest.mark.parametrize(
    ("survey", "layout", "message"),
    [
        (Histories({"net": TEXTS, "eye": TEXTS}), "inp", "methods of sighting 'net', 'eye'"),
        (Histories(TEXTS, covariates={"group": ["f", None]}), "inp", "history 2 is missing"),
        (Histories(TEXTS, covariates={"freq": [1, 2]}), "ch", "header 'freq'.*Rename"),
        (Histories(TEXTS, covariates={"lost": [1, 0]}), "ch", "Not written.*lost would change"),
        (Histories(TEXTS), "xml", "layout must be one of"),
        (Counts([1, 2]), "ch", "takes a Histories.*given a Counts"),
    ],
)
def test_a_refusal_leaves_the_old_file(path, survey, layout, message):
    path.write_text("old")
    with pytest.raises(DataError, match=message):
        ptecol.write_histories(survey, path, layout, overwrite=True)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_no_file_is_written_unless_all_can_be(tmp_path):
    keys = {"site": ["A"], "year": [2001], "visit": [1]}
    weather = pd.DataFrame({"rain": [2.5]}, [2001])
    robins = ptecol.SiteCaptures(
        keys | {"individual": ["a"]}, keys | {"time": [120]}, year_covariates=weather
    )
    captures, visits, years = (tmp_path / f"{name}.csv" for name in "abc")
    years.write_text("old")
    with pytest.raises(FileExistsError):
        ptecol.write_site_captures(robins, captures, visits, year_covariates=years)
    with pytest.raises(DataError, match="a file of its own"):
        ptecol.write_site_captures(robins, captures, captures)
    with pytest.raises(DataError, match="Workbooks are not written"):
        ptecol.write_site_captures(robins, captures, tmp_path / "visits.xlsx")
    assert list(tmp_path.iterdir()) == [years]
    keywords = ptecol.write_site_captures(
        robins, captures, visits, year_covariates=years, overwrite=True
    )
    assert keywords == {"year_covariates": years}
    assert ptecol.read_site_captures(captures, visits, **keywords) == robins
