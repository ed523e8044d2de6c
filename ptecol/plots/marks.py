"""Draw estimates as series along an axis, as a coloured table, or as a list."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ptecol.data.surveys import Schedule
from ptecol.families.times import INTERVALS
from ptecol.parameters.places import labels
from ptecol.plots import scales
from ptecol.plots.canvas import BLUE, COLOURS, GREY, add_colourbar, add_legend, plain
from ptecol.plots.view import Estimates

MARKERS = "os^Dv<>P"
# With more points than this in a panel, bars would crowd, and bands take their place.
MAX_BARS = 60
MAX_LISTED = 40
NOT_IDENTIFIABLE = "not identifiable"


def draw_along(
    ax: Axes,
    estimates: Estimates,
    factor: str,
    label: str,
    schedule: Schedule | None,
    *,
    bands: bool = False,
    keys: Sequence[tuple[Any, str]] = (),
) -> None:
    """Draw estimates against one factor, with a series for each combination of the others.

    `bands` asks for bands where there would be room for bars. `keys` join the legend.
    """
    along = estimates.places[factor]
    series, names = pd.factorize(
        np.array(scales.place_names(estimates.places.drop(columns=factor)))
    )
    # Continuous covariates give nearly every value a series of its own, and an empty table.
    if len(names) > len(COLOURS) and 3 * len(along) > len(names) * along.nunique():
        _draw_table(ax, estimates, factor, series, list(names), label, schedule)
        return
    x, entries = scales.positions(along), []
    if len(names) > len(COLOURS):
        _draw_points(ax, x, estimates, BLUE, "o", alpha=0.3)
    else:
        lines = _draw_series(ax, x, estimates, series, bands or len(x) > MAX_BARS)
        entries = [(line, plain(name, 36)) for line, name in zip(lines, names, strict=True) if name]
    add_legend(ax, [*entries, *keys, *_flag_entry(estimates)])
    scales.scale_factor(ax.xaxis, along, schedule)
    ax.set_ylabel(label)
    ax.grid(axis="y", alpha=0.25)


def draw_list(ax: Axes, estimates: Estimates, label: str) -> None:
    """One row for each value, from the top down."""
    rows = np.arange(len(estimates.mean))
    ax.hlines(rows, estimates.lower, estimates.upper, color=BLUE, linewidth=1.4)
    size = 5 if len(rows) <= MAX_LISTED else 2
    ax.plot(estimates.mean, rows, "o", color=BLUE, markersize=size, gid="means")
    _hollow(ax, estimates.mean, rows, estimates, BLUE, "o")
    scales.mark_levels(ax.yaxis, scales.place_names(estimates.places), 3 * MAX_LISTED)
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=label)
    ax.grid(axis="x", alpha=0.25)
    if estimates.lower.min() < 0 < estimates.upper.max():
        ax.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    add_legend(ax, _flag_entry(estimates))


def list_height(estimates: Estimates) -> float:
    return 1.2 + 0.19 * min(len(estimates.mean), MAX_LISTED) + 0.3 * estimates.confounded.any()


def _draw_series(
    ax: Axes, x: np.ndarray, estimates: Estimates, series: np.ndarray, bands: bool
) -> list[Line2D]:
    count, gaps, lines = series.max() + 1, np.diff(np.unique(x)), []
    gap = np.median(gaps) if len(gaps) else 1.0
    for k in range(count):
        rows = np.flatnonzero(series == k)
        rows = rows[np.argsort(x[rows])]
        own, colour, marker = estimates[rows], COLOURS[k], MARKERS[k]
        if bands and len(rows) > 1:
            ax.fill_between(x[rows], own.lower, own.upper, color=colour, alpha=0.2, linewidth=0)
            # A few markers tell the series apart without their colours.
            style: Any = {"marker": marker, "markevery": 0.15, "markersize": 4} if count > 1 else {}
            lines += ax.plot(x[rows], own.mean, color=colour, gid="means", **style)
            _hollow(ax, x[rows], own.mean, own, colour, marker)
        else:
            dodged = x[rows] + (k - (count - 1) / 2) * gap * min(0.09, 0.5 / count)
            ax.plot(dodged, own.mean, color=colour, linewidth=0.8, alpha=0.45)
            lines.append(_draw_points(ax, dodged, own, colour, marker))
    return lines


def _draw_points(
    ax: Axes, x: np.ndarray, estimates: Estimates, colour: str, marker: str, alpha: float = 1
) -> Line2D:
    ax.vlines(x, estimates.lower, estimates.upper, color=colour, linewidth=1.4, alpha=alpha)
    (line,) = ax.plot(x, estimates.mean, marker, color=colour, markersize=5, gid="means")
    _hollow(ax, x, estimates.mean, estimates, colour, marker)
    return line


def _hollow(
    ax: Axes, x: np.ndarray, y: np.ndarray, estimates: Estimates, colour: str, marker: str
) -> None:
    if (flags := estimates.confounded).any():
        style: Any = {"color": colour, "markerfacecolor": "white", "markersize": 6}
        ax.plot(x[flags], y[flags], marker, gid=NOT_IDENTIFIABLE, zorder=3, **style)


def _flag_entry(estimates: Estimates) -> list[tuple[Any, str]]:
    key = Line2D([], [], marker="o", linestyle="", color=GREY, markerfacecolor="white")
    return [(key, NOT_IDENTIFIABLE)] if estimates.confounded.any() else []


def _draw_table(
    ax: Axes,
    estimates: Estimates,
    factor: str,
    series: np.ndarray,
    names: list[str],
    label: str,
    schedule: Schedule | None,
) -> None:
    column, levels = pd.factorize(estimates.places[factor], sort=True)
    means = np.full((len(names), len(levels)), np.nan)
    means[series, column] = estimates.mean
    mesh = ax.imshow(means, cmap="cividis", aspect="auto", interpolation="nearest")
    add_colourbar(ax, mesh, label)
    _hollow(ax, column, series, estimates, GREY, "o")
    add_legend(ax, _flag_entry(estimates))
    ax.set_xlabel(scales.factor_label(factor, schedule))
    if factor in INTERVALS and schedule is not None:
        scales.mark_occasions(ax.xaxis, schedule, 60)
    else:
        scales.mark_levels(ax.xaxis, labels(levels.to_numpy()), 60)
    scales.mark_levels(ax.yaxis, names, 36)
