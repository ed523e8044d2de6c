"""What all surveys share: immutability, equality, repr and the schedule."""

import copy
import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

from ptecol import BatchMarks, Counts, DataError, Histories
from ptecol.data.surveys import Schedule

DATES = ["2020-01-01", "2020-01-08", "2020-01-29"]
SURVEYS = {
    "<Histories: 3 animals, 3 occasions, 1 lost on capture, by sex>": Histories(
        ["1.1", "011"], freq=[2, 1], lost=[0, 1], covariates={"sex": ["f", None]}
    ),
    "<BatchMarks: 9 animals marked, 1 recapture, 3 occasions in 2 primary periods>": BatchMarks(
        [5, 4, None], [[0, 1, None]], secondaries=[2, 1]
    ),
    "<Counts: 3 animals counted, 3 occasions from 2020-01-01 to 2020-01-29 (time in days), "
    "1 missed visit>": Counts([1, None, 2], times=DATES),
}


@pytest.mark.parametrize(("text", "survey"), SURVEYS.items(), ids=range(len(SURVEYS)))
def test_a_survey_is_a_value(text, survey):
    assert repr(survey) == text
    assert sum(survey == other for other in SURVEYS.values()) == 1
    for twin in (survey, pickle.loads(pickle.dumps(survey)), copy.deepcopy(survey)):
        assert twin == survey
        arrays = [value for value in vars(twin).values() if isinstance(value, np.ndarray)]
        assert not any(array.flags.writeable for array in [*arrays, twin.times])
    with pytest.raises(AttributeError):
        survey.schedule = None
    with pytest.raises(AttributeError):
        del survey.schedule


def test_a_survey_shares_nothing_with_its_user():
    counts, wind = np.array([1.0, 2.0]), pd.DataFrame({"wind": [3, 4]})
    survey = Counts(counts, occasion_covariates=wind)
    returned = survey.occasion_covariates
    counts[0] = wind.loc[0, "wind"] = returned.loc[1, "wind"] = 9
    assert survey == Counts([1, 2], occasion_covariates={"wind": [3, 4]})


def test_equality_follows_content():
    assert Counts([1, 2]) != Counts([1, 3])
    assert Counts([1, 2]) != Counts([1, 2], times=[1, 3])
    assert Counts([1, 2, 3]) != Counts([1, 2, 3], times=DATES)
    assert Histories(["10"], ids=["a"]) == Histories(["10"])


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        [datetime.date.fromisoformat(date) for date in DATES],
        np.array(DATES, dtype="datetime64[D]"),
        pd.Series(pd.to_datetime(DATES)),
        pd.to_datetime(DATES).tz_localize("UTC"),
    ],
)
def test_dates(times):
    assert Schedule(3, times=times).intervals.tolist() == [7, 21]
    assert Schedule(3, times=times, time_unit="week").intervals.tolist() == [1, 3]


@pytest.mark.parametrize("times", [[2001, 2003], [2001, 2001, 2003], ["2001", "2002", "2003"]])
def test_robust_design(times):
    schedule = Schedule(3, secondaries=[2, 1], times=times)
    assert (schedule.period.tolist(), schedule.intervals.tolist()) == ([0, 0, 1], [2])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_occasions": 5001}, "from 1 to 5,000"),
        ({"times": [1, 2]}, "one per occasion"),
        ({"times": [1, 3, 3]}, "must increase"),
        ({"times": [1, None, 3]}, "Time 2 is missing"),
        ({"times": [1, 2, np.inf]}, "finite"),
        ({"times": ["1/2/2020", "2/2/2020", "3/2/2020"]}, "2021-03-25"),
        ({"time_unit": "moon"}, "time_unit"),
        ({"secondaries": [2, 2]}, "add up"),
        ({"secondaries": [1.5, 1.5]}, "whole"),
        ({"secondaries": [3, 0]}, "positive"),
        ({"occasion_covariates": {"wind": [1]}}, "one per occasion"),
    ],
)
def test_impossible_schedules(keywords, message):
    with pytest.raises(DataError, match=message):
        Schedule(**{"n_occasions": 3, **keywords})
