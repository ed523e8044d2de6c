"""Any variable of the posterior, in the kind of panel that suits its shape."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter1d

from ptecol.analysis.summaries import reported
from ptecol.core.draws import flat_draws
from ptecol.core.errors import ModelError
from ptecol.families.times import TIMES
from ptecol.plots import scales
from ptecol.plots.canvas import BLUE, GREY, PANEL_HEIGHT, panels, set_title
from ptecol.plots.marks import NOT_IDENTIFIABLE, draw_along, draw_list, list_height
from ptecol.plots.view import Estimates, View, unprefixed

MAX_PANELS = 40
# A numeric covariate with more levels than this makes a better axis than time does.
MANY_LEVELS = 12


def default_variables(view: View) -> list[str]:
    """What the summary reports, less the results that have plots of their own."""
    surveys = [part.survey for part in view.parts]
    elsewhere = {name for part in view.parts for name in part.drawn_elsewhere()}
    return [name for name in reported(view.posterior, surveys) if name not in elsewhere]


def draw_variables(figure: Figure, view: View, names: Sequence[str]) -> None:
    """Single values come first, side by side. Every other variable has a row to itself."""
    if len(names) > MAX_PANELS:
        raise ModelError(f"A figure holds {MAX_PANELS} variables at most. Choose with var_names.")
    found = {name: view.estimates(name) for name in names}
    single = [name for name in found if len(found[name].mean) == 1]
    unordered = [dim for part in view.parts for dim in part.unordered]
    factors = {
        name: _best_axis(found[name].places, unordered) for name in found if name not in single
    }
    across = 2 if len(single) in (2, 4) else 3
    rows = [(len(single[k : k + across]), 2.3) for k in range(0, len(single), across)]
    rows += [
        (1, PANEL_HEIGHT + 0.5 if factor else list_height(found[name]))
        for name, factor in factors.items()
    ]
    for ax, name in zip(panels(figure, rows), [*single, *factors], strict=True):
        estimates, label, part = found[name], view.value_label(name), view.owner(name)
        draws = flat_draws(view.posterior, name)
        if dates := None if factors.get(name) else view.date_ruler(name):
            draws = dates.place(draws)
            estimates = Estimates.of(estimates.places, draws, estimates.confounded)
        if name in single:
            _draw_density(ax, draws[:, 0], estimates, label)
            if dates:
                dates.set_up(ax, np.array(ax.get_xlim()))
            set_title(ax, name, 26, f"({NOT_IDENTIFIABLE})" * bool(estimates.confounded[0]))
            continue
        if factor := factors[name]:
            draw_along(
                ax, estimates, factor, label, part.schedule if part and part.has_schedule else None
            )
            if part and factor in (own := part.survey.axis_labels()):
                ax.set_xlabel(own[factor])
        elif part and unprefixed(name) in part.logged:
            medians = replace(estimates, mean=np.median(draws, axis=0))
            draw_list(ax, medians, f"{label}, median (log scale)")
            ax.set_xscale("log")
        else:
            draw_list(ax, estimates, label)
            if dates:
                dates.set_up(ax, np.array(ax.get_xlim()))
        set_title(ax, name, 50)


def _best_axis(places: pd.DataFrame, unordered: list[str]) -> str | None:
    """The factor to draw along, or None where the values are better listed."""
    ordered = {
        str(name): values.nunique()
        for name, values in places.items()
        if scales.is_ordered(values) and values.nunique() > 1 and name not in unordered
    }
    times = [name for name in TIMES if name in ordered]
    others = sorted((name for name in ordered if name not in times), key=ordered.__getitem__)
    if others and (not times or ordered[others[-1]] > max(MANY_LEVELS, ordered[times[0]])):
        return others[-1]
    return times[0] if times else None


def smoothed(values: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Points between two ends, and the density of the values at each."""
    heights, edges = np.histogram(values, 256, (low, high), density=True)
    width = 0.8 * np.subtract(*np.quantile(values, [0.75, 0.25])) * len(values) ** -0.2
    # Reflection keeps the mass of a probability that presses against 0 or 1.
    density = gaussian_filter1d(heights, max(width / (edges[1] - edges[0]), 1), mode="reflect")
    return (edges[1:] + edges[:-1]) / 2, density


def _draw_density(ax: Axes, draws: np.ndarray, estimates: Estimates, label: str) -> None:
    """A smoothed histogram, shaded over the interval, with a line at the mean."""
    colour = GREY if estimates.confounded[0] else BLUE
    ax.axvline(estimates.mean[0], color=colour, linewidth=1.2, gid="means")
    ax.set(xlabel=label, ylabel="Posterior density", yticks=[])
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=2))
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 5))
    finite = draws[np.isfinite(draws)].astype(float)
    low, high = np.quantile(finite, [0.001, 0.999]) if len(finite) else (0, 0)
    if low == high:
        return
    if draws.dtype.kind in "iub" and high - low < 50:
        x, counts = np.unique(finite[finite <= high], return_counts=True)
        ax.bar(x, counts / len(finite), color=colour, alpha=0.3)
        ax.set_ylabel("Posterior probability")
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        return
    # A size or a lifespan without a useful upper bound would otherwise be a spike.
    long_tail = finite.min() > 0 and high > max(10 * np.quantile(finite, 0.75), 1)
    logged = long_tail or (label == "Animals" and high > 30 * low > 0)
    values, ends = (np.log(finite), np.log([low, high])) if logged else (finite, [low, high])
    x, density = smoothed(values, ends[0], ends[1])
    if logged:
        x = np.exp(x)
        ax.set(xscale="log", xlabel=f"{label} (log scale)")
    inside = (x >= estimates.lower[0]) & (x <= estimates.upper[0])
    ax.plot(x, density, color=colour)
    ax.fill_between(x[inside], density[inside], color=colour, alpha=0.2, linewidth=0)
    ax.set_ylim(bottom=0)
