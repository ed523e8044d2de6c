"""Figures, panels and text in one style, set on each artist and never in rcParams."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib.pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

WIDTH, PANEL_HEIGHT = 8.0, 2.7
SMALL, NORMAL = 9, 10
# Okabe and Ito's colours, which colour-blind readers can tell apart, with grey for their yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
BLUE, RED, GREY = COLOURS[0], COLOURS[1], "#555555"


class ShownOnce(Figure):
    """A figure that a notebook shows either as a cell's value or at the cell's end, not both."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        # IPython asks for this on display. The inline backend then shows what is still open.
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


@contextmanager
def pyplot_figure() -> Iterator[Figure]:
    """A figure that pyplot knows of, unless drawing it fails."""
    figure = plt.figure(FigureClass=ShownOnce)
    try:
        yield figure
    except BaseException:
        plt.close(figure)
        raise


def panels(figure: Figure, rows: Sequence[tuple[int, float]], width: float = WIDTH) -> list[Axes]:
    """Lay out rows, each given as a number of panels and a height in inches.

    Each row is a subfigure, so that its long labels and its legend leave the others alone.
    """
    heights = [height for _, height in rows]
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.07)
    figure.set_size_inches(width, sum(heights))
    strips = figure.subfigures(len(rows), 1, height_ratios=heights, squeeze=False)[:, 0]
    axes: list[Axes] = []
    for strip, (count, _) in zip(strips, rows, strict=True):
        axes.extend(strip.subplots(1, count, squeeze=False)[0])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=SMALL)
        ax.xaxis.label.set_fontsize(NORMAL)
        ax.yaxis.label.set_fontsize(NORMAL)
        ax.grid(False)
    return axes


def colour_of(number: int) -> str:
    """The colour of a series, which is the same in every figure."""
    return COLOURS[number % len(COLOURS)]


def plain(text: object, most: int = 60) -> str:
    """Text that Matplotlib will not read as mathematics, cut in the middle if it is long."""
    text = " ".join(str(text).split())
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"
    return text.replace("$", r"\$")


def set_title(ax: Axes, text: str, most: int = 70, remark: str = "") -> None:
    lines = filter(None, [plain(text, most), remark])
    ax.set_title("\n".join(lines), loc="left", fontsize=NORMAL, fontweight="bold")


def add_legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Put a legend under the panel's row, where it can hide nothing."""
    if not entries or ax.figure is None:
        return
    handles, labels = zip(*entries, strict=True)
    columns = max(2, 95 // (max(map(len, labels)) + 7))
    ax.figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=SMALL
    )


def add_colourbar(ax: Axes, mesh: ScalarMappable, label: str) -> None:
    bar = ax.figure.colorbar(mesh, ax=ax, fraction=0.05, pad=0.02)
    bar.set_label(label, fontsize=NORMAL)
    bar.ax.tick_params(labelsize=SMALL)
