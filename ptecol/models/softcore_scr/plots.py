"""Maps of activity centres, and curves against distance."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit
from ptecol.models.softcore_scr import analysis
from ptecol.models.softcore_scr.results import SoftcoreSCR
from ptecol.plots import canvas
from ptecol.plots.canvas import GREY, RED, add_legend, panels, plain, set_title
from ptecol.plots.view import SurveyView

MOST_PANELS, PROB = 12, 0.95
DISTANCE = "Distance, in the unit of the traps' coordinates"
SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2

Species = str | Sequence[str] | None


def density_map(idata: Fit, species: Species = None, *, name: str | None = None) -> Figure:
    """Plot `ptecol.density_map`, with the traps and the animals seen.

    Parameters
    ----------
    idata, name
        As in `ptecol.density_map`.
    species : str or list of str, optional
        By default the first 12.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.softcore_scr((6, 6), 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.softcore_scr(survey, interaction=None))
    >>> figure = ptecol.plots.density_map(fit)
    """
    return SpatialView.plot(idata, name, partial(draw_density_map, species=species))


def detection_curves(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot `ptecol.detection_curves`, with a line for each species.

    Parameters
    ----------
    idata, name
        As in `ptecol.detection_curves`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.softcore_scr((6, 6), 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.softcore_scr(survey, interaction=None))
    >>> figure = ptecol.plots.detection_curves(fit)
    """
    return SpatialView.plot(idata, name, draw_detection)


def interaction_curves(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot `ptecol.interaction_curves`, with a panel for each pair of species.

    Parameters
    ----------
    idata, name
        As in `ptecol.interaction_curves`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.softcore_scr((6, 6), 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.softcore_scr(survey))
    >>> figure = ptecol.plots.interaction_curves(fit)
    """
    return SpatialView.plot(
        idata, name, draw_interaction, lambda part: analysis.lacks_interaction(part.survey)
    )


class SpatialView(SurveyView):
    survey: SoftcoreSCR

    def missing(self) -> str | None:
        return analysis.lacks_traps(self.survey)


def draw_density_map(figure: Figure, part: SpatialView, species: Species = None) -> None:
    model = part.survey
    known, scaled, blocks = model.survey.species, model.scaled, model.nodes.blocks
    chosen = known[:MOST_PANELS] if species is None else np.array(species, str, ndmin=1).tolist()
    if not chosen or not set(chosen) <= set(known):
        raise ModelError(f"species= takes some of {list(known)}.")
    density, moments = model.centres(part.posterior)
    corners = blocks.centres[model.nodes.order, None] + SQUARE * blocks.size
    outlines = list(scaled.to_coordinates(corners))
    width, height = np.ptp(outlines, axis=(0, 1))
    across = 2 if len(chosen) > 1 and width < 1.3 * height else 1
    tall = np.clip(height / width * (2.5 if across == 2 else 6), 1.5, 5) + 1.0
    rows = [(len(chosen[k : k + across]), tall) for k in range(0, len(chosen), across)]
    rows[-1] = (rows[-1][0], tall + 0.3)
    traps = model.survey.places.T
    dot = np.clip(60 / np.sqrt(len(scaled.places)) / across, 1.5, 4)
    for ax, kind in zip(panels(figure, rows), map(known.index, chosen), strict=True):
        values = density[kind] / model.spacing**2
        cells = PolyCollection(outlines, array=values, cmap="Blues", antialiased=False, gid="map")
        cells.set_clim(0, np.quantile(values, 0.995))
        ax.add_collection(cells)
        ax.plot(*traps, "+", color=GREY, markersize=dot, markeredgewidth=0.6, gid="traps")
        centres = scaled.to_coordinates(moments[scaled.species == kind, :2])
        ax.plot(*centres.T, "o", color=RED, markersize=dot, markeredgewidth=0, gid="centres")
        ax.set(aspect="equal", xlabel="x", ylabel="y")
        ax.ticklabel_format(useOffset=False, style="plain")
        ax.xaxis.set_major_locator(MaxNLocator("auto" if across == 1 else 3))
        set_title(ax, known[kind] if len(known) > 1 else "Activity centres", 70 // across)
        canvas.add_colourbar(ax, cells, "Animals per square unit")
    marks = {"trap": ("+", GREY), "mean centre of an animal seen": ("o", RED)}
    add_legend(ax, [(Line2D([], [], ls="", marker=m, color=c), x) for x, (m, c) in marks.items()])


def draw_detection(figure: Figure, part: SpatialView) -> None:
    bands = analysis.detection_bands(part.survey, part.posterior, None, PROB)
    is_shared = np.ptp(bands["mean"].to_numpy(), axis=0).max() == 0
    (ax,) = panels(figure, [(1, 3.4)])
    lines = _draw_bands(ax, bands.isel(species=[0]) if is_shared else bands, "species")
    ax.set(xlabel=DISTANCE, ylabel="Chance at one trap on one occasion")
    add_legend(ax, [] if is_shared else lines)


def draw_interaction(figure: Figure, part: SpatialView) -> None:
    """The pairs have a panel each, since their bands mostly overlap."""
    bands = analysis.interaction_bands(part.survey, part.posterior, None, PROB)
    count = min(bands.sizes["pair"], 3 * MOST_PANELS)
    rows = [(min(3, count - first), 2.8) for first in range(0, count, 3)]
    for k, ax in enumerate(panels(figure, rows)):
        _draw_bands(ax, bands.isel(pair=[k]), "pair")
        ax.set(xlabel="Distance between centres", ylim=(0, 1.03))
        ax.set_ylabel("Relative chance of a pair" if k % 3 == 0 else "")
        pair = str(bands["pair"].to_numpy()[k])
        one, _, other = pair.partition(" & ") if len(pair) > 24 else (pair, "", "")
        set_title(ax, one, 24, other and f"& {plain(other, 22)}")


def _draw_bands(ax: Axes, bands: xr.Dataset, dim: str) -> list[tuple[Line2D, str]]:
    x, lines = bands["distance"].to_numpy(), []
    for k, label in enumerate(bands[dim].to_numpy()):
        own, colour = bands.isel({dim: k}), canvas.colour_of(k)
        ax.fill_between(x, own["lower"], own["upper"], color=colour, alpha=0.2, linewidth=0)
        (line,) = ax.plot(x, own["mean"], color=colour, gid="means")
        lines.append((line, plain(label)))
    ax.set(xlim=(0, x[-1]), ylim=(0, None))
    return lines
