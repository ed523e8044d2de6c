import numpy as np
import pytest

from ptecol import DataError, DataWarning, read_site_captures

pytestmark = pytest.mark.filterwarnings("error::ptecol.core.errors.DataWarning")

VISITS = "site,year,visit,day_of_year,nets\nA,2001,1,120,90\nA,2001,2,130,90\nB,2001,1,125,60\n"
CAPTURES = "site,year,visit,ring\nA,2001,1,x1\nA,2001,2,x1\nA,2001,2,x2\n"


@pytest.fixture
def read(write):
    def read(captures=CAPTURES, visits=VISITS, **keywords):
        paths = write(captures, "captures.csv"), write(visits, "visits.csv")
        return read_site_captures(*paths, **keywords)

    return read


def test_the_usual_headers_are_found(read, write):
    survey = read(year_covariates=write("Year;NAO\n2000;1,5\n2001;-0,25\n", "years.csv"))
    assert survey.caught[2001].to_dict() == {"A": 2, "B": 0}
    assert (survey.time_unit, survey.visits["nets"].tolist()) == ("day", [90, 90, 60])
    assert survey.year_covariates["NAO"].to_dict() == {2000: 1.5, 2001: -0.25}


def test_other_headers_are_named(read):
    names = {"site": "wood", "year": "yr", "visit": "round"}
    captures, visits = (x.replace("site,year,visit", "wood,yr,round") for x in (CAPTURES, VISITS))
    keywords = {f"{usual}_column": name for usual, name in names.items()}
    assert read(captures, visits, **keywords) == read()


def test_a_whole_number_with_a_point_is_the_same_label(read):
    assert read(CAPTURES.replace(",2,", ",2.0,")) == read()


def test_dates_stand_in_for_years_and_visits(read):
    survey = read(
        "site,date,ring\nA,30/04/2001,x1\nA,10/05/2001,x1\nA,10/05/2001,x2\n",
        "site,date\nA,2001-05-10\nA,2001-04-30\nB,2001-05-05\n",
    )
    np.testing.assert_array_equal(survey.season_times, read().season_times)
    assert survey.caught.equals(read().caught)


def test_select_keeps_the_visits_on_which_others_were_caught(read):
    captures = "site,year,visit,ring,species\nA,2001,1,x1,robin\nB,2001,1,x2,wren\n"
    assert read(captures, select={"species": "wren"}).caught[2001].to_dict() == {"A": 0, "B": 1}
    assert read(captures, select={"species": ["wren", "robin"], "nets": 90}).sites == ("A",)
    with pytest.warns(DataWarning, match="all animals are counted together: 'species'"):
        assert read(captures).n_animals == 2


@pytest.mark.parametrize(
    ("captures", "message"),
    [
        (CAPTURES + "A,2001,2,x2\n", "1 repeated capture"),
        ("site,year,visit,ring,day_of_year\nA,2001,1,x1,120\nA,2001,2,x2,131\n", "first on line 3"),
        ("site,year,visit,ring,time\nA,2001,1,x1,06:30\nA,2001,2,x2,07:10\n", "Left out 'time'"),
    ],
)
def test_what_is_left_out_is_told(read, captures, message):
    with pytest.warns(DataWarning, match=message):
        assert read(captures).n_animals == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"captures": CAPTURES + "B,2001,2,x3\n"}, "captures.csv, line 5: Visit 2 to site B"),
        ({"captures": CAPTURES + "C,2001,1,x3\n", "select": {"site": "A"}}, "line 5: Visit 1"),
        ({"visits": VISITS + "A,2001,1,121,90\n"}, "visits.csv, line 5: .* listed twice"),
        ({"visits": VISITS + "A,2001,3,,90\n"}, "visits.csv, line 5: Column 'day_of_year'"),
        ({"visits": VISITS.replace("day_of_year", "when")}, "time_column="),
        ({"captures": CAPTURES.replace("visit", "net")}, "needs its date, or a visit"),
        ({"captures": CAPTURES.replace("ring", "bird_no")}, "id_column="),
        ({"captures": CAPTURES.replace("year", "yr")}, "year_column="),
        ({"visit_column": "round"}, "no column 'round'"),
        ({"select": {"site": "B"}}, "Nothing was caught"),
        ({"select": {"sex": "f"}}, "no column 'sex'"),
    ],
)
def test_faults_are_refused_with_their_place(read, changes, message):
    with pytest.raises(DataError, match=message):
        read(**changes)
