import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from ptecol import DataError, DataWarning, SiteCaptures

VISITS = pd.DataFrame(
    [
        (10, 2001, 1, 130, 90.0),
        (10, 2001, 2, 120, 90.0),  # Out of order.
        (2, 2001, 1, 120, 60.0),
        (2, 2001, 2, 120, np.nan),  # A tie.
        (2, 2003, 1, 125, 60.0),  # No birds.
    ],
    columns=["site", "year", "visit", "time", "nets"],
)
CAPTURES = pd.DataFrame(
    [(10, 2001, 1, "a"), (10, 2001, 2, "a"), (2, 2001, 2, "a"), (2, 2001, 1, "b")],
    columns=["site", "year", "visit", "individual"],
)
YEARS = pd.DataFrame({"nao": [0.5, 0.1, -1.0]}, index=[2003, 2002, 2001])


def test_visits_are_put_in_order_and_animals_counted_by_site_and_year():
    survey = SiteCaptures(CAPTURES, VISITS, year_covariates=YEARS)
    assert repr(survey) == "<SiteCaptures: 3 animals, 4 captures, 5 visits, 2 sites, 2 years>"
    assert (survey.sites, survey.years.tolist()) == (("2", "10"), [2001, 2003])
    assert survey.visits["visit"].tolist() == ["1", "2", "1", "2", "1"]
    assert survey.season_times.tolist() == [120, 120, 125, 120, 130]
    assert survey.captures["individual"].tolist() == ["b", "a", "a", "a"]
    np.testing.assert_array_equal(survey.caught, [[2, 0], [1, np.nan]])
    assert survey.year_covariates["nao"].to_dict() == {2001: -1.0, 2002: 0.1, 2003: 0.5}


@pytest.mark.parametrize("years", [None, YEARS])
def test_it_is_a_value_whatever_the_order_and_types(years):
    survey = SiteCaptures(CAPTURES, VISITS, year_covariates=years)
    retyped = CAPTURES[::-1].astype({"site": str, "visit": float})
    twins = [pickle.loads(pickle.dumps(survey)), copy.deepcopy(survey)]
    twins += [SiteCaptures(retyped, VISITS[::-1].to_dict("list"), year_covariates=years)]
    changed = survey.visits
    changed.loc[0, "time"] = 0
    assert twins == [survey] * 3
    assert survey != SiteCaptures(CAPTURES, changed, year_covariates=years)
    assert survey != SiteCaptures(CAPTURES, VISITS, year_covariates=YEARS + 1)
    with pytest.raises(AttributeError):
        survey.sites = ()


def test_dates_count_from_the_new_year_of_their_season():
    dates = ["2001-12-31", "2002-01-07", "2001-01-01", "2001-01-08", "2003-02-01"]
    days = SiteCaptures(CAPTURES, VISITS.assign(time=dates))
    assert (days.season_times.tolist(), days.time_unit) == ([1, 8, 32, 365, 372], "day")
    weeks = SiteCaptures(CAPTURES, VISITS.assign(time=dates), time_unit="week")
    assert weeks.season_times[[0, 1, 3, 4]].tolist() == [1, 2, 53, 54]


def test_an_animal_counts_once_on_a_visit():
    with pytest.warns(DataWarning, match="4 repeated captures"):
        twice = SiteCaptures(pd.concat([CAPTURES] * 2), VISITS)
    assert twice == SiteCaptures(CAPTURES, VISITS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"captures": CAPTURES.assign(visit=3)}, "Visit 3 to site 10 in 2001 has a capture"),
        ({"captures": CAPTURES.drop(columns="individual")}, "has no 'individual'"),
        ({"captures": CAPTURES[:0]}, "no rows"),
        ({"captures": CAPTURES.assign(individual=["a", "b", " ", None])}, "Row 3 of captures"),
        ({"captures": 3}, "must be a table"),
        ({"visits": VISITS.assign(visit=1)}, "listed twice"),
        ({"visits": VISITS.assign(year=2001.5)}, "2001.5 in visits is not a year"),
        ({"visits": VISITS.assign(year=pd.Timestamp("2001"))}, "not dates"),
        ({"visits": VISITS.assign(time=np.nan)}, "has no time"),
        ({"visits": VISITS.assign(time=np.inf)}, "finite"),
        ({"visits": VISITS.assign(time="2011-05-01")}, "years away"),
        ({"year_covariates": {"nao": [1, 2]}}, "no row for 2001"),
        ({"year_covariates": pd.concat([YEARS] * 2)}, "lists 2003 twice"),
        ({"time_unit": "hour"}, "time_unit"),
    ],
)
def test_nonsense_is_refused(changes, message):
    with pytest.raises(DataError, match=message):
        SiteCaptures(**{"captures": CAPTURES, "visits": VISITS} | changes)
