import numpy as np
import pytest
from matplotlib.dates import date2num
from matplotlib.figure import Figure

import ptecol
from ptecol import plots
from ptecol.grid.report import PopulationSection
from ptecol.mixtures import plots as captures
from ptecol.mixtures.plots import CORNERS
from ptecol.plots.view import FitView
from ptecol.reporting.sections import section_of
from tests.plots.drawn import collisions, legend, lines, mean, panel, posterior
from tests.unsampled import sites
from tests.unsampled_mixtures import mixture, survey, two_mixtures

RESIDENCY = ["resident", "part-time", "transient"]
OF_COMPONENTS = [plots.membership, plots.histories, plots.component_abundance]


def component_charts(part):
    """Those of the report, beyond what any open population has."""
    return list(section_of(part).charts())[len(list(PopulationSection(part).charts())) :]


def marks(artists, gid):
    return [each for each in artists if each.get_gid() == gid]


def centres(ax, variable):
    """What a panel should show of a size."""
    summarise = variable.median if "median" in ax.get_ylabel() else variable.mean
    return summarise(("chain", "draw"))


@pytest.mark.parametrize("plot", [*OF_COMPONENTS, plots.entry_exit, plots.parameters])
def test_a_plot_of_a_mixture_is_tidy(fits, plot):
    assert not collisions(plot(fits("residency_mixture")))


def test_a_triangle_with_long_labels_is_tidy():
    assert not collisions(plots.membership(mixture(3)))


@pytest.mark.parametrize("plot", OF_COMPONENTS)
def test_another_family_is_refused(plot):
    with pytest.raises(ptecol.ModelError, match="has no components"):
        plot(sites())


def test_the_triangle_holds_every_animal_at_its_probabilities(fits):
    table = ptecol.membership(fits("residency_mixture"))
    (ax,) = plots.membership(fits("residency_mixture")).axes
    clouds = marks(ax.collections, "animals")
    one = min(cloud.get_sizes().min() for cloud in clouds)
    for k, (name, cloud) in enumerate(zip(RESIDENCY, clouds, strict=True)):
        own = table.loc[table["component"] == name, RESIDENCY]
        animals = (cloud.get_sizes() / one).round().astype(int)
        points = np.repeat(np.asarray(cloud.get_offsets()), animals, axis=0)
        shares = np.linalg.solve(np.vstack([CORNERS.T, np.ones(3)]), np.insert(points, 2, 1, 1).T)
        np.testing.assert_allclose(np.sort(shares), np.sort(own.T), atol=1e-12)
        assert legend(ax)[k] == f"{name} ({len(own)} seen)"
        (label,) = (text for text in ax.texts if text.get_text() == name)
        assert np.linalg.norm(CORNERS - label.xy, axis=1).argmin() == k


def test_two_components_are_stacked_and_one_is_refused():
    (ax,) = plots.membership(two_mixtures(), name="bay").axes
    stacks = [patch.get_data() for patch in marks(ax.patches, "animals")]
    areas = [(top - bottom) @ np.diff(edges) for top, edges, bottom in stacks]
    np.testing.assert_allclose(areas, ptecol.membership(two_mixtures(), name="bay")[[1, 2]].sum())
    with pytest.raises(ptecol.ModelError, match="one component"):
        plots.membership(mixture(1))


def test_each_history_is_under_its_most_probable_component():
    table = ptecol.membership(mixture(3))
    for label, ax in zip([1, 2, 3], plots.histories(mixture(3)).axes, strict=True):
        own = survey().captures[table["row"][table["component"] == label]] == 1
        assert ax.get_title("left").startswith(f"component {label}: {len(own)} animal")
        drawn = [row for image in ax.images for row in image.get_array().min(axis=2) < 0.5]
        assert sorted(map(tuple, drawn)) == sorted(map(tuple, own))
        assert (np.diff([row.argmax() for row in drawn]) >= 0).all()
    assert legend(ax)[-1] == "not sampled"


def test_many_histories_are_averaged_and_none_is_left_out(monkeypatch):
    def image():
        return plots.histories(mixture(1)).axes[0].images[0].get_array()

    whole = image()
    monkeypatch.setattr(captures, "MAX_ROWS", 1)
    np.testing.assert_allclose(image(), whole.mean(axis=0, keepdims=True))


def test_abundance_is_by_component_on_the_dates_of_primary_periods():
    (ax,) = plots.component_abundance(mixture(3)).axes
    starts = posterior(mixture(3))["component_abundance"][..., survey().schedule.starts]
    np.testing.assert_allclose([line.get_ydata() for line in lines(ax)], centres(ax, starts))
    np.testing.assert_allclose(lines(ax)[1].get_xdata(), date2num(starts["occasion"]))
    assert legend(ax)[:3] == ["component 1", "component 2", "component 3"]


def test_superpopulation_is_by_year():
    draws = ptecol.size_draws(mixture(3), "year")
    axes = plots.superpopulation(mixture(3), "year").axes
    for ax, name in zip(axes, ("superpopulation", "component_superpopulation"), strict=True):
        drawn = np.squeeze([line.get_ydata() for line in lines(ax)])
        np.testing.assert_allclose(drawn, centres(ax, draws[name]))
        assert [tick.get_text() for tick in ax.get_xticklabels()] == ["2018", "2019", "2020"]


def test_exit_and_stay_follow_from_each_components_entry_and_survival():
    idata, intervals = mixture(3), survey().schedule.intervals
    entry = posterior(idata)["entry"].to_numpy()[:, :, None]
    survival = np.insert(posterior(idata)["survival"].to_numpy() ** intervals, 4, 0, axis=3)
    exits, stays = np.zeros((2, 3, 5))
    for first, last in zip(*np.triu_indices(5), strict=True):
        lasting = survival[..., first:last].prod(axis=3) * (1 - survival[..., last])
        share = (entry[..., first] * lasting).mean(axis=(0, 1))
        exits[:, last] += share
        stays[:, last - first] += share
    figure = plots.entry_exit(idata)
    expected = {"entry": [mean(idata, "entry")], "exit": exits, "length of stay": stays}
    for title, shares in expected.items():
        np.testing.assert_allclose([x.get_ydata() for x in lines(panel(figure, title))], shares)


def test_components_that_enter_and_leave_alike_share_a_line(fits):
    figure = plots.entry_exit(fits("mixture_jolly_seber"))
    for title in ("exit", "length of stay"):
        (line,) = lines(panel(figure, title))
        assert sum(line.get_ydata()) == pytest.approx(1)


def test_numbered_components_are_listed_and_not_joined_by_a_line():
    (ax,) = plots.parameters(mixture(3), ["capture"]).axes
    assert [x.get_text() for x in ax.get_yticklabels()] == [f"component {k}" for k in (1, 2, 3)]


def test_the_report_has_these_figures_only_for_several_components():
    found = component_charts(FitView.of(two_mixtures()).named("reef"))
    assert [title.removesuffix(" (reef)") for title, *_ in found] == [
        "Abundance by component",
        "Superpopulation by year",
        "Membership",
        "Histories by component",
    ]
    for *_, draw in found:
        draw(Figure())
    for idata in (mixture(1), sites()):
        assert not component_charts(FitView.of(idata).parts[0])
