import warnings

import numpy as np
import pytest
from matplotlib.dates import date2num

from ptecol.plots.axis_ticks import TimeAxis


def window(first, last):
    return date2num(np.array([first, last], "datetime64[m]"))


@pytest.mark.parametrize("most", [3, 4, 7, 12])
def test_dates_have_few_ticks_over_any_span(most):
    rng = np.random.default_rng(0)
    for days in np.geomspace(0.01, 1e5, 200):
        ends = rng.uniform(18_000, 19_000) + np.array([0, days])
        # Matplotlib warns where it has no step that suits.
        with warnings.catch_warnings(action="error"):
            places, _ = TimeAxis("Date", origin=0).ticks(ends, most)
        assert 1 <= len(places) <= most + 1


@pytest.mark.parametrize(
    ("last", "dated", "yearly"),
    [
        ("2021-04-04", ["1 Apr", "2 Apr", "3 Apr", "4 Apr"], None),
        ("2021-07-20", ["Apr", "May", "Jun", "Jul"], None),
        ("2022-10-20", ["Jul 21", "Jan 22", "Jul 22"], ["Jul", "Jan", "Jul"]),
        ("2024-03-01", ["2022", "2023", "2024"], ["Jan", "Jan", "Jan"]),
    ],
)
def test_a_yearly_axis_names_no_year(last, dated, yearly):
    ends = window("2021-04-01", last)
    assert TimeAxis("Date", origin=0).ticks(ends, 4)[1] == dated
    assert TimeAxis("Date", origin=0, yearly=True).ticks(ends, 4)[1] == (yearly or dated)


def test_a_vague_prior_may_reach_beyond_the_calendar():
    axis = TimeAxis("Date", origin=0)
    assert len(axis.ticks(np.array([-1e8, 1e8]), 4)[0])
    assert axis.date(1e8) == "9999-12-30"
