import numpy as np
import pytest

from ptecol import Counts, DataError, DataWarning
from ptecol.data.readers import read_counts

pytestmark = pytest.mark.filterwarnings("error::ptecol.core.errors.DataWarning")

SITES = Counts([[3, 0], [None, 7]], series=["Ash", "007"], times=[2001, 2003])
DATED = "site,date,count\nA,2001-01-05,1\nA,2002-01-05,2\nB,2001-01-05,3\nB,2002-01-09,4\n"


@pytest.mark.parametrize(
    "text",
    [
        *("40\n18\n7\n", "40,18,7", "40 18 7\n", "trout\n40\n18\n7\n", "Catch\n40\n18\n7\n"),
        *("pass,removed\n2,18\n1,40\n3,7\n", "pass1,pass2,pass3\n40,18,7\n"),
    ],
)
def test_one_series(write, text):
    assert read_counts(write(text)) == Counts([40, 18, 7])


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        ("site,2001,2003\nAsh,3,0\n007,,7\n", {}),
        ("wood,2003,2001\nAsh,0,3\n007,7,NA\n", {}),
        (",2001,2003\nAsh,3,0\n007,.,7\n", {}),
        ("site,time,count\nAsh,2003,0\n007,2003,7\nAsh,2001,3\n", {}),
        (
            "a,b,c\nAsh,2003,0\n007,2003,7\nAsh,2001,3\n",
            {"series_column": "a", "time_column": "b", "count_column": "c"},
        ),
    ],
)
def test_several_series(write, text, keywords):
    assert read_counts(write(text), **keywords) == SITES


def test_a_column_for_each_series(write):
    with pytest.warns(DataWarning, match="a series to a column"):
        assert read_counts(write("time,Ash,007\n2001,3,\n2003,0,7\n")) == SITES


def test_selections(write):
    path = write(DATED)
    assert read_counts(path, select={"Site": "b"}).counts.tolist() == [3, 4]
    assert read_counts(path, select={"year": "2001"}).counts.tolist() == [[1], [3]]
    assert read_counts(path, select={"year": [2001, 2002]}) == read_counts(path)
    with pytest.raises(DataError, match=r"No row has 'C'.*'A', 'B'"):
        read_counts(path, select={"site": "C"})


def test_a_range_selects_a_season_across_new_year(write):
    path = write("date,count\n2001-10-31,1\n2001-11-01,2\n2002-03-31 14:00,3\n2002-04-01,4\n")

    def selected(**select):
        return read_counts(path, select=select).counts.tolist()

    assert selected(date=slice("2001-11-01", "2002-03-31")) == [2, 3]
    assert selected(date=slice(np.datetime64("2002-01-01"), None)) == [3, 4]
    assert selected(year=slice(None, 2001)) == [1, 2]
    for span, message in [
        (slice("2003-01-01", None), "runs from 2001-10-31 to 2002-04-01"),
        (slice(2001, 2002), "must be dates"),
        (slice("01/02/2002", None), "written as 2021-03-25"),
        (slice(None, None, 2), "without a step"),
    ]:
        with pytest.raises(DataError, match=message):
            selected(date=span)


def test_a_series_for_each_site_and_year(write):
    counts = read_counts(write(DATED), series_column=["site", "year"], time_column="day_of_year")
    assert counts.series == ("A / 2001", "A / 2002", "B / 2001", "B / 2002")
    assert counts.times.tolist() == [5, 9]


def test_further_columns(write):
    text = "site,visit,count,wind,cloud\nA,1,3,2,0\nB,1,4,2,8\nA,2,5,6,1\n"
    with pytest.warns(DataWarning, match="left out.*'cloud'"):
        assert read_counts(write(text)).occasion_covariates.to_dict("list") == {"wind": [2, 6]}


def test_repeated_rows(write):
    with pytest.warns(DataWarning, match="read once.*line 3"):
        assert read_counts(write("visit,count\n1,3\n1,3\n2,1\n")) == Counts([3, 1])
    path = write("visit,count\n1,3\n2,1\n1,4\n")
    with pytest.raises(DataError, match=r"line 4.*line 2 has 3"):
        read_counts(path)
    assert read_counts(path, repeats="sum") == Counts([7, 1])
    assert read_counts(path, repeats="max") == Counts([4, 1])


def test_a_first_row_of_numbers(write):
    path = write("5,10\n7,8\n")
    with pytest.raises(DataError, match="header or counts"):
        read_counts(path)
    assert read_counts(path, header_line=0) == Counts([[5, 10], [7, 8]])
    assert read_counts(path, header_line=1) == Counts([7, 8], times=[5, 10])


def test_a_blank_line_in_a_list_is_pointed_out(write):
    with pytest.warns(DataWarning, match="Line 2"):
        read_counts(write("40\n\n7\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4O\n18\n", "line 1.*neither a count nor a header"),
        ("Ash,4,5\nElm,1,2\n", "line 1.*header or counts"),
        ("40\n-1\n", "line 2.*whole number"),
        ("site,1,2\nA,1,2\nB,1,2.5\n", "line 3.*whole number"),
        ("visit,count\n1,3\n2,many\n", "line 3.*not a number"),
        ("visit,count\n1,NA\n", "Every count is missing"),
        ("site,1,2\nA,1,2\nA,3,4\n", "line 3.*earlier row"),
        ("site,count\nA,1\nB,2\n", "time_column"),
        ("site,visit,wrens,robins\nA,1,2,3\n", "count_column"),
        ("time,count\n" + "".join(f"{t},1\n" for t in range(5001)), "limit is 5,000"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(write, text, message):
    with pytest.raises(DataError, match=f"data.csv.*{message}"):
        read_counts(write(text))
