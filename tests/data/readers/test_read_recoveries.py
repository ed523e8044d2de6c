import contextlib
import inspect
import warnings
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import ptecol
from ptecol import DataError, DataWarning, Recoveries
from ptecol.cli import reading
from ptecol.data.readers import read_histories, read_recoveries
from ptecol.data.readers.source import FileOptions

pytestmark = pytest.mark.filterwarnings("error::ptecol.core.errors.DataWarning")
seeded = settings(derandomize=True, deadline=None, max_examples=30)

YOUNG = ([100, 50], [[3, 2, 1], [4, 1]])
YEARS = [2001, 2002, 2003]
ONE_AGE = "year,released,y1,y2,y3\n1,100,3,2,1\n2,50,,4,1\n"
AGED = "age,year,released,y1,y2,y3\n{0},1,100,3,2,1\n{0},2,50,,4,1\n"
BLOCK = "recovery matrix group={};\n3 2 1;\n4 1;\n100 50;\n"


def quietly():
    return warnings.catch_warnings(action="ignore", category=DataWarning)


def lines_of(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def fates(birds):
    """Age, year marked, year found or None, and the number of birds."""
    for a, k in np.argwhere(birds.released):
        yield a, k, None, birds.released[a, k] - birds.recovered[a, k].sum()
        yield from ((a, k, t, birds.recovered[a, k, t]) for t in range(k, birds.n_occasions))


def pairs(marked, found, years):
    return "".join(f"{int(t == marked)}{int(t == found)}" for t in range(years))


@st.composite
def surveys(draw):
    years = draw(st.integers(2, 5))
    cohorts = draw(st.integers(1, years))
    found = np.triu(draw(arrays(int, (2, cohorts, years), elements=st.integers(0, 30))))
    released = found.sum(axis=2) + draw(arrays(int, (2, cohorts), elements=st.integers(0, 2000)))
    released[:, 0] += 1
    return Recoveries(*zip(released, found, strict=True))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("recoveries") / "data.txt"


@seeded
@given(surveys(), st.sampled_from([",", ";", "\t", " "]))
def test_every_layout_gives_the_survey_back(path, birds, separator):
    years, ages = birds.n_occasions, birds.ages
    table = [["age", "year", "released", *(f"y{t + 1}" for t in range(years))]]
    blocks = []
    for a, (released, matrix) in enumerate((birds.young, birds.adult)):
        table += [
            [ages[a], k + 1, released[k], *["NA"] * k, *row[k:]] for k, row in enumerate(matrix)
        ]
        blocks += [[f"recovery matrix group={a + 1};"]]
        blocks += [[*row[k:], ";"] for k, row in enumerate(matrix)] + [[*released, ";"]]
    each = list(fates(birds))
    histories = [[pairs(k, t, years), n, ages[a]] for a, k, t, n in each]
    mark = [[pairs(k, t, years), n * (1 - a), n * a, ";"] for a, k, t, n in each]
    long = [[ages[a], k + 1, "NA" if t is None else t + 1, n] for a, k, t, n in each]
    for text, keywords in [
        (lines_of(table, separator), {}),
        (lines_of([["ch", "freq", "age"], *histories], separator), {}),
        (lines_of([["age", "ringed", "found", "n"], *long], separator), {"times": birds.times}),
        (lines_of(mark, " "), {"groups": ages}),
        (lines_of(blocks, " "), {"groups": ages}),
    ]:
        path.write_text(text)
        assert read_recoveries(path, **keywords) == birds


@settings(seeded, max_examples=200)
@given(
    st.sampled_from(
        [
            *("year,released,y1,y2", "year,released,2001,2002", "ringed,found,n,id"),
            *("ch,freq,year,id", "recovery matrix group=1;", "/* */"),
        ]
    ),
    arrays(
        object,
        array_shapes(min_dims=1, max_dims=1, max_side=3).map(lambda shape: (*shape, 4)),
        elements=st.sampled_from(
            ["0", "1", "2", "-1", "1.5", "10", "1001", "2001", "2020-03-04", "NA", ";", "1e99"]
        ),
    ),
)
def test_any_file_loads_or_raises_a_data_error(path, header, rows):
    path.write_text(header + "\n" + lines_of(rows, "," if "," in header else " "))
    with contextlib.suppress(DataError), quietly():
        read_recoveries(path, age="young")


@pytest.mark.parametrize("label", ["Young", "JUV.", "first-year", "chick", "pullus", "HY"])
def test_words_for_young(write, label):
    assert read_recoveries(write(AGED.format(label))) == Recoveries(YOUNG)


def test_other_ages(write):
    adults = Recoveries(adult=YOUNG)
    assert read_recoveries(write(AGED.format("AHY"))) == adults
    assert read_recoveries(write(ONE_AGE), age="adult") == adults
    assert read_recoveries(write(AGED.format(4)), age_labels={4: "adult"}) == adults
    labels = {"1+": "adult", "1": "young"}
    assert read_recoveries(write(AGED.format("1+")), age_labels=labels) == adults


@pytest.mark.parametrize(
    "text",
    [
        "year,ringed,2001,2002,2003\n2002,50,-,4,1\n2001,100,3,2,1\n",
        "year,banded,X2001,X2002,X2003\n1,100,3,2,1\n2,50,0,4,1\n",
        "year,released,y1,y2,y3\n2001,100,3,2,1\n2002,50,,4,1\n",
        "released,2001,2002,2003,recovered\n100,3,2,1,6\n50,,4,1,5\n",
    ],
)
def test_real_years(write, text):
    with quietly():
        assert read_recoveries(write(text), age="young") == Recoveries(YOUNG, times=YEARS)


def test_a_year_without_a_row_had_no_marking(write):
    path = write("year,released,2001,2002,2003\n2001,9,1,0,1\n2003,8,,,2\n")
    with pytest.warns(DataWarning, match="without a row: '2002'"):
        assert read_recoveries(path, age="adult").released[1].tolist() == [9, 0, 8]


def test_selecting_years_does_not_move_the_columns(write):
    path = write("year,released,y1,y2,y3\n2001,100,3,2,1\n2002,50,0,4,1\n")
    with pytest.warns(DataWarning, match="taken as year 2001"):
        birds = read_recoveries(path, age="young", select={"year": 2002})
    assert birds.recovered[0, 1].tolist() == [0, 4, 1]


def test_workbook(workbook):
    rows = [["Age", "Year", "Ringed", *YEARS], ["juv", 2001, 100, 3, 2, 1]]
    path = workbook(birds=[*rows, ["juv", 2002, 50, None, 4, 1]])
    assert read_recoveries(path) == Recoveries(YOUNG, times=YEARS)


def test_a_row_per_bird(write):
    path = write("ring,year ringed,year found\nA,2001,\nB,2001,2002\nC,2002,\n")
    with pytest.warns(DataWarning, match="from 2001 to 2002"):
        assert read_recoveries(path, age="young").n_occasions == 2
    expected = Recoveries(([2, 1], [[0, 1, 0], [0, 0]]), times=YEARS)
    assert read_recoveries(path, age="young", times=YEARS) == expected


def test_groups_follow_their_numbers_and_add_up(write):
    path = write("recovery matrix group=2;\n1 0 0;\n9;\n" + BLOCK.format(1), "a.inp")
    birds = read_recoveries(path, ["young", "adult"])
    assert birds.released.tolist() == [[100, 50, 0], [9, 0, 0]]
    with pytest.warns(DataWarning, match="added up: 'male', 'female'"):
        birds = read_recoveries(path, ["male", "female"], age="adult")
    assert birds.released[1].tolist() == [109, 50, 0]


def test_live_recaptures_and_covariates_are_reported(write):
    path = write("100000 7 1.5;\n101001 2 2.5;\n", "a.inp")
    with pytest.warns(DataWarning, match="live recaptures of 2 animals.*line 2.*'mass'"):
        birds = read_recoveries(path, age="young", covariates=["mass"])
    assert birds == Recoveries(([9], [[0, 0, 2]]))


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (ONE_AGE, {}, "age='young'"),
        (ONE_AGE, {"age": "old"}, "'young' or 'adult'"),
        (AGED.format("imm"), {}, "line 2.*'imm'.*age_labels="),
        (AGED.format("juv"), {"age": "adult"}, "leave out age="),
        (AGED.format("ad").replace(",,", ",1,"), {}, "line 3.*not yet been released"),
        (AGED.format("ad").replace(",4,", ",,"), {}, "line 3.*is missing"),
        (AGED.format("ad").replace("50", "c. 50"), {}, "line 3.*Write a whole number"),
        (AGED.format("ad").replace("50", "4"), {}, "line 3.*add up to 5"),
        (AGED.format("ad").replace("ad,2", "ad,1"), {}, "line 3.*earlier row"),
        (AGED.format("ad").replace("ad,2", "ad,4"), {}, "line 3.*no column has"),
        (AGED.format("ad").replace("y3", "y4"), {}, "evenly spaced"),
        ("age,year,released,recovered\nad,1,50,7\nad,2,50,\n", {}, "No recoveries were found"),
        ("age,ringed,found\nad,2001,2002\n", {}, "lacks the numbers marked"),
        ("age,ringed,found\nad,2001,\nad,2001,0\n", {}, "line 3.*before the year"),
        ("age,ringed,found\nad,2001,\nad,2001,9999\n", {}, "line 3.*first year is 2001"),
        ("age,ringed,found\nad,2001,\nad,2001,2002-01-05\n", {}, "line 3.*a date"),
        ("id,age,ringed,found\nA,ad,2001,\nA,ad,2001,2002\n", {}, "line 3.*one row"),
        ("1000 1;", {}, "age='young'"),
        ("1000 1 0;\n1100 0 1;", {}, "2 groups.*groups="),
        ("1000 1 0;", {"groups": ["a", "adult"]}, "'a'.*age_labels="),
        ("10001 1;", {"age": "young"}, "odd number.*read_histories"),
        ("1000 1;\n0110 1;", {"age": "young"}, "line 2.*before the release"),
        ("1101 1;", {"age": "young"}, "dead twice"),
        ("1110 1;", {"age": "young"}, "alive after"),
        ("10.. 1;", {"age": "young"}, "unsampled"),
        ("1010 -1;", {"age": "young"}, "lost on capture"),
        (BLOCK.format(1) * 2, {}, "line 5.*second matrix"),
        (BLOCK.format(1), {"groups": ["young", "adult"]}, "needs 1"),
        (BLOCK.format(1).replace("4 1;", "4;"), {}, "line 3.*Cohort 2 has 1 count"),
        (BLOCK.format(1).replace("100 50", "100"), {}, "line 4.*numbers released"),
        (BLOCK.format(1).replace("50;", "50"), {}, "line 4.*semicolon"),
        ("1000 1;\n" + BLOCK.format(1), {}, "line 1.*no heading"),
    ],
)
def test_refusals(write, text, keywords, message):
    with pytest.raises(DataError, match=message):
        read_recoveries(write(text), **keywords)


def test_read_histories_points_to_read_recoveries(write):
    rows = [[pairs(k, t, 5), "1;"] for k in range(5) for t in [None, *range(k, 5)]]
    path = write(lines_of(rows, " "), "a.inp")
    for refused in (path, write(BLOCK.format(1))):
        with pytest.raises(DataError, match="read_recoveries"):
            read_histories(refused)
    with pytest.warns(DataWarning, match="read_recoveries"):
        assert read_histories(path, times=range(10)).n_occasions == 10


@pytest.mark.parametrize(
    ("reader", "survey"),
    [
        ("read_histories", ptecol.Histories),
        ("read_batch_marks", ptecol.BatchMarks),
        ("read_counts", ptecol.Counts),
        ("read_recoveries", Recoveries),
    ],
)
def test_the_command_line_offers_what_each_reader_takes(reader, survey):
    own = set(inspect.signature(getattr(ptecol, reader)).parameters) - {"path", "keywords"}
    passed_on = {*inspect.signature(survey).parameters, *(f.name for f in fields(FileOptions))}
    assert own <= {*reading._READERS[reader], *reading._ANY_READER} <= own | passed_on
