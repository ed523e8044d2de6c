import numpy as np
import pandas as pd
import pytest

import ptecol
from ptecol import plots
from ptecol.core.text import p_text
from ptecol.grid.results import GridModel
from tests.plots.drawn import collisions, legend, lines, mean, panel, with_variable

DAYS = pd.date_range("2020-01-01", periods=200, freq="3D")
SHAPES = {
    "long list": {"site": [f"{'a very long name ' * 5}{k}" for k in range(200)]},
    "two values": {"occasion": [1, 2]},
    "many dates": {"group": ["a", "b"], "day": DAYS},
    "turn of a month": {"day": pd.date_range("2021-04-05", "2021-05-03")},
    "many series": {"cohort": DAYS[:30], "interval": DAYS[:30]},
    "long legend": {"site": [f"{'long name ' * 9}{k}" for k in range(8)], "age": [0, 1, 2]},
    "two covariates": {"x_cell": [f"mass={k}, wing={k * 37 % 101}" for k in range(100)]},
}


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


def test_a_single_value_is_a_density_with_its_mean(fits):
    figure = plots.parameters(fits("cjs"))
    assert titles(figure) == ["survival", "capture"]
    ax = panel(figure, "survival")
    marker, curve = ax.lines
    assert marker.get_xdata()[0] == pytest.approx(mean(fits("cjs"), "survival"))
    assert np.trapezoid(curve.get_ydata(), curve.get_xdata()) == pytest.approx(1, abs=0.01)


def test_survival_over_time_names_its_unit(fits):
    ax = panel(plots.parameters(fits("jolly_seber")), "survival")
    np.testing.assert_allclose(lines(ax)[0].get_ydata(), mean(fits("jolly_seber"), "survival"))
    assert ax.get_ylabel() == "Probability per week"


def test_values_that_the_summary_flags_are_hollow(fits, monkeypatch):
    flags = {"survival": np.arange(3) == 2, "capture": np.array([True])}
    monkeypatch.setattr(GridModel, "confounded", lambda *_: flags)
    monkeypatch.delattr("ptecol.grid.results.PopulationModel.confounded")
    table = ptecol.summary(fits("robust_tree"), "survival")
    figure = plots.parameters(fits("robust_tree"))
    ax = panel(figure, "survival")
    (hollow,) = lines(ax, "not identifiable")
    np.testing.assert_allclose(hollow.get_ydata(), table["mean"][table["note"] != ""])
    assert legend(ax) == ["not identifiable"]
    assert "capture\n(not identifiable)" in titles(figure)


def test_cells_are_drawn_against_their_covariate(fits):
    cells = ["mass=20.5, sex=f", "mass=3, sex=f", "mass=7, sex=m, young"]
    idata = with_variable(fits("cjs"), "x", x_cell=cells)
    (ax,) = plots.parameters(idata, "x").axes
    assert ax.get_xlabel() == "mass"
    assert legend(ax) == ["f", "m, young"]
    np.testing.assert_allclose(lines(ax)[0].get_ydata(), mean(idata, "x")[[1, 0]])


def test_many_series_become_a_coloured_table(fits):
    idata = with_variable(fits("cjs"), "x", cohort=range(12), interval=range(11))
    image = plots.parameters(idata, "x").axes[0].images[0]
    np.testing.assert_allclose(image.get_array(), mean(idata, "x"))


def test_the_users_variables_are_drawn_with_plain_labels(fits):
    idata = with_variable(fits("cjs"), "$b_$", term=["$x_$", "<script>"])
    figure = plots.parameters(idata)
    figure.draw_without_rendering()  # Read as mathematics, the labels would not parse.
    ax = panel(figure, r"\$b_\$")
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"\$x_\$", "<script>"]
    np.testing.assert_allclose(lines(ax)[0].get_xdata(), mean(idata, "$b_$"))


@pytest.mark.parametrize("shape", SHAPES)
def test_nothing_overlaps_whatever_the_shape(fits, shape):
    assert not collisions(plots.parameters(with_variable(fits("cjs"), "x", **SHAPES[shape]), "x"))


def test_name_keeps_to_one_survey(fits):
    idata = fits("two_surveys")
    assert "survival" in titles(plots.parameters(idata))
    assert titles(plots.parameters(idata, name="ringed")) == ["ringed::survival", "ringed::capture"]
    assert titles(plots.parameters(idata, "capture", name="dyed")) == ["dyed::capture"]


def test_fit_draws_the_tests_of_check(fits):
    table, figure = ptecol.check(fits("two_surveys")), plots.check(fits("two_surveys"))
    for name, row in table.iterrows():
        ax = panel(figure, name)
        points = ax.collections[0].get_offsets()
        np.testing.assert_allclose(points.mean(axis=0), [row["observed"], row["replicated"]])
        assert p_text(row["p_value"]) in ax.get_title("left")
    assert len(plots.check(fits("two_surveys"), name="dyed").axes) == 2
