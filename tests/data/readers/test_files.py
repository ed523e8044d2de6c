"""What every table reader shares: encodings, separators, headers, dates and workbooks."""

import datetime
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest

from ptecol import Counts, DataError, DataWarning, Histories
from ptecol.data.readers import read_batch_marks, read_counts, read_histories

pytestmark = pytest.mark.filterwarnings("error::ptecol.core.errors.DataWarning")

CLEAN = "ch,site,weight\n0110,Forêt,12.5\n1001,Étang,9.25\n"
BIRDS = Histories(["0110", "1001"], covariates={"site": ["Forêt", "Étang"], "weight": [12.5, 9.25]})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_unicode(write, encoding):
    assert read_histories(write(CLEAN, encoding=encoding)) == BIRDS


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_its_mark_must_be_named(write, encoding):
    path = write(CLEAN, encoding=encoding)
    with pytest.raises(DataError, match="give encoding="):
        read_histories(path)
    assert read_histories(path, encoding=encoding) == BIRDS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("label", ["é", "€", "A¡", "½", "ÅÄÖ", "————", "coding: cp1252 é"])
def test_a_tiny_file_keeps_its_one_accent(write, encoding, label):
    path = write(f"site,1,2\n{label},3,4\nb,5,6\n", encoding=encoding)
    with pytest.warns(DataWarning, match="cp1252") if encoding == "cp1252" else nullcontext():
        assert read_counts(path).series == (label, "b")


def test_another_code_page_shows_as_garbled_until_it_is_named(write):
    path = write("site,1,2\nПруд,3,4\nb,5,6\n", encoding="cp1251")
    with pytest.warns(DataWarning, match="cp1252.*'Ïðóä'.*encoding="):
        read_counts(path)
    assert read_counts(path, encoding="cp1251").series == ("Пруд", "b")


@pytest.mark.parametrize("label", ["é", "Forêt", "Gaià", "Río Frío"])
def test_one_label_in_two_encodings_is_not_taken_for_two(write, label):
    rows = f"id,occasion\n{label},1\nb,1\n".encode("cp1252") + f"{label},2\n".encode()
    with pytest.raises(DataError, match=r"line 4.*second encoding"):
        read_histories(write(rows))


def test_two_labels_in_two_encodings_show_as_garbled(write):
    with pytest.warns(DataWarning, match="cp1252.*'é', 'Ã¨'.*encoding="):
        read_counts(write(b"site,1,2\n\xe9,3,4\n" + "è,5,6\n".encode()))


def test_a_code_page_is_stated_or_given(write):
    path = write(CLEAN, encoding="cp1252")
    with pytest.warns(DataWarning, match="cp1252"):
        assert read_histories(path) == BIRDS
    assert read_histories(path, encoding="cp1252") == BIRDS


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n") + ",,,\n",
        CLEAN.replace("\n", "\n  \n\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("ch,", " CH ,"),
        CLEAN.replace("ê", "e\u0302").replace("12.5", "１２．５"),
        CLEAN.replace("0110", "'0110"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# Wrens, 2020\n" + CLEAN,
        '"","ch","site","weight"\n"1","0110","Forêt",12.5\n"2","1001","Étang",9.25',
        '"ch" "site" "weight"\n"1" "0110" "Forêt" 12.5\n"2" "1001" "Étang" 9.25',
    ],
)
def test_ordinary_files_equal_a_clean_one(write, text):
    assert read_histories(write(text)) == BIRDS


@pytest.mark.parametrize("title", ["Wrens of the wood\n\n", "Wrens,,\n,,\n", "Date,today\nBy,us\n"])
def test_a_title_is_skipped_and_said_so(write, title):
    with pytest.warns(DataWarning, match="line 3, below a title"):
        assert read_histories(write(title + CLEAN)) == BIRDS
    assert read_histories(write(title + CLEAN), header_line=3) == BIRDS


def test_a_label_may_start_with_a_hash(write):
    assert read_histories(write("id,ch\n#1,01\n#B,11\n")).n_animals == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Male\n11,male", "kept apart"),
        ("12\n11,about 3", "'about 3' on line 3"),
        ("\n11,", "empty"),
    ],
)
def test_doubtful_covariates_are_pointed_out(write, text, message):
    with pytest.warns(DataWarning, match=message):
        read_histories(write(f"ch,x\n01,{text}\n"))


@pytest.mark.parametrize("reader", [read_histories, read_batch_marks, read_counts])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b",,\n,,\n", "no data"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\r", "not a text file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
        (b"PK\x03\x04 cut short", "not a sound .xlsx"),
        (b"a,b\n", "line 1: There is a header, but no data"),
        (b"a,b\n1,2\n\n3\n5,6\n", "line 4: This row has 1 field,"),
        (b'a,b\n"x\ny",2\n3,4,5\n6,7\n', "line 4: This row has 3 fields"),
        (b'a,b\n1,2\n3,"4\n5,6\n', "line 3: A quote"),
        (b"a,b\nx,2\nTotal,2\n", "line 3: This is a row of totals"),
    ],
)
def test_unreadable_files(write, reader, content, message):
    with pytest.raises(DataError, match=f"data.csv.*{message}"):
        reader(write(content))


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv: There is no such file"):
        read_counts(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="folder"):
        read_counts(tmp_path)


@pytest.mark.parametrize(
    "limit",
    [
        "source.MAX_BYTES",
        "source.MAX_LINES",
        "grid.MAX_LINE_LENGTH",
        "grid.MAX_COLUMNS",
        "source.MAX_CELLS",
    ],
)
def test_limits(write, monkeypatch, limit):
    monkeypatch.setattr(f"ptecol.data.readers.{limit}", 2)
    with pytest.raises(DataError, match="limit"):
        read_histories(write(CLEAN))


@pytest.mark.parametrize("keyword", ["encoding", "separator", "decimal", "date_order"])
def test_bad_options(write, keyword):
    with pytest.raises(DataError, match=keyword):
        read_histories(write(CLEAN), **{keyword: "other"})


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y"),
        *('"%B %d, %Y"', "%d-%b-%y", "%a %d %B %Y", "%Y-%m-%dT00:00:00Z", "%d%b%Y"),
    ],
)
def test_dates(write, pattern):
    dates = [datetime.date(2020, 3, 4), datetime.date(2020, 4, 15)]
    text = "date,count\n" + "".join(f"{date:{pattern}},5\n" for date in dates)
    assert read_counts(write(text)) == Counts([5, 5], times=dates)


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("Sept 4th, 2020", "2020-09-04"),
        ("March 2020", "2020-03-01"),
        ("2020年3月4日", "2020-03-04"),
        ("25/3/69 12:05 am", "1969-03-25T00:05"),
        ("3/25/68 1:05:09PM", "2068-03-25T13:05:09"),
        ("2020-03-04T23:30:00.5+02:00", "2020-03-04T23:30"),
    ],
)
def test_a_date_is_read_as_written(write, text, date):
    assert read_counts(write(f"date;count\n{text};5\n")).times[0] == np.datetime64(date)


@pytest.mark.parametrize(
    "text",
    [
        *("may", "March", "1-2", "3/4", "today", "now", "10:30", "3pm", "4 May", "2020-03"),
        *("Monday", "1-2-3", "2020-13-01", "31/02/2020", "1066-10-14", "2020-03-04 25:00"),
    ],
)
def test_a_part_of_a_date_is_not_filled_in(write, text):
    with pytest.raises(DataError, match="not a date"):
        read_counts(write(f"date,count\n{text},5\n"))


def test_numbers_and_names_are_not_dates(write):
    assert not read_counts(write("time,count\n2020,1\n202034,2\n2020034,3\n")).schedule.dated
    counts = read_counts(
        write("site,March,today,2001,2002\nMay,1,1,3,4\nnow,1,1,5,6\n"),
        occasion_columns=["March", "today", "2001", "2002"],
    )
    assert counts == Counts([[1, 1, 3, 4], [1, 1, 5, 6]], series=["May", "now"])


def test_a_column_has_one_order_of_day_and_month(write):
    with pytest.raises(DataError, match=r"line 4.*not a date like the rest"):
        read_counts(write("date,count\n24/03/2020,1\n25/03/2020,1\n03/26/2020,2\n"))


def test_day_and_month_are_never_guessed(write):
    path = write("date,count\n01/01/2020,1\n03/04/2020,2\n")
    with pytest.raises(DataError, match=r"line 3.*swapped.*date_order"):
        read_counts(path)
    assert read_counts(path, date_order="mdy").times[1] == np.datetime64("2020-03-04")


def test_the_whole_file_settles_the_order_for_a_selection(write):
    path = write("site,date,count\nA,03/04/2020,2\nB,25/04/2020,2\n")
    assert read_counts(path, select={"site": "A"}).times[0] == np.datetime64("2020-04-03")


def test_spreadsheet_day_numbers(write):
    with pytest.warns(DataWarning, match="43894 is 2020-03-04"):
        assert read_counts(write("date,count\n43894,1\n43900,2\n")).schedule.dated


def test_thousands(write):
    assert read_counts(write('visit,count\n1,"1,200"\n2,1 300\n3,7\n')) == Counts([1200, 1300, 7])
    path = write("visit;count\n1;1.000\n2;7\n")
    with pytest.raises(DataError, match=r"line 2.*thousands"):
        read_counts(path)
    assert read_counts(path, decimal=",") == Counts([1000, 7])


def test_workbook(workbook):
    rows = [["ch", "site", "weight"], [110, "Forêt", 12.5], [], [1001, "Étang", 9.25]]
    assert read_histories(workbook("0000", birds=rows)) == BIRDS
    with pytest.raises(DataError, match=r"row 2.*leading zeros"):
        read_histories(workbook(birds=rows))


def test_workbook_sheets(workbook):
    day = datetime.date(2020, 3, 4)
    path = workbook(notes=[["About"]], one=[["count", "date"], [3, day]], two=[["count"], [4]])
    with pytest.warns(DataWarning, match="Sheets not read"):
        assert read_counts(path) == Counts([3], times=[day])
    assert read_counts(path, sheet="Two") == Counts([4])
    with pytest.raises(DataError, match="no sheet 'three'"):
        read_counts(path, sheet="three")


def test_a_formula_without_a_result_is_not_a_missed_visit(workbook):
    with pytest.raises(DataError, match=r"row 3.*formula"):
        read_counts(workbook(data=[["visit", "count"], [1, 3], [2, "=B2+1"]]))


def test_reading_text_imports_no_slow_library(write):
    script = (
        "import sys; from ptecol import read_histories; read_histories(sys.argv[1]); "
        "assert not {'pymc', 'numba', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, write(CLEAN)], check=True)
