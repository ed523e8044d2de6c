"""What the report says of seasons, against values planted in a posterior of 40 draws."""

import re

import numpy as np

import ptecol
from ptecol.plots.view import FitView
from ptecol.reporting import page as pictures
from ptecol.reporting.sections import section_of
from tests.unsampled import planted, repeat, sites, years


def part_of(idata, **variables):
    return FitView.of(planted(idata, **variables)).parts[0]


def lead(part):
    return section_of(part).lead()


def splits_in_words(part):
    (paragraph,) = section_of(part).closing()
    return paragraph


def test_the_lead_names_the_extremes_and_how_sure_their_order_is():
    sizes, arrival, peaks, *_ = lead(
        part_of(
            sites(),
            superpopulation=[300, 1200, 50],
            median_entry_time=repeat((30, [2, 4, 3]), (10, [2, 4, 1.5])),
            peak_time=[6.0, 4, 3],
        )
    )
    assert "50 (50 to 50) animals in <b>, the fewest, and 1,200 (1,200 to 1,200) in $x_$" in sizes
    assert "earliest in fen, where half had come by 17 May" in arrival
    assert "latest in $x_$, by 31 May" in arrival
    assert "fen is the earliest of all is 75%, and that $x_$ is the latest, over 99%" in arrival
    assert "from 24 May (24 May to 24 May) in <b> to 14 Jun (14 Jun to 14 Jun) in fen" in peaks


def test_an_order_that_the_data_leave_open_is_called_uncertain():
    part = part_of(years(), median_entry_time=repeat((24, [100, 110]), (16, [110, 100])))
    assert "uncertain: its probability is 60%" in lead(part)[1]


def test_only_periods_whose_odds_have_moved_are_named():
    as_prior = repeat((32, np.ones(12)), (8, np.zeros(12)))
    moved = as_prior.copy()
    moved[:, 0], moved[8:, 2] = 1, 0
    assert "do not decide" in splits_in_words(
        part_of(years(), entry_split=as_prior, exit_split=as_prior)
    )
    assert splits_in_words(part_of(years(), entry_split=as_prior, exit_split=moved)).startswith(
        "The rate of exit changes within 1 Jul to 29 Sep. "
        "The rate of exit is flat within 30 Dec to 30 Mar. "
    )


def test_the_page_opens_with_the_seasons_and_lists_no_indicators(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "DPI", 20)
    idata = planted(years(), peak_time=[275.0, 275.0])
    page = ptecol.report(idata, tmp_path / "report.html").read_text(encoding="utf-8")
    answer, _, rest = page.partition("Can it be trusted?")
    assert "Arrival was earliest in" in answer
    assert "Mean stay, in days" in answer
    assert "too many to summarise" not in answer
    assert "Dates of the season" in rest
    assert "Detail within the year" in rest
    assert "entry_split" not in page
    # In the summary too, the year with a 29 February has its own date.
    assert re.search(r'peak_time\[2019\] .*<span class="quiet">31 Mar \(', rest)
