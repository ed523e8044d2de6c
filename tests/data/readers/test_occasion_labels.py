"""No reader reorders, pools or spaces out occasions by a guess at what their labels mean."""

import numpy as np
import pytest

from ptecol import Counts, DataError, Histories
from ptecol.data import readers

pytestmark = pytest.mark.filterwarnings("ignore::ptecol.core.errors.DataWarning")

CAUGHT = [9, 4, 7, 2]
DOUBTFUL = {
    "century": ("year", ["97", "99", "00", "02"]),
    "winter": ("month", ["11", "12", "1", "2"]),
    "weeks": ("week", ["50", "52", "1", "3"]),
    "day and month": ("date", ["28.04", "12.05", "3.06", "17.06"]),
    "month and day": ("time", ["4.28", "5.12", "6.03", "6.17"]),
    "year and month": ("time", ["2007.11", "2007.12", "2008.01", "2008.02"]),
    "dotted periods": ("occasion", ["1.1", "1.2", "2.1", "2.2"]),
    "packed periods": ("occasion", ["101", "102", "201", "202"]),
    "parted periods": ("occasion", ["1_1", "1_2", "2_1", "2_2"]),
    "packed months": ("date", ["201011", "201012", "201101", "201102"]),
    "packed days": ("date", ["190428", "190512", "190603", "190617"]),
    "short years": ("date", ["19-04-28", "19-05-12", "19-06-03", "19-06-17"]),
}


def rows(*columns):
    return "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def long_counts(name, labels):
    return readers.read_counts, f"{name},count\n" + rows(labels, CAUGHT)


def long_histories(name, labels):
    ids = [f"a{k}" for k in range(max(CAUGHT))]
    caught = (rows(ids[:n], [label] * n) for label, n in zip(labels, CAUGHT, strict=True))
    return readers.read_histories, f"id,{name}\n" + "".join(caught)


def wide_counts(_, labels):
    return readers.read_counts, rows(["site", "fen"], *zip(labels, CAUGHT, strict=True))


def wide_histories(_, labels):
    columns = ([x, *(int(k < n) for k in range(9))] for x, n in zip(labels, CAUGHT, strict=True))
    return readers.read_histories, rows(["id", *"abcdefghi"], *columns)


LAYOUTS = [long_counts, long_histories, wide_counts, wide_histories]


def catches(survey):
    return (survey.counts if isinstance(survey, Counts) else survey.captures.sum(axis=0)).tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", DOUBTFUL)
def test_a_doubtful_label_is_asked_about(write, layout, kind):
    read, text = layout(*DOUBTFUL[kind])
    with pytest.raises(DataError, match=r"line [12]: .*(times|date_order)="):
        read(write(text))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", list(DOUBTFUL)[:9])
def test_times_answer_it_in_the_files_order(write, layout, kind):
    name, labels = DOUBTFUL[kind]
    read, text = layout(name, labels)
    survey = read(write(text), times=labels if "long" in layout.__name__ else [1, 2, 5, 6])
    assert catches(survey) == CAUGHT


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", ["dotted periods", "packed periods", "parted periods"])
def test_secondaries_make_codes_a_robust_design(write, layout, kind):
    read, text = layout(*DOUBTFUL[kind])
    survey = read(write(text), secondaries=[2, 2])
    assert (catches(survey), survey.schedule.intervals.tolist()) == (CAUGHT, [1])
    assert read(write(text), secondaries=[2, 2], times=[0, 3]).schedule.intervals.tolist() == [3]
    with pytest.raises(DataError, match=r"secondaries=\[2, 2\]"):
        read(write(text), secondaries=[1, 3])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("kind", "order", "days"),
    [
        ("packed months", "ym", [30, 31, 31]),
        ("packed days", "ymd", [14, 22, 14]),
        ("short years", "ymd", [14, 22, 14]),
    ],
)
def test_date_order_answers_short_dates(write, layout, kind, order, days):
    read, text = layout(*DOUBTFUL[kind])
    survey = read(write(text), date_order=order)
    assert (catches(survey), survey.schedule.intervals.tolist()) == (CAUGHT, days)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("name", "labels", "intervals"),
    [
        ("day", [0, 7, 14, 90], [7, 7, 76]),
        ("time", [0.5, 1.5, 2.25, 4], [1, 0.75, 1.75]),
        ("time", [121, 122, 131, 132], [1, 9, 1]),
        ("year", [2001, 2002, 2011, 2012], [1, 9, 1]),
        ("year", [91, 92, 94, 99], [1, 2, 5]),
        ("month", [2, 3, 10, 11], [1, 7, 1]),
        ("date", ["28/04/19", "12/05/19", "03/06/19", "17/06/19"], [14, 22, 14]),
        ("date", ["99-12-30", "99-12-31", "00-01-13", "00-01-20"], [1, 13, 7]),
    ],
)
def test_plain_times_raise_no_question(write, layout, name, labels, intervals):
    read, text = layout(name, labels)
    survey = read(write(text))
    assert (catches(survey), survey.schedule.intervals.tolist()) == (CAUGHT, intervals)


def test_a_mistyped_day_does_not_make_the_year_come_first(write):
    with pytest.raises(DataError, match=r"line 4.*'31/04/19'.*not a date like the rest"):
        readers.read_counts(write("date,count\n14/04/19,1\n22/04/19,1\n31/04/19,1\n"))


@pytest.mark.parametrize("layout", [long_counts, long_histories])
def test_words_are_put_in_order_by_times(write, layout):
    seasons = ["Thaw", "wet", "dry", "frost"]
    read, text = layout("visit", seasons)
    survey = read(write(text), times=["frost", "dry", "wet", "thaw"])
    assert (catches(survey), survey.times.tolist()) == (CAUGHT[::-1], [1, 2, 3, 4])
    with pytest.raises(DataError, match=r"'Thaw', which is not a date or a number.*times="):
        read(write(text))
    with pytest.raises(DataError, match="'frost', which is not among the occasions"):
        read(write(text), times=seasons[:3])


@pytest.mark.parametrize(("name", "labels"), [DOUBTFUL["century"], ("visit", [*"wxyz"])])
def test_batch_marks_likewise(write, name, labels):
    path = write(f"{name},unmarked,r2,r3,r4\n" + rows(labels, CAUGHT, *[[0] * 4] * 3))
    with pytest.raises(DataError, match="times="):
        readers.read_batch_marks(path)
    assert readers.read_batch_marks(path, times=labels).unmarked.tolist() == CAUGHT


def test_years_of_two_centuries_in_recoveries_and_visits(write):
    for text in (
        "age,year_ringed,year_found\nadult,98,99\nadult,01,\n",
        "age,year,released,y98,y99,y00\nadult,98,20,1,2,3\n",
    ):
        with pytest.raises(DataError, match="centur"):
            readers.read_recoveries(write(text))
    visits = write("site,year,visit,day\nfen,99,1,120\nfen,00,1,122\n", "visits.csv")
    with pytest.raises(DataError, match="two centuries"):
        readers.read_site_captures(write("site,year,visit,id\nfen,99,1,a\n"), visits)


def test_rows_in_order_are_the_occasions_if_times_say_so(write):
    path = write("site,catch,hours\nfen,30,2\nbog,8,2\nfen,11,3\nbog,5,3\n")
    with pytest.raises(DataError, match="if the rows are in order, give times="):
        readers.read_counts(path)
    survey = readers.read_counts(path, times=[1, 3])
    assert survey.counts.tolist() == [[30, 11], [8, 5]]
    assert survey.occasion_covariates["hours"].tolist() == [2, 3]


DATES = np.array(["2015-11-20", "2016-02-03", "2016-11-02", "2016-11-20"], "datetime64[ns]")
PARTS = {
    "year,month,day": ["2015,11,20", "2016,2,3", "2016,11,2", "2016,11,20"],
    "Day,Month,Year": ["20,Nov,15", "3,Feb,16", "2,Nov,16", "20,Nov,16"],
    "year,day_of_year": ["2015,324", "2016,34", "2016,307", "2016,325"],
}


@pytest.mark.parametrize("layout", [long_counts, long_histories])
@pytest.mark.parametrize("header", PARTS)
def test_a_date_may_be_split_over_columns(write, layout, header):
    read, text = layout(header, PARTS[header])
    assert read(write(text)) == read(write(layout("date", DATES.astype("M8[D]"))[1]))


def test_every_reader_joins_a_split_date(write):
    header, parts = next(iter(PARTS.items()))
    text = f"{header},unmarked,r2,r3,r4\n" + rows(parts, CAUGHT, *[[0] * 4] * 3)
    fish = readers.read_batch_marks(write(text))
    assert (fish.times == DATES).all()
    assert fish.occasion_covariates.empty
    captures = write(f"site,id,{header}\n" + rows(["fen"] * 4, "aaab", parts))
    visits = write(f"site,{header}\n" + rows(["fen"] * 4, parts), "visits.csv")
    assert (readers.read_site_captures(captures, visits).visits["time"] == DATES).all()
    traps = write("site,x,y\nfen,0,0\nbog,900,0\n", "traps.csv")
    occasions = readers.read_spatial_captures(captures, traps).captures["occasion"]
    assert occasions.tolist() == [1, 76, 349, 367]
    late = readers.read_histories(captures, select={"date": slice("2016-11-01", None)})
    assert late == Histories(["10", "01"], times=DATES[2:], covariates={"site": ["fen"] * 2})


def test_a_month_keeps_its_year_unless_the_years_are_series(write):
    path = write("date,count\n" + rows(DATES.astype("M8[D]"), CAUGHT))
    monthly = readers.read_counts(path, time_column="month", repeats="sum")
    assert monthly == Counts([9, 4, 9], times=["2015-11-01", "2016-02-01", "2016-11-01"])
    yearly = readers.read_counts(path, time_column="month", series_column="year", repeats="sum")
    assert yearly.times.tolist() == [2, 11]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("id,year,visit\na,2015,1\na,2015,2\na,2016,1\n", "visit", "period_column='year'"),
        ("id,year,week\na,2015,20\na,2016,22\n", "week", "starts again in each year"),
        ("id,year,visit\na,2015,x\na,2015,y\na,2016,x\na,2016,y\n", "visit", "in each year"),
        ("id,month,day\na,5,28\nb,6,3\n", "day", "starts again in each month"),
        ("id,month,day\na,5,28\nb,6,3\n", None, "could be the occasion"),
        ("id,year,week\na,2015,30\nb,2016,22\n", None, "could be the occasion"),
        ("id,visit\na,1.1\na,1.3\na,2.2\n", None, "may be codes"),
    ],
)
def test_the_occasions_of_several_years_or_months_are_not_pooled(write, text, name, message):
    with pytest.raises(DataError, match=message):
        readers.read_histories(write(text), time_column=name)


def test_a_winter_may_lie_in_two_years(write):
    text = "id,session,date\na,1,2015-12-20\na,1,2016-01-20\na,2,2016-12-01\na,2,2017-01-15\n"
    assert readers.read_histories(write(text), time_column="session") == Histories(["11"])


def test_days_from_the_start_of_a_study_are_no_days_of_a_month(write):
    path = write("id,day,date\na,1,2016-05-30\na,4,2016-06-02\n")
    assert readers.read_histories(path, time_column="day").times.tolist() == [1, 4]
