"""Capture histories, in a panel for each component."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ptecol.core.text import plural
from ptecol.data.surveys import Schedule
from ptecol.plots import scales
from ptecol.plots.canvas import GREY, SMALL, add_legend, colour_of, panels, set_title
from ptecol.plots.view import SurveyView

# More rows than this would be thinner than a pixel, so neighbours are averaged.
MAX_ROWS = 120
# The share of its colour that a missed occasion has, between an animal's first and last capture.
BETWEEN = 0.2


def draw_histories(figure: Figure, part: SurveyView) -> None:
    captures, rows = part.survey.survey.captures, part.membership["row"].to_numpy()
    names, allotted = part.component_names, part.probabilities.argmax(axis=1)
    counts = np.bincount(allotted, minlength=len(names))
    heights = 1.1 + 1.7 * np.sqrt(counts / counts.max())
    heights[-1] += 0.35  # For the legend.
    axes = panels(figure, [(1, height) for height in heights])
    unsampled = np.flatnonzero(np.isnan(captures[rows[0]]))
    for k, (ax, name) in enumerate(zip(axes, names, strict=True)):
        own = allotted == k
        set_title(ax, f"{part.survey.prefix}{name}: {plural(counts[k], 'animal')}")
        _draw_animals(ax, captures[rows[own]] == 1, part.probabilities[own, k], colour_of(k))
        _mark_occasions(ax, part.schedule, unsampled)
    keys = [
        (Patch(color=GREY), "caught"),
        (Patch(color=GREY, alpha=BETWEEN, linewidth=0), "missed between captures"),
    ]
    unsampled_key = (Patch(facecolor="white", edgecolor=GREY, hatch="///", lw=0), "not sampled")
    add_legend(axes[-1], keys + [unsampled_key] * bool(len(unsampled)))


def _draw_animals(ax: Axes, caught: np.ndarray, probability: np.ndarray, colour: str) -> None:
    """By first and then last capture, with each animal's probability beside its history."""
    animals, occasions = caught.shape
    side = ax.inset_axes((1.03, 0, 0.12, 1))
    side.set(xlim=(0, 1), ylim=(max(animals, 1), 0), xticks=[0, 1], yticks=[])
    side.set_xlabel("Probability", fontsize=SMALL)
    side.tick_params(labelsize=SMALL)
    ax.set(xlim=(-0.5, occasions - 0.5), ylim=(max(animals, 1), 0), ylabel="Animals")
    if not animals:
        ax.set_yticks([])
        return
    since = np.maximum.accumulate(caught, axis=1)
    until = np.maximum.accumulate(caught[:, ::-1], axis=1)[:, ::-1]
    order = np.lexsort((caught.sum(axis=1), until.sum(axis=1), caught.argmax(axis=1)))
    ink = _thinned(np.where(caught, 1, BETWEEN * (since & until))[order])
    image = 1 - ink[..., None] * (1 - np.array(to_rgb(colour)))
    extent = (-0.5, occasions - 0.5, animals, 0)
    ax.imshow(image, extent=extent, aspect="auto", interpolation="nearest", gid="histories")
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    scales.count_ticks(ax.yaxis)
    edges = np.linspace(0, animals, len(ink) + 1)
    bars = _thinned(probability[order, None])[:, 0]
    side.stairs(bars, edges, orientation="horizontal", fill=True, color=colour, alpha=0.6)


def _thinned(values: np.ndarray) -> np.ndarray:
    """The means of at most `MAX_ROWS` runs of rows."""
    edges = np.linspace(0, len(values), min(len(values), MAX_ROWS) + 1).round().astype(int)
    return np.add.reduceat(values, edges[:-1]) / np.diff(edges)[:, None]


def _mark_occasions(ax: Axes, schedule: Schedule, unsampled: np.ndarray) -> None:
    """Occasions are evenly spaced, since some may be a day apart and others a year."""
    scales.mark_levels(ax.xaxis, scales.tick_labels(schedule.occasion_labels), 65)
    label = scales.factor_label("occasion", schedule)
    label = label if label == "Occasion" else f"{label} of the occasion"
    ax.set_xlabel(label + " (lines part the primary periods)" * schedule.robust)
    for start in schedule.starts[1:] if schedule.robust else ():
        ax.axvline(start - 0.5, color="black", linewidth=0.6)
    for occasion in unsampled:
        ax.axvspan(occasion - 0.5, occasion + 0.5, fc="white", ec=GREY, hatch="///", linewidth=0)
