import json
import pickle

import numpy as np
import pandas as pd
import pytest

from ptecol import DataError, Recoveries
from ptecol.storage import records

YOUNG = ([100, 50], [[3, 2, 1], [0, 4, 1]])
ADULT = ([10, 0], [[1, 0, 2], [0, 0, 0]])


def test_both_ages_share_square_arrays():
    birds = Recoveries(YOUNG, ADULT, times=[2001, 2002, 2003])
    assert birds.released.tolist() == [[100, 50, 0], [10, 0, 0]]
    assert birds.recovered[0].tolist() == [[3, 2, 1], [0, 4, 1], [0, 0, 0]]
    assert [part.tolist() for part in birds.adult] == list(ADULT)
    assert (birds.ages, birds.n_animals, birds.n_occasions) == (("young", "adult"), 160, 3)
    assert repr(birds) == (
        "<Recoveries: 150 young and 10 adults marked, 14 recoveries, 3 occasions from 2001 to 2003>"
    )


def test_one_age():
    birds = Recoveries(adult=YOUNG)
    assert (birds.young, birds.ages, birds.released[0].any()) == (None, ("adult",), False)
    assert birds != Recoveries(young=YOUNG)


@pytest.mark.parametrize(
    "matrix",
    [
        [[3, 2, 1], [4, 1]],
        [[3, 2, 1], [None, 4, 1]],
        [np.array([3, 2, 1]), np.array([4, 1])],
        np.array([[3, 2, 1], [np.nan, 4, 1]]),
        pd.DataFrame([[3, 2, 1], [None, 4, 1]], dtype="Int64"),
    ],
)
def test_ways_to_write_a_triangle(matrix):
    assert Recoveries(([100, 50], matrix)) == Recoveries(YOUNG)


def test_a_cohort_of_nobody_may_be_blank():
    assert Recoveries(([100, 50, 0], [*YOUNG[1], [None] * 3])) == Recoveries(YOUNG)


def test_dates_count_in_years():
    birds = Recoveries(YOUNG, times=["2003-06-01", "2004-06-01", "2005-06-01"])
    assert birds.time_unit == "year"


@pytest.mark.parametrize("ages", [{"young": YOUNG, "adult": ADULT}, {"adult": ADULT}])
def test_is_a_value(ages):
    birds = Recoveries(**ages, times=[5, 7, 9], occasion_covariates={"frost": [1.5, 2, 0]})
    copy = pickle.loads(pickle.dumps(birds))
    assert copy == birds == Recoveries(**birds.arguments())
    stored = records.record([birds])
    assert records._decode(json.loads(stored.attrs["surveys"]), stored) == [birds]
    assert not any(a.flags.writeable for a in (copy.released, copy.recovered, *copy.adult))
    with pytest.raises(AttributeError):
        birds.young = None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "or both"),
        ({"young": [[1, 2, 3]]}, "must be a pair"),
        ({"young": (5, [[1]])}, "flat list"),
        ({"young": ([5, 5], [[1, 1]])}, "a row for each"),
        ({"young": ([5, 5], [[1], [1]])}, "2 cohorts but only 1 year"),
        ({"young": ([5, 5], [[1], [1, 1]])}, "Row 2 of the young"),
        ({"young": YOUNG, "adult": ([5], [[1, 1, 1]])}, "same cohorts and years"),
        ({"adult": ([5, 5], [[1, 1], [1, 0]])}, "year 1 from the adult cohort of year 2.*not yet"),
        ({"young": ([5, 1], [[1, 1], [2]])}, "2 recoveries from the young cohort of year 2"),
        ({"young": ([5, 5], [[1, None], [1]])}, "year 2 from the young cohort of year 1 is miss"),
        ({"young": ([5, None], [[1, 1], [1]])}, "released in the young cohort of year 2 is miss"),
        ({"young": ([5, 5], [[1, -1], [1]])}, "is -1, but a count"),
        ({"young": ([5.5], [[1]]), "times": [1999]}, r"year 1999 is 5\.5"),
        ({"young": ([0], [[0]])}, "no animals"),
        ({"young": YOUNG, "times": [2001, 2002, 2004]}, "2002 is followed by 2004.*0 released"),
        ({"young": YOUNG, "times": [2001, 2002]}, "one per occasion"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(DataError, match=message):
        Recoveries(**arguments)
