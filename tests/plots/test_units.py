import numpy as np
import pytest
from matplotlib.dates import date2num

from ptecol import plots
from tests.plots.drawn import lines, mean, panel, with_variable


def test_a_curves_location_is_a_date_and_its_scale_a_time(fits):
    idata = fits("open_counts")
    figure = plots.parameters(idata, ["entry_location", "entry_scale"])
    assert [ax.get_xlabel() for ax in figure.axes] == ["Date", "Weeks"]
    day = date2num(np.datetime64("2024-05-06")) + 7 * mean(idata, "entry_location")
    assert lines(figure.axes[0])[0].get_xdata()[0] == pytest.approx(day, abs=1e-6)


@pytest.mark.slow
def test_recoveries_go_by_true_age_and_by_year(fits):
    idata = with_variable(fits("ring_recovery"), "both", age=[0, 1, 2], year=[2001, 2002])
    labels = {
        "survival": ("Age (years)", "Probability per year"),
        "life_expectancy": ("Years", "Posterior density"),
        "adult_age": ("Age at marking (years)", "Share"),
        "both": ("Year", "Value"),
    }
    figure = plots.parameters(idata, list(labels))
    axes = {name: panel(figure, name) for name in labels}
    assert {name: (ax.get_xlabel(), ax.get_ylabel()) for name, ax in axes.items()} == labels
