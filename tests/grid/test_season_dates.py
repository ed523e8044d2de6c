"""The tables of seasons, against values planted in a posterior of 40 draws."""

import numpy as np
import pandas as pd
import pytest

import ptecol
from tests.unsampled import SITES, groups, planted, repeat, sites, years


def days(*texts):
    return list(pd.to_datetime(texts))


def test_weeks_become_dates():
    weeks = np.linspace(2, 4, 40)[:, None] + [0, 1, 0.5]
    table = ptecol.season_dates(planted(sites(), median_exit_time=weeks), prob=0.5)
    assert list(table.index.unique("series")) == SITES
    own = table.xs("median_exit_time", level="event")
    assert list(own["median"][:2]) == days("2021-05-24", "2021-05-31")
    # Weeks 3 and 4.
    assert list(own.loc["<b>", ["lower", "upper"]]) == days("2021-05-24", "2021-05-31")
    assert (own["note"] == "").all()
    assert (own["outside"] == 0).all()


def test_each_year_has_its_own_dates_and_they_are_compared_by_day():
    idata = planted(years(), peak_time=[275.0, 275.0], median_entry_time=[100.0, 110.4])
    table = ptecol.season_dates(idata)["median"]
    assert list(table.xs("peak_time", level="event")) == days("2020-03-31", "2021-04-01")
    assert list(table.xs("median_entry_time", level="event")) == days("2019-10-08", "2020-10-18")
    assert ptecol.season_differences(idata)["median"].item() == pytest.approx(-10.4)


def test_an_event_at_or_beyond_the_visits_is_noted():
    idata = planted(
        sites(),
        median_entry_time=repeat((10, [0, 2, 0.5]), (30, [2, 2, 2])),
        median_exit_time=repeat((39, [5, 10, 7]), (1, [10, 10, 7])),
        peak_entry_time=[0.5, 8, 2],
    )
    table = ptecol.season_dates(idata, prob=0.9).swaplevel().sort_index().loc
    entry, exit_, peak = (
        table[event].loc[SITES]
        for event in ("median_entry_time", "median_exit_time", "peak_entry_time")
    )
    assert list(entry["note"]) == [
        "cut off at the first visit",
        "",
        "may lie before the first visit",
    ]
    assert list(entry["outside"]) == [0.25, 0, 0.25]
    # One draw in 40 is beyond a 90% interval.
    assert list(exit_["note"]) == ["", "cut off at the last visit", "may lie after the last visit"]
    assert list(peak["note"]) == ["cut off at the first visit", "cut off at the last visit", ""]
    notes = ptecol.season_differences(idata)["note"]
    assert list(notes) == ["cut off in fen", "cut off in fen", ""]


def test_each_year_is_cut_off_at_its_own_visits():
    # The first visits are on day 32, and the last on day 326.
    idata = planted(years(), peak_time=[32.0, 33], peak_entry_time=[324.5, 325.5])
    notes = ptecol.season_dates(idata)["note"]
    assert list(notes.xs("peak_time", level="event")) == ["cut off at the first visit", ""]
    assert list(notes.xs("peak_entry_time", level="event")) == ["", "cut off at the last visit"]


def test_differences_pair_the_draws_and_are_in_days():
    common = np.linspace(0, 3, 40)[:, None]
    peaks = common + repeat((30, [1, 2, 1]), (10, [1, 2, 0.5]))
    table = ptecol.season_differences(planted(sites(), peak_time=peaks), "peak_time")
    assert list(table.index) == [("fen", "$x_$"), ("fen", "<b>"), ("$x_$", "<b>")]
    expected = [[-7, -7, -7, 1, 0], [0, 0, 3.5, 0, 0.25], [7, 7, 10.5, 0, 1]]
    np.testing.assert_allclose(table.drop(columns="note"), expected, atol=1e-9)


def test_a_period_stops_among_the_draws_that_reach_it():
    split = np.zeros((40, 12), "int8")
    split[:20, 1], split[:5, 6], split[:20, 7] = 1, 1, 1
    table = ptecol.split_probabilities(planted(years(), exit_split=split)).loc["exit"]
    columns = ["level", "first_day", "last_day", "split", "stop", "prior_split", "prior_stop"]
    expected = [
        [1, 92, 182, 0.5, 0.5, 0.8, 0.2],
        [2, 92, 137, 0.125, 0.75, 0.64, 0.2],
        [2, 138, 182, 0.5, 0, 0.64, 0.2],
        [2, 320, 366, 0, np.nan, 0.64, 0.2],
    ]
    np.testing.assert_allclose(table.loc[["2", "2/1", "2/2", "4/2"], columns], expected)
    assert list(table.loc[["1", "4/2"], "dates"]) == ["1 Jul to 29 Sep", "16 May to 30 Jun"]


def test_chains_that_disagree_about_a_split_are_reported():
    split = np.zeros((40, 12), "int8")
    split[:20, 1] = 1
    findings = ptecol.diagnose(planted(years(), entry_split=0 * split, exit_split=split))
    (stuck,) = (finding for finding in findings if "_split" in finding)
    assert "disagree about exit_split[2]:" in stuck


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ptecol.season_dates(groups()), "no dates of seasons"),
        (lambda: ptecol.season_differences(groups()), "no dates of seasons"),
        (lambda: ptecol.split_probabilities(sites()), "no periods that may be split"),
        (lambda: ptecol.season_differences(sites(), "peak"), "'peak_time'.*not 'peak'"),
        (lambda: ptecol.season_dates(sites(), prob=95), "between 0 and 1"),
        (lambda: ptecol.season_dates(sites(), name="moths"), "no survey named"),
    ],
)
def test_a_table_without_meaning_is_refused(call, message):
    with pytest.raises(ptecol.ModelError, match=message):
        call()


def test_a_saved_fit_gives_the_same_tables_and_a_short_summary(tmp_path):
    ptecol.save(years(), tmp_path / "fit.nc")
    loaded = ptecol.load(tmp_path / "fit.nc")
    for table in (ptecol.season_dates, ptecol.split_probabilities):
        pd.testing.assert_frame_equal(table(loaded), table(years()))
    rows = ptecol.summary(loaded).index
    assert "peak_time[2020]" in rows
    assert len(rows) < 25
