import pytest

from ptecol import DataError, DataWarning, Histories
from ptecol.data.readers import read_histories

pytestmark = pytest.mark.filterwarnings("error::ptecol.core.errors.DataWarning")


@pytest.mark.parametrize("name", ["birds.inp", "birds.txt"])
@pytest.mark.parametrize(
    "text",
    [
        "1.01 2;\n0110 -1;\n0011 0;\n",
        "/* Two lines;\n of notes */\n/*a*/1.01/* b */2;\n0110\t-1 ; /* c */\n0011 0;",
        "1.01 2; 0110 -1; 0011 0;",
        "1.01\n2;\n0110\n-1\n;0011 0;;",
    ],
)
def test_syntax(write, text, name):
    expected = Histories(["1.01", "0110", "0011"], freq=[2, 1, 0], lost=[0, 1, 0])
    assert read_histories(write(text, name)) == expected


def test_groups_and_covariates(write):
    path = write("110 2 -3 1.5;\n011 0 1 .;\n001 0 0 4;\n", "a.inp")
    birds = read_histories(path, ["male", "female"], covariates=["weight"])
    covariates = {"group": ["male", "female", "female"], "weight": [1.5, 1.5, None]}
    assert birds == Histories(
        ["110", "110", "011"], freq=[2, 3, 1], lost=[0, 1, 0], covariates=covariates
    )
    assert list(birds.covariates["group"].cat.categories) == ["male", "female"]


def test_inferred_groups_are_stated_once_at_the_call(write):
    with pytest.warns(DataWarning, match="groups '1', '2'") as caught:
        birds = read_histories(write("110 1 0;\n011 0 1;\n", "a.inp"))
    assert [warning.filename for warning in caught] == [__file__]
    assert list(birds.covariates["group"]) == ["1", "2"]


def test_comments_label_the_animals(write):
    birds = read_histories(write("/* Title */\n/*A*/ 10 1;\n01 1; /* A */\n", "a.inp"))
    assert list(birds.ids) == ["A", "A"]


def test_live_dead_pairs_are_pointed_out(write):
    with pytest.warns(DataWarning, match="LDLD"):
        read_histories(write("100100 1;\n001011 1;\n101000 1;\n" * 4, "a.inp"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("110 1 25;\n011 1 31;", "line 1.*groups or covariates"),
        ("110 1 0.5;\n011 0 1;", "line 1.*groups or covariates"),
        ("110 1 0 25;\n011 0 1 31;", "line 1.*groups or covariates"),
        ("110 1;\n011 1", "line 2.*lacks its semicolon"),
        ("110 1\n011 1;", "line 1.*lacks its semicolon"),
        ("110 1;\n011 1\n101 1;", "line 2.*lacks its semicolon"),
        ("110 1\n011 1\n", "line 1.*lacks its semicolon"),
        ("110;\n011;", "line 1.*no frequency"),
        ("110 1;\n\n011 1 0;", "line 3.*3 fields"),
        ("110 1;\n/* open\n011 1;", "line 2.*never closed"),
        ("/* a 110 1;\n/* b */ 011 1;", "line 1.*never closed"),
        ("Wrens\n110 1;\n011 1;", "line 1.*no history"),
        ("/* only this */", "no records"),
        ("/* a\nb */ 110 1;\n0A0 1;", "line 3.*Multistate"),
        ("120 1;", "line 1.*Multistate"),
        ("/* a */\nrecovery matrix group=1;\n3 1;\n2;\n50 60;", "line 2.*recovery matrix"),
        ("110 1;\n011 1;\n0111 1;", "line 3.*3 occasions"),
        ("110 1;\n011 1.5;", "line 2.*whole number"),
        ("110 1;\n011 x;", "line 2.*not a number"),
        ("110 1;\n\n000 2;", "line 3.*no capture"),
        ("110 0;", "no animals"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(DataError, match=f"a.inp.*{message}"):
        read_histories(write(text, "a.inp"))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"groups": ["a"]}, "2 numbers"),
        ({"covariates": ["a", "b"]}, "2 numbers"),
        ({"groups": ["a", "a"]}, "all different"),
        ({"select": {"a": 1}}, "MARK file"),
        ({"groups": ["a", "b"], "secondaries": [2, 2]}, "a.inp: secondaries"),
    ],
)
def test_keywords_that_do_not_fit(write, keywords, message):
    with pytest.raises(DataError, match=message):
        read_histories(write("110 1 0;\n011 0 1;", "a.inp"), **keywords)
