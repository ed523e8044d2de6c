import matplotlib
import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import ptecol
from ptecol import plots
from tests.plots.drawn import collisions

OF_OTHER_FAMILIES = {"season_dates", "component_abundance", "histories", "membership"}
OF_OTHER_FAMILIES |= {"clusters", "daily", "presence", "similarity"}
OF_OTHER_FAMILIES |= {"density_map", "detection_curves", "interaction_curves"}
OF_OTHER_FAMILIES |= {"site_sizes", "timing_densities", "timing_effect", "timing_quantiles"}
OF_OTHER_FAMILIES |= {"ranks", "split_probabilities", "study"}


@pytest.mark.parametrize("plot", sorted(set(plots.__all__) - OF_OTHER_FAMILIES))
def test_a_plot_is_one_tidy_pyplot_figure_and_leaves_the_settings_alone(fits, plot):
    idata, settings = fits("jolly_seber"), dict(matplotlib.rcParams)
    figure = getattr(plots, plot)(idata, *(["entry", "time"] if plot == "effect" else []))
    assert plt.get_fignums() == [figure.number]
    assert not collisions(figure)
    assert dict(matplotlib.rcParams) == settings


def test_a_refused_plot_leaves_no_figure(fits):
    with pytest.raises(ptecol.ModelError, match="no variable 'surviva'"):
        plots.parameters(fits("cjs"), ["surviva"])
    assert not plt.get_fignums()


def test_anything_but_a_fit_is_refused():
    with pytest.raises(ptecol.ModelError, match="Expected a fit"):
        plots.grid("posterior.nc")


def test_a_notebook_shows_each_figure_once(fits, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    ptecol.save(fits("cjs"), tmp_path / "fit.nc")
    images_by_cell = {
        "import ptecol; idata = ptecol.load('fit.nc')": 0,
        "ptecol.plots.parameters(idata)": 1,
        "figure = ptecol.plots.parameters(idata)": 1,
        "figure": 1,
        "ptecol.plots.parameters(idata); ptecol.plots.parameters(idata)": 2,
    }
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, images_by_cell)))
    NotebookClient(notebook, timeout=120).execute(cwd=str(tmp_path))
    shown = [
        sum("image/png" in output.get("data", {}) for output in cell.outputs)
        for cell in notebook.cells
    ]
    assert shown == list(images_by_cell.values())
