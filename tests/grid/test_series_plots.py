"""The figures of fits in which each series has curves of its own."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num

import ptecol
from ptecol import plots
from ptecol.grid import results
from ptecol.storage.records import survey_models
from tests.plots.drawn import collisions, lines, mean, panel, posterior
from tests.unsampled import VISITS, groups, planted, repeat, sites, years


def panels(figure, title):
    return [ax for ax in figure.axes if ax.get_title("left") == title]


def ticks(ax):
    return {label.get_text(): label.get_position()[0] for label in ax.get_xticklabels()}


def test_entry_and_exit_are_per_unit_of_time_over_real_dates():
    figure = plots.entry_exit(sites())
    rates, so_far = panels(figure, r"\$x_\$")
    entry, exit_, weeks = mean(sites(), "entry")[1], mean(sites(), "exit")[1], [1, 2, 1, 2, 4]
    entering, leaving = lines(rates)
    np.testing.assert_allclose(entering.get_xdata(), date2num(VISITS))
    np.testing.assert_allclose(entering.get_ydata()[1:] * weeks, entry[1:])
    np.testing.assert_allclose(-leaving.get_ydata()[1:] * weeks, exit_[:-1])
    np.testing.assert_allclose(lines(so_far)[0].get_ydata(), entry.cumsum())
    assert not collisions(figure)


def test_each_group_of_marked_animals_has_its_own_curves():
    draws = posterior(groups()).sel(group="west")
    entered, left = lines(panels(plots.entry_exit(groups(), series="west"), "west")[1])
    entry, survival = draws["entry"].to_numpy(), draws["survival"].to_numpy()
    np.testing.assert_allclose(entered.get_ydata(), entry.mean(axis=(0, 1)).cumsum())
    assert left.get_ydata()[1] == pytest.approx((entry[..., 0] * (1 - survival[..., 0])).mean())


def test_abundance_has_each_years_counts_under_the_names_of_months():
    figure = plots.abundance(years())
    ax, (survey,) = panel(figure, "2020"), survey_models(years())
    (counted,) = lines(ax, "counts")
    np.testing.assert_array_equal(counted.get_ydata(), survey.survey.matrix[1])
    # The first visit was on 1 August.
    first = counted.get_xdata()[np.isfinite(counted.get_ydata())][0]
    assert ticks(ax)["Sep"] - first == 31
    assert not collisions(figure)


def test_a_years_curves_cover_its_visits_and_pass_a_half_at_its_median_dates():
    (survey,), draws = survey_models(years()), posterior(years())
    shares = survey.shares_by_series(draws).isel(draw=0, series=1)
    for name, event in (("entered", "median_entry_time"), ("left", "median_exit_time")):
        days = np.flatnonzero(shares[name].notnull()) + 1
        assert list(days[[0, -1]]) == [32, 326]
        assert np.interp(draws[event][0, 0, 1], days, shares[name][days - 1]) == pytest.approx(0.5)


def test_season_dates_go_from_the_first_to_arrive_and_mark_what_is_cut_off():
    idata = planted(sites(), median_entry_time=[3.0, 0, 2], peak_time=[4.0, 3, 6])
    figure = plots.season_dates(idata)
    arrived, peak = panel(figure, "half have arrived"), panel(figure, "peak of abundance")
    assert [label.get_text() for label in arrived.get_yticklabels()] == [r"\$x_\$", "<b>", "fen"]
    np.testing.assert_allclose(lines(peak, "medians")[0].get_xdata(), date2num(VISITS[[2, 4, 3]]))
    assert list(lines(arrived, "noted")[0].get_ydata()) == [0]
    assert not collisions(figure)


def test_splits_are_drawn_by_level_against_their_prior():
    split = repeat((10, np.ones(12)), (30, np.arange(12) < 5))
    figure = plots.split_probabilities(planted(years(), exit_split=split))
    (ax,) = (ax for ax in figure.axes if ax.get_title("left").startswith("exit, level 2"))
    assert [bar.get_height() for bar in ax.patches] == [1] + [0.25] * 7
    assert sum(bar.get_width() for bar in ax.patches) == 366
    assert lines(ax, "prior")[0].get_ydata()[0] == pytest.approx(0.64)
    assert not collisions(figure)


def test_an_event_is_listed_as_dates():
    (ax,) = plots.parameters(planted(sites(), peak_time=[1.0, 3, 4]), ["peak_time"]).axes
    np.testing.assert_allclose(lines(ax)[0].get_xdata(), date2num(pd.Index(VISITS[1:4])))


def test_a_large_grid_is_the_mean_of_fewer_draws():
    (survey,), draws = survey_models(sites()), posterior(sites())
    many = draws.isel(draw=np.tile(range(20), 5)).assign_coords(draw=range(100))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(results, "MAX_CELLS", 1)
        total = survey.expected_grid(many).sum()
    kept = many["intensity"].sum("series").to_numpy().ravel()[np.linspace(0, 199, 40).astype(int)]
    assert total == pytest.approx(kept.mean())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.season_dates(groups()), "no dates of seasons"),
        (lambda: plots.split_probabilities(sites()), "no periods that may be split"),
        (lambda: plots.abundance(sites(), series=["bog"]), "some of fen.*not \\['bog'\\]"),
    ],
)
def test_a_plot_without_meaning_is_refused(call, message):
    with pytest.raises(ptecol.ModelError, match=message):
        call()
