"""Faults that came to light in files saved another way, or made by the fuzzer."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ptecol import DataError, DataWarning, readers
from ptecol.cli.series_table import read_series_table

pytestmark = pytest.mark.filterwarnings("ignore::ptecol.errors.DataWarning")

cells = st.sampled_from(
    [
        *("ch", "freq", "id", "date", "year", "occasion", "period", "site", "count", "unmarked"),
        *("r2", "group", "lost", "0", "1", "2", "-1", "1.5", "01", "11", "2001", "2020-03-04"),
        *("", "NA", "a", '"', ";", "/*", "*/", "1e99"),
    ]
)


@settings(max_examples=100)
@given(st.lists(st.lists(cells, min_size=3, max_size=3), max_size=4), st.sampled_from(",;\t "))
def test_any_table_loads_or_raises_a_data_error(tmp_path_factory, rows, separator):
    path = tmp_path_factory.getbasetemp() / "any_table.txt"
    path.write_text("\n".join(map(separator.join, rows)))
    for reader in (readers.read_histories, readers.read_batch_marks, readers.read_counts):
        with contextlib.suppress(DataError):
            assert reader(path).n_occasions > 0


def test_a_stray_control_character_is_located(write):
    with pytest.raises(DataError, match=r"control character \('\\x1b'\) on line 3. Delete it"):
        readers.read_counts(write("site,visit,count\nnorth,1,3\nsouth\x1b[0m,1,4\n"))


def test_a_line_of_a_label_may_start_with_a_hash(write):
    counts = readers.read_counts(write('# Moths\nsite,1,2\n"pond\n# 2",3,4\nwood,5,6\n'))
    assert counts.series == ("pond\n# 2", "wood")


def test_numbers_that_name_visits_and_occasions_may_have_an_exponent(write):
    visits = write("site,year,visit,day\nA,2001,12,120\n", "visits.csv")
    robins = readers.read_site_captures(write("site,year,visit,id\nA,2001,1.2E+01,a\n"), visits)
    assert robins.captures["visit"].tolist() == ["12"]
    traps = write("trap,x,y,1E+00,2E+00\nT1,0,0,1,1\nT2,50,0,1,0\n", "traps.csv")
    stoats = readers.read_spatial_captures(write("id,occasion,trap\na,1,T1\n"), traps)
    assert stoats.usage.tolist() == [[1, 1], [1, 0]]


def test_any_column_may_name_the_series(write):
    table = read_series_table(write("height,site\n120,A\n90,B\n"), ["A", "B"])
    assert table["height"].to_dict() == {"A": 120, "B": 90}


def test_a_frequency_in_a_long_table_counts_animals_only_if_told_to(write):
    path = write("id,occasion,freq\na,1,150\na,2,150\nb,2,7\n")
    with pytest.warns(DataWarning, match="'freq' was not read as a number of animals"):
        assert readers.read_histories(path).n_animals == 2
    assert readers.read_histories(path, freq_column="freq").n_animals == 157


def test_a_history_may_look_like_a_decimal(write):
    assert readers.read_histories(write("110.0 1;\n")).n_occasions == 5
    assert readers.read_histories(write("ch\n110.0\n"), times=range(5)).n_occasions == 5
    with pytest.raises(DataError, match="turned into a number"):
        readers.read_histories(write("ch\n110.0\n"), times=range(3))


def test_dates_may_span_centuries(write):
    counts = readers.read_counts(write("date,count\n1700-01-01,1\n2100-01-01,2\n"))
    assert counts.schedule.intervals.tolist() == [146_097]


def test_numbers_whose_differences_overflow_are_refused(write):
    with pytest.raises(DataError, match=r"line 2: .*'-1e308', which is not a number"):
        readers.read_counts(write("time,count\n-1e308,1\n1,1\n2,1\n"))


def test_an_edited_comment_may_not_name_two_groups_alike(write):
    with pytest.raises(DataError, match="line 1: This comment gives one name twice"):
        readers.read_histories(write("/* ptecol groups: a a */\n01 1 0;\n10 0 1;\n"))
