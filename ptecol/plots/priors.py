"""Priors against their posteriors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import ndtr

from ptecol.core.draws import flat_draws
from ptecol.core.errors import ModelError
from ptecol.parameters.recorded import SCORES, RecordedPrior
from ptecol.plots import scales
from ptecol.plots.canvas import BLUE, GREY, add_legend, panels, set_title
from ptecol.plots.marks import MAX_LISTED
from ptecol.plots.rulers import Ruler
from ptecol.plots.variables import MAX_PANELS, smoothed
from ptecol.plots.view import QUANTILES, View, places_of

# A prior this many times wider than its posterior would squeeze that into a spike.
FAR_WIDER = 20
# Its density is raised to this share of the panel, if it would not be seen.
LEAST_HEIGHT = 0.06
PRIOR_COLOUR = "#cccccc"


def drawable_priors(view: View) -> dict[str, RecordedPrior]:
    return {
        name: prior
        for part in view.parts
        for name, prior in part.survey.priors.items()
        if prior.quantiles is not None and name in view.posterior and view.posterior[name].size
    }


def draw_priors(figure: Figure, view: View, names: Sequence[str]) -> None:
    """Single values come first, side by side. Every other variable has a row to itself."""
    if len(names) > MAX_PANELS:
        raise ModelError(f"A figure holds {MAX_PANELS} variables at most. Choose with var_names.")
    priors = drawable_priors(view)
    draws = {name: flat_draws(view.posterior, name) for name in names}
    single = [name for name in draws if draws[name].shape[1] == 1]
    several = [name for name in draws if name not in single]
    across = 2 if len(single) in (2, 4) else 3
    rows = [(len(single[k : k + across]), 2.4) for k in range(0, len(single), across)]
    rows += [(1, 1.3 + 0.2 * min(draws[name].shape[1], MAX_LISTED)) for name in several]
    rows[-1] = (rows[-1][0], rows[-1][1] + 0.3)
    for ax, name in zip(panels(figure, rows), [*single, *several], strict=True):
        prior, ruler = priors[name], _ruler(view, name, priors[name])
        places = ruler.place(draws[name])
        window, cut = _window(prior, places, ruler)
        if name in single:
            _draw_densities(ax, prior, places[:, 0], ruler, cut)
        else:
            _draw_intervals(ax, prior, places, ruler)
            labels = scales.place_names(places_of(view.posterior[name]))
            scales.mark_levels(ax.yaxis, labels, 3 * MAX_LISTED)
        ruler.set_up(ax, window)
        set_title(ax, name, 26 if name in single else 50, "(the prior is far wider)" * cut)
    keys = [(Patch(color=PRIOR_COLOUR), "prior"), (Line2D([], [], color=BLUE), "posterior")]
    add_legend(ax, keys)


def _ruler(view: View, name: str, prior: RecordedPrior) -> Ruler:
    return replace(view.time_ruler(name) or Ruler(view.value_label(name)), logged=prior.is_size)


def _window(prior: RecordedPrior, places: np.ndarray, ruler: Ruler) -> tuple[np.ndarray, bool]:
    """The ends of the axis, and whether they cut the prior short."""
    prior_ends = ruler.place(prior.quantile([0.005, 0.995]))
    cut = bool(np.ptp(prior_ends) > FAR_WIDER * np.ptp(np.quantile(places, QUANTILES, axis=0)) > 0)
    both = np.append(np.quantile(places, [0.001, 0.999], axis=0), [] if cut else prior_ends)
    margin = (0.2 if cut else 0.03) * np.ptp(both) or 1
    return np.array([both.min() - margin, both.max() + margin]), cut


def _draw_densities(
    ax: Axes, prior: RecordedPrior, places: np.ndarray, ruler: Ruler, cut: bool
) -> None:
    """Both are densities along the axis as drawn."""
    edges, first = np.unique(ruler.place(prior.value_at(SCORES)), return_index=True)
    heights = np.diff(ndtr(SCORES[first])) / np.diff(edges)
    middles = (edges[1:] + edges[:-1]) / 2
    # A prior such as Beta(½, ½) has no highest point, so its tails do not set the height.
    top = peak = np.max(heights[abs(SCORES[first][1:]) < 1.3], initial=0)
    low, high = np.quantile(places, [0.001, 0.999])
    if low < high:
        x, density = smoothed(places, low, high)
        ax.plot(ruler.data(x), density, color=BLUE, gid="posterior")
        top = max(top, density.max())
    else:
        ax.axvline(float(ruler.data(low)), color=BLUE, gid="posterior")
    if cut:
        heights *= max(1, LEAST_HEIGHT * top / peak)
    ax.fill_between(ruler.data(middles), heights, color=PRIOR_COLOUR, linewidth=0, gid="prior")
    ax.set(ylim=(0, 1.08 * top), ylabel="Density", yticks=[])


def _draw_intervals(ax: Axes, prior: RecordedPrior, places: np.ndarray, ruler: Ruler) -> None:
    """Medians and 95% intervals, a row for each value."""
    rows, levels = np.arange(places.shape[1]), [QUANTILES[0], 0.5, QUANTILES[1]]
    thick = min(1, MAX_LISTED / len(rows))
    before = np.broadcast_to(ruler.data(ruler.place(prior.quantile(levels))), (3, len(rows)))
    ax.hlines(rows, before[0], before[2], color=PRIOR_COLOUR, linewidth=9 * thick, gid="prior")
    ax.plot(before[1], rows, "|", color=GREY, markersize=9 * thick)
    lower, median, upper = ruler.data(np.quantile(places, levels, axis=0))
    ax.hlines(rows, lower, upper, color=BLUE, linewidth=1.6, gid="posterior")
    ax.plot(median, rows, "o", color=BLUE, markersize=max(4 * thick, 2))
    ax.set_ylim(len(rows) - 0.4, -0.6)
