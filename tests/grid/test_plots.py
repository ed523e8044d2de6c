import numpy as np
import pytest
from matplotlib.dates import date2num

import ptecol
from ptecol import plots
from ptecol.storage.records import survey_models
from tests.plots.drawn import bars, legend, lines, mean, panel, posterior, with_posterior


@pytest.mark.parametrize("study", ["jolly_seber", "robust_tree"])
def test_entry_exit_shows_posterior_means_and_intervals(fits, study):
    idata = fits(study)
    figure = plots.entry_exit(idata)
    for title, name in (("entry", "entry"), ("exit", "exit"), ("length of stay", "stay")):
        ax, variable = panel(figure, title), posterior(idata)[name]
        (line,) = lines(ax)
        np.testing.assert_allclose(line.get_ydata(), mean(idata, name))
        np.testing.assert_array_equal(line.get_xdata(), variable[variable.dims[-1]])
        np.testing.assert_allclose(bars(ax), variable.quantile([0.025, 0.975], ("chain", "draw")))


def test_intervals_lie_between_the_dates_of_their_occasions(fits):
    ax = panel(plots.entry_exit(fits("jolly_seber")), "exit")
    ticks = {label.get_text(): label.get_position()[0] for label in ax.get_xticklabels()}
    assert ticks["2021-04-05"] < lines(ax)[0].get_xdata()[0] < ticks["2021-04-12"]


def test_grid_holds_the_expected_animals(fits):
    idata = fits("jolly_seber")
    animals = plots.grid(idata).axes[0].images[0].get_array()
    assert animals.sum() == pytest.approx(mean(idata, "intensity").sum())
    assert animals.mask[np.tril_indices(len(animals))].all()
    np.testing.assert_allclose(
        animals.sum(axis=1)[:-1] / animals.sum(), mean(idata, "entry"), atol=0.01
    )


def test_a_trees_grid_shows_its_diagonal(fits):
    ax = plots.grid(fits("robust_tree")).axes[0]
    assert ax.images[0].get_array().diagonal().count() == 5
    assert ax.get_xlim() == (-0.5, 4.5)


def test_abundance_is_by_group_over_real_dates(fits):
    idata = fits("jolly_seber")
    (ax,) = plots.abundance(idata).axes
    expected = [mean(idata, "abundance"), *mean(idata, "group_abundance")]
    np.testing.assert_allclose([line.get_ydata() for line in lines(ax)], expected)
    np.testing.assert_allclose(lines(ax)[1].get_xdata(), date2num(posterior(idata).occasion))
    assert legend(ax) == ["all animals", r"\$x_\$", "<script>"]
    assert ax.get_xlabel() == "Date"


def test_abundance_is_by_primary_period_in_a_robust_design(fits):
    (ax,) = plots.abundance(fits("robust_tree")).axes
    (line,) = lines(ax)
    np.testing.assert_allclose(line.get_ydata(), mean(fits("robust_tree"), "period_abundance"))
    assert ax.get_xlabel() == "Primary period"


def test_abundance_tells_marked_from_unmarked(fits):
    (ax,) = plots.abundance(fits("batch_mark")).axes
    assert legend(ax) == ["all animals", "marked", "unmarked"]
    expected = mean(fits("batch_mark"), "marked_abundance")
    np.testing.assert_allclose(lines(ax)[1].get_ydata(), expected)


def test_series_are_not_added_up(fits):
    (ax,) = plots.abundance(fits("removal")).axes
    assert legend(ax) == ["upper", "lower"]
    drawn = [line.get_ydata() for line in lines(ax)]
    np.testing.assert_allclose(drawn, mean(fits("removal"), "abundance"))


def test_one_vague_occasion_does_not_flatten_the_others(fits):
    idata = fits("robust_tree")
    vague = posterior(idata).copy(deep=True)
    vague["abundance"][0, :, 0] = 10**7
    assert plots.abundance(with_posterior(idata, vague)).axes[0].get_yscale() == "symlog"


@pytest.mark.parametrize(
    ("plot", "study", "reason"),
    [
        (plots.abundance, "cjs", "no abundance"),
        (plots.entry_exit, "cjs", "nothing of entry"),
        (plots.grid, "cjs", "nothing of entry"),
        (plots.entry_exit, "removal", "closed"),
    ],
)
def test_a_plot_without_meaning_is_refused(fits, plot, study, reason):
    with pytest.raises(ptecol.ModelError, match=reason):
        plot(fits(study))


def test_name_picks_a_survey_and_is_needless_where_one_alone_has_the_plot(fits):
    idata = fits("two_surveys")
    for figure in (plots.abundance(idata), plots.abundance(idata, name="dyed")):
        drawn = lines(figure.axes[0])[0].get_ydata()
        np.testing.assert_allclose(drawn, mean(idata, "dyed::abundance"))
    with pytest.raises(ptecol.ModelError, match="no abundance"):
        plots.abundance(idata, name="ringed")
    with pytest.raises(ptecol.ModelError, match="'ringed', 'dyed'"):
        plots.abundance(idata, name="tagged")


@pytest.mark.parametrize(
    ("study", "keys"),
    [
        ("open_counts", ["present", "counted"]),
        ("captures_and_counts", ["present", "counted"]),
        ("resightings_and_counts", ["all animals", "marked", "unmarked", "counted (unmarked)"]),
    ],
)
def test_counts_are_drawn_with_abundance(fits, study, keys):
    (ax,) = plots.abundance(fits(study)).axes
    (survey,) = survey_models(fits(study))
    np.testing.assert_array_equal(lines(ax, "counts")[0].get_ydata(), survey.visits.counts)
    assert legend(ax) == keys


def test_medians_replace_means_that_a_long_tail_unsettles(fits):
    idata = fits("open_counts")
    wild = posterior(idata).copy(deep=True)
    wild["superpopulation"][0, 0] = wild["abundance"][0, 0] = 10**6
    (ax,) = plots.abundance(with_posterior(idata, wild)).axes
    np.testing.assert_allclose(lines(ax)[0].get_ydata(), wild.abundance.median(("chain", "draw")))
    assert "median" in ax.get_ylabel()


@pytest.mark.parametrize("study", ["captures_and_counts", "robust_tree"])
def test_the_gap_between_cumulative_entry_and_exit_is_the_share_present(fits, study):
    draws = posterior(fits(study))
    entered, left = lines(panel(plots.entry_exit(fits(study)), "cumulative entry and exit"))
    present = draws.get("period_abundance", draws["abundance"]) / draws["population"]
    np.testing.assert_allclose(
        entered.get_ydata() - left.get_ydata(), present.mean(("chain", "draw"))
    )
