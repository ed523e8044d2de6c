import pytest

from ptecol import DataError, DataWarning, Histories
from ptecol.data.readers import read_histories

pytestmark = pytest.mark.filterwarnings("error::ptecol.core.errors.DataWarning")

ROWS = ["101", "010"]
DATES = ["2020-03-04", "2020-04-15", "2020-05-06"]


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        ("101\n010\n", {}, {}),
        ("ch;freq\n101;2\n010;-1\n", {}, {"freq": [2, 1], "lost": [0, 1]}),
        ("ch,lost\n101,FALSE\n010,TRUE\n", {}, {"lost": [0, 1]}),
        ("h,n\n101,2\n010,1\n", {"history_column": "h", "freq_column": "n"}, {"freq": [2, 1]}),
        ("ch,A,b\n101,2,x\n010,NA,y\n", {"covariates": ["a"]}, {"covariates": {"a": [2, None]}}),
        ("ch,nest\n101,007\n010,12\n", {}, {"covariates": {"nest": ["007", "12"]}}),
        ("ch,m,f\n101,1,0\n010,0,1\n", {"groups": ["m", "f"]}, {"covariates": {"group": [*"mf"]}}),
        ("1,2,3\n1,0,1\n0,1,0\n", {}, {}),
        ("id,y1,y2,y3\na,1,0,1\nb,0,1,0\n", {}, {}),
        ("X2004,X2001,X2002\n1,1,0\n0,0,1\n", {}, {"times": [2001, 2002, 2004]}),
        (f"Ring,{','.join(DATES)}\na,1,0,1\nb,0,1,0\n", {}, {"times": DATES}),
        ("a,b,c\n1,0,1\n0,1,0\n", {"occasion_columns": ["a", "b", "c"]}, {}),
        ("1,2,3\n1,0,1\n0,1,0\n", {"secondaries": [2, 1]}, {"secondaries": [2, 1]}),
        ("id,occasion\na,3\nb,2\na,1\n", {}, {}),
        ("id,occasion,lost\na,3,1\nb,2,0\na,1,0\n", {}, {"lost": [1, 0]}),
        ("id,occasion,caught\na,3,1\nb,2,1\na,1,1\nb,1,0\n", {}, {}),
        ("id,visit,sex\na,3,NA\nb,2,f\na,1,m\n", {}, {"covariates": {"sex": ["m", "f"]}}),
        ("id,visit,w1,w2\na,3,1,1\nb,2,1,1\na,1,1,1\n", {"covariates": []}, {}),
        (f"id,date\na,{DATES[2]}\nb,{DATES[1]}\na,{DATES[0]}\n", {}, {"times": DATES}),
        ("id,period,visit\na,1,1\nb,1,2\na,2,1\n", {}, {"secondaries": [2, 1]}),
        ("id,visit\na,1\nb,2\na,3\n", {"times": [0, 5, 9]}, {"times": [0, 5, 9]}),
    ],
)
def test_layouts(write, text, keywords, expected):
    assert read_histories(write(text), **keywords) == Histories(ROWS, **expected)


def test_groups_order_the_levels_of_a_column(write):
    birds = read_histories(write("ch,Group\n10,f\n01,m\n"), ["m", "f"])
    assert list(birds.covariates["group"].cat.categories) == ["m", "f"]


def test_times_list_the_occasions_without_captures(write):
    birds = read_histories(write("id,year\na,2001\na,2003\n"), times=[2001, 2002, 2003, 2004])
    assert birds.captures.tolist() == [[1, 0, 1, 0]]
    with pytest.raises(DataError, match=r"line 3.*not among the occasions"):
        read_histories(write("id,year\na,2001\na,2003\n"), times=[2001, 2002])


@pytest.mark.parametrize(
    ("text", "message", "histories"),
    [
        ("1,0,1\n0,1,0\n", "no header", ROWS),
        ("1,2,3\n1,,1\n0,1,0\n", "Empty cells", ["1.1", "010"]),
        ("id,ch\na,101\na,010\n", "share a label", ROWS),
        ("id,occasion\na,1\na,1\na,2\n", "merged.*line 3", ["11"]),
        ("id,occasion\na,2\na,4\n", "without a row.*'1', '3'", ["0101"]),
        ("id,occasion,moult\na,1,yes\na,2,no\n", "left out.*'moult'", ["11"]),
    ],
)
def test_inferences_are_stated(write, text, message, histories):
    with pytest.warns(DataWarning, match=message):
        assert read_histories(write(text)) == Histories(histories)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ch\n1010\n110\n1\n", "line 3.*stripped the leading zeros"),
        ("ch\n10100000000\n1.01E+10\n", "line 3.*spreadsheet has turned"),
        ("ch\n110.0\n101.0\n", "line 2.*turned into a number"),
        ("0101,1\n0110,2\n", "line 1.*not a header"),
        ("ch\n10\nAB\n", "line 3.*Multistate"),
        ("ch,freq\n10,1\n,2\n", "line 3.*is empty"),
        ("ch,freq\n10,1\n01,NA\n", "line 3.*needs a value"),
        ("ch,x\n10,1\n01,#DIV/0!\n", "line 3.*spreadsheet error"),
        ("ch,x,x\n10,1,2\n", "Two columns"),
        ("id,1,2\na,1,0\nb,0,2\n", "line 3.*multistate"),
        ("id,1,2\na,1,0\nb,0,0\n", "line 3.*no capture in animal b"),
        ("id,1,2\na,1,\nb,1,1\n", "line 2.*no zeros"),
        ("id,2001,2001\na,1,0\n", "line 1.*Two columns stand for"),
        ("id,2001,2OO2,2003\na,1,0,1\n", "line 1.*among the occasions"),
        ("y1,y2,e1,e2\n1,0,1,1\n", "occasion_columns"),
        ("id,year,visit\na,2001,1\na,2001,2\na,2002,1\n", "time_column"),
        ("id,occasion\na,1\n,2\n", "line 3.*is empty"),
        ("id,occasion,lost\na,1,1\na,2,0\n", "line 2.*caught later"),
        ("id,date\na,2020-02-28\nb,2020-02-30\n", "line 3.*not a date"),
        ("colour,size\nred,3\n", "No capture histories.*'colour', 'size'"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(DataError, match=f"data.csv.*{message}"):
        read_histories(write(text))


def test_methods_of_sighting(write):
    text = "id,occasion,how\nA,1,ring\nA,1,camera\nB,2,camera\nA,2,ring\n"
    expected = Histories({"camera": ["10", "01"], "ring": ["11", "00"]})
    assert read_histories(write(text), method_column="how") == expected
    with pytest.warns(DataWarning, match="once on an occasion by each method.*no row for 'camera'"):
        seals = read_histories(write(text + "B,3,ring\n" * 2), method_column="how")
    assert list(seals.methods) == ["camera", "ring"]
    with pytest.raises(DataError, match=r"line 6.*'how' is empty"):
        read_histories(write(text + "B,1,\n"), method_column="how")
    with pytest.raises(DataError, match="a row per sighting"):
        read_histories(write("ch,how\n011,ring\n"), method_column="how")
