"""Faults that came to light in files saved another way, or made by the fuzzer."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ptecol import DataError, DataWarning
from ptecol.data import readers
from ptecol.models.hierarchical_counts.family import read_series_table

pytestmark = pytest.mark.filterwarnings("ignore::ptecol.core.errors.DataWarning")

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


def test_a_thousand_typed_into_a_workbook_is_not_read_as_one(workbook):
    path = workbook(moths=[["visit", "count"], [1, 250], [2, "1.000"]])
    with pytest.raises(DataError, match=r"row 3: .*'1.000', .* a mark between the thousands"):
        readers.read_counts(path)
    assert readers.read_counts(path, decimal=",").counts.tolist() == [250, 1000]


def test_a_covariate_does_not_vary_by_its_trailing_zeros(write):
    birds = readers.read_histories(write("id,occasion,wing\na,1,70\na,2,70.0\nb,2,9.5\nb,3,9.50\n"))
    assert birds.covariates["wing"].tolist() == [70, 9.5]
    text = "site;visit;count;rain\na;1;3;0,5\nb;1;4;0,50\na;2;1;NA\nb;2;0;\n"
    rain = readers.read_counts(write(text)).occasion_covariates["rain"]
    assert rain.fillna(-1).tolist() == [0.5, -1]


def test_a_column_that_is_left_out_shows_where_it_varies(write):
    with pytest.warns(DataWarning, match=r"'mass' has '1.200' on line 2 and '1.2' on line [34]"):
        readers.read_counts(write("site,visit,n,mass\na,1,1,1.200\na,2,1,1.2\nb,1,1,1.2\n"))


def test_one_number_that_is_written_in_two_ways_does_not_change(write):
    survey = readers.read_histories(write("id,visit,mass\na,1,1.20\na,2,1.2\nb,1,3.5\n"))
    assert survey.covariates["mass"].tolist() == [1.2, 3.5]


def test_an_empty_column_names_no_animals(write):
    assert readers.read_histories(write("id,ch\n,011\n,110\n")).ids is None


@pytest.mark.parametrize(
    ("first", "second", "time"), [("u1", "u2", "1"), ("2001-05-04", "2001-05-05", "2001-05-04")]
)
def test_columns_of_usage_may_come_in_any_order(write, first, second, time):
    traps = write(f"{second},trap,x,y,{first}\n0,T1,0,0,1\n2,T2,500,0,3\n", "traps.csv")
    stoats = readers.read_spatial_captures(write(f"id,occasion,trap\na,{time},T1\n"), traps)
    assert stoats.usage.tolist() == [[1, 0], [3, 2]]


@pytest.mark.parametrize(
    ("traps", "message"),
    [
        ("trap,x,y,u1,u3\nT1,0,0,1,1\n", "line 1: .* without a gap.* They are 'u1', 'u3'"),
        ("trap,x,y,u1,u2\nT1,0,0,1,1\n", "line 2: .* holds '3', but .* ends with occasion 2"),
        ("trap,x,y\nT1,0,(250)\n", "line 2: .* not a number. Write the coordinate"),
    ],
)
def test_faults_in_a_table_of_traps_name_their_cure(write, traps, message):
    with pytest.raises(DataError, match=message):
        readers.read_spatial_captures(write("id,occasion,trap\na,3,T1\n"), write(traps, "t.csv"))
