"""The probabilities of membership, in a triangle or as stacked bars."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ptecol.plots import scales
from ptecol.plots.canvas import GREY, NORMAL, SMALL, add_legend, colour_of, panels, set_title
from ptecol.plots.marks import MARKERS
from ptecol.plots.view import SurveyView

# Where an animal lies that is surely of the first, second or third component.
CORNERS = np.array([[0.5, np.sqrt(3) / 2], [0, 0], [1, 0]])
LEVELS = (0.2, 0.4, 0.6, 0.8)
# The areas of points, in square points: the most for one animal, and the most for any number.
ONE_ANIMAL, LARGEST = 36, 500


def draw_membership(figure: Figure, part: SurveyView) -> None:
    names, probabilities = part.component_names, part.probabilities
    (ax,) = panels(figure, [(1, 6.4 if len(names) == 3 else 4.0)])
    draw = _draw_triangle if len(names) == 3 else _draw_stacks
    keys = draw(ax, probabilities, names)
    counts = np.bincount(probabilities.argmax(axis=1), minlength=len(names))
    texts = [f"{name} ({n:,} seen)" for name, n in zip(names, counts, strict=True)]
    add_legend(ax, list(zip(keys, texts, strict=True)))
    set_title(ax, f"{part.survey.prefix}membership")


def _draw_triangle(ax: Axes, probabilities: np.ndarray, names: Sequence[str]) -> list[Any]:
    """Animals with equal probabilities share a point, whose area is their number."""
    _draw_frame(ax, names)
    distinct, counts = np.unique(probabilities, axis=0, return_counts=True)
    areas = np.maximum(counts * min(ONE_ANIMAL, LARGEST / counts.max()), 8)
    keys = []
    for k in range(len(names)):
        own, colour = distinct.argmax(axis=1) == k, colour_of(k)
        style: Any = {"marker": MARKERS[k], "color": colour}
        x, y = (distinct[own] @ CORNERS).T
        ax.scatter(x, y, areas[own], alpha=0.55, linewidths=0, zorder=3, gid="animals", **style)
        keys.append(Line2D([], [], linestyle="", **style))
    return keys


def _draw_frame(ax: Axes, names: Sequence[str]) -> None:
    """Each side is the scale of the corner that it runs towards, anticlockwise."""
    # The limits give way to the aspect, since a box that shrinks confuses the layout.
    ax.update_datalim([(-0.2, -0.12), (1.2, 0.96)])
    ax.set(aspect="equal", adjustable="datalim", xmargin=0, ymargin=0, xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ax.fill(*CORNERS.T, fill=False, edgecolor="black", linewidth=0.8)
    centre = CORNERS.mean(axis=0)
    centred: Any = {"ha": "center", "va": "center"}
    for k, name in enumerate(names):
        corner, start, opposite = CORNERS[[k, k - 1, k - 2]]
        outwards, colour = start - opposite, colour_of(k)
        for level in LEVELS:
            tick, end = (level * corner + (1 - level) * x for x in (start, opposite))
            ax.plot(*np.transpose([tick + 0.015 * outwards, end]), color=colour, lw=0.5, alpha=0.4)
            ax.annotate(f"{level:g}", tick + 0.045 * outwards, size=SMALL, color=colour, **centred)
        middle = (corner + start) / 2
        angle = (np.degrees(np.arctan2(*(corner - start)[::-1])) + 90) % 180 - 90
        style: Any = {"size": NORMAL, "color": colour, "rotation": angle} | centred
        ax.annotate("Probability", middle + 0.33 * (middle - centre), **style)
        place = corner + 0.03 * np.sign(corner - centre).round() * [k > 0, k == 0]
        align: Any = {"ha": ("center", "right", "left")[k], "va": "center" if k else "bottom"}
        ax.annotate(name, place, size=NORMAL, color=colour, weight="bold", **align)
    borders = [[centre, (CORNERS[k] + CORNERS[k - 1]) / 2] for k in range(len(names))]
    ax.add_collection(LineCollection(borders, colors=GREY, linewidths=0.8, linestyles="--"))


def _draw_stacks(ax: Axes, probabilities: np.ndarray, names: Sequence[str]) -> list[Any]:
    """A bar for each animal, sorted by its most probable component and its lean to the later."""
    distinct, counts = np.unique(probabilities, axis=0, return_counts=True)
    order = np.lexsort((distinct @ np.arange(len(names)), distinct.argmax(axis=1)))
    edges, distinct = np.append(0, counts[order].cumsum()), distinct[order]
    tops = distinct.cumsum(axis=1)
    for k, (top, bottom) in enumerate(zip(tops.T, (tops - distinct).T, strict=True)):
        ax.stairs(top, edges, baseline=bottom, fill=True, color=colour_of(k), lw=0, gid="animals")
    borders = edges[1:-1][np.diff(distinct.argmax(axis=1)) > 0]
    ax.vlines(borders, 0, 1, color="white", linewidth=1.2, linestyle="--")
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1), ylabel="Probability")
    ax.set_xlabel("Animals seen, by their most probable component")
    scales.count_ticks(ax.xaxis)
    return [Patch(color=colour_of(k)) for k in range(len(names))]
